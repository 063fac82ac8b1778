"""The bracket that scores are measured against."""

from functools import lru_cache

from stockgym.exact.methods import solve
from stockgym.exact.repeatable import repeatably
from stockgym.exact.routing.hindsight import solve_by_hindsight
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.routing import Routing
from stockgym.models.tabular import Tabular

SMALL_MILP = 400
"""The most columns in a MILP for `tours` that is likely to be solved, and not cut off by the clock."""


@lru_cache(maxsize=8)
@repeatably()
def reference(model: Model) -> Solution:
    """A tight bracket at a modest cost. It is limited by work, not by the clock, so it repeats."""
    if isinstance(model, Routing):  # hindsight never closes on a policy, so it is worth little work
        return solve_by_hindsight(model, 1e-4, 15, effort=0.03, most_columns=SMALL_MILP)
    gap = 1e-5 if isinstance(model, Tabular) else 1e-9
    return solve(model, gap=gap, seconds=30, beliefs=1000 * (model.horizon or 1))


def solved_reference(model: Model) -> Solution:
    """The same bracket as `reference`, whose policy is always the solver's own object, with its values."""
    return reference(model)
