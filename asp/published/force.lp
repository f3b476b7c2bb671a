% FORCE, on the chosen tableau with its backlinks.

%*! live(N), deadend(N)
The subtree of N has an X-link or a leaf that is not crossed. Otherwise N is a 0-deadend.
*%
live(N)    :- chosen(N), N = n(_,_,S), checked(S).
live(N)    :- chosen(N), poised_node(N,_,_).
live(M)    :- link(M,N), live(N).
deadend(N) :- chosen(N), not live(N).

%*! unambiguous(N), ambiguous(N)
The subtree of N has a ✓-ed leaf or an X-successor 0-deadend, or has neither.
*%
unambiguous(N) :- chosen(N), N = n(_,_,S), checked(S).                                      % (i)
unambiguous(M) :- x_link(M,N), deadend(N).                                                  % (ii)
unambiguous(M) :- link(M,N), unambiguous(N).
ambiguous(N)   :- chosen(N), not unambiguous(N).

%*! returns(N,U)
A backlink leads from the subtree of N to its proper ancestor U.
*%
returns(W,U) :- chosen(W), backlink(W,U).
returns(M,U) :- link(M,N), returns(N,U), M != U.

%*! closed(N), encloses(M)
N is no 0-deadend and no backlink leaves its subtree. Such a node lies below M, and so cannot reach M.
*%
closed(N)   :- live(N), not returns(N,_).
encloses(M) :- link(M,N), closed(N).
encloses(M) :- link(M,N), encloses(N).

%*! bscc(U)
U is the root of a BSCC: without the 0-deadends, its subtree is strongly connected and cannot be left.
*%
bscc(U) :- poised_node(U,_,_), ambiguous(U), closed(U), not encloses(U).

%*! affirmed(N)
Some leaf of the subtree of N is a Yes-Loop.
*%
affirmed(W) :- chosen(W), yes_loop(W).
affirmed(M) :- link(M,N), affirmed(N).

%*! force(U,Value), forces(Q,S,Value)
The program gets x(U) = Value. It does so for some node with the pivot Q:S.
*%
force(U,1) :- bscc(U),     affirmed(U).                                                     % FORCE
force(U,0) :- bscc(U), not affirmed(U).

forces(Q,S,Value) :- force(n(_,Q,S),Value).
