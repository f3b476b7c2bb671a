% A total reward, R [ C ], is infinite if a run can earn for ever. The sign of that infinity is the model's.

step_event(earning(P))     :- total(P).
event_occurs(Q,earning(P)) :- pays(Q,A,P), prescribed(Q,A).

:- guess(Q,-P), event_recurs(Q,earning(P)).
:- guess(Q,-P), finite(P), total(-P), not event_recurs(Q,earning(-P)).
