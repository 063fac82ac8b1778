"""What `evaluate` returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from stockgym.exact.solution import Plan
from stockgym.scoring.narrowing import Evidence


@dataclass(frozen=True)
class Score:
    """A policy's value, beside the bracket on the optimum."""

    sense: str
    """`profit` or `cost`."""
    value: float
    """The policy's expected discounted total from the start state, or for lost sales its long-run average."""
    stderr: float
    """The standard error of `value`; 0 if it is exact."""
    lower: float | None
    """The lower end of the bracket on the optimum."""
    upper: float | None
    """The upper end of the bracket on the optimum."""
    gap: float | None
    """The loss against the optimistic end of the bracket, as a share of that end. None if the end is 0 or unknown."""
    episodes: int
    """How many were simulated; 0 if the value is exact."""
    confidence: float | None = None
    """If an end of the bracket was simulated, the confidence with which it holds."""
    costs: dict[str, float] | None = None
    """With tours: the value, by what it is paid for."""
    plan: Plan | None = None
    """With tours and recorded demand: for each period, the `tour` in visiting order, and the `loads` in the same."""
    warnings: tuple[str, ...] = ()
    """Why the score may not mean what it seems to, each with its mend."""
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    """What the score says of the optimum. None if it cannot count, as when the policy sees what it may not."""

    def as_json(self) -> dict[str, Any]:
        """The fields, without `evidence`, and without `costs`, `plan` and `warnings` where there are none."""
        fields = asdict(self) | {"warnings": list(self.warnings) or None}
        del fields["evidence"]
        optional = ("costs", "plan", "warnings")
        return {key: value for key, value in fields.items() if value is not None or key not in optional}

    def charted(self) -> dict[str, float]:
        """The figures to draw while an agent trains, by their tags in TensorBoard."""
        figures = {
            "score/value": self.value,
            "score/optimum": self.upper if self.sense == "profit" else self.lower,
            "score/gap_percent": None if self.gap is None else 100 * self.gap,
            "score/stderr": self.stderr,
        }
        return {tag: figure for tag, figure in figures.items() if figure is not None}
