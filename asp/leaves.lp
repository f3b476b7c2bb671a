% Which sets the tableau needs, and where their expansion stops. Stage 2 pairs only these with states.

%*! root(S)
S holds the formula to be satisfied.
*%
root(@singleton(0,F)) :- formula(F).

%*! opens(P,S)
The sub-tableau of P starts with S.
*%
opens(P,@singleton(|F|,F)) :- bound(P,F).

%*! opens_condition(P,S)
S holds the condition of the long-run average P.
*%
opens_condition(P,@singleton(|F|,A)) :- bound(P,F), counts_where(P,A).

%*! entry(C,S)
S can be met in any state of scope C.
*%
entry(0,S)   :- root(S), S != crossed.
entry(|F|,S) :- bound(P,F), opens(P,S).
entry(|F|,S) :- bound(P,F), opens_condition(P,S).
entry(C,T)   :- poised(L,_,T), letter(C,L), T != crossed, @owes(T) = 0.
entry(C,U)   :- poised(L,_,T), letter(C,L), paid(T,_,U), U != crossed.

%*! source(L,S)
An expansion under L starts with S.
*%
source(L,S) :- entry(C,S), letter(C,L).
source(L,T) :- tests(L,_,_,T).
expand(L,S) :- source(L,S).

%*! below(L,S,T)
One or more steps lead from the source S to T.
*%
below(L,S,T) :- source(L,S), step(L,S,_,T).
below(L,S,U) :- below(L,S,T), step(L,T,_,U).

%*! leaf(L,S,T)
The expansion of S stops at T, because T is empty or needs to know the state.
*%
leaf(L,S,T) :- below(L,S,T), checked(T).
leaf(L,S,T) :- below(L,S,T), tests(L,T,_,_).
leaf(L,S,T) :- below(L,S,T), poised(L,T,_).

%*! scope(S,C)
S is a source or a leaf, and belongs to scope C.
*%
scope(S,C) :- source(L,S), letter(C,L).
scope(T,C) :- leaf(L,_,T), letter(C,L).
