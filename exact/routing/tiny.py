"""The optimum of a tiny `tours` instance with sampled demand, by backward induction on all stocks at once.

With s for the stocks, y for the levels after the tour, and x for the units that the depot has shipped so far,

    W_t(x, y) = the customers' expected holding and shortage + E V_{t+1}(x, max(y - D_t, 0))
    V_t(x, s) = min over y >= s of tour(y > s) + unit_t * sum(y - s) + W_t(x + sum(y - s), y),

where the loads fit the vehicle and x stays within what the depot has had. Where the depot cannot run out, x is left
out. The tours are the environment's own.
"""

import math
import time
from typing import Any

import numpy as np

from stockgym import clock
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import compiled
from stockgym.exact.routing.carrier import most_carried
from stockgym.exact.routing.customers import Customers, under_the_law
from stockgym.exact.routing.limits import OutOfTimeError, check_time
from stockgym.exact.routing.planning import TOLERANCE
from stockgym.exact.routing.relaxation import cost_of_idle_depot, unit_costs
from stockgym.exact.solution import Solution
from stockgym.models.tours import Tours
from stockgym.policy import Policy

MOST_VALUES = 2**26
"""The most numbers that the tables may hold."""
MOST_LEVELS = 4096
"""Of one customer, whose moves from level to stock are a square matrix."""
EXACT_FRACTIONS = 1024
"""Amounts in such parts of a unit are summed, and observed, without rounding."""

# Nominal seconds.
PASS_WORK = 2e-5
STATE_WORK = 1e-9
"""For each state and subset, in one pass."""


class TinyPolicy(Policy):
    """Takes the best loads, given `level_values[period, shipped, level of each customer...]`, which is W."""

    observation = "stocks"
    deterministic = True

    def __init__(self, model: Tours, level_values: Floats) -> None:
        self.model = model.showing("stocks")
        self.observation_space = self.model.observation_space
        self.level_values = level_values
        self.lengths = _tour_lengths(model)
        self.unit_costs = unit_costs(model)
        self.supply = _supply(model)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        distinct, alike = np.unique(observations[:, [*range(self.model.size + 1), -1]], axis=0, return_inverse=True)
        loads = np.array([self._best_loads(row[0], row[1:-1].astype(int), int(row[-1])) for row in distinct])
        return self.model.actions_for(self.model.read(observations).stock, loads[alike.ravel()]), None

    def _best_loads(self, depot: float, stock: Ints, periods_left: int) -> Floats:
        period = self.model.horizon - max(periods_left, 1)
        values = self.level_values[period]
        shipped = round(self.supply[period] - float(depot)) if len(values) > 1 else 0
        levels = np.ix_(*(np.arange(own, end) for own, end in zip(stock, values.shape[1:], strict=True)))
        carried = sum(level - own for level, own in zip(levels, stock, strict=True))
        subset = sum((level > own) << n for n, (level, own) in enumerate(zip(levels, stock, strict=True)))
        after = np.clip(shipped + carried, 0, len(values) - 1)
        costs = self.lengths[subset] + self.unit_costs[period] * carried + values[(after, *levels)]
        costs[carried > min(self.model.vehicle, depot)] = np.inf
        return np.array(np.unravel_index(costs.argmin(), costs.shape), float)


def exact_work(model: Tours) -> float:
    """The nominal seconds of `solve_tiny`; inf if its tables would be too large, or rounding could decide."""
    levels = model.capacity + 1
    if levels.max() > MOST_LEVELS or np.log2(levels).sum() + model.size > math.log2(MOST_VALUES):
        return np.inf
    if _rounding_decides(model):
        return np.inf
    shipments = _shipments(model)
    if model.horizon * max(shipments * levels.prod(), model.demand_outcomes().max()) > MOST_VALUES:
        return np.inf
    slices = 1 if shipments == 1 else shipments + model.capacity.sum()
    return float(model.horizon * slices * _slice_work(model))


def solve_tiny(model: Tours, deadline: float) -> Solution | None:
    """The optimum in costs, for a model that `has_demand_law` and has a finite `exact_work`; None if time runs out."""
    started = time.perf_counter()
    customers = under_the_law(model)
    try:
        level_values, start = _induction(model, customers, deadline)
    except OutOfTimeError:
        return None
    idle = cost_of_idle_depot(model)
    rounding = TOLERANCE * max(abs(idle + start), 1)
    return Solution(
        lower=idle + start - rounding,
        upper=idle + start + rounding,
        policy=TinyPolicy(model, level_values),
        seconds=time.perf_counter() - started,
        rounding=rounding,
        sense="cost",
    )


