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
        axes, longest = (1, MAX_TRIALS) if info.field_name == "demand" else (2, MAX_UNITS)
        return None if table is None else probability_table(str(info.field_name), table, (axes,), longest + 1)

    @model_validator(mode="after")
    def _miscount_fits(self) -> Self:
        size = self.capacity + 1
        if self.miscount is not None and (shape := np.shape(self.miscount)) != (size, size):
            raise ValueError(f"miscount has shape {shape}, but capacity {self.capacity} needs {(size, size)}")
        return self

    @cached_property
    def units(self) -> Ints:
        return np.arange(self.capacity + 1)

    @cached_property
    def _demand_law(self) -> Floats:
        return rescaled(self.demand or binomial(self.trials, self.success))

    @cached_property
    def closing(self) -> Floats:
        """[level, closing stock]"""
        closing = np.maximum(self.units[:, None] - np.arange(len(self._demand_law)), 0)
        return np.array([np.bincount(row, self._demand_law, len(self.units)) for row in closing])

    @cached_property
    def _readings(self) -> Readings:
        exact = np.eye(len(self.units))
        if self.miscount is None:
            near = (abs(self.units[:, None] - self.units) <= self.reach) - exact
            return Readings(self.error, rescaled(near) if near.any() else exact)
        # The error rate is that of the worst row; in the others, some "mistakes" are right.
        wrong = rescaled(self.miscount) * (1 - exact)
        if not (error := float(wrong.sum(axis=1).max())):
            return Readings(0, exact)
        return Readings(min(error, 1), (wrong + np.diag(error - wrong.sum(axis=1))) / error)

    @cached_property
    def count_law(self) -> Floats:
        """[stock, count], as the environment shows it."""
        return np.eye(len(self.units)) if self.shows_all else self._readings.law

    @cached_property
    def _running_sums(self) -> tuple[Floats, Ints, Floats, Ints]:
        return *guided(cumulative(self._demand_law)[None]), *guided(cumulative(self.count_law))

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
        """The demand and the count."""
        return drawn(_draw, state, actions, rng.random((len(state), 2)), self._running_sums)

    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Ints, Floats]:
        """All demands that empty the shelf are one branch."""
        level = np.minimum(state[:, STOCK].astype(int) + actions, self.capacity)
        law = self.closing[level, :, None] * self.count_law
        rows, closing, count = np.nonzero(law)
        return rows, np.column_stack([level[rows] - closing, count]), law[rows, closing, count]

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, self._constants)

    @cached_property
    def _constants(self) -> tuple[Floats, Floats, Ints, float, float, float]:
        possible = (likelihood := self.count_law.T.copy()) > 0
        np.fill_diagonal(possible, True)  # the first count is true, whatever the law says
        windows = np.column_stack([possible.argmax(axis=1), len(possible) - possible[:, ::-1].argmax(axis=1)])
        return self.closing.T.copy(), likelihood, windows, self.price, self.cost, self.holding

    @cached_property
    def tables(self) -> Tables:
        units, size = self.units, len(self.units)
        level = np.minimum(units[:, None] + units, self.capacity)
        sales, (order, count) = units - self.closing @ units, np.divmod(np.arange(size * size), size)
        return Tables(
            entry=np.zeros((1, size)),
            reward=self.price * sales[level] - self.cost * units[:, None] - self.holding * units,
            moves=self.closing[level],
            outcomes=Outcomes(order, order, self._readings.law.T[count], 0 * order),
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
        belief = observations[:, 1 : self.capacity + 2].astype(float)
        if self.observation == "raw":
            belief = np.eye(len(self.units))[observations[:, 0].astype(int)]
        return Situation(self.period_of(observations), np.zeros(len(belief), np.int64), belief)

    def takes_over(self, old: Model) -> bool:
        """The belief's update relies on the last count having come from this law."""
        return super().takes_over(old) and isinstance(old, Counts) and np.array_equal(old.count_law, self.count_law)

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.capacity)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        """The first count is true, and is known to be."""
        state[:, STOCK] = start["stock"]
        state[:, COUNT] = start["stock"]
        state[:, BELIEF : BELIEF + len(self.units)] = start["stock"][:, None] == self.units

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """The order is what is paid for. Sales and holding would give the stock away, unless no count is wrong."""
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
        closing = max(min(int(state[row, STOCK]) + orders[row], len(counts) - 1) - demand, 0)
        shocks[row, 0], shocks[row, 1] = demand, guided_inverse(counts, count_guide, closing, uniforms[row, 1])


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
    """`closing` is by stock and level, `likelihood` by count and stock; `windows` has those that a count allows."""
    size = len(closing)
    for row in range(len(state)):
        stock, order, count = int(state[row, STOCK]), orders[row], shocks[row, 1]
        level = min(stock + order, size - 1)
        sales = min(shocks[row, 0], level)
        rewards[row] = price * sales - cost * order - holding * stock
        after[row, STOCK], after[row, COUNT], after[row, ORDER] = level - sales, count, order

        last_count, first, stop = int(state[row, COUNT]), windows[count, 0], windows[count, 1]
        least, most, full = windows[last_count, 0], windows[last_count, 1], 0.0
        filling = max(min(size - 1 - order, most), least)  # from this stock on, the order fills the shelf
        for last in range(filling, most):
            full += state[row, np.uint64(BELIEF + last)]
        total = 0.0
        for left in range(np.uint64(first), np.uint64(stop)):
            chance = full * closing[left, np.uint64(size - 1)]
            for last in range(np.uint64(least), np.uint64(filling)):
                chance += state[row, np.uint64(BELIEF) + last] * closing[left, np.uint64(order) + last]
            chance *= likelihood[np.uint64(count), left]
            after[row, np.uint64(BELIEF) + left], total = chance, total + chance
        for left in range(np.uint64(size)):  # all, since a loop of one length costs less than a wrong guess at its end
            after[row, np.uint64(BELIEF) + left] /= total
