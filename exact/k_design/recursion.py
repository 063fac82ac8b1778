"""What the thesis's forms share: value iteration, in which an outcome that reveals the demand leads to a table entry.

The table is `known[count, stock, demand]`. The other outcomes are sell-outs, which lead to the next count and to a
belief. The forms differ in how they hold the values of those beliefs.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.clock import now, spend
from stockgym.errors import TooLargeError
from stockgym.exact.k_design.counted import KDesignPolicy, design_tables
from stockgym.exact.observed import solve_observed, transition_matrix
from stockgym.exact.pruning import OutOfTimeError
from stockgym.exact.solution import ROUNDING, Solution, total_weight
from stockgym.models.tabular import Situation, Tabular

MEND = "use --option form=bracket, which visits only the beliefs that matter"
COUNT_SECONDS, ENTRY_SECONDS = 5e-5, 1e-9
"""Nominal seconds for one count in one period: in any case, and for each number that it works through."""

Plan = TypeVar("Plan")


class Recursion(ABC, Generic[Plan]):
    """A `Plan` is what a form needs to choose one period's levels."""

    def __init__(self, model: Tabular, k: int, deadline: float) -> None:
        self.began = now()
        self.model, self.k, self.deadline, self.tables = model, k, deadline, model.tables
        tables, self.design = self.tables, design_tables(model.tables, k)
        assert tables.sold_out is not None
        assert tables.full is not None
        self.sold_out = np.flatnonzero(tables.sold_out)
        self.entry = np.array([tables.entry] * (k + 1) + [np.where(tables.full, tables.entry, -np.inf)])
        """[count, stock, level]"""
        support = np.count_nonzero(tables.outcomes.likelihood, axis=1)
        self.hiding, self.revealing = np.flatnonzero(support > 1), transition_matrix(tables, support == 1)
        observed = solve_observed(tables, max(deadline - now(), 0))
        self.scale = float(abs(observed.by_stock).max() + abs(tables.reward).max())
        self.rounding = 10 * ROUNDING * self.scale * total_weight(tables.discount, tables.horizon)
        final = tables.final if tables.horizon else np.zeros(len(tables.final))
        self.final: Floats = np.tile(final[:, None], (k + 2, 1, len(tables.prior)))
        """`known` after the last period."""

    @abstractmethod
    def periods(self) -> Iterator[tuple[Floats, Plan]]:
        """`known` and the plan, for the last period, then the one before, and so on without end."""

    @abstractmethod
    def choose(self, plans: list[Plan], situation: Situation) -> Array:
        """The actions, given each period's plan. Stocks are the design's."""

    def settled(self, known: Floats, count: int) -> Floats:
        """[level, hidden]: the reward, plus the next period's values after the outcomes that reveal the demand."""
        later = known[0].copy()
        later[self.sold_out] = known[min(count + 1, self.k + 1), self.sold_out]
        carried = (self.revealing @ later.ravel()).reshape(self.tables.reward.shape)
        spend(COUNT_SECONDS + ENTRY_SECONDS * self.revealing.nnz)
        return np.asarray(self.tables.reward + self.tables.discount * carried)

    def solve(self) -> Solution:
        """Without a horizon, iterate until all values change alike, to within rounding, or until the time is up."""
        tables, weight = self.tables, total_weight(self.tables.discount, self.tables.horizon)
        known, periods, plans = self.final, self.periods(), deque[Plan](maxlen=tables.horizon or 1)
        changes, low, high, stopped = deque[tuple[float, float]](maxlen=self.k + 2), -np.inf, np.inf, None
        while len(plans) < tables.horizon if tables.horizon else high - low > ROUNDING * self.scale:
            try:
                if now() >= self.deadline:
                    raise OutOfTimeError
                before, (known, plan) = known, next(periods)
            except OutOfTimeError:
                if tables.horizon or low == -np.inf:
                    raise TooLargeError(f"the time ran out before any bound; give more --seconds, or {MEND}") from None
                stopped = "the time limit"
                break
            plans.appendleft(plan)
            change = np.concatenate([(known - before)[0], *(known - before)[1:, self.sold_out]])
            changes.appendleft((change.min(), change.max()))
            if len(changes) == changes.maxlen:
                # A belief's change is a mean of the table's discounted changes, over the periods that a run can last.
                discounted = np.array(changes) * tables.discount ** np.arange(len(changes))[:, None]
                low, high = float(discounted.min()), float(discounted.max())
        value = float(known[0, tables.start] @ tables.prior) + (0 if tables.horizon else (weight - 1) * low)
        policy = KDesignPolicy(self.model, self.k, partial(self.choose, list(plans)))
        seconds = now() - self.began
        return Solution(value - self.rounding, None, policy, seconds, value, stopped, self.rounding)
