% Where the letter never changes again all runs look alike, so every formula is plainly true or false,
% whatever the policy. Rules ⊤ and ✗ then finish the branch. An absorbing state is the simplest case.

holds(L, F) :- steady(L), and(F,A,B),     holds(L, A), holds(L,B).
holds(L,-F) :- steady(L), and(F,A,B),     holds(L,(-A;-B)).

holds(L, F) :- steady(L), next(F,A),      holds(L, A).
holds(L,-F) :- steady(L), next(F,A),      holds(L,-A).

holds(L, F) :- steady(L), until(F,_,B,_), holds(L, B).
holds(L,-F) :- steady(L), until(F,_,B,_), holds(L,-B).

holds(L, P) :- steady(L), bound(P,A),     holds(L, A).
holds(L,-P) :- steady(L), bound(P,A),     holds(L,-A).
