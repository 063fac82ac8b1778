"""The bracket that scores are measured against."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

from stockgym.arrays import Array, Observations
from stockgym.exact import cache
from stockgym.exact.agreement import check_law
from stockgym.exact.methods import solve
from stockgym.exact.problem import Problem, is_built_in
from stockgym.exact.repeatable import repeatably
from stockgym.exact.routing.hindsight import solve_by_hindsight
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.routing import Routing
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy

SMALL_MILP = 400
"""The most columns in a MILP for `tours` that is likely to be solved, and not cut off by the clock."""
SLOW = 0.25
"""A reference whose `seconds` are at least this is kept on disk."""


@lru_cache(maxsize=8)
def reference(model: Model) -> Solution:
    """A tight bracket at a modest cost. It is limited by work, not by the clock, so it repeats.

    A slow one is kept on disk, unless the model's class is a user's own, whose code the cache cannot see.
    """
    stored = cache.load(model, _SolvedOnDemand(model)) if is_built_in(model) else None
    if stored is not None:
        check_law(model)
        if not isinstance(stored.policy, _SolvedOnDemand):
            check_law(model, stored.policy)
        return stored
    found = _solved(model)
    if is_built_in(model) and found.seconds >= SLOW:
        cache.store(model, found)
    return found


def solved_reference(model: Model) -> Solution:
    """The same bracket as `reference`, whose policy is always the solver's own object, with its values."""
    found = reference(model)
    return _solved(model) if isinstance(found.policy, _SolvedOnDemand) else found


class _SolvedOnDemand(Policy):
    """The policy of a reference that came from disk without one. Its first use solves the model again."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _policy(self) -> Policy:
        return _solved(self._model).policy

    def __getattribute__(self, name: str) -> Any:
        if name in ("observation", "observation_space", "deterministic", "remark"):
            return getattr(self._policy, name)
        return super().__getattribute__(name)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        return self._policy.act(observations, memory)


@lru_cache(maxsize=8)
def _solved(model: Model) -> Solution:
    with repeatably():
        found = _solve(model)
    if found.problem is None:  # it did not come through a method, which would have checked the law
        check_law(model)
        check_law(model, found.policy)
        return replace(found, problem=Problem(model))
    return found


def _solve(model: Model) -> Solution:
    if isinstance(model, Routing):  # hindsight never closes on a policy, so it is worth little work
        return solve_by_hindsight(model, 1e-4, 15, effort=0.03, most_columns=SMALL_MILP)
    gap = 1e-5 if isinstance(model, Tabular) else 1e-9
    return solve(model, gap=gap, seconds=30, beliefs=1000 * (model.horizon or 1))
