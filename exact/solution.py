"""What a solver returns."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from stockgym.exact.problem import Problem
from stockgym.policy import Policy

Plan = list[dict[str, list[Any]]]
"""For each period, the `tour` in visiting order, with the first customer as 1, and the `loads` in the same order."""

ROUNDING = 1e-14
"""The allowance for rounding in one backup, as a share of the largest value."""


@dataclass(frozen=True)
class Solution:
    """A certificate, `lower <= optimum <= upper` from the scenario's start state, and a policy."""

    lower: float | None
    """None if the method proves no lower bound."""
    upper: float | None
    """None if the method proves no upper bound."""
    policy: Policy
    seconds: float
    """The solver's own time, without compiling."""
    value: float | None = None
    """The method's own quantity, if that is not the optimum."""
    stopped: str | None = None
    """Why the method stopped short of the width asked for, if it did."""
    rounding: float = 0.0
    """The most by which a bound was moved outwards to allow for rounding."""
    sense: str = "profit"
    """`profit` or `cost`."""
    confidence: float | None = None
    """If an end was simulated, the confidence with which the bracket holds. None if it is certain."""
    plan: Plan | None = None
    """Where the tours and loads are fixed beforehand: each period's `tour` and `loads`."""
    remark: str | None = None
    """Which optimum this is about, where a scenario has two."""
    problem: Problem | None = field(default=None, repr=False, compare=False)
    """What it is a certificate for. None in one that you made yourself, which is taken at its word."""

    @property
    def optimistic(self) -> float | None:
        """The end of the bracket that no policy can beat."""
        return self.upper if self.sense == "profit" else self.lower

    def gap(self, value: float) -> float | None:
        """What `value` loses against the optimistic end, as a share of it. None without that end, or if it is 0."""
        return gap_against(self.optimistic, value, self.sense, self.rounding)

    @property
    def width(self) -> float | None:
        """The gap of the bracket's other end, which the policy is sure to reach."""
        assured = self.lower if self.sense == "profit" else self.upper
        return None if assured is None else self.gap(assured)

    def in_sense(self, sense: str) -> Self:
        """The same solution with its numbers as profits, or as costs."""
        if sense == self.sense:
            return self
        lower, upper, value = (None if end is None else -end for end in (self.upper, self.lower, self.value))
        return replace(self, lower=lower, upper=upper, value=value, sense=sense)


def gap_against(optimistic: float | None, value: float, sense: str, rounding: float) -> float | None:
    """What `value` loses against an optimistic end, as a share of it. None if that end is 0 to within `rounding`."""
    if optimistic is None or abs(optimistic) <= 2 * rounding:
        return None
    return (optimistic - value if sense == "profit" else value - optimistic) / abs(optimistic)


def total_weight(discount: float, horizon: int | None) -> float:
    """The sum of all periods' discount factors: how often an error in one backup can count."""
    if horizon is None:
        return 1 / (1 - discount)
    return horizon if discount == 1 else (1 - discount**horizon) / (1 - discount)
