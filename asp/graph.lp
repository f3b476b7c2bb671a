% The nodes of the tableau and the rules that link them.

%*! node(Q,S)
The tableau has the node Q:S, with a variable x(Q,S) for its probability.
*%
node(Q,S)    :- initial(Q), root(S).
node(R,T)    :- edge(_,_,R,T).
node(Q,S)    :- test(Q,P), opens(P,S).                                                      % P
node(Q,Rest) :- at(Q,S,L), yes_loop(L,S,Rest,_).                                            % Yes-Loop
node(Q,Twin) :- at(Q,S,L), yes_loop(L,S,_,Twin).

%*! at(Q,S,L)
The node Q:S is expanded under letter L. One that is too far from a goal stays a leaf, and so is not positive.
*%
at(Q,S,L) :- node(Q,S), scope(S,C), view(Q,C,L), not due(S,_,_).
at(Q,S,L) :- node(Q,S), scope(S,C), view(Q,C,L), due(S,G,N), far(Q,G,D), D <= N.

%*! edge(Q,S,R,T)
R:T is a child of Q:S. A node whose P-formula is guessed false has none, which is rule P✗.
*%
edge(Q,S,Q,T) :- at(Q,S,L), leaf(L,S,T).                                                    % expansion.lp
edge(Q,S,Q,T) :- at(Q,S,L), tests(L,S,P,T), guess(Q,P).                                     % P⊤
edge(Q,S,R,T) :- at(Q,S,L), poised(L,S,T), not owes(T), prescribed(Q,A), succ(Q,A,R).       % X
edge(Q,S,R,U) :- at(Q,S,L), poised(L,S,T), owes(T), prescribed(Q,A), succ(Q,A,R),           % X, under a reward bound
                 spends(Q,A,K), paid(T,K,U).

%*! test(Q,P)
The tableau needs to know whether P holds in Q.
*%
test(Q,|P|) :- at(Q,S,L), tests(L,S,P,_).

%*! domain(Q)
The policy has to say what to do in Q.
*%
domain(Q) :- at(Q,S,L), poised(L,S,_).
domain(Q) :- whole, initial(Q).
domain(R) :- whole, prescribed(Q,A), succ(Q,A,R).
