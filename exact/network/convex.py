"""Convex functions of a whole number of units, which are linear beyond both ends of a table."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints

NEGLIGIBLE = 1e-17
"""The chance that is left out at either end of a sum of demands."""
LONGEST_DIRECT = 10**8
"""A convolution with more products than this goes by Fourier transform."""
FOURIER_NOISE = 1e-16


class Demand(NamedTuple):
    """The law of a number of units."""

    least: int
    chances: Floats
    """Of `least`, `least + 1`, and so on."""

    def plus(self, other: "Demand") -> "Demand":
        """The law of the sum of two independent demands."""
        chances = _convolved(self.chances, other.chances)
        if len(self.chances) * len(other.chances) > LONGEST_DIRECT:
            chances[chances < FOURIER_NOISE * chances.max()] = 0
        kept = np.flatnonzero((chances.cumsum() > NEGLIGIBLE) & (chances[::-1].cumsum()[::-1] > NEGLIGIBLE))
        return Demand(self.least + other.least + int(kept[0]), chances[kept] / chances[kept].sum())

    def over(self, periods: int) -> "Demand":
        """The law of the sum over this many periods."""
        if not periods:
            return NO_DEMAND
        half = self.over(periods // 2)
        return half.plus(half).plus(self) if periods % 2 else half.plus(half)


NO_DEMAND = Demand(0, np.ones(1))


def _convolved(first: Floats, second: Floats) -> Floats:
    if len(first) * len(second) <= LONGEST_DIRECT:
        return np.asarray(np.convolve(first, second))
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(first, second))


class Convex:
    """A convex function f, by its slopes. The first and the last of them go on for ever.

    Args:
        first: Where the table begins.
        value: f(first).
        slopes: f(x + 1) - f(x), for x from `first` on.
    """

    def __init__(self, first: int, value: float, slopes: Floats) -> None:
        self.first = first
        self.value = value
        self.slopes = np.maximum.accumulate(slopes)  # Rounding must not make them fall.

    @cached_property
    def values(self) -> Floats:
        """f where each of the slopes begins."""
        return np.asarray(self.value + np.append(0, self.slopes[:-1].cumsum()))

    def __call__(self, units: Ints | int) -> Floats:
        """f, at any whole numbers."""
        place = np.clip(units - self.first, 0, len(self.slopes) - 1)
        return np.asarray(self.values[place] + self.slopes[place] * (units - self.first - place))

    def reaches(self, slope: float) -> int:
        """The least x in the table from which f rises by at least `slope`; or the end of the table."""
        return self.first + int(self.slopes.searchsorted(slope, "left"))

    def after(self, demand: Demand) -> "Convex":
        """The function E f(x - D)."""
        width = len(demand.chances)
        padded = np.pad(self.slopes, width - 1, "edge")
        slopes = _convolved(padded, demand.chances)[width - 1 : len(padded)]
        value = float(self(self.first - np.arange(width)) @ demand.chances)
        return Convex(self.first + demand.least, value, slopes)

    def with_supply(self, price: float) -> "Convex":
        """The least of f(x + k) + price * k over all k >= 0."""
        if self.slopes[0] >= -price:
            return self
        kink = self.reaches(-price)
        return Convex(kink - 1, float(self(kink)) + price, np.append(-price, self.slopes[kink - self.first :]))


def shared(functions: Sequence[Convex], holding: float) -> Convex:
    """The least of holding * k + f_1(y_1) + f_2(y_2) + ..., as a function of the total k + y_1 + y_2 + ..., for k >= 0.

    Each further unit goes where it costs least, so the slopes are those of all the functions, merged.
    """
    lowest = max(own.slopes[0] for own in functions)
    highest = max(min(holding, *(own.slopes[-1] for own in functions)), lowest)
    starts = [own.first + int(own.slopes.searchsorted(lowest, "right")) for own in functions]
    value = sum(float(own(start)) for own, start in zip(functions, starts, strict=True))
    slopes = np.concatenate([own.slopes for own in functions])
    between = np.sort(slopes[(lowest < slopes) & (slopes < highest)])
    return Convex(sum(starts) - 1, value - lowest, np.concatenate([[lowest], between, [highest]]))


class Stacked:
    """Several convex functions in one table, so that they are looked up together."""

    def __init__(self, functions: Sequence[Convex]) -> None:
        self.firsts = np.array([own.first for own in functions], np.int64)
        self.lengths = np.array([len(own.slopes) for own in functions], np.int64)
        self.offsets = self.lengths.cumsum() - self.lengths
        self.slopes = np.concatenate([[], *(own.slopes for own in functions)])
        self._values = np.concatenate([[], *(own.values for own in functions)])

    def total(self, units: Floats) -> Floats:
        """`[row]`: the sum of the functions, each at its own `units[row, function]`."""
        beyond_first = units - self.firsts
        place = np.minimum(np.maximum(beyond_first, 0), self.lengths - 1).astype(np.int64)
        entry = place + self.offsets
        return np.asarray((self._values[entry] + self.slopes[entry] * (beyond_first - place)).sum(axis=1))