def _induction(model: Tours, customers: Customers, deadline: float) -> tuple[Floats, float]:
    """W by [period, shipped, level of each customer...], and V at the start."""
    shipments = _shipments(model)
    shape = tuple(customers.levels)
    totals = np.indices(shape).sum(axis=0).ravel()
    states = np.arange(len(totals))
    lengths = _tour_lengths(model)
    unit = unit_costs(model)
    supply = _supply(model)
    work = _slice_work(model)

    level_values = np.empty((model.horizon, shipments, *shape))
    values = np.zeros((shipments, len(states)))
    for t in reversed(range(model.horizon)):
        level_values[t] = _expectation(customers, t, values.reshape(shipments, *shape))
        bought = level_values[t].reshape(shipments, -1) + unit[t] * totals
        # A tour leaves the units shipped less the customers' stocks as they were, so each difference is on its own.
        differences = [0] if shipments == 1 else range(-totals.max(), shipments)
        for difference in differences:
            check_time(deadline)
            shipped = difference + totals if shipments > 1 else 0 * totals
            is_possible = (shipped >= 0) & (shipped < shipments) & (shipped <= supply[t])
            costs = np.where(is_possible, bought[shipped.clip(0, shipments - 1), states], np.inf)
            best = _best_tours(costs, customers.levels, totals, lengths, most_carried(model)) - unit[t] * totals
            values[shipped[is_possible], states[is_possible]] = best[is_possible]
            clock.spend(work)
    return level_values, float(values[0, np.ravel_multi_index(tuple(customers.stock), shape)])


def _expectation(customers: Customers, period: int, values: Floats) -> Floats:
    """W from the next period's V, both by [shipped, one axis for each customer]."""
    stage = np.zeros(values.shape[1:])
    for n, levels in enumerate(customers.levels):
        level = np.arange(levels)[:, None]
        moves = np.zeros((levels, levels))
        np.add.at(moves, (level, (level - level.T).clip(min=0)), customers.chances[period, n, :levels])
        values = np.moveaxis(np.tensordot(moves, values, (1, n + 1)), 0, n + 1)
        own = np.moveaxis(stage, n, -1)
        own += customers.stage[period, n, :levels]
    return values + stage


@compiled
def _best_tours(costs: Floats, levels: Ints, totals: Ints, lengths: Floats, vehicle: int) -> Floats:
    """For each state, the least of a tour's length plus the cost of the state that its loads lead to.

    Args:
        costs: [state], with the last customer's level varying fastest.
        levels: [customer]: how many it has.
        totals: [state]: the sum of the levels.
        lengths: [subset]: of its tour.
        vehicle: Its capacity.
    """
    best = costs.copy()
    raised = np.empty((len(lengths), len(costs)))  # the least cost after raising just that subset's levels
    full = totals[-1]
    # There is a pass for each total that the vehicle can reach, and one for all stocks from which it fills everyone.
    for reach in range(vehicle, full + 1):
        for state in range(len(costs)):
            raised[0, state] = costs[state] if totals[state] <= reach else np.inf
        stride = len(costs)
        for n in range(len(levels)):
            block = stride
            stride //= levels[n]
            for rest in range(2**n):
                before = raised[rest]
                after = raised[2**n + rest]
                for first in range(0, len(costs), block):
                    last = first + block - stride
                    after[last : first + block] = np.inf
                    for state in range(last - 1, first - 1, -1):
                        above = np.uint64(state + stride)
                        after[np.uint64(state)] = min(after[above], before[above])
        for state in range(len(costs)):
            if min(totals[state] + vehicle, full) == reach:
                for subset in range(1, len(lengths)):
                    best[state] = min(best[state], lengths[subset] + raised[subset, state])
    return best


def _slice_work(model: Tours) -> float:
    """The nominal seconds of `_best_tours`."""
    passes = model.capacity.sum() - most_carried(model) + 1
    return float(PASS_WORK + STATE_WORK * (passes + 2) * (model.capacity + 1).prod() * (2**model.size + 1))


def _supply(model: Tours) -> Floats:
    """[period]: all that the depot has had."""
    return np.asarray(model.data.depot.stock + model.production[:-1].cumsum())


def _rounding_decides(model: Tours) -> bool:
    """Whether the depot could run out with fractions that sum to a whole unit only to within rounding.

    The environment may then have that unit or not, by the order of its sums.
    """
    amounts = np.append(model.production, model.data.depot.stock)
    supply = _supply(model)
    can_run_out = supply < most_carried(model) * np.arange(1, model.horizon + 1) + 1
    is_nearly_whole = abs(supply - supply.round()) < 1 / EXACT_FRACTIONS
    return bool((amounts * EXACT_FRACTIONS % 1).any() and (can_run_out & is_nearly_whole).any())


def _shipments(model: Tours) -> int:
    """How many values x takes: 1 if the depot cannot run out."""
    most = most_carried(model) * np.arange(1, model.horizon + 1)
    supply = _supply(model)
    return 1 if (most <= supply).all() else max(int(min(most[-1], supply[-1])) + 1, 2)


def _tour_lengths(model: Tours) -> Floats:
    """[subset]: the length of the environment's tour, where bit n says whether customer n is visited."""
    visited = np.arange(2**model.size)[:, None] >> np.arange(model.size) & 1
    return np.array([model.tour(row > 0)[1] for row in visited])
