% A long-run average, S [ a ] or R [ S ], is a mean of the steps in the bottom components, and each of them has a weight
% above 0. So a bound needs arithmetic only if steps on both sides of its threshold recur.

%*! skips(Q,P)
The condition of P, which has a bound inside, is false in Q. So a step from Q earns nothing.
*%
node(Q,T)  :- node(Q,S), opens(P,S), condition(P,T).
skips(Q,P) :- node(Q,T), condition(P,T), not positive(Q,T).

event(favouring(P))    :- average(P).
occurs(Q,favouring(P)) :- favours(Q,A,P), prescribed(Q,A), not skips(Q,|P|).
occurs(Q,favouring(P)) :- zero_favours(P), skips(Q,|P|).

% Under a steady letter the tableau stops, since no policy can earn any more.
recurs(Q,favouring(P)) :- zero_favours(P), opens(|P|,S), at(Q,S,L), not leaf(L,S,_).

% A bound needs a step in its favour if it is strict, or has a step against it to make up for.
:- guess(Q,P), not recurs(Q,favouring(P)), strict(P).
:- guess(Q,P), not recurs(Q,favouring(P)), recurs(Q,favouring(-P)).

%*! settled(Q,P)
No step against the guess P recurs, so it holds whatever the probabilities are.
*%
settled(Q,P) :- guess(Q,P), average(P), not recurs(Q,favouring(-P)).
