% Stage 1 of the published calculus: the shared expansion rules, applied to every set that the tree can meet.

#include "closure.lp".
#include "expansion.lp".

%*! root(S)
S holds the formula to be satisfied.
*%
root(@singleton(0,F)) :- formula(F).

%*! opens(P,S)
The sub-tableau of P starts with S. It is about the path formula without its negation.
*%
opens(P,@singleton(|F|,|F|)) :- bound(P,F).                                                 % P¬

%*! scope(S,C)
S belongs to scope C.
*%
scope(S,0)   :- root(S).
scope(S,|F|) :- bound(P,F), opens(P,S).
scope(T,C)   :- letter(C,L), step(L,_,_,T), T != crossed.
scope(T,C)   :- letter(C,L), tests(L,_,_,T).
scope(T,C)   :- letter(C,L), poised(L,_,T).

expand(L,S) :- root(S), letter(0,L).
expand(L,S) :- opens(_,S), scope(S,C), letter(C,L).
expand(L,T) :- tests(L,_,_,T).
expand(L,T) :- poised(K,_,T), letter(C,K), letter(C,L).

%*! eventuality(S,Goal)
The poised set S has an X-eventuality X (_ U Goal).
*%
eventuality(S,Goal) :- poised(_,S,_), X = @members_of(S), next(X,U), until(U,_,Goal,_).

%*! fulfils(S,Goal)
S has the Goal of an until as a member.
*%
fulfils(S,Goal) :- expand(_,S), Goal = @members_of(S), until(_,_,Goal,_).
