% Blocking by ancestors. Call a poised node and its indistinguishable ancestors the visits of a pivot.
% If any visit blocks the last one, so does the first. It is thus enough to follow which X-eventualities
% are still pending since the first visit.
%
% The grounder stops a branch only where it cannot derive the next node. So the X rule asks for `unblocked`,
% which is derived without negating anything that depends on the tree.

%*! since(W,X)
X is the poised node W, or lies between W and the visit before it.
*%
since(W,W) :- poised_node(W,_,_).
since(W,Y) :- since(W,X), parent(X,Y), Y = n(_,R,T), W = n(_,Q,S), (R,T) != (Q,S).

%*! previous(W,V), first(W,U)
V is the visit before W, and U is the first visit, perhaps W itself.
*%
previous(W,V) :- since(W,X), parent(X,V), V = n(_,Q,S), W = n(_,Q,S).
first(W,W)    :- since(W,n(top,_,_)).
first(W,U)    :- previous(W,V), first(V,U).

%*! lacks(W,X,Goal)
No node below X, down to W, fulfils this eventuality of W.
*%
lacks(W,W,Goal) :- previous(W,n(_,_,S)), eventuality(S,Goal).
lacks(W,Y,Goal) :- lacks(W,X,Goal), since(W,X), X = n(Y,_,T), not fulfils(T,Goal).

%*! pending(W,Goal)
No node since the first visit fulfils this eventuality of W.
*%
pending(W,Goal) :- first(W,W), W = n(_,_,S), eventuality(S,Goal).
pending(W,Goal) :- previous(W,V), pending(V,Goal), lacks(W,V,Goal).

%*! progress(W)
An eventuality that was pending at the visit before W has been fulfilled since.
*%
progress(W) :- previous(W,V), pending(V,Goal), since(W,n(_,_,T)), fulfils(T,Goal).

%*! unblocked(W)
No Loop rule applies to W. Yes-blocking needs two visits, and no-blocking three.
*%
unblocked(W) :- first(W,W).
unblocked(W) :- pending(W,_), previous(W,V), first(V,V).
unblocked(W) :- pending(W,_), progress(W).

%*! yes_loop(W), backlink(W,U)
W is yes-blocked. W is yes- or no-blocked by U, so that x(W) = x(U).
*%
yes_loop(W)   :- previous(W,_), not pending(W,_).                                           % Yes-Loop
backlink(W,U) :- first(W,U), not unblocked(W).                                              % Yes-Loop, No-Loop
