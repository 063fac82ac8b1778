"""A bracket's policy end, moved up to the best policy that is shown beside it.

No policy that keeps to the rules does better than the optimum, so each score is evidence of where the optimum lies.

- An exact value is a certain bound, but for rounding.
- A simulated value gives a confidence bound, with two margins that are added. One is Student's t. The other is for
  what the sample missed: n episodes can miss an event whose chance is up to 1 - risk^(1/n), and that chance is charged
  at what such an event can cost an episode.

The best of several bounds is taken, so the simulated ones share `RISK` equally. That is a union bound, which holds
whether or not they met the same random numbers. The bracket's own risk is added to it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from stockgym.exact.confidence import student_margin

RISK = 0.001
"""The chance that any of one table's simulated values gives a false bound."""


class Evidence(NamedTuple):
    """What one policy's score says of the optimum."""

    profit: float
    stderr: float
    episodes: int
    """0 if the value is exact."""
    allowance: float
    """The most that rounding moved an exact value; or what an event that a simulation missed can cost an episode."""

    def assured(self, risk: float) -> float:
        """A profit that the policy is sure to reach; if it was simulated, but for a chance of `risk`."""
        if not self.episodes:
            return self.profit - self.allowance
        student = student_margin(self.stderr, self.episodes, risk)
        missed = -math.expm1(math.log(risk) / self.episodes)
        return self.profit - student - missed * self.allowance


class Bracket(NamedTuple):
    """The ends that a table shows, in the model's sense."""

    lower: float | None
    upper: float | None
    confidence: float | None
    """None if both ends are certain."""
    set_by: str | None = None
    """The name of the policy that gave the policy end, if that is not the solver's."""


def narrowed(bracket: Bracket, sense: str, scores: Iterable[tuple[str, Evidence | None]]) -> Bracket:
    """The bracket, with the best of its own policy end and those that the scores give.

    Args:
        bracket: A solver's. One without an optimistic end is left as it is.
        sense: `profit` or `cost`.
        scores: Each policy's name, and its evidence, which is None if it cannot count.
    """
    sign = 1 if sense == "profit" else -1
    optimistic = bracket.upper if sense == "profit" else bracket.lower
    own_end = bracket.lower if sense == "profit" else bracket.upper
    if optimistic is None:
        return bracket
    counted = [(name, evidence) for name, evidence in scores if evidence is not None]
    risk = RISK / max(sum(1 for _, evidence in counted if evidence.episodes), 1)

    best = -math.inf if own_end is None else sign * own_end
    found = bracket
    for name, evidence in counted:
        assured = evidence.assured(risk)
        if best < assured <= sign * optimistic:  # a policy that passes the optimistic end has not kept to the rules
            best = assured
            confidence = round((bracket.confidence or 1) - RISK, 12) if evidence.episodes else bracket.confidence
            lower, upper = sorted([sign * assured, optimistic])
            found = Bracket(lower=lower, upper=upper, confidence=confidence, set_by=name)
    return found
