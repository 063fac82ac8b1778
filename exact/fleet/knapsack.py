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
    """Find the levels with the most worth less trip costs that the fleet can reach.

    Args:
        fleet: The capacities, trip costs and vehicles.
        stock: [row, customer]: each row is a knapsack of its own.
        worth: [table, level]: what a level is worth.
        table: [row, customer]: which of the tables in `worth` applies. By default, that of the customer's kind.

    Returns:
        The levels, as [row, customer]; and the price of a vehicle in the linear relaxation, as [row].
    """
    stock = np.ascontiguousarray(stock)
    worth = np.ascontiguousarray(worth)
    if table is None and worth.size < stock.size:
        return _share_by_kind(fleet, stock, worth)
    if table is None:
        table = fleet.kind[None]
    return _share(
        stock=stock,
        worth=worth,
        table=np.ascontiguousarray(table),
        capacity=fleet.capacity[fleet.kind],
        trip_cost=fleet.trip_cost[fleet.kind],
        load=fleet.load,
        most_trips=fleet.most_trips,
        vehicles=fleet.vehicles,
    )


class LevelPolicy(Policy):
    """A policy that is a function from stocks to levels, both as [row, customer]."""

    observation = "stocks"

    def __init__(self, model: DirectDelivery, levels: Callable[[Ints], Ints]) -> None:
        self.levels = levels
        self.observation_space = model.showing("stocks").observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        stock = observations.astype(np.int64)
        return self.levels(stock) - stock, None


def knapsack_policy(model: DirectDelivery, worth: Floats) -> LevelPolicy:
    """The policy that shares out the fleet by `worth[kind, level]`."""
    return LevelPolicy(model, partial(_levels, model.fleet, worth))


def _levels(fleet: Fleet, worth: Floats, stock: Ints) -> Ints:
    levels, _ = share_fleet(fleet, stock, worth)
    return levels


def _share_by_kind(fleet: Fleet, stock: Ints, worth: Floats) -> tuple[Ints, Floats]:
    """`share_fleet`, with the options of each kind at each stock worked out once. Each such pair is a *case*."""
    kinds, stocks = np.divmod(np.arange(worth.size), worth.shape[1])
    capacity = fleet.capacity[kinds]
    gains, targets, slopes = _options(
        stocks.clip(max=capacity), worth, kinds, capacity, fleet.trip_cost[kinds], fleet.load, fleet.most_trips
    )
    return _share_cases(fleet.kind * worth.shape[1] + stock, gains, targets, slopes, fleet.vehicles)


@compiled
def _share_cases(cases: Ints, gains: Floats, targets: Ints, slopes: Floats, vehicles: int) -> tuple[Ints, Floats]:
    """The loop of `_share_by_kind`. `cases` is by [row, customer], and the options are by case."""
    rows, customers = cases.shape
    levels = np.empty((rows, customers), np.int64)
    prices = np.zeros(rows)
    own_gains = np.empty((customers, gains.shape[1]))
    own_slopes = np.empty((customers, slopes.shape[1]))
    trips = np.empty(customers, np.int64)
    for row in range(rows):
        for customer in range(customers):
            for k in range(gains.shape[1]):
                own_gains[customer, k] = gains[cases[row, customer], k]
            for k in range(slopes.shape[1]):
                own_slopes[customer, k] = slopes[cases[row, customer], k]
        prices[row] = _choose_trips(own_gains, own_slopes, vehicles, trips)
        for customer in range(customers):
            levels[row, customer] = targets[cases[row, customer], trips[customer]]
    return levels, prices


@compiled
def _share(
    stock: Ints,
    worth: Floats,
    table: Ints,
    capacity: Ints,
    trip_cost: Floats,
    load: int,
    most_trips: int,
    vehicles: int,
) -> tuple[Ints, Floats]:
    """The loop of `share_fleet`."""
    rows, customers = stock.shape
    levels = np.empty((rows, customers), np.int64)
    prices = np.zeros(rows)
    trips = np.empty(customers, np.int64)
    for row in range(rows):
        tables = table[row % len(table)]
        gains, targets, slopes = _options(stock[row], worth, tables, capacity, trip_cost, load, most_trips)
        prices[row] = _choose_trips(gains, slopes, vehicles, trips)
        for customer in range(customers):
            levels[row, customer] = targets[customer, trips[customer]]
    return levels, prices


