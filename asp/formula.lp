% Stage 1: what the tableau does to a formula set under a letter. No state and no guess is involved,
% so grounding alone gives the result. Stage 2 is tableau.lp.

#include "closure.lp".
#include "expansion.lp".
#include "steady.lp".
#include "leaves.lp".
#include "blocking.lp".
