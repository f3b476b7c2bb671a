% CHOOSE: the part of the tree that the guesses of guess.lp keep.

%*! chosen(N)
N is a node of the CHOOSEn tableau, or of one of its sub-tableaux.
*%
chosen(n(top,Q,S)) :- initial(Q), root(S).
chosen(n(top,Q,S)) :- test(Q,P), opens(P,S).                                                % P
chosen(N)          :- link(_,N).

%*! link(M,N), x_link(M,N)
N is a child of the chosen node M, and is an X-successor. A P-formula guessed false leaves no child: rule P✗.
*%
link(M,N)   :- chosen(M), parent(N,M), not asks(M,_,_), not poised_node(M,_,_).             % expansion.lp
link(M,N)   :- chosen(M), parent(N,M), asks(M,Q,P), guess(Q,P).                             % P⊤
link(M,N)   :- x_link(M,N).
x_link(M,N) :- chosen(M), parent(N,M), poised_node(M,Q,_), N = n(_,R,_), moves(Q,R).        % X

%*! moves(Q,R)
A prescribed action can lead from Q to R.
*%
moves(Q,R) :- prescribed(Q,A), succ(Q,A,R).

%*! test(Q,P), domain(Q)
Rule P applies to P in Q. Rule A applies in Q.
*%
test(Q,|P|) :- chosen(N), asks(N,Q,P).
domain(Q)   :- chosen(N), poised_node(N,Q,_).
