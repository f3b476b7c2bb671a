% The paper's rules that stay in one state, in its order of preference.
%
% clingo calls an @-function as soon as its arguments are known, even if the rest of the body then fails.
% So the conditions of such a call are joined in a rule of their own.

%*! expand(L,S)
The set S is to be expanded under letter L.
*%
expand(L,T) :- step(L,_,_,T), T != crossed.

%*! pivot(S,F)
The next rule for S works on F.
*%
expanded(S)        :- expand(_,S).
pivot(S,@pivot(S)) :- expanded(S).

%*! works_on(L,S,F)
F is the pivot of S under L. Joining this once keeps the grounding of a long countdown from being quadratic.
*%
works_on(L,S,F) :- expand(L,S), pivot(S,F).

%*! open(L,S,F)
F is the pivot of S, and L does not decide all formulas at once.
*%
open(L,S,F) :- works_on(L,S,F), not steady(L).

%*! pivot_holds(L,S,F), pivot_is_bound(L,S,F), pivot_is_next(L,S)
The pivot F of S is true under L, or a P-formula, or an X-formula.
*%
pivot_holds(L,S,F)    :- works_on(L,S,F), holds(L,F).
pivot_is_bound(L,S,F) :- open(L,S,F), bound(|F|,_).
pivot_is_next(L,S)    :- open(L,S,F), next(F,_).

%*! checked(S)
S is empty: its probability is 1.
*%
checked(S) :- pivot(S,0).                                                                         % ✓

%*! step(L,S,Rule,T)
Rule turns S into T. The children of one set are disjoint events, so their probabilities add up.
*%
step(L,S,true,     @replace(S,F))          :- pivot_holds(L,S,F).                                 % ⊤
step(L,S,cross,    crossed)                :- works_on(L,S,F), holds(L,-F).                       % ✗

step(L,S,and,      @replace(S,F,A,B))      :- open(L,S,F), and( F,A,B).                           % ∧
step(L,S,not_and,  @replace(S,F,-A))       :- open(L,S,F), and(-F,A,B).                           % ¬∧
step(L,S,not_and,  @replace(S,F,A,-B))     :- open(L,S,F), and(-F,A,B).

step(L,S,until,    @replace(S,F,B))        :- open(L,S,F), until( F,A,B,_).                       % U
step(L,S,until,    @replace(S,F,A,-B,X))   :- open(L,S,F), until( F,A,B,Later), next(X, Later).
step(L,S,not_until,@replace(S,F,-A,-B))    :- open(L,S,F), until(-F,A,B,_).                       % ¬U
step(L,S,not_until,@replace(S,F,A,-B,X))   :- open(L,S,F), until(-F,A,B,Later), next(X,-Later).

step(L,S,not_next, @replace(S,F,X))        :- open(L,S,F), next(-F,A), next(X,-A).                % ¬X

%*! tests(L,S,P,T)
The pivot of S is the P-formula P, perhaps negated. T is what remains if it is true.
*%
tests(L,S,P,@replace(S,P)) :- pivot_is_bound(L,S,P).

%*! poised(L,S,T)
S has X-formulas only, and T is what it asks of the next state.
*%
poised(L,S,@successor(S)) :- pivot_is_next(L,S).

%*! owes(T), paid(T,K,U)
T has an unpaid formula. After a step with the spending K, it is U.
*%
owes(T)                 :- poised(_,_,T), T != crossed, @owes(T) = 1.
paid(T,K,@payment(T,K)) :- owes(T), spending(K).
