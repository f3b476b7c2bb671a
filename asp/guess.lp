% The don't-know rules. CHOOSE is clingo's search.

%*! prescribed(Q,A), barred(Q,A)
The probability of A in Q is above 0, or is 0. Outside the domain it is neither.
*%
{ prescribed(Q,A) } :- domain(Q), option(Q,A).                                              % A
  prescribed(Q,A)   :- domain(Q), given(Q,A).
  barred(Q,A)       :- domain(Q), option(Q,A), not prescribed(Q,A).

:- option(Q,0), barred(Q,A) : option(Q,A).                                                  % Prescribed

%*! mixes(Q), randomised
The policy uses several actions in Q, or does so somewhere.
*%
mixes(Q)   :- option(Q,0), 2 { prescribed(Q,A) : option(Q,A) }.
randomised :- mixes(_).

:- deterministic, randomised.

%*! guess(Q,P)
P, perhaps negated, is taken to be true in Q. There is one guess for all nodes that ask.
*%
1 { guess(Q,P); guess(Q,-P) } 1 :- test(Q,P), not presumed(Q,P), not presumed(Q,-P).        % P
    guess(Q,P)                  :- test(Q,|P|), presumed(Q,P).
