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
from stockgym.models.two_item import TwoItem
from stockgym.scenarios import scenario

Pair = tuple[int, int]


class OrderSet(NamedTuple):
    """One of the sets P^n: the stocks from which `level`, y^n, has the least f within P(5).

    The thesis takes that for the least of all. But with much of item 2 in stock, a level in P(4) can be better.
    """

    level: Pair
    stocks: list[Pair]


class Switching:
    """Arrays are indexed by item 1's level or stock, then item 2's."""

    def __init__(self, model: Model | str) -> None:
        model = scenario(model)
        if not isinstance(model, TwoItem) or model.horizon:
            raise InputError("this analysis needs the two-item scenario, without a horizon")
        self.model = model
        saving = model.tables.entry.max(axis=1)
        self.f: Floats = 0 - one_period_values(model.tables, saving).reshape(model.choices)
        self._tie = 100 * ROUNDING * float(abs(self.f).max() + abs(model.tables.reward).max())
        self._holding = np.add(model.holding, (1 - model.discount) * np.array(model.cost))
        self._margin = np.subtract(model.price, model.discount * np.array(model.cost))

    @cached_property
    def regions(self) -> dict[int, Array]:
        """The partition P(1) to P(5), as masks. Neighbours share their border."""
        levels, (d1, d2) = np.indices(self.f.shape), self.model.demand
        y1, y2 = np.asarray(levels[0]), np.asarray(levels[1])
        return {
            1: (y1 >= d1) & (y2 >= d2),
            2: (y1 >= d1) & (y2 <= d2),
            3: (y1 <= d1) & (y2 <= d2),
            4: (y1 <= d1) & (y2 >= d1 + d2 - y1),
            5: (y1 <= d1) & (d2 <= y2) & (y2 <= d1 + d2 - y1),
        }

    @property
    def minimum(self) -> Pair:
        """Where f is least."""
        return self._ranked(np.ones(self.f.shape, bool))[0]

    @cached_property
    def order_sets(self) -> list[OrderSet]:
        """Section 5.4.3: the points of P(5) by rising f, each with the stocks below it that no earlier one took."""
        free, sets = self.regions[3] | self.regions[5], []
        for first, second in self._ranked(self.regions[5]):
            below = free[: first + 1, : second + 1]
            sets.append(OrderSet((first, second), [(x1, x2) for x1, x2 in np.argwhere(below).tolist()]))
            below[:] = False
        return sets

    @cached_property
    def zero_replenishment(self) -> Array:
        """The stocks from which some least f leaves item 1 as it is."""
        keeping = np.minimum.accumulate(self.f[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(keeping <= np.minimum.accumulate(keeping[::-1])[::-1] + self._tie)

    @cached_property
    def sigma(self) -> Floats:
        """[n, m], for m <= n < d1: item 2's extra sales if, at levels (d1 - n, d2 + m), a unit of item 1 is swapped
        for one of item 2 (Lemma 2). NaN elsewhere."""
        law = self.model.switch_law
        switchers = np.arange(len(law))
        sold = law @ np.minimum.outer(switchers, switchers)
        return np.where(np.tri(len(law) - 1), sold[1:, 1:] - sold[:-1, :-1], np.nan)

    @property
    def theorem_1_applies(self) -> bool:
        """Whether swapping a unit of item 1 for one of item 2 never raises f in P(5), so that none need be ordered."""
        gains = self.sigma * self._margin[1] - self._holding[1] - (self._margin[0] - self._holding[0])
        return self._within_the_thesis and not (gains < -self._tie).any()

    @property
    def _within_the_thesis(self) -> bool:
        """The chapter assumes throughout that p-bar is at least h-bar, and that all of P(5) can be ordered."""
        (d1, d2), top = self.model.demand, self.model.choices - 1
        return bool((self._margin >= self._holding).all() and top[0] >= d1 and top[1] >= d1 + d2)

    @property
    def theorem_4_applies(self) -> bool:
        """Whether item 2's level at the minimum is at least item 1's demand, which makes the myopic rule optimal."""
        return self._within_the_thesis and self.model.demand[0] <= self.minimum[1]

    @cached_property
    def myopic_loss(self) -> Floats:
        """By dynamic programming: what each stock's myopic level costs above the best one, in this period alone."""
        tables = self.model.tables
        values, stocks = solve_observed(tables), np.arange(len(tables.entry))
        loss = values.regret(0, stocks, (tables.entry - self.f.ravel()).argmax(axis=1))
        return np.where(loss > 2 * values.error, loss, 0).reshape(self.f.shape)

    def myopic_verdict(self) -> str:
        theorem = "applies" if self.theorem_4_applies else "does not apply"
        wrong = np.count_nonzero(self.myopic_loss)
        check = f"errs at {wrong} of the {self.f.size} stocks" if wrong else "is optimal from every stock"
        return f"Ortiz's Theorem 4 {theorem}. By dynamic programming, the myopic rule {check}."

    def _ranked(self, mask: Array) -> list[Pair]:
        """By rising f."""
        return [(y1, y2) for y1, y2 in np.argwhere(mask)[np.argsort(self.f[mask], kind="stable")].tolist()]
