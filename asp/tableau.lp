% Stage 2: the tableau over policy states. Each answer set is one CHOOSEn tableau, with its forcing.

#include "input.lp".
#include "graph.lp".
#include "guess.lp".
#include "force.lp".
#include "recurrence.lp".
#include "total.lp".
#include "average.lp".
#include "memory.lp".

#show prescribed/2.
#show guess/2.
#show positive/2.
#show settled_average/2.
