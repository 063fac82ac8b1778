"""What a solver returns."""

from dataclasses import dataclass

from stockgym.policy import Policy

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

    def gap(self, value: float) -> float | None:
        """How far `value` falls short of the upper bound, as a share of it. None without a bound, or if that is 0."""
        if self.upper is None or abs(self.upper) <= 2 * self.rounding:
            return None
        return (self.upper - value) / abs(self.upper)

    @property
    def width(self) -> float | None:
        """The gap of the bracket's own lower end."""
        return None if self.lower is None else self.gap(self.lower)


def total_weight(discount: float, horizon: int | None) -> float:
    """The sum of all periods' discount factors: how often an error in one backup can count."""
    if horizon is None:
        return 1 / (1 - discount)
    return horizon if discount == 1 else (1 - discount**horizon) / (1 - discount)
