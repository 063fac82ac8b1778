"""Solvers for a `Fleet`: customers who are independent, but for the vehicles that they share.

factored.py     the Bellman operator over all states, one customer's axis at a time
optimum.py      the optimum, and any policy's values, from that operator
customers.py    one small MDP for each kind of customer
knapsack.py     sharing out the vehicles, given what each level is worth to each customer
lagrangian.py   an upper bound at any size, and its policy
kleywegt.py     the value approximation of Kleywegt, Nori and Savelsbergh, with its weights from `weights.py`
"""
