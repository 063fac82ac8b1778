"""Common laws as tables: entry k is the probability of k.

Seeded paths depend on these tables to the last bit, and every model loads them. So they use numpy alone, and not
scipy.stats, which is slow to import and whose last digits differ between versions.
"""

import numpy as np

from stockgym.arrays import Floats


def binomial(trials: int, success: float) -> Floats:
    """The law of the number of successes, from 0 to `trials`."""
    law = np.ones(1)
    for _ in range(trials):
        law = np.convolve(law, [1 - success, success]).astype(float)
    return law


def poisson(mean: float, size: int) -> Floats:
    """The first `size` probabilities of the Poisson law."""
    units = np.arange(size)
    log_factorials = np.log(units.clip(min=1)).cumsum()
    return np.asarray(np.exp(units * np.log(mean) - mean - log_factorials))


def geometric(mean: float, size: int) -> Floats:
    """The first `size` probabilities of the geometric law on 0, 1, 2, ..."""
    ratio = mean / (1 + mean)
    return np.asarray(ratio ** np.arange(size) / (1 + mean))
