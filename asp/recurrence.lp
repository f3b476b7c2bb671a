% What happens again and again. These rules find the bottom components of the policy's chain without pairing states.

%*! step_event(E), event_occurs(Q,E)
E is something that a step can do, and a step from Q does it with a positive probability.
*%
#defined step_event/1.  #defined event_occurs/2.

%*! event_possible(Q,E)
E can occur on a run from Q.
*%
event_possible(Q,E) :- event_occurs(Q,E).
event_possible(Q,E) :- event_possible(R,E), prescribed(Q,A), succ(Q,A,R).

%*! event_ceases(Q,E)
A run from Q can get to where E is no longer possible.
*%
event_ceases(Q,E) :- step_event(E), prescribed(Q,A), succ(Q,A,R), not event_possible(R,E).
event_ceases(Q,E) :- event_ceases(R,E), prescribed(Q,A), succ(Q,A,R).

%*! event_recurs(Q,E)
A run from Q can get to a bottom component in which E occurs.
*%
event_recurs(Q,E) :- event_possible(Q,E), not event_ceases(Q,E).
event_recurs(Q,E) :- event_recurs(R,E), prescribed(Q,A), succ(Q,A,R).
