% What users' own rules (--with) can speak of, in the model's names. docs/guides/rules.md is the manual.

% The model, as the user's rules may read it.
#defined state/1.  #defined init/1.  #defined label/2.  #defined value/3.  #defined enabled/2.  #defined mode/1.

%*! named(Q,M,S), named_action(Q,A,Name,Next)
Q is the state S in mode M. Its action A is called Name, and leads to mode Next. Without memory the mode is `none`.
*%
#defined named/3.  #defined named_action/4.

%*! reached(S), reached(M,S)
The policy can reach S, in mode M.
*%
reached(M,S) :- domain(Q), named(Q,M,S).
reached(S)   :- reached(_,S).

%*! use(S,A), use(M,S,A)
The policy reaches S, in mode M, and there gives A a positive probability.
*%
use(M,S,Name) :- named_use(M,S,Name,_).
use(S,Name)   :- use(_,S,Name).

%*! named_use(M,S,Name,Next)
As use/3, with a mode that may follow.
*%
named_use(M,S,Name,Next) :- prescribed(Q,A), named(Q,M,S), named_action(Q,A,Name,Next).

%*! randomises(S), randomises(M,S)
The policy reaches S, in mode M, and there uses several actions.
*%
randomises(M,S) :- mixes(Q), named(Q,M,S).
randomises(S)   :- randomises(_,S).

%*! observe(S,O)
Derived by the user: the policy cannot tell apart the states that share an observation O.
*%
#defined observe/2.

%*! named_end(S), observed_in(S,O)
A run is over in S, which has an action of its own. No policy is asked there, so its observations do not count.
*%
#defined named_end/1.
observed_in(S,O) :- observe(S,O), not named_end(S).

%*! observed_use(M,O,A,Next), tied(Q,Class)
Look-alike states use the same actions and next modes, and the program gives each Class one distribution.
*%
observed_use(M,O,A,Next) :- named_use(M,S,A,Next), observed_in(S,O).
:- observed_use(M,O,A,Next), observed_in(S,O), reached(M,S), not named_use(M,S,A,Next).

tied(Q,(M,O)) :- named(Q,M,S), observed_in(S,O).

#show tied/2.
