"""Solvers for the models with tours.

replay.py      a policy's costs and plan on given demands
stocks.py      one scenario's stocks, as rows of a program
planning.py    the tours and loads that are best over some scenarios, as one MILP or by the L-shaped method
branching.py   the branch and cut that it runs on
audit.py       the check of each plan that it finds
two_stage.py   that plan for `transship`, and what its parts are worth
hindsight.py   the bound on what any policy can do
relaxation.py  looser bounds for `tours`, at any size
confidence.py  from some paths of demand to all
limits.py      deadlines
"""
