"""Two items with fixed demand and random switching (Ortiz 2008, chapter 5). Nothing is hidden.

Stocks x are ordered up to levels y. Of the n = d1 - y1 customers who miss item 1, k ask for item 2 instead, with
probability P(k | n). All other unmet demand is lost. The period's cost is the sum over both items of

    cost * (y - x) + holding * y - price * sales.
"""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.errors import InputError
from stockgym.models.base import Model, Money, Sense
from stockgym.models.kernels import advanced, drawn, inverse
from stockgym.models.starting import Start, StartOption
from stockgym.models.tabular import Situation, Tabular
from stockgym.probability import as_tuples, cumulative, probability_table, rescaled
from stockgym.tables import Outcomes, Tables

MAX_PAIRS = 2500
"""The most pairs of levels. The tables grow as its square."""
Units = Annotated[int, Field(ge=0, le=MAX_PAIRS)]

# The columns of a state: item 1's stock, and item 2's next to it.
FIRST = 1
STOCK = slice(FIRST, FIRST + 2)

# The rows of `money[row, item]`, which the kernel reads.
PRICE, COST, HOLDING = range(3)

TABLE_3 = (
    (1.0, 0.0, 0.0, 0.0, 0.0),
    (1 / 2, 1 / 2, 0.0, 0.0, 0.0),
    (1 / 4, 1 / 2, 1 / 4, 0.0, 0.0),
    (1 / 8, 1 / 4, 1 / 2, 1 / 8, 0.0),
    (3 / 16, 1 / 4, 3 / 8, 1 / 8, 1 / 16),
)
"""[missed, switchers]: the thesis's law of switching."""


