% For warehouse.lp: list first the policies that drive north in the fewest cells.
#minimize { 1,C : use(C,north) }.
