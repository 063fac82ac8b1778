"""The least long-run average cost, by relative value iteration on a table over the stock and the open orders.

After a sweep that changed the values by d, the optimum lies within [min d, max d], and the greedy policy costs at most
the upper end (Odoni's bounds).
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.clock import now, spend
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.models.lost_sales import LostSales
from stockgym.policy import FunctionPolicy

MAX_ENTRIES = 40_000_000
"""Of a state and an order."""
MAX_LEAD_TIME = 29
"""A table has an axis for each period of it."""
STEP = 0.9
"""Stopping short of a full step keeps a periodic chain from cycling."""
PRODUCT_SECONDS, STATE_SECONDS, ENTRY_SECONDS, MULTIPLICATION_SECONDS = 1e-5, 3e-8, 2e-9, 3e-11
"""Nominal seconds in a sweep: for each matrix product, state, entry of the table and multiplication."""


@dataclass(frozen=True, eq=False)
class Table:
    """An entry for each stock and open orders. An order beyond the table counts as its largest."""

    entries: Array

    def __call__(self, held: Observations | Ints) -> Array:
        places = np.minimum(held.astype(np.int64), np.array(self.entries.shape) - 1)
        return np.asarray(self.entries[tuple(np.moveaxis(places, -1, 0))])


def table_shape(model: LostSales) -> tuple[int, ...]:
    """The stock, the open orders and the new one. Unless it is given, an order's limit is the newsvendor's."""
    most = model.newsvendor(1) if model.max_order is None else model.max_order
    return model.position_cap + 1, *[min(most, model.position_cap) + 1] * model.lead_time


def fits(model: LostSales) -> bool:
    return np.prod(table_shape(model), dtype=float).item() <= MAX_ENTRIES and model.lead_time <= MAX_LEAD_TIME


def iterate_values(model: LostSales, gap: float, seconds: float) -> tuple[Solution, Table]:
    """In costs, with the relative values."""
    began, shape = now(), table_shape(model)
    position = reduce(np.add.outer, [np.arange(size, dtype=np.int16) for size in shape])
    barred = position > model.position_cap
    possible, costs = ~barred[..., 0], model.costs.reshape(-1, *[1] * (model.lead_time - 1))
    values, later = np.zeros(shape[:-1]), np.empty(shape)
    while True:
        for arriving in range(shape[1]):
            stocks = shape[0] - arriving
            following = model.closing[:stocks, :stocks] @ values[arriving:].reshape(stocks, -1)
            later[:stocks, arriving] = following.reshape(stocks, *shape[2:])
        np.putmask(later, barred, np.inf)
        change = (costs + later.min(axis=-1) - values)[possible]
        rounding = ROUNDING * float(abs(values).max() + model.costs.max())
        lower, upper = float(change.min()), float(change.max())
        spend(PRODUCT_SECONDS * shape[1] + STATE_SECONDS * values.size)
        spend(later.size * (ENTRY_SECONDS + MULTIPLICATION_SECONDS * shape[0]))
        closed = upper - lower <= max(gap * lower, 4 * rounding)
        if closed or now() >= began + seconds:
            break
        values[possible] += STEP * (change - change[0])
    policy = FunctionPolicy(Table(later.argmin(axis=-1)))
    policy.observation_space, stopped = model.observation_space, None if closed else "the time limit"
    ends = lower - rounding, upper + rounding
    return Solution(*ends, policy, now() - began, None, stopped, rounding, "cost"), Table(values)


def solve_pipeline(model: LostSales, gap: float, seconds: float) -> Solution:
    """Where the table does not fit, the optimum at the longest lead time that does: waiting longer never costs less."""
    if fits(model):
        return iterate_values(model, gap, seconds)[0]
    began = now()
    shorter = _shortened(model)
    relaxed = iterate_values(shorter, gap, seconds)[0]
    level = round(model.mean_demand * (model.lead_time + 1))
    cap = min(round(model.mean_demand) + 1, int(model.choices) - 1)
    stopped = f"the limit on its table, so the lower end is the optimum at lead time {shorter.lead_time}"
    if relaxed.stopped:
        stopped = f"the limits on its table and time, so the lower end is a bound for lead time {shorter.lead_time}"
    return Solution(relaxed.lower, None, FunctionPolicy(UpTo(level, cap)), now() - began, None, stopped, sense="cost")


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


@dataclass(frozen=True)
class UpTo:
    """Lifts the position towards a level, by no more than a cap."""

    level: int
    cap: int

    def __call__(self, held: Observations) -> Floats:
        return np.asarray((self.level - held.sum(axis=1)).clip(0, self.cap))
