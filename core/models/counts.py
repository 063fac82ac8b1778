"""Noisy stock counts (Ortiz 2008, chapter 2).

The true stock s is hidden. An order a brings it to y = min(s + a, capacity), and the excess is paid for and lost.
Demand d is independent from period to period, and what is not met is lost. The profit is

    price * min(d, y) - cost * a - holding * s.

What is left, s', is then counted as z with probability P(z | s'). Neither sales nor profits are seen, so

    belief'(s')  proportional to  P(z | s') * sum_s belief(s) * P(s' | min(s + a, capacity)).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field, ValidationInfo, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.laws.tabulated import binomial
from stockgym.models.base import MAX_UNITS, Model, Money
from stockgym.models.kernels import advanced, drawn, guided, guided_inverse
from stockgym.models.starting import Start, StartOption
from stockgym.models.tabular import Situation, Tabular
from stockgym.probability import cumulative, probability_table, rescaled
from stockgym.tables import Outcomes, Readings, Tables

MAX_TRIALS = 1000

# The columns of a state. The order is the last period's, and the belief fills the rest of the row.
STOCK, COUNT, ORDER, BELIEF = range(1, 5)


class Counts(Tabular):
    """One item with lost sales, whose stock is known only through counts that may be wrong.

    Actions
        The quantity to order, 0 to `capacity`.
    Observations
        `belief`: the count, then the probability of each value of the stock. `state`: the same, with the true stock
        as the count and as a certainty. `raw`: the count and the last order. With a horizon, each ends with the
        number of periods left.
    Rewards
        The period's profit. It would give the stock away, so it is no observation: the belief does not use it.
    Start
        No stock, and known to be none.
    Episode end
        Termination after `horizon` periods. Without a horizon there is only truncation.
    Arguments
        The keys below and those of `Tabular`.
    """

    name: ClassVar[str] = "counts"
    declared_by = "stockgym.families.counts:CountsFamily"
    hidden_column: ClassVar[int] = STOCK
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "demand": ("trials", "success"),
        "miscount": ("error", "reach"),
    }
    sized_by: ClassVar[Mapping[str, str]] = {"miscount": "capacity"}

    discount: float = Field(default=0.99, ge=0, le=1)
    """What a unit of money next period is worth now; above 0.99999 it needs a horizon."""
    capacity: int = Field(default=20, ge=0, le=MAX_UNITS)
    """The most stock, the largest order and the largest count."""
    trials: int = Field(default=20, ge=0, le=MAX_TRIALS)
    """How many customers might come in a period."""
    success: float = Field(default=0.5, ge=0, le=1)
    """The chance that each of them does."""
    demand: tuple[float, ...] | None = None
    """Your own probabilities of demand, from 0, in place of trials and success."""
    error: float = Field(default=0.3, ge=0, le=1)
    """The chance that a count is wrong."""
    reach: int = Field(default=5, ge=0)
    """The most by which it is wrong. All wrong counts within reach are equally likely."""
    miscount: tuple[tuple[float, ...], ...] | None = None
    """Your own matrix, by stock and count, in place of error and reach."""
    holding: Money = 8.0
    """The cost of a unit of opening stock."""
    cost: Money = 160.0
    """The cost of a unit ordered, whether or not there is room for it."""
    price: Money = 200.0
    """The revenue from a unit sold."""

    @field_validator("demand", "miscount", mode="before")
    @classmethod
    def _rows_are_probabilities(cls, table: Any, info: ValidationInfo) -> Any:
        if table is None:
            return None
        if info.field_name == "demand":
            return probability_table("demand", table, (1,), MAX_TRIALS + 1)
        return probability_table("miscount", table, (2,), MAX_UNITS + 1)

    @model_validator(mode="after")
    def _miscount_fits(self) -> Self:
        size = self.capacity + 1
        if self.miscount is not None:
            shape = np.shape(self.miscount)
            if shape != (size, size):
                raise ValueError(f"miscount has shape {shape}, but capacity {self.capacity} needs {(size, size)}")
        return self

    @cached_property
    def units(self) -> Ints:
        """The values that a stock, an order or a count can take: 0 to `capacity`."""
        return np.arange(self.capacity + 1)

    @cached_property
    def _demand_law(self) -> Floats:
        return rescaled(self.demand or binomial(self.trials, self.success))

    @cached_property
    def closing(self) -> Floats:
        """[level, closing stock]: the probability that demand leaves that stock."""
        closing = np.maximum(self.units[:, None] - np.arange(len(self._demand_law)), 0)
        return np.array([np.bincount(row, self._demand_law, len(self.units)) for row in closing])

    @cached_property
    def _readings(self) -> Readings:
        """The law of a count, as an error rate and a law of mistakes."""
        exact = np.eye(len(self.units))
        if self.miscount is None:
            distance = abs(self.units[:, None] - self.units)
            near = (distance <= self.reach) - exact
            return Readings(error=self.error, mistakes=rescaled(near) if near.any() else exact)
        # The error rate is that of the worst row; in the others, some "mistakes" are right.
        wrong = rescaled(self.miscount) * (1 - exact)
        row_errors = wrong.sum(axis=1)
        error = float(row_errors.max())
        if not error:
            return Readings(error=0, mistakes=exact)
        mistakes = (wrong + np.diag(error - row_errors)) / error
        return Readings(error=min(error, 1), mistakes=mistakes)

    @cached_property
    def count_law(self) -> Floats:
        """[stock, count]: the law of the count that the environment shows."""
        return np.eye(len(self.units)) if self.shows_all else self._readings.law

    @cached_property
    def _running_sums(self) -> tuple[Floats, Ints, Floats, Ints]:
        """The cumulative laws of the demand and of the count, each followed by its guide table."""
        demands = guided(cumulative(self._demand_law)[None])
        counts = guided(cumulative(self.count_law))
        return *demands, *counts

    @cached_property
    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(self.capacity + 1)

    def shown_columns(self) -> dict[int, int]:
        top = max(self.capacity, 1)
        if self.observation == "raw":
            return {COUNT: top, ORDER: top}
        return {COUNT: top} | dict.fromkeys(range(BELIEF, BELIEF + len(self.units)), 1)

    def starts(self) -> tuple[Floats, Floats]:
        state = self.blank_states(1, BELIEF + len(self.units))
        state[:, BELIEF] = 1
        return state, np.ones(1)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row, 2]: the demand and the count."""
        return drawn(_draw, state, actions, rng.random((len(state), 2)), self._running_sums)

    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Ints, Floats]:
        """Each possible demand and count. All demands that empty the shelf are one branch."""
        level = np.minimum(state[:, STOCK].astype(int) + actions, self.capacity)
        law = self.closing[level, :, None] * self.count_law
        rows, closing, count = np.nonzero(law)
        return rows, np.column_stack([level[rows] - closing, count]), law[rows, closing, count]

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, self._constants)

    @cached_property
    def _constants(self) -> tuple[Floats, Floats, Ints, float, float, float]:
        likelihood = self.count_law.T.copy()
        possible = likelihood > 0
        np.fill_diagonal(possible, True)  # the first count is true, whatever the law says
        first = possible.argmax(axis=1)
        stop = len(possible) - possible[:, ::-1].argmax(axis=1)
        windows = np.column_stack([first, stop])
        return self.closing.T.copy(), likelihood, windows, self.price, self.cost, self.holding

    @cached_property
    def tables(self) -> Tables:
        units = self.units
        size = len(units)
        level = np.minimum(units[:, None] + units, self.capacity)
        sales = units - self.closing @ units
        order, count = np.divmod(np.arange(size * size), size)
        likelihood = self._readings.law.T[count]
        return Tables(
            entry=np.zeros((1, size)),
            reward=self.price * sales[level] - self.cost * units[:, None] - self.holding * units,
            moves=self.closing[level],
            outcomes=Outcomes(level=order, move=order, likelihood=likelihood, stock=np.zeros_like(order)),
            final=np.zeros(1),
            discount=self.discount,
            horizon=self.horizon,
            start=0,
            prior=np.eye(size)[0],
            actions=units,
            readings=self._readings,
        )

    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        return np.zeros(len(state), np.int64), state[:, STOCK].astype(int), state[:, BELIEF:]

    def levels(self, state: Floats, actions: Ints) -> Ints:
        return actions

    def read(self, observations: Observations) -> Situation:
        if self.observation == "raw":
            count = observations[:, 0].astype(int)
            belief = np.eye(len(self.units))[count]
        else:
            belief = observations[:, 1 : self.capacity + 2].astype(float)
        return Situation(period=self.period_of(observations), stock=np.zeros(len(belief), np.int64), belief=belief)

    def takes_over(self, old: Model) -> bool:
        """Whether `old`'s episodes can go on. The belief's update needs the last count to have come from this law."""
        return super().takes_over(old) and isinstance(old, Counts) and np.array_equal(old.count_law, self.count_law)

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.capacity)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        """Set the stock. The first count is true, and is known to be."""
        state[:, STOCK] = start["stock"]
        state[:, COUNT] = start["stock"]
        state[:, BELIEF : BELIEF + len(self.units)] = start["stock"][:, None] == self.units

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """The order as it is paid for; and, only if no count is wrong, sales and holding, which give the stock away."""
        details = {"order": actions, "ordering": self.cost * actions}
        if self.overrides(Counts, "draw") or not np.array_equal(self.count_law, np.eye(len(self.units))):
            return details
        level = np.minimum(state[:, STOCK] + actions, self.capacity)
        sales = (level - after[:, STOCK]).astype(np.int64)
        return details | {"sales": sales, "revenue": self.price * sales, "holding": self.holding * state[:, STOCK]}


