% The input of stage 2. Policy states Q, R and their actions A are numbers.

% The result of stage 1, described in the files that formula.lp includes.
#defined root/1.   #defined opens/2.  #defined scope/2.   #defined checked/1.
#defined leaf/3.   #defined tests/4.  #defined poised/3.  #defined yes_loop/4.
#defined owes/1.   #defined paid/3.   #defined opens_condition/2.

%*! initial(Q)
Q is the initial state in its start mode.
*%
#defined initial/1.

%*! view(Q,C,L)
Q has letter L in scope C.
*%
#defined view/3.

%*! succ(Q,A,R)
A can lead from Q to R.
*%
#defined succ/3.

%*! spends(Q,A,K)
K stands for what A earns in Q of the rewards that bound an until.
*%
#defined spends/3.

%*! due(S,G,N), far(Q,G,D)
S asks for the goal G within N steps or units of a reward, and Q needs D of them. Given only for a large proposal.
*%
#defined due/3.  #defined far/3.

%*! option(Q,A)
Rule A is to guess whether Q uses A.
*%
#defined option/2.

%*! given(Q,A)
There is nothing to guess: A is the only action of Q, or belongs to the proposal being tried.
*%
#defined given/2.

%*! presumed(Q,P)
The proposal being tried takes P, perhaps negated, to be true in Q.
*%
#defined presumed/2.

%*! qualitative(P), quantitative(P), reward(P)
P is `P>0`, another bound on a probability, or a bound on a reward.
*%
#defined qualitative/1.  #defined quantitative/1.  #defined reward/1.

%*! total(P), pays(Q,A,P), finite(P)
P, perhaps negated, bounds a total reward and holds if that is infinite. A earns something of it in Q.
Or P holds whenever the total is finite.
*%
#defined total/1.  #defined pays/3.  #defined finite/1.

%*! average_bound(P), strict_average(P)
P, perhaps negated, bounds a long-run average. A strict one fails if the average equals its threshold.
*%
#defined average_bound/1.  #defined strict_average/1.

%*! move_favours(Q,A,P), zero_favours(P)
What A earns in Q, or the amount 0, lies beyond the threshold of that P, on the side where P holds.
*%
#defined move_favours/3.  #defined zero_favours/1.

%*! whole
The policy must choose in every state that it reaches, even where the formula no longer cares.
*%
#defined whole/0.

%*! deterministic
Only deterministic policies are wanted.
*%
#defined deterministic/0.
