"""The bracket that scores are measured against."""

from functools import lru_cache

from stockgym.exact.methods import solve
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.tabular import Tabular


@lru_cache(maxsize=8)
def reference(model: Model) -> Solution:
    """A tight bracket at a modest cost. The limit on beliefs usually binds before the clock does, so it repeats."""
    gap = 1e-5 if isinstance(model, Tabular) else 1e-9
    return solve(model, gap=gap, seconds=30, beliefs=1000 * (model.horizon or 1))
