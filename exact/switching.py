"""The structure of the two-item problem without a horizon (Ortiz 2008, sections 5.3 to 5.5).

Charging each unit's cost when it is sold leaves a one-period cost that depends on the levels y alone:

    f(y) = sum over items of (holding + (1 - discount) * cost) * y - (price - discount * cost) * E[sales].

The thesis writes the two factors as h-bar and p-bar. Its results are computed here, never assumed: each condition comes
beside a direct check of what it is meant to imply.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.exact.observed import one_period_values, solve_observed
from stockgym.exact.solution import ROUNDING
from stockgym.models import Model
from stockgym.models.two_item import two_item
from stockgym.scenarios import scenario

Pair = tuple[int, int]
"""Item 1's level or stock, then item 2's."""


class OrderSet(NamedTuple):
    """One of the sets P^n: the stocks from which `level`, y^n, has the least f within P(5).

    The thesis takes that for the least of all. But with much of item 2 in stock, a level in P(4) can be better.
    """

    level: Pair
    stocks: list[Pair]


class Switching:
    """The structure of a two-item model: its one-period cost f, and what chapter 5 of Ortiz (2008) derives from that.

    Arrays are [y1, y2], by item 1's level or stock and then item 2's. The two demands are d1 and d2.

    Args:
        model: A `two-item` model without a horizon, or the name of such a scenario.

    Example:
        The thesis's Example 1:

        >>> structure = Switching("two-item")
        >>> structure.minimum, round(float(structure.f[1, 4]))
        ((1, 4), -299)
        >>> structure.theorem_4_applies
        True
    """

    def __init__(self, model: Model | str) -> None:
        model = two_item(scenario(model), "this analysis")
        if model.horizon:
            raise InputError("this analysis needs the two-item scenario, without a horizon")
        self.model = model
        stock_value = model.tables.entry.max(axis=1)  # what a stock saves on the next order
        profit = one_period_values(model.tables, stock_value).reshape(model.choices)
        self.f: Floats = 0 - profit  # not -profit, which would turn 0 into -0
        """[y1, y2]: the one-period cost of ordering up to these levels."""
        self._tie = 100 * ROUNDING * float(abs(self.f).max() + abs(model.tables.reward).max())
        self._holding = np.add(model.holding, (1 - model.discount) * np.array(model.cost))  # h-bar
        self._margin = np.subtract(model.price, model.discount * np.array(model.cost))  # p-bar

    @cached_property
    def regions(self) -> dict[int, Array]:
        """The partition P(1) to P(5), as [y1, y2] masks. Neighbours share their border."""
        d1, d2 = self.model.demand
        y1, y2 = map(np.asarray, np.indices(self.f.shape))
        return {
            1: (y1 >= d1) & (y2 >= d2),
            2: (y1 >= d1) & (y2 <= d2),
            3: (y1 <= d1) & (y2 <= d2),
            4: (y1 <= d1) & (y2 >= d1 + d2 - y1),
            5: (y1 <= d1) & (d2 <= y2) & (y2 <= d1 + d2 - y1),
        }

    @property
    def minimum(self) -> Pair:
        """The levels at which f is least."""
        return self._ranked(np.ones(self.f.shape, bool))[0]

    @cached_property
    def order_sets(self) -> list[OrderSet]:
        """The levels of P(5) by rising f, each with the stocks below it that no earlier one took (section 5.4.3)."""
        free = self.regions[3] | self.regions[5]
        sets = []
        for y1, y2 in self._ranked(self.regions[5]):
            below = free[: y1 + 1, : y2 + 1]
            stocks = [(x1, x2) for x1, x2 in np.argwhere(below).tolist()]
            sets.append(OrderSet(level=(y1, y2), stocks=stocks))
            below[:] = False
        return sets

    @cached_property
    def zero_replenishment(self) -> Array:
        """A mask of the stocks from which the least f within reach needs no order of item 1."""
        ordering_item_2 = np.minimum.accumulate(self.f[:, ::-1], axis=1)[:, ::-1]
        ordering_both = np.minimum.accumulate(ordering_item_2[::-1])[::-1]
        return np.asarray(ordering_item_2 <= ordering_both + self._tie)

    @cached_property
    def sigma(self) -> Floats:
        """Item 2's extra sales when a unit of item 1 is swapped for one of item 2 (Lemma 2).

        Entry [n, m] is for the levels (d1 - n, d2 + m). It is NaN unless m <= n < d1.
        """
        law = self.model.switch_law
        switchers = np.arange(len(law))
        sold = law @ np.minimum.outer(switchers, switchers)  # [customers who missed item 1, spare units of item 2]
        return np.where(np.tri(len(law) - 1), sold[1:, 1:] - sold[:-1, :-1], np.nan)

    @property
    def theorem_1_applies(self) -> bool:
        """Whether swapping a unit of item 1 for one of item 2 never raises f in P(5), so that none need be ordered."""
        gains = self.sigma * self._margin[1] - self._holding[1] - (self._margin[0] - self._holding[0])
        return self._within_the_thesis and not (gains < -self._tie).any()

    @property
    def _within_the_thesis(self) -> bool:
        """Whether p-bar is at least h-bar and all of P(5) can be ordered, as the chapter assumes throughout."""
        d1, d2 = self.model.demand
        top = self.model.choices - 1
        return bool((self._margin >= self._holding).all() and top[0] >= d1 and top[1] >= d1 + d2)

    @property
    def theorem_4_applies(self) -> bool:
        """Whether item 2's level at the minimum is at least item 1's demand, which makes the myopic rule optimal."""
        return self._within_the_thesis and self.model.demand[0] <= self.minimum[1]

    @cached_property
    def myopic_loss(self) -> Floats:
        """What the myopic level costs above the optimal one at each stock, if it is used for one period alone."""
        tables = self.model.tables
        values = solve_observed(tables)
        myopic_levels = (tables.entry - self.f.ravel()).argmax(axis=1)
        loss = values.regret(0, np.arange(len(tables.entry)), myopic_levels)
        return np.where(loss > 2 * values.error, loss, 0).reshape(self.f.shape)

    def myopic_verdict(self) -> str:
        """Say in words whether Theorem 4 applies, and whether the myopic rule is in fact optimal."""
        theorem = "applies" if self.theorem_4_applies else "does not apply"
        wrong = np.count_nonzero(self.myopic_loss)
        check = f"errs at {wrong} of the {self.f.size} stocks" if wrong else "is optimal from every stock"
        return f"Ortiz's Theorem 4 {theorem}. By dynamic programming, the myopic rule {check}."

    def _ranked(self, mask: Array) -> list[Pair]:
        """The levels in the mask, by rising f."""
        order = np.argsort(self.f[mask], kind="stable")
        return [(y1, y2) for y1, y2 in np.argwhere(mask)[order].tolist()]
