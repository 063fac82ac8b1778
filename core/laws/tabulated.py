"""Common laws as tables: entry k is the probability of k.

Seeded paths depend on these tables to the last bit, and every model loads them. So they use numpy alone, and not
scipy.stats, which is slow to import and whose last digits differ between versions.
"""

import math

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


def negative_binomial(mean: float, variance: float, size: int) -> Floats:
    """The first `size` probabilities of the negative binomial law. Its variance must be above its mean."""
    failure = 1 - mean / variance
    shape = mean**2 / (variance - mean)
    units = np.arange(1, size)
    log_ratios = np.log(failure * (units - 1 + shape) / units)
    return np.asarray(np.exp(shape * np.log1p(-failure) + np.append(0, log_ratios.cumsum())))


def rounded_normal(mean: float, deviation: float, size: int) -> Floats:
    """The first `size` probabilities of a normal law that is rounded to whole units, with all below 0 counted as 0."""
    above = [math.erfc((units + 0.5 - mean) / (deviation * math.sqrt(2))) / 2 for units in range(size)]
    return np.asarray(-np.diff(above, prepend=1))
