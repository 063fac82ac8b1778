"""A confidence bound by betting, which holds for any law with a known largest value, however rare that value is.

The method is that of Waudby-Smith and Ramdas (2024), "Estimating means of bounded random variables by betting".

Let X_1, X_2, ... be independent losses with means m_j, and let g_j be a guess at X_j that was made before it was drawn.
Fix a stake s > 0 so small that 1 + s * (g_j - X_j) is always positive. As 1 + a <= exp(a), the product over j of

    (1 + s * (g_j - X_j)) / exp(s * (g_j - m_j))

is a supermartingale that starts at 1. By Ville's inequality it ever reaches 1 / risk with a chance of at most `risk`.
Otherwise, whenever one stops,

    sum m_j <= sum g_j + (log(1 / risk) - sum log(1 + s * (g_j - X_j))) / s.

Good guesses make this tight, and bad ones do not make it false. A sample without any loss still leaves a margin of
about log(1 / risk) times the largest possible one, where Student's t would leave none.
"""

import numpy as np
from scipy.special import stdtrit

from stockgym.arrays import Floats

CONFIDENCE = 0.999
"""With which a bracket holds, if an end of it was simulated."""
BOLDEST = 0.9
"""The most of its capital that the boldest stake can lose on one sample."""
STAKES = 24
"""How many stakes are tried, each half of the one before."""


def student_margin(stderr: float, episodes: int, risk: float) -> float:
    """Student's one-sided margin on a mean. It allows for nothing that the episodes missed, so callers add that."""
    return float(stdtrit(episodes - 1, 1 - risk) * stderr)


class LossBound:
    """An upper confidence bound on the sum of the means of all losses added, which holds after every `add` at once.

    Args:
        largest: A number above 0 that no loss can exceed.
        risk: The chance that the bound is ever false.
    """

    def __init__(self, largest: float, risk: float) -> None:
        rank = np.arange(STAKES)
        self.stakes = BOLDEST / largest / 2.0**rank
        shares = 1 / ((rank + 1) * (rank + 2))  # of the risk; they add up to less than 1
        self.totals = -np.log(risk * shares) / self.stakes

    def add(self, losses: Floats, guesses: Floats) -> None:
        """Add a batch of independent losses.

        Args:
            losses: [sample].
            guesses: [sample]: a guess at each. They must not depend on `losses`, but may on those added earlier.
        """
        guesses = np.maximum(guesses, 0)
        log_growth = np.log1p(np.outer(self.stakes, guesses - losses)).sum(axis=1)
        self.totals += guesses.sum() - log_growth / self.stakes

    @property
    def upper(self) -> float:
        """The bound so far, which is the best of all stakes'."""
        return float(self.totals.min())
