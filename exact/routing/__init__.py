"""Solvers and bounds for the models with tours.

two_stage.py   the two-stage problem of `transship`, and what its parts are worth
hindsight.py   the bound on what any policy can do
relaxation.py  quick, loose bounds for `tours`, at any size
tiny.py        the optimum of a tiny `tours`
confidence.py  from some paths of demand to all

decomposition.py   bounds for `tours` from prices on deliveries, with and without hindsight
customers.py       each customer's problem at those prices
carrier.py         the carrier's problem, which the next two bound
subset_carrier.py  over all subsets of a few customers
cut_carrier.py     by the dual of a linear program, for any number

planning.py    the tours and loads that are best over some scenarios
recourse.py    how the scenarios enter that program: all at once, or by the L-shaped method
stocks.py      one scenario's stocks, as rows of a program
branching.py   the branch and cut that solves it
audit.py       the check of each plan that is found

replay.py      a policy's costs and plan on given demands
limits.py      deadlines
"""
