"""Exponential smoothing at several speeds at once."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.compiled import compiled

SPEEDS = {0.4: 0.25, 0.1: 0.35, 0.02: 0.4}
"""For each smoothing constant, its share of the smoothed level."""


def smoothed_ratio(values: Floats, means: Floats, start: float) -> Floats:
    """[period]: the smoothed ratio of the values so far to their means. `start` counts as a tenth of a period."""
    little = 0.1 * means.mean()
    ratios = [
        (discounted_sums(values, constant) + little * start) / (discounted_sums(means, constant) + little)
        for constant in SPEEDS
    ]
    return np.asarray(np.dot(list(SPEEDS.values()), ratios))


@compiled
def discounted_sums(values: Floats, constant: float) -> Floats:
    """[period]: the sum of the values so far, in which each loses the share `constant` of its weight a period."""
    sums = values.copy()
    for period in range(1, len(values)):
        sums[period] += (1 - constant) * sums[period - 1]
    return sums
