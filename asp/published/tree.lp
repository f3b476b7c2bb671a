% TABLEAU: the tree with all alternatives of every guess. It has no negation, so grounding alone builds it.

%*! node(N)
N is n(Parent,Q,S): the node below Parent with the pivot Q:S. The Parent of a root is `top`.
*%
node(n(top,Q,S)) :- initial(Q), root(S).
node(n(top,Q,S)) :- asks(_,Q,P), opens(|P|,S).                                              % P
node(n(N,Q,T))   :- at(N,Q,S,L), step(L,S,_,T), T != crossed.                               % expansion.lp
node(n(N,Q,T))   :- at(N,Q,S,L), tests(L,S,_,T).                                            % P⊤
node(n(N,R,T))   :- at(N,Q,S,L), poised(L,S,T), unblocked(N), succ(Q,_,R).                  % X

%*! at(N,Q,S,L)
N has the pivot Q:S, which is expanded under letter L.
*%
at(n(N,Q,S),Q,S,L) :- node(n(N,Q,S)), scope(S,C), view(Q,C,L).

%*! parent(N,M)
M is the parent of N, or `top`.
*%
parent(n(M,Q,S),M) :- node(n(M,Q,S)).

%*! asks(N,Q,P)
The next rule for N needs to know whether P, perhaps negated, holds in Q.
*%
asks(N,Q,P) :- at(N,Q,S,L), tests(L,S,P,_).

%*! poised_node(N,Q,S)
N has the pivot Q:S, and S has X-formulas only.
*%
poised_node(N,Q,S) :- at(N,Q,S,L), poised(L,S,_).
