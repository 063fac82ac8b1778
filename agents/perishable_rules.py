"""Base-stock rules for stock that ages, with the levels that a search finds best."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Observations
from stockgym.exact.perishable.chain import list_chain
from stockgym.exact.perishable.pair import PairTable
from stockgym.exact.perishable.single import SingleTable
from stockgym.exact.perishable.table import Table
from stockgym.exact.simulation import add_up
from stockgym.models import Model
from stockgym.models.perishable import perishable
from stockgym.models.perishable_pair import perishable_pair
from stockgym.policy import Policy
from stockgym.simulation import SOLVER_STREAM, generator, play

Level = Annotated[int, Field(ge=0, le=10**6)]
Levels = tuple[int, ...]
"""One for each item."""

EXACT_MOVES = 100_000
"""Levels are compared by their exact values if the first guess's chain has up to this many transitions."""
EPISODES = 256
PERIODS = 100
"""Otherwise they are compared on the same demands, in episodes of this many periods after a warm-up."""
WARM_UP = 4
"""In units of the time that an order takes to arrive and expire."""
LEAST_GAIN = 1e-9
"""The search takes no step that gains less than this share of the value."""


class UpTo(Policy):
    """The orders that lift each item's stock plus open orders to a level.

    Args:
        table: The model's.
        levels: For each item.
        counts_waste: Whether to add what would be wasted before the order arrives, if all demands were their means.
    """

    deterministic = True

    def __init__(self, table: Table, levels: Levels, counts_waste: bool) -> None:
        self.table = table
        self.levels = levels
        self.counts_waste = counts_waste
        self.observation_space = table.model.observation_space
        waste = ", plus the waste that it expects" if counts_waste else ""
        self.remark = f"It orders up to {' and '.join(map(str, levels))}{waste}."

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        grid = self.table.whole
        held = observations.reshape(len(observations), len(grid.caps), grid.columns).astype(float)
        wanted = self.levels - held.sum(axis=2)
        if self.counts_waste:
            wanted += self._expected_waste(held).round()
        orders = wanted.clip(0, grid.caps).astype(np.int64)
        return orders.reshape(-1, *self.table.model.choices.shape), None

    def _expected_waste(self, held: Floats) -> Floats:
        """`[row, item]`, from `held[row, item, column]`."""
        model = self.table.model
        left = held.copy()
        for period in range(model.lead_time):
            on_hand = left[:, :, period : period + model.life]
            in_turn = on_hand if self.table.is_fifo else on_hand[:, :, ::-1]
            in_turn[:] = (in_turn.cumsum(axis=2) - np.reshape(model.mean_demand, (-1, 1))).clip(0, in_turn)
        return np.asarray(left[:, :, : model.lead_time].sum(axis=2))


class BaseStock(Rule):
    """For perishable: order up to a level of stock plus open orders."""

    counts_waste: ClassVar[bool] = False

    level: Level | None = None
    """None for the best."""

    def policy(self, model: Model) -> Policy:
        problem = perishable(model, "this base-stock rule")
        levels = best_levels(SingleTable, problem, self.counts_waste) if self.level is None else (self.level,)
        return UpTo(SingleTable(problem), levels, self.counts_waste)


class WasteAware(BaseStock):
    """For stock that ages: base-stock, plus the waste that is expected before the order arrives."""

    counts_waste: ClassVar[bool] = True


class PairBaseStock(Rule):
    """For perishable-pair: order each item up to a level of its own."""

    counts_waste: ClassVar[bool] = False

    level: tuple[Level, Level] | None = None
    """For each item; none for the best."""

    def policy(self, model: Model) -> Policy:
        problem = perishable_pair(model, "this base-stock rule")
        levels = self.level or best_levels(PairTable, problem, self.counts_waste)
        return UpTo(PairTable(problem), levels, self.counts_waste)


class PairWasteAware(PairBaseStock):
    """For stock that ages: base-stock, plus the waste that is expected before the order arrives."""

    counts_waste: ClassVar[bool] = True


def usual_levels(table: Table) -> Levels:
    """The mean demand until an order has arrived and been on sale for a period, if orders can be that large."""
    usual_order = np.minimum(table.model.mean_demand, table.whole.caps)
    return tuple((usual_order * (table.model.lead_time + 1)).round().astype(int).tolist())


@lru_cache(maxsize=16)
def best_levels(kind: type[Table], model: Any, counts_waste: bool) -> Levels:
    """Walk uphill from the usual levels, in ever shorter steps. The top may be a local one."""
    table = kind(model)
    best = usual_levels(table)
    value = cache(_judge(table, counts_waste, best))
    stride = max(max(best) // 4, 2)
    while stride:
        around = product(*({max(level - stride, 0), level, level + stride} for level in best))
        highest = max(sorted(around), key=value)
        if value(highest) - value(best) > LEAST_GAIN * abs(value(best)):
            best = highest
        else:
            stride //= 2
    return best


def _judge(table: Table, counts_waste: bool, guess: Levels) -> Callable[[Levels], float]:
    """The value of levels, as a profit: exact where the chains are small, and otherwise simulated on fixed demands."""
    model = table.model
    weights = _weights(model.discount, WARM_UP * (model.life + model.lead_time))

    def simulated(levels: Levels) -> float:
        periods = play(model, UpTo(table, levels, counts_waste), model.begin(EPISODES), generator(0, SOLVER_STREAM))
        totals = add_up(
            periods, weights, lambda period: model.book_rewards(model.observe(period.state), period.actions)
        )
        return float(totals.mean())

    def exact(levels: Levels) -> float:
        chain = list_chain(table, UpTo(table, levels, counts_waste))
        cost = None if chain is None else chain.value(model.discount)
        return simulated(levels) if cost is None else -cost

    return simulated if list_chain(table, UpTo(table, guess, counts_waste), EXACT_MOVES) is None else exact


def _weights(discount: float, warm_up: int) -> Floats:
    """`[period]`: how much each counts in a simulated value. Those after the warm-up stand for all later ones too."""
    if discount == 1:
        return np.repeat([0, 1 / PERIODS], [warm_up, PERIODS])
    later = discount**warm_up / (1 - discount)
    return np.append(discount ** np.arange(warm_up), np.full(PERIODS, later / PERIODS))
