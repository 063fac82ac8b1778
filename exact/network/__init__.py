"""Solvers for a tree of stock points. Values here are long-run average costs.

convex.py      convex functions of a whole number, and the operations of the recursion on them
balance.py     Clark and Scarf's recursion: the optimum of a chain, and the balance bound of a tree
lost_sales.py  the same recursion as a bound where unmet demand is lost
optimum.py     dynamic programming on small trees; layout.py has its table, and stages.py its steps
simulated.py   a period's cost with little noise, and a confidence bound on a policy's average
agreement.py   the check that a user's subclass still has these dynamics
"""
