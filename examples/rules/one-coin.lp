% For any model: at most one state may randomise.
:- #count { S : randomises(S) } > 1.
