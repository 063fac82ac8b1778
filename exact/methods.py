"""`solve`, and the two methods that every family answers in its own way. The families declare the others."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from pydantic import Field

from stockgym.checked import Checked
from stockgym.exact.agreement import check_law
from stockgym.exact.problem import Problem
from stockgym.exact.solution import Solution
from stockgym.family import Catalogue, family_of
from stockgym.models import Model
from stockgym.scenarios import families, scenario

GRACE_SECONDS = 0.5
"""A quick bound may always take this long, which is usually enough to finish."""


class Limits(Checked):
    """When a method stops: at a relative width of `gap`, or after about `seconds`."""

    gap: float = Field(ge=0)
    seconds: float = Field(ge=0)


class Method(Checked):
    """A way to solve a model. Its fields are its options, and its docstring is its summary in `stockgym list`."""

    def run(self, model: Model, limits: Limits) -> Solution:
        """The solution in the model's sense. Raises `LawError` if the solver's law does not describe the model."""
        check_law(model)
        found = self.maximise(model, limits).in_sense(model.sense)
        check_law(model, found.policy)
        return replace(found, problem=found.problem or Problem(model, two_stage=found.plan is not None))

    @abstractmethod
    def maximise(self, model: Model, limits: Limits) -> Solution:
        """The solution in profits. Raises `InputError` if the method does not apply to the model."""


class TwoSided(Method):
    """Both bounds on the optimum, and a policy that is sure to reach the less hopeful one."""

    beliefs: int | None = Field(default=None, ge=0)
    """Stop once this many beliefs are held. Unlike a time limit, it gives the same result on every run."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return family_of(model).bracket(limits, self.beliefs)


class Exact(Method):
    """Dynamic programming over all states, where nothing is hidden. bracket turns to it wherever it fits."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return family_of(model).solve_exactly(limits)


METHODS = Catalogue[type[Method]](
    noun="method",
    shared={"bracket": TwoSided, "exact": Exact},
    declared=lambda family: family.methods,
    families=families,
)


def solve(
    model: Model | str | PathLike[str],
    method: str = "bracket",
    *,
    gap: float = 1e-4,
    seconds: float = 60,
    **options: Any,
) -> Solution:
    """Bracket the optimum of a model.

    Args:
        model: A model, or a scenario's name or file.
        method: A name that `stockgym list` shows.
        gap: The relative width at which to stop.
        seconds: After about this long, the method stops with the bracket that it has.
        **options: The method's own.

    Returns:
        The certificate, in the model's sense, and a policy.

    Raises:
        InputError: If the method does not apply to the model, or the model is past its limits.
    """
    model = scenario(model)
    return choose_method(model, method, options).run(model, Limits(gap=gap, seconds=seconds))


def choose_method(model: Model, name: str, options: Mapping[str, Any]) -> Method:
    """The method of that name for a model, with its options checked."""
    return METHODS.find(name, model)(**options)
