% Guessing the memory. Each action comes in one copy for each next mode, so rule A guesses both.

%*! target(Q,A,M)
The copy A leaves Q for mode M. Policy states are numbered mode by mode.
*%
#defined target/3.

%*! ordered(N)
Of memories that differ only in the names of their modes one is enough. There are N policy states.
*%
#defined ordered/1.

%*! switch(Q,M)
Leaving Q gives mode M, whichever action is drawn.
*%
switch(Q,M) :- prescribed(Q,A), target(Q,A,M).

:- switch(Q,M), switch(Q,N), M < N.

%*! introduced(Q,M)
A policy state before Q switches to M. Modes are numbered in the order of their introduction.
*%
introduced(Q+1,M) :- ordered(N), Q < N, switch(Q,M).
introduced(Q+1,M) :- ordered(N), Q < N, introduced(Q,M).

:- ordered(_), switch(Q,M), M > 1, not introduced(Q,M-1).
