"""The orders that a supplier takes: nothing, or a whole number of packs that is at least the minimum."""

import math
from typing import NamedTuple, Self

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.terms import DIGITS, Terms


class Limits(NamedTuple):
    """An order is 0, or a multiple of `pack` from `least` on."""

    pack: float
    least: float

    @classmethod
    def of(cls, terms: Terms, unit: float) -> Self:
        """An item's limits, in counts of `unit`. Without a case pack, an order is a whole number of counts."""
        pack = terms.case_pack or unit
        packs = max(math.ceil(round(terms.min_order / pack, DIGITS)), 1)
        return cls(pack=pack / unit, least=packs * pack / unit)

    def in_steps(self, step: float) -> "Limits":
        """The same limits, counted in steps of this size."""
        return Limits(pack=self.pack / step, least=self.least / step)

    def near(self, quantities: Floats) -> Floats:
        """The orders that are nearest to these quantities, and 0, in rising order."""
        orders = np.maximum(np.rint(quantities / self.pack), round(self.least / self.pack)) * self.pack
        return np.unique(np.append(orders, 0.0))

    def at_least(self, quantity: float) -> float:
        """The smallest order that is no less than a quantity."""
        if quantity <= 0:
            return 0.0
        return max(math.ceil(round(quantity / self.pack, DIGITS)) * self.pack, self.least)
