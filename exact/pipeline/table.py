"""A table of relative values and orders, with an entry for each state within a limit on orders and on the position.

A *pattern* is the open orders q_1..q_L-1, read as the digits of a number with q_1 first. Each pattern has a *row*, with
an entry for each stock that keeps the position within its limit. So rows differ in length, and many are empty.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import compiled, exact_helper
from stockgym.models.lost_sales import LostSales

WHOLE_ENTRIES = 4_000_000
"""Up to this many pairs of a state and an order, a table covers states that no optimal policy reaches."""
WHOLE_PERIODS = 500
"""It does not if they hold the demand of more periods than this, since it would take as many sweeps."""


class Extent(NamedTuple):
    """The states and orders that a table covers."""

    order: int
    """The largest order."""
    position: int
    """The most stock and open orders together."""
    open_orders: int
    """How many a state has."""

    @property
    def patterns(self) -> int:
        """The number of rows, with the empty ones."""
        return int((self.order + 1) ** self.open_orders)

    @property
    def states(self) -> float:
        """The number of states."""
        patterns_by_sum = np.ones(1)
        for _ in range(self.open_orders):
            totals = np.append(patterns_by_sum, np.zeros(self.order)).cumsum()
            patterns_by_sum = totals - np.append(np.zeros(self.order + 1), totals)[: len(totals)]
            patterns_by_sum = patterns_by_sum[: self.position + 1]
        return float(patterns_by_sum @ (self.position + 1 - np.arange(len(patterns_by_sum))))

    @property
    def entries(self) -> float:
        """The number of states times that of orders."""
        return self.states * (self.order + 1)

    def row_starts(self) -> Ints:
        """[pattern + 1]: where each row begins in a flat array, and last, the number of states."""
        sums = reduce(
            lambda before, orders: np.add.outer(before, orders).ravel(),
            [np.arange(self.order + 1, dtype=np.int32)] * self.open_orders,
            np.zeros(1, np.int32),
        )
        return np.append(0, (self.position + 1 - sums).clip(min=0).cumsum(dtype=np.int64))


def optimal_extent(model: LostSales) -> Extent:
    """Limits within which some optimal policy keeps: the newsvendor's (Morton 1969), where they apply.

    They rest on putting off a unit of an order by a period. A limit on orders below the newsvendor's may forbid that,
    and then it can pay to build up a higher position.
    """
    order = model.newsvendor(1)
    position = min(model.newsvendor(model.lead_time + 1), model.position_cap)
    if model.order_cap is not None and model.order_cap < order:
        order = model.order_cap
        position = model.position_cap
    return Extent(order=min(order, position), position=position, open_orders=model.columns - 1)


def table_extent(model: LostSales) -> Extent:
    """The model's own limits if their table is small, so that any policy's states have values; else the optimum's."""
    order = model.newsvendor(1) if model.order_cap is None else model.order_cap
    whole = Extent(order=min(order, model.position_cap), position=model.position_cap, open_orders=model.columns - 1)
    is_quick = (
        max(whole.entries, whole.patterns) <= WHOLE_ENTRIES and whole.position <= WHOLE_PERIODS * model.mean_demand
    )
    return whole if is_quick else optimal_extent(model)


def table_shape(model: LostSales) -> tuple[int, ...]:
    """The sizes of the box around a table, with an axis for the stock, each open order and the new one."""
    extent = table_extent(model)
    return extent.position + 1, *[extent.order + 1] * model.columns


@dataclass(frozen=True, eq=False)
class Table:
    """Relative values h, and the orders that are greedy for them.

    A state beyond the table is read as the nearest within it. What an open order has above the limit counts as stock,
    but never makes a state better. The units above the limit on the position are charged about what it costs to hold
    them until they are needed.
    """

    model: LostSales
    extent: Extent
    row_starts: Ints
    values: Floats
    """[state]"""
    orders: Array
    """[state]"""

    def __call__(self, held: Observations | Ints) -> Floats:
        """[row]: h at each observation."""
        return self.next_values(np.column_stack([np.zeros(len(held)), held]).astype(np.int64))

    def next_values(self, pipelines: Ints) -> Floats:
        """[row]: the mean of h at the next state, for each of the model's `pipelines`."""
        means = np.empty(len(pipelines))
        model = self.model
        chances = model.demand_chances
        _next_values(pipelines, *self._layout, self.values, chances, model.at_least, model.holding, self._mean, means)
        return means

    def greedy(self, held: Observations) -> Ints:
        """[row]: the order at each observation."""
        orders = np.empty(len(held), np.int64)
        _greedy(held.astype(np.int64), *self._layout, self.orders, orders)
        return orders

    @cached_property
    def _mean(self) -> float:
        return float(self.model.mean_demand)

    @property
    def _layout(self) -> tuple[int, int, Ints]:
        return self.extent.order, self.extent.position, self.row_starts


def nominal_sweep_seconds(extent: Extent) -> float:
    """The work in one sweep of value iteration. It is infinite if there are too many patterns to count on."""
    if extent.patterns > 2**62:
        return math.inf
    return 2e-5 + 1e-8 * extent.patterns + extent.states * (7e-10 * (extent.order + 1) + 1.5e-10 * extent.position)


@exact_helper
def _nearest_pattern(held: Ints, row: int, first: int, order: int, position: int) -> tuple[int, int, int]:
    """For the open orders `held[row, first:]`: the pattern, the units left out of it, and their periods on the way."""
    pattern = 0
    room = position
    left_out = 0
    periods_early = 0
    for column in range(first, held.shape[1]):
        kept = max(min(held[row, column], order, room), 0)
        pattern = pattern * (order + 1) + kept
        room -= kept
        left_out += held[row, column] - kept
        periods_early += (held[row, column] - kept) * (column - first + 1)
    return pattern, left_out, periods_early


@compiled
def _next_values(
    pipelines: Ints,
    order: int,
    position: int,
    row_starts: Ints,
    values: Floats,
    chances: Floats,
    at_least: Floats,
    holding: float,
    mean_demand: float,
    means: Floats,
) -> None:
    for row in range(len(pipelines)):
        pattern, left_out, periods_early = _nearest_pattern(pipelines, row, 2, order, position)
        first = row_starts[pattern]
        last = row_starts[pattern + 1] - 1
        last_slope = max(values[last] - values[max(last - 1, first)], 0.0)
        stock = pipelines[row, 0]
        total = 0.0
        for sold in range(min(stock + 1, len(chances))):
            place = max(first + stock - sold + pipelines[row, 1] + left_out, first)
            excess = max(place - last, 0)
            value = values[place - excess] + excess * (last_slope + holding * excess / (2 * mean_demand))
            if left_out:
                value = max(value - holding * periods_early, values[min(max(place - left_out, first), last)])
            total += value * (chances[sold] if sold < stock else at_least[stock])
        means[row] = total


@compiled
def _greedy(held: Ints, order: int, position: int, row_starts: Ints, table: Array, orders: Ints) -> None:
    for row in range(len(held)):
        pattern, left_out, _ = _nearest_pattern(held, row, 1, order, position)
        place = row_starts[pattern] + max(held[row, 0] + left_out, 0)
        orders[row] = table[place] if place < row_starts[pattern + 1] else 0
