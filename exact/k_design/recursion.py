"""What the thesis's forms share: value iteration, in which an outcome that reveals the demand leads to a table entry.

The table is `known[count, stock, demand]`: the value when the last demand is known. The other outcomes are sell-outs,
which lead to the next count and to a belief. The forms differ in how they hold the values of those beliefs.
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

ADVICE = "use --option form=bracket, which visits only the beliefs that matter"
NO_BOUND = f"the time ran out before any bound; give more --seconds, or {ADVICE}"

# Nominal seconds for one count in one period, for the work clock.
COUNT_SECONDS = 5e-5
ENTRY_SECONDS = 1e-9  # for each number that it works through

Plan = TypeVar("Plan")


class Recursion(ABC, Generic[Plan]):
    """Value iteration for the K design. A `Plan` is what a form needs to choose one period's levels.

    Attributes:
        sold_out: The stocks that can have a count.
        entry: [count, stock, level]: the entry rewards. At count K + 1 only a full shelf is allowed.
        hiding: The outcomes that hide the demand, as rows of `tables.outcomes`.
        revealing: The transition matrix of the other outcomes.
        scale: About the largest size of a value.
        final: `known` after the last period.
    """

    def __init__(self, model: Tabular, k: int, deadline: float) -> None:
        self.began = now()
        self.model = model
        self.k = k
        self.deadline = deadline
        tables = model.tables
        self.tables = tables
        self.design = design_tables(tables, k)
        assert tables.sold_out is not None
        assert tables.full is not None

        self.sold_out = np.flatnonzero(tables.sold_out)
        forced_entry = np.where(tables.full, tables.entry, -np.inf)
        self.entry = np.array([tables.entry] * (k + 1) + [forced_entry])
        support = np.count_nonzero(tables.outcomes.likelihood, axis=1)
        self.hiding = np.flatnonzero(support > 1)
        self.revealing = transition_matrix(tables, support == 1)

        observed = solve_observed(tables, max(deadline - now(), 0))
        self.scale = float(abs(observed.by_stock).max() + abs(tables.reward).max())
        self.rounding = 10 * ROUNDING * self.scale * total_weight(tables.discount, tables.horizon)
        final = tables.final if tables.horizon else np.zeros(len(tables.final))
        self.final: Floats = np.tile(final[:, None], (k + 2, 1, len(tables.prior)))

    @abstractmethod
    def periods(self) -> Iterator[tuple[Floats, Plan]]:
        """Yield `known` and the plan for the last period, then for the one before, and so on without end."""

    @abstractmethod
    def choose(self, plans: list[Plan], situation: Situation) -> Array:
        """The actions, given each period's plan. Stocks are the design's."""

    def revealed_part(self, known: Floats, count: int) -> Floats:
        """[level, hidden]: the reward, plus the next period's values after the outcomes that reveal the demand."""
        next_values = known[0].copy()
        next_values[self.sold_out] = known[min(count + 1, self.k + 1), self.sold_out]
        future = (self.revealing @ next_values.ravel()).reshape(self.tables.reward.shape)
        spend(COUNT_SECONDS + ENTRY_SECONDS * self.revealing.nnz)
        return np.asarray(self.tables.reward + self.tables.discount * future)

    def solve(self) -> Solution:
        """The design's value and policy. Raises `TooLargeError` if the time runs out before there is a bound."""
        if self.tables.horizon:
            return self._backward_induction(self.tables.horizon)
        return self._value_iteration()

    def _backward_induction(self, horizon: int) -> Solution:
        """Back up once for each period."""
        periods = self.periods()
        plans: list[Plan] = []
        for _ in range(horizon):
            try:
                known, plan = self._next_period(periods)
            except OutOfTimeError:
                raise TooLargeError(NO_BOUND) from None
            plans.insert(0, plan)
        return self._solution(self._start_value(known), plans, stopped=None)

    def _value_iteration(self) -> Solution:
        """Back up until all values change alike, or the time is up. The value is MacQueen's lower bound."""
        discount = self.tables.discount
        periods = self.periods()
        known = self.final
        ranges = deque[tuple[float, float]](maxlen=self.k + 2)  # of the latest changes, the newest first
        low = -np.inf
        high = np.inf
        stopped = None
        while high - low > ROUNDING * self.scale:
            before = known
            try:
                known, plan = self._next_period(periods)
            except OutOfTimeError:
                if low == -np.inf:
                    raise TooLargeError(NO_BOUND) from None
                stopped = "the time limit"
                break
            change = known - before
            reachable = np.concatenate([change[0], *change[1:, self.sold_out]])
            ranges.appendleft((reachable.min(), reachable.max()))
            if len(ranges) == ranges.maxlen:
                # A belief's change is a mean of the table's discounted changes, over the periods that a run can last.
                discounted = np.array(ranges) * discount ** np.arange(len(ranges))[:, None]
                low = float(discounted.min())
                high = float(discounted.max())
        tail = (total_weight(discount, None) - 1) * low
        return self._solution(self._start_value(known) + tail, [plan], stopped)

    def _next_period(self, periods: Iterator[tuple[Floats, Plan]]) -> tuple[Floats, Plan]:
        if now() >= self.deadline:
            raise OutOfTimeError
        return next(periods)

    def _start_value(self, known: Floats) -> float:
        return float(known[0, self.tables.start] @ self.tables.prior)

    def _solution(self, value: float, plans: list[Plan], stopped: str | None) -> Solution:
        return Solution(
            lower=value - self.rounding,
            upper=None,
            policy=KDesignPolicy(self.model, self.k, partial(self.choose, plans)),
            seconds=now() - self.began,
            value=value,
            stopped=stopped,
            rounding=self.rounding,
        )
