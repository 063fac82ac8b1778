"""Solvers for stock that ages.

leftovers.py  the law of what a period's demand leaves, and how states are numbered
shelf.py      the expectation over demand for all of an item's stocks at once
single.py     the table of `perishable`
pair.py       the table of `perishable-pair`
table.py      what those two share, and the greedy policy
optimum.py    value iteration, with its bounds
chain.py      the states that a policy reaches, for its exact value
law.py        the check that a subclass's kernel follows the law that is read here
"""
