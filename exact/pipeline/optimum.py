"""The least long-run average cost, by relative value iteration on a table over the stock and the open orders.

With a stock x, open orders q_1..q_L-1 and a new order q_L, a sweep is (Zipkin 2008)

    h(x, q_1..q_L-1) <- cost(x) + min over q_L of E h(max(x - demand, 0) + q_1, q_2..q_L).

After a sweep that changed the values by d, the optimum lies within [min d, max d], and the greedy policy costs at most
the upper end (Odoni 1969).
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from stockgym.arrays import Array, Ints, Observations
from stockgym.clock import now, spend
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.models.lost_sales import LostSales
from stockgym.policy import FunctionPolicy, Policy

MAX_ENTRIES = 40_000_000
"""The most pairs of a state and an order in a table."""
MAX_LEAD_TIME = 29
"""The longest lead time: a table has an axis for each period of it."""
STEP = 0.9
"""The share of a sweep's change that is made. Stopping short of 1 keeps a periodic chain from cycling."""

# Nominal seconds in a sweep, for each matrix product, state, entry of the table and multiplication.
PRODUCT_SECONDS = 1e-5
STATE_SECONDS = 3e-8
ENTRY_SECONDS = 2e-9
MULTIPLICATION_SECONDS = 3e-11


@dataclass(frozen=True, eq=False)
class Table:
    """A function of the stock and the open orders, as an array with an axis for each."""

    entries: Array

    def __call__(self, held: Observations | Ints) -> Array:
        """The entries at `held[..., column]`. An order beyond the table counts as its largest."""
        largest = np.array(self.entries.shape) - 1
        places = np.minimum(held.astype(np.int64), largest)
        return np.asarray(self.entries[tuple(np.moveaxis(places, -1, 0))])


def table_shape(model: LostSales) -> tuple[int, ...]:
    """The sizes of the axes for the stock, the open orders and the new one.

    Unless the model limits an order, the limit is the newsvendor's for one period.
    """
    largest_order = model.newsvendor(1) if model.max_order is None else model.max_order
    orders = min(largest_order, model.position_cap) + 1
    return model.position_cap + 1, *[orders] * model.lead_time


def fits(model: LostSales) -> bool:
    """Whether the model's table is small enough for `iterate_values`."""
    return math.prod(table_shape(model)) <= MAX_ENTRIES and model.lead_time <= MAX_LEAD_TIME


def iterate_values(model: LostSales, gap: float, seconds: float) -> tuple[Solution, Table]:
    """Bracket the least average cost by relative value iteration.

    Args:
        model: A problem that `fits`.
        gap: The relative width at which to stop.
        seconds: When to stop in any case, after at least one sweep.

    Returns:
        The solution, in costs; and the relative values h.
    """
    began = now()
    shape = table_shape(model)
    stocks, orders = shape[:2]
    position = reduce(np.add.outer, [np.arange(size, dtype=np.int16) for size in shape])
    barred = position > model.position_cap
    possible = ~barred[..., 0]
    costs = model.costs.reshape(-1, *[1] * (model.lead_time - 1))

    values = np.zeros(shape[:-1])
    later = np.empty(shape)  # the mean of the next state's value, for each state and order
    while True:
        for arriving in range(orders):
            fitting = stocks - arriving
            means = model.closing[:fitting, :fitting] @ values[arriving:].reshape(fitting, -1)
            later[:fitting, arriving] = means.reshape(fitting, *shape[2:])
        np.putmask(later, barred, np.inf)
        change = (costs + later.min(axis=-1) - values)[possible]
        spend(PRODUCT_SECONDS * orders + STATE_SECONDS * values.size)
        spend(later.size * (ENTRY_SECONDS + MULTIPLICATION_SECONDS * stocks))

        lower = float(change.min())
        upper = float(change.max())
        rounding = ROUNDING * float(abs(values).max() + model.costs.max())
        closed = upper - lower <= max(gap * lower, 4 * rounding)
        if closed or now() >= began + seconds:
            break
        values[possible] += STEP * (change - change[0])

    policy = FunctionPolicy(Table(later.argmin(axis=-1)))
    policy.observation_space = model.observation_space
    solution = Solution(
        lower=lower - rounding,
        upper=upper + rounding,
        policy=policy,
        seconds=now() - began,
        stopped=None if closed else "the time limit",
        rounding=rounding,
        sense="cost",
    )
    return solution, Table(values)


def bound_by_shorter_lead_time(model: LostSales, gap: float, seconds: float, policy: Policy) -> Solution:
    """Bound the least average cost from below, by the optimum at the longest lead time whose table fits.

    Args:
        model: A problem whose own table need not fit.
        gap: The relative width at which the shorter problem counts as solved.
        seconds: When to stop in any case.
        policy: What the solution offers as its policy. Nothing is proved of it, so there is no upper end.
    """
    began = now()
    shorter = _shortened(model)
    relaxed, _ = iterate_values(shorter, gap, seconds)
    if relaxed.stopped:
        stopped = f"the limits on its table and time, so the lower end is a bound for lead time {shorter.lead_time}"
    else:
        stopped = f"the limit on its table, so the lower end is the optimum at lead time {shorter.lead_time}"
    return Solution(
        lower=relaxed.lower,
        upper=None,
        policy=policy,
        seconds=now() - began,
        stopped=stopped,
        sense="cost",
    )


def _shortened(model: LostSales) -> LostSales:
    """The model at the longest lead time whose table fits, and without `max_order`. Its optimum is a lower bound.

    With a shorter lead time, one can copy any policy by placing each order that much later. The position is then never
    higher, so the limit on it may stay.
    """

    def at(lead_time: int) -> LostSales:
        position = min(model.position_cap, model.newsvendor(lead_time + 1))
        return model.replace(lead_time=lead_time, max_order=None, max_position=position)

    lead_time = 1
    while lead_time < model.lead_time and fits(at(lead_time + 1)):
        lead_time += 1
    return at(lead_time)
