% For warehouse.lp: the robot senses its column, and whether it is at the top wall, but not its row.
top(Y) :- Y = #max { R : state((_,R)) }.
observe((X,Y),(X,wall)) :- state((X,Y)), top(Y), enabled((X,Y),north).
observe((X,Y),(X,open)) :- state((X,Y)), not top(Y), enabled((X,Y),north).
