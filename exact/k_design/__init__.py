"""The K design: the best policy that fills the shelf after more than K sell-outs in a row.

It is from Ortiz (2008), sections 3.5 and 4.5. Filling the shelf reveals the demand, so only finitely many beliefs
arise, and the design's value is a lower bound on the optimum. The *count* is the number of sell-outs in a row so far.

The value can be computed in four forms. The last three are the thesis's, and share the loop in `recursion.py`.

    bracket     the bracket solver, on the problem with the count as part of the stock (`counted.py`)
    staggered   Algorithms 1 and 4: alpha vectors, rebuilt in each period from later periods' values (`vectors.py`)
    vectors     Algorithms 2 and 5: alpha vectors for every count, carried back together (`vectors.py`)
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
    """Solve the K design, to within rounding or for `seconds`.

    Returns:
        A solution with the design's `value` and policy. Its `lower` bounds the model's optimum; it has no `upper`.
    """
    if form != "bracket":
        return RECURSIONS[form](model, k, deadline=now() + seconds).solve()
    design = design_tables(model.tables, k)
    found = close_bracket(design, gap=0, seconds=seconds)
    greedy = VectorPolicy(model, design, found.vectors)
    return Solution(
        lower=found.lower,
        upper=None,
        policy=KDesignPolicy(model, k, greedy.choose),
        seconds=found.seconds,
        value=found.lower + found.rounding,
        stopped=found.stopped,
        rounding=found.rounding,
    )
