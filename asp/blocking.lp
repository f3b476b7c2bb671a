% Blocking. A node is blocked by any node with the same policy state and set, so equal nodes are one
% atom and the tableau is a finite graph. A loop keeps its focus, which tells what looping for ever means.

%*! focus(L,S,F)
F is the greatest formula that the poised set S puts off.
*%
focus(L,S,@focus(S)) :- poised(L,S,_).

%*! no_loop(L,S)
The focus is an until: looping for ever fails it. The X rule's equation stands.
*%
no_loop(L,S) :- focus(L,S,U), looping(U).                                                    % No-Loop

%*! yes_loop(L,S,Rest,Twin)
The focus is a negated until: looping for ever satisfies it. In place of the X rule's equation,
x(S) = x(Rest) - x(Twin), where Rest drops the focus and Twin has the until in its place.
*%
yes_loop(L,S,@replace(S,Never),@replace(S,Never,Sometime)) :-                                % Yes-Loop
    focus(L,S,-U), looping(U), next(Never,-U), next(Sometime,U).

source(L,Rest) :- yes_loop(L,_,Rest,_).
source(L,Twin) :- yes_loop(L,_,_,Twin), Twin != crossed.
