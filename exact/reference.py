"""The bracket that scores are measured against."""

from functools import lru_cache

from stockgym.exact.methods import solve
from stockgym.exact.solution import Solution
from stockgym.models import Model


@lru_cache(maxsize=8)
def reference(model: Model) -> Solution:
    """A tight bracket at a modest cost. The limit on beliefs usually binds before the clock does, so it repeats."""
    return solve(model, gap=1e-5, seconds=30, beliefs=1000 * (model.horizon or 1))
