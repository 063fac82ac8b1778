"""The K design (Ortiz 2008, sections 3.5 and 4.5): the best policy that fills the shelf after more than K sell-outs in
a row. Filling the shelf reveals the demand, so only finitely many beliefs arise. Its value comes in four forms:

    bracket     the two-sided solver, on the problem with the count as part of the stock (`counted.py`)
    staggered   Algorithms 1 and 4: gamma vectors, rebuilt in each period from later periods' values (`vectors.py`)
    vectors     Algorithms 2 and 5: gamma vectors for every count, carried back together
    histories   Algorithms 3 and 6: a value for each history since demand was last seen (`histories.py`)
"""

from typing import Any, Literal

from stockgym.clock import now
from stockgym.exact.bracket import close_bracket
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.k_design.counted import KDesignPolicy, design_tables
from stockgym.exact.k_design.histories import Histories
from stockgym.exact.k_design.recursion import Recursion
from stockgym.exact.k_design.vectors import Lockstep, Staggered
from stockgym.exact.solution import Solution
from stockgym.models.tabular import Tabular

Form = Literal["bracket", "staggered", "vectors", "histories"]
RECURSIONS: dict[str, type[Recursion[Any]]] = {"staggered": Staggered, "vectors": Lockstep, "histories": Histories}


def solve_design(model: Tabular, k: int, form: Form, seconds: float) -> Solution:
    if form != "bracket":
        return RECURSIONS[form](model, k, now() + seconds).solve()
    design = design_tables(model.tables, k)
    found = close_bracket(design, 0, seconds)
    policy = KDesignPolicy(model, k, VectorPolicy(model, design, found.vectors).choose)
    value = found.lower + found.rounding
    return Solution(found.lower, None, policy, found.seconds, value, found.stopped, found.rounding)
