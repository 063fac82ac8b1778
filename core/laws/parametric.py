"""Families of laws of one period's demand, given its level, which is about its mean. Their arguments broadcast.

They call scipy.special, not scipy.stats: a fit evaluates them thousands of times on small arrays, where the checks of
scipy.stats would take most of the time.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats

TINY = 1e-300
STEP = 1e-5
"""The step of a finite difference."""
SUMMED_TAILS = 10
"""The terms of a rounded law's partial expectation that are added one by one."""


@dataclass(frozen=True)
class Law(ABC):
    """A law of the demand D, in whole units, for each level."""

    dispersion: float = 0.0
    """On a log scale."""

    @abstractmethod
    def log_pmf(self, units: Array, level: Floats) -> Floats:
        """log P(D = units)"""

    @abstractmethod
    def tail(self, units: Array, level: Floats) -> Floats:
        """P(D >= units), for 1 unit or more."""

    @abstractmethod
    def partial_expectation(self, units: Array, level: Floats) -> Floats:
        """E[D; D >= units], for 1 unit or more."""

    @abstractmethod
    def variance(self, level: Floats) -> Floats:
        """The variance of D."""

    def slopes(self, units: Array, level: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """The derivatives of `logs`, which is `log_pmf`, by the log of the level and by the dispersion."""
        higher = self.log_pmf(units, level * np.exp(STEP))
        wider = type(self)(self.dispersion + STEP).log_pmf(units, level)
        return (higher - logs) / STEP, (wider - logs) / STEP


class Poisson(Law):
    """The Poisson law, which has no dispersion of its own."""

    def log_pmf(self, units: Array, level: Floats) -> Floats:
        return np.asarray(units * np.log(level) - level - special.gammaln(units + 1))

    def tail(self, units: Array, level: Floats) -> Floats:
        return np.asarray(special.gammainc(units, level))

    def partial_expectation(self, units: Array, level: Floats) -> Floats:
        return level * np.where(units > 1, self.tail(np.maximum(units - 1, 1), level), 1)

    def variance(self, level: Floats) -> Floats:
        return level

    def slopes(self, units: Array, level: Floats, logs: Floats) -> tuple[Floats, Floats]:
        return units - level, np.zeros(logs.shape)


class NegativeBinomial(Law):
    """The negative binomial law, whose variance is level + exp(dispersion) * level ** 2."""

    def log_pmf(self, units: Array, level: Floats) -> Floats:
        size = np.exp(-self.dispersion)
        log_ways = special.gammaln(units + size) - special.gammaln(size) - special.gammaln(units + 1)
        return np.asarray(log_ways + units * np.log(level / size) - (units + size) * np.log1p(level / size))

    def tail(self, units: Array, level: Floats) -> Floats:
        size = np.exp(-self.dispersion)
        return np.asarray(special.betainc(units, size, level / (level + size)))

    def partial_expectation(self, units: Array, level: Floats) -> Floats:
        size = np.exp(-self.dispersion)
        share = special.betainc(np.maximum(units - 1, 1), size + 1, level / (level + size))
        return level * np.where(units > 1, share, 1)

    def variance(self, level: Floats) -> Floats:
        return np.asarray(level + level**2 * np.exp(self.dispersion))

    def slopes(self, units: Array, level: Floats, logs: Floats) -> tuple[Floats, Floats]:
        size = np.exp(-self.dispersion)
        ratio = 1 + level / size
        by_level = (units - level) / ratio
        return by_level, by_level + size * (np.log(ratio) - (special.digamma(units + size) - special.digamma(size)))


class Rounded(Law):
    """The law of a continuous X, rounded, and 0 where it would be less. X has variance exp(dispersion) * level."""

    @abstractmethod
    def survival(self, value: Array, level: Floats) -> Floats:
        """P(X > value)"""

    @abstractmethod
    def loss(self, value: Array, level: Floats) -> Floats:
        """The first-order loss function, E[max(X - value, 0)]."""

    def deviation(self, level: Floats) -> Floats:
        """The standard deviation of X."""
        return np.asarray(np.sqrt(level * np.exp(self.dispersion)))

    def log_pmf(self, units: Array, level: Floats) -> Floats:
        at_least = np.where(units > 0, self.tail(np.maximum(units, 1), level), 1)
        more = self.tail(units + 1, level)
        return np.asarray(np.log(np.maximum(at_least - more, TINY)))

    def tail(self, units: Array, level: Floats) -> Floats:
        return self.survival(units - 0.5, level).clip(0, 1)

    def partial_expectation(self, units: Array, level: Floats) -> Floats:
        """E[D; D >= units], as units * tail(units) plus the sum of all later tails.

        Those more than six deviations below the level are 1. The next few are added up, and the smooth rest is an
        integral, with the first Euler-Maclaurin correction.
        """
        first = np.maximum(units + 1, np.floor(level - 6 * self.deviation(level)))
        tails = [self.tail(first + more, level) for more in range(SUMMED_TAILS + 1)]
        correction = (tails[-2] - tails[-1]) / 24
        rest = np.maximum(self.loss(first + SUMMED_TAILS - 1, level) - correction, 0)
        return np.asarray(units * self.tail(units, level) + first - units - 1 + sum(tails[:-1]) + rest)

    def variance(self, level: Floats) -> Floats:
        return np.asarray(level * np.exp(self.dispersion))


class Normal(Rounded):
    """The normal law, rounded. It can be steadier than Poisson's, and has no long tail."""

    def survival(self, value: Array, level: Floats) -> Floats:
        return np.asarray(special.ndtr((level - value) / self.deviation(level)))

    def loss(self, value: Array, level: Floats) -> Floats:
        deviation = self.deviation(level)
        return deviation * _normal_integrals((level - value) / deviation)[0]


class Lognormal(Rounded):
    """The lognormal law, rounded. Its tail is longer than the negative binomial's."""

    def survival(self, value: Array, level: Floats) -> Floats:
        distance, _ = self._standardised(value, level)
        return np.asarray(special.ndtr(distance))

    def loss(self, value: Array, level: Floats) -> Floats:
        distance, sigma = self._standardised(value, level)
        return np.asarray(level * special.ndtr(distance + sigma) - value * special.ndtr(distance))

    def _standardised(self, value: Array, level: Floats) -> tuple[Floats, Floats]:
        """How many deviations log(value) lies below the mean of log(X), and that deviation."""
        sigma = np.sqrt(np.log1p(np.exp(self.dispersion) / level))
        return np.log(level / value) / sigma - sigma / 2, sigma


class Flat(Rounded):
    """The uniform law, rounded. Normal noise with a deviation of 1/24 of its width softens its ends."""

    def survival(self, value: Array, level: Floats) -> Floats:
        return self._integral(value, level, 0)

    def loss(self, value: Array, level: Floats) -> Floats:
        return self._integral(value, level, 1)

    def _integral(self, value: Array, level: Floats, order: int) -> Floats:
        """The survival function, integrated `order` times from `value` upwards."""
        half_width = np.sqrt(3) * self.deviation(level)
        noise = half_width / 12
        upper = _normal_integrals((level + half_width - value) / noise)[order]
        lower = _normal_integrals((level - half_width - value) / noise)[order]
        return np.asarray((upper - lower) / 24 * noise**order)


def _normal_integrals(point: Floats) -> tuple[Floats, Floats]:
    """The first and the second integral of the standard normal distribution function, up to `point`."""
    below = special.ndtr(point)
    density = np.exp(-(point**2) / 2) / np.sqrt(2 * np.pi)
    first = point * below + density
    return first, (point * first + below) / 2


LAWS: dict[str, type[Law]] = {
    "Poisson": Poisson,
    "negative binomial": NegativeBinomial,
    "normal": Normal,
    "lognormal": Lognormal,
    "flat": Flat,
}