@kernel
def _draw(
    state: Floats,
    orders: Ints,
    uniforms: Floats,
    shocks: Ints,
    demands: Floats,
    demand_guide: Ints,
    counts: Floats,
    count_guide: Ints,
) -> None:
    for row in range(len(state)):
        demand = guided_inverse(demands, demand_guide, 0, uniforms[row, 0])
        level = min(int(state[row, STOCK]) + orders[row], len(counts) - 1)
        closing = max(level - demand, 0)
        count = guided_inverse(counts, count_guide, closing, uniforms[row, 1])
        shocks[row, 0] = demand
        shocks[row, 1] = count


@kernel
def _step(
    state: Floats,
    orders: Ints,
    shocks: Ints,
    after: Floats,
    rewards: Floats,
    closing: Floats,
    likelihood: Floats,
    windows: Ints,
    price: float,
    cost: float,
    holding: float,
) -> None:
    """Sell, pay, and update the belief about the stock.

    `closing` is [closing stock, level], and `likelihood` is [count, stock]. `windows[count]` is the range of stocks
    that a count allows, as a first and a stop. The belief is 0 outside it, so the sums skip the rest.
    """
    size = len(closing)
    for row in range(len(state)):
        stock = int(state[row, STOCK])
        order = orders[row]
        count = shocks[row, 1]
        level = min(stock + order, size - 1)
        sales = min(shocks[row, 0], level)
        rewards[row] = price * sales - cost * order - holding * stock
        after[row, STOCK] = level - sales
        after[row, COUNT] = count
        after[row, ORDER] = order

        last_count = int(state[row, COUNT])
        first = windows[count, 0]
        stop = windows[count, 1]
        last_first = windows[last_count, 0]
        last_stop = windows[last_count, 1]
        filling = max(min(size - 1 - order, last_stop), last_first)  # from this stock on, the order fills the shelf
        chance_full = 0.0
        for last in range(filling, last_stop):
            chance_full += state[row, np.uint64(BELIEF + last)]
        total = 0.0
        for left in range(np.uint64(first), np.uint64(stop)):
            chance = chance_full * closing[left, np.uint64(size - 1)]
            for last in range(np.uint64(last_first), np.uint64(filling)):
                chance += state[row, np.uint64(BELIEF) + last] * closing[left, np.uint64(order) + last]
            chance *= likelihood[np.uint64(count), left]
            after[row, np.uint64(BELIEF) + left] = chance
            total += chance
        for left in range(np.uint64(size)):  # all, since a loop of one length costs less than a wrong guess at its end
            after[row, np.uint64(BELIEF) + left] /= total
