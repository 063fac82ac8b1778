"""Base-stock rules for stock that ages, with the levels that a search finds best."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import product
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Observations
from stockgym.compiled import compiled
from stockgym.exact.perishable.chain import list_chain
from stockgym.exact.perishable.pair import PairTable
from stockgym.exact.perishable.single import SingleTable
from stockgym.exact.perishable.table import Table
from stockgym.exact.simulation import add_up
from stockgym.models import Model
from stockgym.models.perishable import Perishable, perishable
from stockgym.models.perishable_pair import perishable_pair
from stockgym.policy import Policy
from stockgym.simulation import SOLVER_STREAM, generator, play

Level = Annotated[int, Field(ge=0, le=10**6)]
Levels = tuple[int, ...]
"""One for each item; or in a search, any numbers that make a rule."""

EXACT_MOVES = 100_000
"""Levels are compared by their exact values if the first guess's chain has up to this many transitions."""
ROOM_TO_GROW = 10
"""Other levels' chains may be this many times as large."""
EPISODES = 256
PERIODS = 100
"""Otherwise they are compared on the same demands, in episodes of this many periods after a warm-up."""
NUMBERS = 2**20
FEWEST_EPISODES = 8
"""Long observations get fewer episodes, so that they hold about `NUMBERS` in all."""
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
        cap: A limit on each order, if there is one beside `max_order`.
    """

    deterministic = True

    def __init__(self, table: Table, levels: Levels, counts_waste: bool, cap: int | None = None) -> None:
        self.table = table
        self.caps = table.whole.caps if cap is None else np.minimum(table.whole.caps, cap)
        self.levels = levels
        self.counts_waste = counts_waste
        self.observation_space = table.model.observation_space
        waste = ", plus the waste that it expects" if counts_waste else ""
        limit = "" if cap is None else f", and at most {min(self.caps)} at a time"
        self.remark = f"It orders up to {' and '.join(map(str, levels))}{waste}{limit}."

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        model = self.table.model
        grid = self.table.whole
        held = observations.reshape(len(observations), len(grid.caps), grid.columns).astype(float, order="C")
        wanted = self.levels - held.sum(axis=2)
        if self.counts_waste:
            means = np.ravel(model.mean_demand)
            wanted += _expected_waste(held, means, model.life, model.lead_time, self.table.is_fifo).round()
        orders = wanted.clip(0, self.caps).astype(np.int64)
        return orders.reshape(-1, *model.choices.shape), None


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


class CappedBaseStock(BaseStock):
    """For perishable: base-stock, with a limit on each order."""

    cap: Level | None = None
    """None for the best."""

    def policy(self, model: Model) -> Policy:
        problem = perishable(model, "this base-stock rule")
        level, cap = best_level_and_cap(problem, self.level, self.cap)
        return UpTo(SingleTable(problem), (level,), counts_waste=False, cap=cap)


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
    """The better of two searches: from the usual levels, and from those of a first item that serves everyone."""
    table = kind(model)
    usual = usual_levels(table)
    only_first = (sum(usual), *(0 for _ in usual[1:]))
    value = cache(_judge(table, lambda levels: UpTo(table, levels, counts_waste), usual))
    return max((_climb(value, usual), _climb(value, only_first)), key=value)


@lru_cache(maxsize=16)
def best_level_and_cap(model: Perishable, level: int | None, cap: int | None) -> Levels:
    """Those that are None, by the better of two searches: from the best plain level, and from nearly even orders."""
    table = SingleTable(model)

    def filled(tried: Levels) -> Levels:
        return tried[0] if level is None else level, tried[1] if cap is None else cap

    def rule(tried: Levels) -> UpTo:
        return UpTo(table, tried[:1], counts_waste=False, cap=tried[1])

    even = (*usual_levels(table), min(math.ceil(model.mean_demand), model.max_order))
    plain = (*best_levels(SingleTable, model, False), model.max_order)
    value = cache(_judge(table, rule, filled(even)))
    tops = [filled(_climb(lambda tried: value(filled(tried)), start)) for start in (even, plain)]
    return max(tops, key=value)


def _climb(value: Callable[[Levels], float], best: Levels) -> Levels:
    """Walk uphill from some levels, in ever shorter steps. The top may be a local one."""
    stride = max(max(best) // 4, 2)
    while stride:
        around = product(*({max(level - stride, 0), level, level + stride} for level in best))
        highest = max(sorted(around), key=value)
        if value(highest) - value(best) > LEAST_GAIN * abs(value(best)):
            best = highest
        else:
            stride //= 2
    return best


def _judge(table: Table, rule: Callable[[Levels], UpTo], guess: Levels) -> Callable[[Levels], float]:
    """The value of levels, as a profit: exact where the chains are small, and otherwise simulated on fixed demands."""
    model = table.model
    weights = _weights(model.discount, WARM_UP * (model.life + model.lead_time))
    episodes = int(np.clip(NUMBERS // (len(weights) * model.columns), FEWEST_EPISODES, EPISODES))

    def simulated(levels: Levels) -> float:
        periods = play(model, rule(levels), model.begin(episodes), generator(0, SOLVER_STREAM))
        totals = add_up(
            periods, weights, lambda period: model.book_rewards(model.observe(period.state), period.actions)
        )
        return float(totals.mean())

    def exact(levels: Levels) -> float:
        chain = list_chain(table, rule(levels), ROOM_TO_GROW * EXACT_MOVES)
        cost = None if chain is None else chain.value(model.discount)
        return simulated(levels) if cost is None else -cost

    return simulated if list_chain(table, rule(guess), EXACT_MOVES) is None else exact


def _weights(discount: float, warm_up: int) -> Floats:
    """`[period]`: how much each counts in a simulated value. Those after the warm-up stand for all later ones too."""
    if discount == 1:
        return np.repeat([0, 1 / PERIODS], [warm_up, PERIODS])
    later = discount**warm_up / (1 - discount)
    return np.append(discount ** np.arange(warm_up), np.full(PERIODS, later / PERIODS))


@compiled
def _expected_waste(left: Floats, means: Floats, life: int, lead_time: int, is_fifo: bool) -> Floats:
    """`[row, item]`: the waste before an order arrives, from the stock `left[row, item, column]`, which is used up."""
    wasted = np.zeros(left.shape[:2])
    for row in range(len(left)):
        for item in range(len(means)):
            for period in range(lead_time):
                demand = means[item]
                for turn in range(life):
                    column = period + (turn if is_fifo else life - 1 - turn)
                    sold = min(demand, left[row, item, column])
                    left[row, item, column] -= sold
                    demand -= sold
                    if not demand:
                        break
                wasted[row, item] += left[row, item, period]
    return wasted
