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


class Normal(Law):
    """Rounded, and 0 where it would be less. It alone can be steadier than Poisson's, and has no long tail."""

    def _deviation(self, level: Floats) -> Floats:
        return np.asarray(np.sqrt(level * np.exp(self.dispersion)))

    def log_chance(self, units: Array, level: Floats) -> Floats:
        # By symmetry both ends can lie in the lower tail, where the logarithm keeps its digits.
        distance, half = (units - level) / (deviation := self._deviation(level)), 0.5 / deviation
        centre = np.where(units > 0, -abs(distance), distance)
        upper, lower = special.log_ndtr(centre + half), special.log_ndtr(centre - half)
        return np.asarray(upper + np.log(np.maximum(-np.expm1(lower - upper), TINY)) * (units > 0))

    def tail(self, units: Array, level: Floats) -> Floats:
        return np.asarray(special.ndtr((level + 0.5 - units) / self._deviation(level)))

    def tail_sum(self, units: Array, level: Floats) -> Floats:
        """By the sum of the later tails: those that are 1, then some terms, then an integral for the smooth rest."""
        deviation, terms = self._deviation(level), 10
        first = np.maximum(units + 1, np.floor(level - 6 * deviation))
        beyond = (level + 1 - first - terms) / deviation
        density = np.exp(-(beyond**2) / 2) / np.sqrt(2 * np.pi)
        rest = deviation * (density + beyond * special.ndtr(beyond)) - density / (24 * deviation)
        near = first - units - 1 + sum(self.tail(first + more, level) for more in range(terms))
        return np.asarray(units * self.tail(units, level) + near + np.maximum(rest, 0))

    def variance(self, level: float) -> float:
        return float(level * np.exp(self.dispersion))


LAWS: dict[str, type[Law]] = {"Poisson": Poisson, "negative binomial": NegativeBinomial, "normal": Normal}