@compiled
def _options(
    stock: Ints, worth: Floats, table: Ints, capacity: Ints, trip_cost: Floats, load: int, most_trips: int
) -> tuple[Floats, Ints, Floats]:
    """By [customer, k]: the best gain with up to k trips, its level, and the slope of the gains' concave hull."""
    customers = len(stock)
    gains = np.empty((customers, most_trips + 1))
    targets = np.empty((customers, most_trips + 1), np.int64)
    slopes = np.empty((customers, most_trips))
    for customer in range(customers):
        own_table = table[customer]
        held = stock[customer]
        best = worth[own_table, held]
        target = held
        for k in range(most_trips + 1):
            gains[customer, k] = best
            targets[customer, k] = target
            reach = min(held + (k + 1) * load, capacity[customer])
            for level in range(held + k * load + 1, reach + 1):
                gain = worth[own_table, level] - (k + 1) * trip_cost[customer]
                if gain > best:
                    best = gain
                    target = level
    _hull_slopes(gains, slopes)
    return gains, targets, slopes


@compiled
def _choose_trips(gains: Floats, slopes: Floats, vehicles: int, trips: Ints) -> float:
    """Solve one knapsack: fill in `trips[customer]`, and return the price."""
    price, idle = _solve_relaxation(slopes, vehicles, trips)
    if idle and price > 0:
        _solve_core(gains, _core(gains, trips, price), idle, trips)
    return price


@compiled
def _hull_slopes(gains: Floats, slopes: Floats) -> None:
    """Fill in `slopes[customer, k]`: what one more trip after k adds, on the concave hull of the customer's gains."""
    customers, most_trips = slopes.shape
    for customer in range(customers):
        k = 0
        previous = np.inf
        while k < most_trips:
            steepest = -1.0
            corner = k
            for further in range(k + 1, most_trips + 1):
                slope = (gains[customer, further] - gains[customer, k]) / (further - k)
                if slope > steepest:
                    steepest = slope
                    corner = further
            previous = min(previous, steepest)  # so that rounding cannot make the slopes rise
            while k < corner:
                slopes[customer, k] = previous
                k += 1


@compiled
def _solve_relaxation(slopes: Floats, vehicles: int, trips: Ints) -> tuple[float, int]:
    """Fill in `trips[customer]` with the steepest slopes. Returns the price, and how many vehicles are left idle."""
    customers, most_trips = slopes.shape
    price = _quickselect(slopes.ravel().copy(), vehicles) if vehicles < slopes.size else 0.0
    idle = vehicles
    for customer in range(customers):
        trips[customer] = 0
        for k in range(most_trips):
            trips[customer] += slopes[customer, k] > price
        idle -= trips[customer]
    if price > 0:
        for customer in range(customers):
            tied = 0
            for k in range(most_trips):
                tied += slopes[customer, k] == price
            if tied <= idle:
                trips[customer] += tied
                idle -= tied
    return price, idle


@compiled
def _quickselect(values: Floats, rank: int) -> float:
    """The value that has `rank` others before it in falling order, by Hoare's selection. It reorders them."""
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = values[rank]
        left = low
        right = high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(values[rank])


@compiled
def _core(gains: Floats, trips: Ints, price: float) -> Ints:
    """The customers in the core: for each change in a customer's trips, those with the least reduced cost."""
    customers = len(gains)
    most_trips = gains.shape[1] - 1
    kept = 2 * most_trips
    if customers <= kept * kept:
        return np.arange(customers)

    # A line for each change from -most_trips to most_trips, kept in rising order of cost.
    costs = np.full((2 * most_trips + 1, kept), np.inf)
    cheapest = np.zeros((2 * most_trips + 1, kept), np.int64)
    for customer in range(customers):
        for k in range(most_trips + 1):
            change = k - trips[customer]
            cost = gains[customer, trips[customer]] - gains[customer, k] + price * change
            line = most_trips + change
            place = kept - 1
            if change and cost < costs[line, place]:
                while place and cost < costs[line, place - 1]:
                    costs[line, place] = costs[line, place - 1]
                    cheapest[line, place] = cheapest[line, place - 1]
                    place -= 1
                costs[line, place] = cost
                cheapest[line, place] = customer

    in_core = np.zeros(customers, np.bool_)
    for customer in cheapest.ravel():
        in_core[customer] = True
    return np.flatnonzero(in_core)


@compiled
def _solve_core(gains: Floats, core: Ints, idle: int, trips: Ints) -> None:
    """Share out the idle vehicles and those of the core anew, by dynamic programming. It updates `trips`."""
    budget = idle
    for customer in core:
        budget += trips[customer]

    best = np.zeros(budget + 1)
    choice = np.zeros((len(core), budget + 1), np.uint8)
    for place, customer in enumerate(core):
        for spent in range(budget, -1, -1):
            best[spent] += gains[customer, 0]
            for k in range(1, min(spent + 1, gains.shape[1])):
                gain = best[spent - k] + gains[customer, k]
                if gain > best[spent]:
                    best[spent] = gain
                    choice[place, spent] = k

    for place in range(len(core) - 1, -1, -1):
        trips[core[place]] = choice[place, budget]
        budget -= trips[core[place]]
