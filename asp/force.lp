% FORCE, and all that follows from it without arithmetic.

%*! positive(Q,S)
The probability of Q:S is above 0. FORCE sets x(Q,S) = 0 on every other node, after which the equations
have exactly one solution. The twin has a smaller focus than its node, so the negation is stratified.
*%
positive(Q,S) :- node(Q,S), checked(S).
positive(Q,S) :- edge(Q,S,R,T), positive(R,T).
positive(Q,S) :- at(Q,S,L), yes_loop(L,S,Rest,Twin), positive(Q,Rest), not positive(Q,Twin).

% The formula is a state formula, so it has probability 1 as soon as it is positive.
:- initial(Q), root(S), not positive(Q,S).

% A lower bound needs a positive probability, and P>0 needs no more than that.
:- guess(Q, P), quantitative(P), opens(P,S), not positive(Q,S).
:- guess(Q, P), qualitative(P),  opens(P,S), not positive(Q,S).
:- guess(Q,-P), qualitative(P),  opens(P,S),     positive(Q,S).

% A reward is infinite if its goal can be missed.
:- guess(Q,-P), reward(P),       opens(P,S),     positive(Q,S).
