% The input of stage 1. A formula is a number F, and -F is its negation. A formula set is a number too.
%
% Python supplies the set operations. Each gives `crossed` in place of a contradictory set.
%   @singleton(C,F)     {F} in scope C
%   @replace(S,F,G...)  S without F and with each G
%   @pivot(S)           the member of S whose rule is preferred; 0 if S is empty
%   @successor(S)       {F1..Fn} for S = {X F1..X Fn}
%   @focus(S)           the greatest Fi of such a set
%   @owes(S)            1 if a member of S is unpaid, and otherwise 0
%   @payment(S,K)       S after a step with the spending K

%*! and(F,A,B)
F is A & B.
*%
#defined and/3.

%*! next(F,A)
F is X A.
*%
#defined next/2.

%*! until(F,A,B,Later)
F is A U B, and Later is what remains when it is put off: F itself, or F with one step fewer.
Under reward bounds Later is F unpaid: its bounds have yet to be lowered by what the step spends.
B is false as long as a lower bound has yet to be met.
*%
#defined until/4.

%*! looping(Later)
An until with this Later can be put off for ever: it has no bound, or some move leaves its reward bounds as they are.
*%
#defined looping/1.

%*! spending(K)
K stands for the moves that earn the same of the rewards that bound an until.
*%
#defined spending/1.

%*! bound(P,F)
P is a lower bound on the probability of F, or on a reward that F makes infinite.
Rules ¬P, P¬, P1, P2 and P3 were applied when the closure was built, so an upper bound is a -P.
*%
#defined bound/2.

%*! counts_where(P,A)
P bounds a long-run average, in which a step earns only where the state formula A holds. A is not classical.
*%
#defined counts_where/2.

%*! formula(F)
F is the state formula to be satisfied. Its scope is 0; that of a P is its path formula, unsigned.
*%
#defined formula/1.

%*! letter(C,L)
L stands for the states that agree on the classical formulas of scope C.
*%
#defined letter/2.

%*! holds(L,F)
F is true under letter L. Given for classical formulas and their negations; steady.lp adds to it.
*%
#defined holds/2.

%*! steady(L)
All states that can follow a state with letter L have that letter too.
*%
#defined steady/1.
