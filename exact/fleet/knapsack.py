"""Sharing out the vehicles: a multiple-choice knapsack, solved exactly in time linear in the number of customers.

Give each customer the trips that gain more than a *price*, set so that the fleet just suffices. That solves the linear
relaxation, and leaves fewer than T vehicles idle, T being the most trips to one customer. Some optimum differs from it
at no more than 2 T customers, since among more there are changes that cancel out, and undoing those loses nothing. So
for each size of change only the 2 T cheapest customers matter, and dynamic programming on that *core* is exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import compiled
from stockgym.models.direct import DirectDelivery
from stockgym.models.direct_law import Fleet
from stockgym.policy import Policy


def share_fleet(fleet: Fleet, stock: Ints, worth: Floats, table: Ints | None = None) -> tuple[Ints, Floats]:
    """The levels with the most worth less trip costs, and the price of a vehicle, for each row of `stock`.

    `worth[table[row, customer], level]` is what a level is worth. Without `table`, there is one for each kind.
    """
    table = np.ascontiguousarray(fleet.kind[None] if table is None else table)
    limits = fleet.capacity[fleet.kind], fleet.trip_cost[fleet.kind], fleet.load, fleet.most_trips, fleet.vehicles
    return _share(np.ascontiguousarray(stock), np.ascontiguousarray(worth), table, *limits)


class LevelPolicy(Policy):
    """A policy that is a function from stocks to levels."""

    observation = "stocks"

    def __init__(self, model: DirectDelivery, levels: Callable[[Ints], Ints]) -> None:
        self.levels, self.observation_space = levels, model.showing("stocks").observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        stock = observations.astype(np.int64)
        return self.levels(stock) - stock, None


def knapsack_policy(model: DirectDelivery, worth: Floats) -> LevelPolicy:
    """Shares out the fleet by `worth[kind, level]`."""
    return LevelPolicy(model, partial(_levels, model.fleet, worth))


def _levels(fleet: Fleet, worth: Floats, stock: Ints) -> Ints:
    return share_fleet(fleet, stock, worth)[0]


@compiled
def _share(
    stock: Ints, worth: Floats, table: Ints, capacity: Ints, trip_cost: Floats, load: int, most: int, vehicles: int
) -> tuple[Ints, Floats]:
    count, size = stock.shape
    levels, prices = np.empty((count, size), np.int64), np.zeros(count)
    gains, targets = np.empty((size, most + 1)), np.empty((size, most + 1), np.int64)  # with up to k trips
    slopes, trips = np.empty((size, most)), np.empty(size, np.int64)
    for row in range(count):
        for customer in range(size):
            own, level = table[row % len(table), customer], stock[row, customer]
            best, target = worth[own, level], level
            for k in range(most + 1):
                gains[customer, k], targets[customer, k] = best, target
                for higher in range(level + k * load + 1, min(level + (k + 1) * load, capacity[customer]) + 1):
                    gain = worth[own, higher] - (k + 1) * trip_cost[customer]
                    if gain > best:
                        best, target = gain, higher
        prices[row], idle = _relax(gains, vehicles, slopes, trips)
        if idle and prices[row] > 0:
            _use_idle(gains, _core(gains, trips, prices[row]), idle, trips)
        for customer in range(size):
            levels[row, customer] = targets[customer, trips[customer]]
    return levels, prices


@compiled
def _relax(gains: Floats, vehicles: int, slopes: Floats, trips: Ints) -> tuple[float, int]:
    """Fill in `trips` by each customer's concave hull. Returns the price, and how many vehicles are left idle."""
    size, most = slopes.shape
    for customer in range(size):
        k, last = 0, np.inf
        while k < most:
            steepest, end = -1.0, k
            for further in range(k + 1, most + 1):
                slope = (gains[customer, further] - gains[customer, k]) / (further - k)
                if slope > steepest:
                    steepest, end = slope, further
            last = min(last, steepest)
            while k < end:
                slopes[customer, k], k = last, k + 1
    price = _ranked(slopes.ravel().copy(), vehicles) if vehicles < size * most else 0.0
    idle = vehicles
    for customer in range(size):
        trips[customer] = 0
        for k in range(most):
            trips[customer] += slopes[customer, k] > price
        idle -= trips[customer]
    for customer in range(size if price > 0 else 0):
        tied = 0
        for k in range(most):
            tied += slopes[customer, k] == price
        if tied <= idle:
            trips[customer], idle = trips[customer] + tied, idle - tied
    return price, idle


@compiled
def _ranked(values: Floats, rank: int) -> float:
    """The value that has `rank` others before it in falling order, by Hoare's selection. It reorders them."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < rank else low), (right if rank < left else high)
    return float(values[rank])


@compiled
def _core(gains: Floats, trips: Ints, price: float) -> Ints:
    """For each change in a customer's trips, the customers whom it costs least at this price."""
    size, most = len(gains), gains.shape[1] - 1
    if size <= 4 * most * most:
        return np.arange(size)
    costs, chosen = np.full((2 * most + 1, 2 * most), np.inf), np.zeros((2 * most + 1, 2 * most), np.int64)
    for customer in range(size):
        for k in range(most + 1):
            change, place = k - trips[customer], 2 * most - 1
            cost, line = gains[customer, trips[customer]] - gains[customer, k] + price * change, most + change
            if change and cost < costs[line, place]:
                while place and cost < costs[line, place - 1]:
                    costs[line, place], chosen[line, place] = costs[line, place - 1], chosen[line, place - 1]
                    place -= 1
                costs[line, place], chosen[line, place] = cost, customer
    inside = np.zeros(size, np.bool_)
    for customer in chosen.ravel():
        inside[customer] = True
    return np.flatnonzero(inside)


@compiled
def _use_idle(gains: Floats, core: Ints, idle: int, trips: Ints) -> None:
    """Share out the idle vehicles and those of the core anew, by dynamic programming."""
    budget = idle
    for customer in core:
        budget += trips[customer]
    best, choice = np.zeros(budget + 1), np.zeros((len(core), budget + 1), np.uint8)
    for place, customer in enumerate(core):
        for spent in range(budget, -1, -1):
            best[spent] += gains[customer, 0]
            for k in range(1, min(spent + 1, gains.shape[1])):
                if best[spent - k] + gains[customer, k] > best[spent]:
                    best[spent], choice[place, spent] = best[spent - k] + gains[customer, k], k
    for place in range(len(core) - 1, -1, -1):
        trips[core[place]] = choice[place, budget]
        budget -= trips[core[place]]
