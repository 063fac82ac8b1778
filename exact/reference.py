"""The bracket that scores are measured against."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

from stockgym.arrays import Array, Observations
from stockgym.errors import TooLargeError
from stockgym.exact import cache
from stockgym.exact.agreement import check_law
from stockgym.exact.problem import Problem
from stockgym.exact.repeatable import repeatably
from stockgym.exact.solution import Solution
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.policy import Policy

SLOW = 0.25
"""A reference whose `seconds` are at least this is kept on disk."""


@lru_cache(maxsize=8)
def reference(model: Model) -> Solution:
    """A tight bracket at a modest cost. It is limited by work, not by the clock, so it repeats.

    A slow one is kept on disk, unless the model's class is a user's own, whose code the cache cannot see.
    """
    stored = cache.load(model, _SolvedOnDemand(model)) if model.is_built_in else None
    if stored is not None:
        check_law(model)
        if not isinstance(stored.policy, _SolvedOnDemand):
            check_law(model, stored.policy)
        return stored
    found = _solved(model)
    if model.is_built_in and found.seconds >= SLOW:
        cache.store(model, found)
    return found


def best_known(model: Model) -> Solution:
    """The reference bracket; or where its solver does not fit, the family's cheap bound."""
    try:
        return reference(model)
    except TooLargeError:
        with repeatably():
            bound = family_of(model).fallback_reference()
        if bound is None:
            raise
        return bound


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
        found = family_of(model).reference()
    if found.problem is None:  # it did not come through a method, which would have checked the law
        check_law(model)
        check_law(model, found.policy)
        return replace(found, problem=Problem(model))
    return found
