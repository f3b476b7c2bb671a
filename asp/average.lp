% A long-run average, S [ a ] or R [ S ], is a mean of the steps in the bottom components, and each of them has a weight
% above 0. So a bound needs arithmetic only if steps on both sides of its threshold recur.

%*! average_skips(Q,P)
The condition of P, which has a bound inside, is false in Q. So a step from Q earns nothing.
*%
node(Q,T)          :- node(Q,S), opens(P,S), opens_condition(P,T).
average_skips(Q,P) :- node(Q,T), opens_condition(P,T), not positive(Q,T).

step_event(favouring(P))     :- average_bound(P).
event_occurs(Q,favouring(P)) :- move_favours(Q,A,P), prescribed(Q,A), not average_skips(Q,|P|).
event_occurs(Q,favouring(P)) :- zero_favours(P), average_skips(Q,|P|).

% Under a steady letter the tableau stops, since no policy can earn any more.
event_recurs(Q,favouring(P)) :- zero_favours(P), opens(|P|,S), at(Q,S,L), not leaf(L,S,_).

% A bound needs a step in its favour if it is strict, or has a step against it to make up for.
:- guess(Q,P), not event_recurs(Q,favouring(P)), strict_average(P).
:- guess(Q,P), not event_recurs(Q,favouring(P)), event_recurs(Q,favouring(-P)).

%*! settled_average(Q,P)
No step against the guess P recurs, so it holds whatever the probabilities are.
*%
settled_average(Q,P) :- guess(Q,P), average_bound(P), not event_recurs(Q,favouring(-P)).
