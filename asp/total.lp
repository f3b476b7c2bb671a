% A total reward, R [ C ], is infinite if a run can earn for ever. The sign of that infinity is the model's.

event(earning(P))    :- total(P).
occurs(Q,earning(P)) :- pays(Q,A,P), prescribed(Q,A).

:- guess(Q,-P), recurs(Q,earning(P)).
:- guess(Q,-P), finite(P), total(-P), not recurs(Q,earning(-P)).
