"""Laws of one period's demand, given its level. Their arguments broadcast."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats

TINY = 1e-300


@dataclass(frozen=True)
class Law(ABC):
    dispersion: float = 0.0
    """On a log scale."""

    @abstractmethod
    def log_chance(self, units: Array, level: Floats) -> Floats:
        """log P(demand = units)"""

    @abstractmethod
    def tail(self, units: Array, level: Floats) -> Floats:
        """P(demand >= units), for 1 unit or more."""

    @abstractmethod
    def tail_sum(self, units: Array, level: Floats) -> Floats:
        """E[demand, where it is at least `units`], for 1 unit or more."""

    @abstractmethod
    def variance(self, level: float) -> float: ...


class Poisson(Law):
    def log_chance(self, units: Array, level: Floats) -> Floats:
        return np.asarray(units * np.log(level) - level - special.gammaln(units + 1))

    def tail(self, units: Array, level: Floats) -> Floats:
        return np.asarray(special.gammainc(units, level))

    def tail_sum(self, units: Array, level: Floats) -> Floats:
        return level * np.where(units > 1, self.tail(np.maximum(units - 1, 1), level), 1)

    def variance(self, level: float) -> float:
        return level


class NegativeBinomial(Law):
    def log_chance(self, units: Array, level: Floats) -> Floats:
        size = np.exp(-self.dispersion)
        ways = special.gammaln(units + size) - special.gammaln(size) - special.gammaln(units + 1)
        return np.asarray(ways + units * np.log(level / size) - (units + size) * np.log1p(level / size))

    def tail(self, units: Array, level: Floats) -> Floats:
        size = np.exp(-self.dispersion)
        return np.asarray(special.betainc(units, size, level / (level + size)))

    def tail_sum(self, units: Array, level: Floats) -> Floats:
        size = np.exp(-self.dispersion)
        rest = special.betainc(np.maximum(units - 1, 1), size + 1, level / (level + size))
        return level * np.where(units > 1, rest, 1)

    def variance(self, level: float) -> float:
        return float(level + level**2 * np.exp(self.dispersion))


class Rounded(Law):
    """A smooth law, rounded, and 0 where it would be less. Its dispersion is its variance over its level."""

    @abstractmethod
    def survival(self, value: Array, level: Floats) -> Floats:
        """P(X > value), before rounding."""

    @abstractmethod
    def excess(self, value: Array, level: Floats) -> Floats:
        """E[max(X - value, 0)]"""

    def deviation(self, level: Floats) -> Floats:
        return np.asarray(np.sqrt(level * np.exp(self.dispersion)))

    def log_chance(self, units: Array, level: Floats) -> Floats:
        above = np.where(units > 0, self.tail(np.maximum(units, 1), level), 1)
        return np.asarray(np.log(np.maximum(above - self.tail(units + 1, level), TINY)))

    def tail(self, units: Array, level: Floats) -> Floats:
        return self.survival(units - 0.5, level).clip(0, 1)

    def tail_sum(self, units: Array, level: Floats) -> Floats:
        """By the sum of the later tails: those that are 1, then some terms, then an integral for the smooth rest."""
        first, terms = np.maximum(units + 1, np.floor(level - 6 * self.deviation(level))), 10
        tails = [self.tail(first + more, level) for more in range(terms + 1)]
        rest = np.maximum(self.excess(first + terms - 1, level) - (tails[-2] - tails[-1]) / 24, 0)
        return np.asarray(units * self.tail(units, level) + first - units - 1 + sum(tails[:-1]) + rest)

    def variance(self, level: float) -> float:
        return float(level * np.exp(self.dispersion))


class Normal(Rounded):
    """It can be steadier than Poisson's, and has no long tail."""

    def survival(self, value: Array, level: Floats) -> Floats:
        return np.asarray(special.ndtr((level - value) / self.deviation(level)))

    def excess(self, value: Array, level: Floats) -> Floats:
        return self.deviation(level) * _integrals((level - value) / self.deviation(level))[0]


class Lognormal(Rounded):
    """Its tail is longer than the negative binomial's."""

    def _standard(self, value: Array, level: Floats) -> tuple[Floats, Floats]:
        width = np.sqrt(np.log1p(np.exp(self.dispersion) / level))
        return np.log(level / value) / width - width / 2, width

    def survival(self, value: Array, level: Floats) -> Floats:
        return np.asarray(special.ndtr(self._standard(value, level)[0]))

    def excess(self, value: Array, level: Floats) -> Floats:
        distance, width = self._standard(value, level)
        return np.asarray(level * special.ndtr(distance + width) - value * special.ndtr(distance))


class Flat(Rounded):
    """Even between two ends, which a little normal noise softens."""

    def _across(self, value: Array, level: Floats, order: int) -> Floats:
        half = np.sqrt(3) * self.deviation(level)
        ends = [_integrals((level + side * half - value) / (half / 12))[order] for side in (1, -1)]
        return np.asarray((ends[0] - ends[1]) / 24 * (half / 12) ** order)

    def survival(self, value: Array, level: Floats) -> Floats:
        return self._across(value, level, 0)

    def excess(self, value: Array, level: Floats) -> Floats:
        return self._across(value, level, 1)


def _integrals(point: Floats) -> tuple[Floats, Floats]:
    """The first and the second of the standard normal distribution function."""
    below = special.ndtr(point)
    first = point * below + np.exp(-(point**2) / 2) / np.sqrt(2 * np.pi)
    return first, (point * first + below) / 2


LAWS: dict[str, type[Law]] = {
    "Poisson": Poisson,
    "negative binomial": NegativeBinomial,
    "normal": Normal,
    "lognormal": Lognormal,
    "flat": Flat,
}
