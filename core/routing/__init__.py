"""What the models with tours are made of.

instance.py      a depot, its customers and a vehicle, and their generators
tour.py          short tours, by local search
tour_columns.py  tours within a linear program, and the proven shortest one, for `routing="exact"`
min_cut.py       the search for its violated constraints
program.py       a linear program with proven bounds
"""