class TwoItem(Tabular):
    """Two items whose demand is fixed. It can pay to run short of the first, so that customers buy the second.

    Actions
        Two levels to order up to, each up to its `capacity`. A level below the stock orders nothing.
    Observations
        Both stocks, whatever `observation` says. With a horizon, then the number of periods left.
    Rewards
        The period's cost, negated. Revenue counts as a negative cost.
    Start
        No stock.
    Episode end
        Termination after `horizon` periods. Without a horizon there is only truncation.
    Arguments
        The keys below and those of `Tabular`.
    """

    name: ClassVar[str] = "two-item"
    declared_by = "stockgym.families.two_item:TwoItemFamily"

    demand: tuple[Units, Units] = (4, 2)
    """Each item's own demand in every period."""
    switch: Any = TABLE_3
    """How many of those who miss item 1 ask for item 2: each one's chance, uniform, or a table by both numbers."""
    capacity: tuple[Units, Units] | None = None
    """Each item's highest level; none for item 1's demand, and the sum of both."""
    holding: tuple[Money, Money] = (6.0, 20.0)
    """Each item's cost of a unit of stock after ordering."""
    cost: tuple[Money, Money] = (160.0, 200.0)
    """Each item's cost of a unit ordered."""
    price: tuple[Money, Money] = (200.0, 300.0)
    """Each item's revenue from a unit sold."""

    @field_validator("switch", mode="before")
    @classmethod
    def _is_a_law(cls, switch: Any) -> Any:
        if isinstance(switch, list | tuple):
            return _switch_table(switch)
        if isinstance(switch, int | float) and 0 <= switch <= 1:
            return float(switch)
        if switch != "uniform":
            raise ValueError(f"switch should be a chance from 0 to 1, uniform, or a table, not {switch!r}")
        return switch

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if isinstance(self.switch, tuple) and len(self.switch) <= self.demand[0]:
            raise ValueError(
                f"switch has rows for up to {len(self.switch) - 1} who miss item 1, but its demand is {self.demand[0]};"
                " set switch to a chance, to uniform, or to a longer table"
            )
        pairs = int(self.choices.prod())
        if pairs > MAX_PAIRS:
            key = "capacity" if self.capacity else "demand"
            raise ValueError(f"{key} makes {pairs:,} pairs of levels, and the limit is {MAX_PAIRS:,}; count in packs")
        return self

    @property
    def sense(self) -> Sense:
        return "cost"

    @property
    def shows_all(self) -> bool:
        return True

    def showing(self, observation: str | None) -> Self:
        return self

    @cached_property
    def switch_law(self) -> Floats:
        """[missed, switchers]: the law of how many of those who miss item 1 ask for item 2, P(k | n)."""
        size = self.demand[0] + 1
        if isinstance(self.switch, tuple):
            return rescaled(np.array(self.switch)[:size, :size])
        if self.switch == "uniform":
            return rescaled(np.tri(size))
        law = np.zeros((size, size))
        law[0, 0] = 1
        for missed in range(1, size):
            law[missed] = np.convolve(law[missed - 1], [1 - self.switch, self.switch])[:size]
        return law

    @cached_property
    def _switch_sums(self) -> Floats:
        return cumulative(self.switch_law)

    @cached_property
    def _constants(self) -> tuple[Ints, Floats]:
        return np.array(self.demand), np.array([self.price, self.cost, self.holding])

    @cached_property
    def action_space(self) -> "spaces.MultiDiscrete[np.int64]":
        highest = self.capacity or (self.demand[0], sum(self.demand))
        return spaces.MultiDiscrete(np.add(highest, 1))

    def shown_columns(self) -> dict[int, int]:
        return {FIRST + item: max(int(levels) - 1, 1) for item, levels in enumerate(self.choices)}

    def starts(self) -> tuple[Floats, Floats]:
        return self.blank_states(1, STOCK.stop), np.ones(1)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row]: how many customers switch."""
        return drawn(_draw, state, actions, rng.random(len(state)), (self.demand[0], self._switch_sums))

    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Ints, Floats]:
        first = np.maximum(state[:, FIRST].astype(int), actions[:, 0])
        law = self.switch_law[np.maximum(self.demand[0] - first, 0)]
        rows, switchers = np.nonzero(law)
        return rows, switchers.copy(), law[rows, switchers]

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, self._constants)

    @cached_property
    def tables(self) -> Tables:
        pairs = np.array(list(np.ndindex(*self.choices)))
        law = self.switch_law[np.maximum(self.demand[0] - pairs[:, 0], 0)]
        level, switchers = np.nonzero(law)
        sales = np.minimum(pairs[level], self.demand + np.outer(switchers, [0, 1]))
        chance = law[level, switchers]
        revenue = np.bincount(level, chance * (sales @ self.price))
        closing = self.index_of(pairs[level] - sales)
        allowed = (pairs >= pairs[:, None]).all(axis=2)
        # The whole level is paid for in `reward`, so `entry` refunds the opening stock.
        refund = pairs @ self.cost
        return Tables(
            entry=np.where(allowed, refund[:, None], -np.inf),
            reward=(revenue - pairs @ np.add(self.cost, self.holding))[:, None],
            moves=np.ones((1, 1, 1)),
            outcomes=Outcomes(level=level, move=np.zeros_like(level), likelihood=chance[:, None], stock=closing),
            final=np.zeros(len(pairs)),
            discount=self.discount,
            horizon=self.horizon,
            start=0,
            prior=np.ones(1),
            actions=pairs,
        )

    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        return self.index_of(state[:, STOCK]), np.zeros(len(state), np.int64), np.ones((len(state), 1))

    def levels(self, state: Floats, actions: Ints) -> Ints:
        return self.index_of(np.maximum(state[:, STOCK], actions))

    def read(self, observations: Observations) -> Situation:
        stock = self.index_of(observations[:, :2])
        return Situation(period=self.period_of(observations), stock=stock, belief=np.ones((len(stock), 1)))

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.choices - 1)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        state[:, STOCK] = start["stock"]

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        stock = state[:, STOCK].astype(np.int64)
        level = np.maximum(stock, actions)
        sales = level - after[:, STOCK].astype(np.int64)
        return {
            "order": level - stock,
            "sales": sales,
            "revenue": sales @ np.array(self.price),
            "ordering": (level - stock) @ np.array(self.cost),
            "holding": level @ np.array(self.holding),
        }

    def masks(self, observations: Observations) -> Array:
        return self.levels_from(observations)


def two_item(model: Model, user: str) -> TwoItem:
    """The model, or an error for the method or analysis, `user`, that needs it."""
    if not isinstance(model, TwoItem):
        raise InputError(f"{user} needs the two-item scenario, not {model.name}")
    return model


def _switch_table(rows: Any) -> Any:
    """A square table, from rows that may leave out their trailing zeros."""
    if rows and all(isinstance(row, list | tuple) for row in rows) and len(rows) <= MAX_PAIRS:
        width = max(len(rows), *map(len, rows))
        if width <= MAX_PAIRS:
            rows = [list(row) + [0] * (width - len(row)) for row in rows]
    table = np.array(probability_table("switch", rows, (2,), MAX_PAIRS))
    wrong = np.argwhere(np.triu(table, 1))
    if len(wrong):
        missed, switchers = wrong[0]
        raise ValueError(f"switch[{missed}][{switchers}] must be 0: no more can switch than miss item 1")
    return as_tuples(table[:, : len(table)])


@kernel
def _draw(state: Floats, actions: Ints, uniforms: Floats, switchers: Ints, demand: int, sums: Floats) -> None:
    for row in range(len(state)):
        level = max(int(state[row, FIRST]), actions[row, 0])
        missed = max(demand - level, 0)
        switchers[row] = inverse(sums, missed, uniforms[row])


@kernel
def _step(
    state: Floats, actions: Ints, switchers: Ints, after: Floats, rewards: Floats, demand: Ints, money: Floats
) -> None:
    for row in range(len(state)):
        for item in range(2):
            price = money[PRICE, item]
            cost = money[COST, item]
            holding = money[HOLDING, item]
            stock = int(state[row, FIRST + item])
            level = max(stock, actions[row, item])
            asking = demand[item] + item * switchers[row]  # only the second item gets the switchers
            sales = min(asking, level)
            rewards[row] += price * sales - cost * (level - stock) - holding * level
            after[row, FIRST + item] = level - sales
