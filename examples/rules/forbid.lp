% For warehouse.lp: never drive west, and never drive south in an aisle.
:- use(_,west).
:- use(C,south), label(C,aisle).
