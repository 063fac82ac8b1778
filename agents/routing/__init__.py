"""Policies for the models with tours. None comes with a proof.

rules.py      the named policies, with their options
orders.py     simple policies, by an order for each customer
lookahead.py  a rolling-horizon policy for `tours`
cycles.py     what it expects each customer's stock to cost between two visits
schedule.py   its search for the days and the order of the visits
plans.py      a better policy for a few customers, by value iteration over plans
plan_loops.py its compiled loops
"""
