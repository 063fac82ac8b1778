"""Each customer of `tours` on its own: a dynamic program in which it buys its deliveries at given prices.

A visit that brings q units in period t costs `visit[t, q // width] + unit[t] * q`. With W for the value of a level
after the delivery, and V for that of a stock before it,

    W_t(y) = stage_t(y) + E V_{t+1}(max(y - D_t, 0))
    V_t(s) = min(W_t(s), min over q of the visit's cost + W_t(s + q)).

The load is chosen before the period's demand is known. A visit may bring nothing, which can only lower a bound.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.models.tours import Tours

MOST_CELLS = 10**7
"""The most entries of a table by [period, customer, level]."""
RARE = 1e-3
"""While prices are sought, each tail of demand with less than this chance counts as the nearest other demand."""
NEGLIGIBLE = 1e-7
"""A stock with less chance than this is left out of the flows, which only steer the search for prices."""

# Nominal seconds.
CELL_WORK = 8e-9
PASS_WORK = 1.2e-10
"""For each level, times the demands and buckets that are tried at it."""


class Customers(NamedTuple):
    """All customers' problems. Tables are padded to the most levels that a customer has."""

    levels: Ints
    """[customer]: its capacity plus 1."""
    stock: Ints
    """[customer]: at the start."""
    stage: Floats
    """[period, customer, level]: the expected holding and shortage cost of a period that opens with this level."""
    chances: Floats
    """[period, customer, demand]: all demands of the capacity or more count as the capacity."""


class Prices(NamedTuple):
    """What the customers pay for deliveries."""

    visit: Floats
    """[period, customer, bucket]"""
    unit: Floats
    """[period, customer]"""
    width: int
    """How many loads share a bucket. Loads beyond the last bucket cannot be had."""


class Response(NamedTuple):
    """What the customers do at some prices."""

    cost: float
    """The least expected cost of all, with what they pay."""
    visits: Floats
    """[period, customer, bucket]: the chance of a visit with such a load."""
    loads: Floats
    """[period, customer]: the expected load."""
    values: Floats
    """[period, customer, stock]: V, with zeros for after the last period."""
    level_values: Floats
    """[period, customer, level]: W."""


def tables_fit(model: Tours) -> bool:
    """Whether the customers' tables, and the laws that they are made from, are within `MOST_CELLS`."""
    longest = max(model.capacity.max() + 1, model.demand_outcomes().max())
    return bool(model.horizon * model.size * longest <= MOST_CELLS)


def under_the_law(model: Tours) -> Customers:
    """The customers' problems, for a model that `has_demand_law`."""
    return _tabulate(model, [model.demand_law(n) for n in range(model.size)])


def in_hindsight(model: Tours, demand: Floats) -> Customers:
    """The customers' problems if they know that their demands will be `demand[period, customer]`."""
    certain = np.ones((model.horizon, 1))
    return _tabulate(model, [(own[:, None], certain) for own in demand.T])


def without_rare_demands(customers: Customers) -> Customers:
    """Nearly the same problems, which are quicker to solve. They give prices, but no bound."""
    below = customers.chances.cumsum(axis=2)
    below = np.where(below < RARE, 0, below)
    below = np.where(below > 1 - RARE, 1, below)
    return customers._replace(chances=np.diff(below, axis=2, prepend=0))


def response_work(levels: Array, outcomes: Array, buckets: int) -> float:
    """The nominal seconds of `respond`, from `levels[customer]` and the number of `outcomes[period, customer]`."""
    return float((levels * (CELL_WORK + PASS_WORK * (2 * outcomes + buckets))).sum())


def respond(customers: Customers, prices: Prices) -> Response:
    """Solve every customer's problem at these prices."""
    periods, size, most = customers.stage.shape
    values = np.zeros((periods + 1, size, most))
    level_values = np.zeros((periods, size, most))
    visits = np.zeros(prices.visit.shape)
    loads = np.zeros((periods, size))
    _solve(customers, prices, values, level_values, visits, loads)
    cost = values[0, np.arange(size), customers.stock].sum()
    return Response(cost=float(cost), visits=visits, loads=loads, values=values, level_values=level_values)


@compiled
def before_demand(customers: Customers, period: int, values: Floats) -> Floats:
    """W by [customer, level] in one period, from the next period's V by [customer, stock]."""
    level_values = np.zeros(values.shape)
    for n, levels in enumerate(customers.levels):
        _expect(customers.stage[period, n], customers.chances[period, n], values[n], level_values[n, :levels])
    return level_values


