"""Laws of demand for a part of a period, and on a coarser grid.

A share f of a period gets f times its mean and f times its variance, so that independent parts add up to the mean and
the variance of the whole. Given the period's demand n, the part's is beta-binomial, as drawn from Pólya's urn, with

    correlation = (variance - mean) / (variance + mean^2 - mean).

That is exact for a Poisson law and for a negative binomial. No urn gives a variance below the mean, so such a law is
shrunk about its mean instead, which is exact for a normal one.
"""

import math

import numpy as np

from stockgym.arrays import Floats
from stockgym.compiled import compiled

STEADIER = 0.95
"""The variance, as a share of the mean, below which a law is steadier than a Poisson one."""
CLEAR_OF_ZERO = 3
"""The standard deviations by which a shrunken law's mean must exceed 0. Otherwise the units are dealt at random."""


def moments(laws: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of each law, whose last axis is the demand."""
    demands = np.arange(laws.shape[-1])
    means = laws @ demands
    return means, np.maximum(laws @ demands**2 - means**2, 0)


def part_of_period(laws: Floats, share: float) -> Floats:
    """[state, demand]: the laws of the demand in a share of a period, from those of the whole period."""
    parts = np.empty_like(laws)
    demands = np.arange(laws.shape[1])
    for state, (law, mean, variance) in enumerate(zip(laws, *moments(laws), strict=True)):
        if variance < STEADIER * mean and share * mean >= CLEAR_OF_ZERO * math.sqrt(share * variance):
            shrunken = share * mean + math.sqrt(share) * (demands - mean)
            parts[state] = on_grid(law, shrunken, len(law))
        elif variance <= mean:
            parts[state] = _drawn_from_urn(law, share, 0.0)
        else:
            parts[state] = _drawn_from_urn(law, share, (variance - mean) / (variance + mean**2 - mean))
    return parts


def coarsened(law: Floats, stride: int) -> Floats:
    """A law on a grid whose steps are `stride` times as long. Its mean stays the same."""
    if stride == 1:
        return law
    return on_grid(law, np.arange(len(law)) / stride, math.ceil((len(law) - 1) / stride) + 1)


def on_grid(chances: Floats, values: Floats, size: int) -> Floats:
    """A law on 0 to `size` - 1. Each value's chance is shared between its two neighbours, so as to keep the mean."""
    values = values.clip(0, size - 1)
    below = values.astype(np.int64)
    upper = chances * (values - below)
    law = np.bincount(below, chances - upper, size + 1) + np.bincount(below + 1, upper, size + 1)
    return np.asarray(law[:size], float)


@compiled
def _drawn_from_urn(law: Floats, share: float, correlation: float) -> Floats:
    """The law of the units that fall in the part. Each does with a chance of `share`, and any two are correlated."""
    part = np.zeros(len(law))
    given = np.zeros(len(law) + 1)  # the law of the part's units, given `total` in all
    given[0] = 1.0
    for total in range(len(law)):
        balls = 1 - correlation + total * correlation
        for inside in range(total, -1, -1):
            part[inside] += law[total] * given[inside]
            moving = given[inside] * (share * (1 - correlation) + inside * correlation) / balls
            given[inside + 1] += moving
            given[inside] -= moving
    return np.maximum(part, 0.0)
