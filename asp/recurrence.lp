% What happens again and again. These rules find the bottom components of the policy's chain without pairing states.

%*! event(E), occurs(Q,E)
E is something that a step can do, and a step from Q does it with a positive probability.
*%
#defined event/1.  #defined occurs/2.

%*! possible(Q,E)
E can occur on a run from Q.
*%
possible(Q,E) :- occurs(Q,E).
possible(Q,E) :- possible(R,E), prescribed(Q,A), succ(Q,A,R).

%*! ceases(Q,E)
A run from Q can get to where E is no longer possible.
*%
ceases(Q,E) :- event(E), prescribed(Q,A), succ(Q,A,R), not possible(R,E).
ceases(Q,E) :- ceases(R,E), prescribed(Q,A), succ(Q,A,R).

%*! recurs(Q,E)
A run from Q can get to a bottom component in which E occurs.
*%
recurs(Q,E) :- possible(Q,E), not ceases(Q,E).
recurs(Q,E) :- recurs(R,E), prescribed(Q,A), succ(Q,A,R).