def _tabulate(model: Tours, laws: list[tuple[Floats, Floats]]) -> Customers:
    """The tables, from each customer's demands and their chances by [period, outcome]."""
    levels = model.capacity.astype(np.int64) + 1
    level = np.arange(levels.max())
    stage = np.zeros((model.horizon, model.size, len(level)))
    chances = np.zeros(stage.shape)
    periods = np.arange(model.horizon)[:, None]
    for n, (demands, own_chances) in enumerate(laws):
        capacity = levels[n] - 1
        law = chances[:, n]
        np.add.at(law, (periods, demands.clip(max=capacity).astype(int)), own_chances)
        # Both are sums of positive terms, so that a tiny chance times a huge penalty is not lost to rounding.
        left = np.zeros(law.shape)
        left[:, 1:] = law.cumsum(axis=1).cumsum(axis=1)[:, :-1]
        at_least = law[:, ::-1].cumsum(axis=1)
        lost = np.zeros(law.shape)
        lost[:, :-1] = at_least.cumsum(axis=1)[:, ::-1][:, 1:]
        lost += ((demands - capacity).clip(min=0) * own_chances).sum(axis=1, keepdims=True)
        stage[:, n] = model.holding[n] * left + model.penalties[n] * lost
    return Customers(levels=levels, stock=model.data.column("stock").astype(np.int64), stage=stage, chances=chances)


@compiled
def _solve(
    customers: Customers, prices: Prices, values: Floats, level_values: Floats, visits: Floats, loads: Floats
) -> None:
    """Fill in the last four arguments, which come as zeros: the values backwards in time, and the flows forwards."""
    periods, size, most = customers.stage.shape
    cheapest = np.empty((periods, most))
    target = np.empty((periods, most), np.int64)
    queue = np.empty(most, np.int64)
    scratch = np.empty(most)
    stock_law = np.empty(most)
    for n in range(size):
        levels = customers.levels[n]
        for t in range(periods - 1, -1, -1):
            after = level_values[t, n, :levels]
            _expect(customers.stage[t, n], customers.chances[t, n], values[t + 1, n], after)
            for level in range(levels):
                scratch[level] = after[level] + prices.unit[t, n] * level
            _window_minima(scratch[:levels], prices.width, queue, cheapest[t], target[t])
            _choose(after, cheapest[t], prices.visit[t, n], prices.unit[t, n], prices.width, values[t, n, :levels])

        stock_law[:] = 0
        stock_law[customers.stock[n]] = 1
        for t in range(periods):
            scratch[:] = 0
            for stock in range(levels):
                chance = stock_law[stock]
                if chance < NEGLIGIBLE:
                    continue
                level = stock
                if values[t, n, stock] < level_values[t, n, stock]:
                    bucket = _best_bucket(cheapest[t, stock:levels], prices.visit[t, n], prices.width)
                    level = target[t, stock + bucket * prices.width]
                    visits[t, n, bucket] += chance
                    loads[t, n] += chance * (level - stock)
                scratch[level] += chance
            _meet_demand(scratch[:levels], customers.chances[t, n], stock_law)


@exact_helper
def _expect(stage: Floats, chances: Floats, following: Floats, out: Floats) -> None:
    """Fill in `out[level]`: the stage's cost, and the mean of `following[stock]` over the stock that demand leaves."""
    levels = len(out)
    emptied = 0.0  # the chance of a demand above the level
    for level in range(levels - 1, -1, -1):
        out[level] = stage[level] + emptied * following[0]
        emptied += chances[level]
    for demand in range(levels):
        chance = chances[demand]
        if chance > 0:
            enough = out[demand:]
            for left in range(len(enough)):
                enough[left] += chance * following[left]


@exact_helper
def _window_minima(costs: Floats, width: int, queue: Ints, cheapest: Floats, target: Ints) -> None:
    """For each level, fill in the least cost among it and the next `width` - 1, and the level that has it."""
    head = 0
    tail = 0
    for level in range(len(costs) - 1, -1, -1):
        while tail > head and costs[queue[tail - 1]] >= costs[level]:
            tail -= 1
        queue[tail] = level
        tail += 1
        if queue[head] >= level + width:
            head += 1
        target[level] = queue[head]
        cheapest[level] = costs[queue[head]]


@exact_helper
def _choose(after: Floats, cheapest: Floats, visit: Floats, unit: float, width: int, out: Floats) -> None:
    """Fill in V from W, and from the cheapest level of each bucket."""
    levels = len(out)
    out[:] = np.inf
    for bucket in range(min(len(visit), (levels - 1) // width + 1)):
        price = visit[bucket]
        reached = cheapest[bucket * width : levels]
        for stock in range(len(reached)):
            cost = price + reached[stock]
            out[stock] = cost if cost < out[stock] else out[stock]
    for stock in range(levels):
        out[stock] = min(after[stock], out[stock] - unit * stock)


@exact_helper
def _best_bucket(cheapest: Floats, visit: Floats, width: int) -> int:
    """The bucket that a visit is best in, where `cheapest` starts at the stock."""
    best = 0
    least = np.inf
    for bucket in range(min(len(visit), (len(cheapest) - 1) // width + 1)):
        cost = visit[bucket] + cheapest[bucket * width]
        if cost < least:
            least = cost
            best = bucket
    return best


@exact_helper
def _meet_demand(level_law: Floats, chances: Floats, stock_law: Floats) -> None:
    """Fill in the law of the closing stock, from that of the level."""
    stock_law[:] = 0
    emptied = 0.0
    for level in range(len(level_law) - 1, -1, -1):
        stock_law[0] += emptied * level_law[level]
        emptied += chances[level]
    for demand in range(len(level_law)):
        chance = chances[demand]
        if chance > 0:
            enough = level_law[demand:]
            for left in range(len(enough)):
                stock_law[left] += chance * enough[left]
