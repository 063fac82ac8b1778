"""The Lagrangian bound: rent out the fleet at a price L for each trip, and let every customer hire what it likes.

    optimum <= L * vehicles / (1 - discount) + the sum of each customer's own optimum with L added to its trip cost

holds for any L >= 0, and the right side is convex in L. Its policy looks one day ahead on the customers' values, and
shares out the real fleet. What any policy loses against the bound is a sum of regrets that are never negative, with
demand averaged out, so a short simulation gives its value closely.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import now
from stockgym.exact.fleet.customers import CustomerValues, solve_customers
from stockgym.exact.fleet.knapsack import LevelPolicy, knapsack_policy
from stockgym.exact.simulation import default_episodes
from stockgym.exact.solution import ROUNDING
from stockgym.models.direct import DirectDelivery

FEWEST, WORK = 32, 12
"""A simulation has at least FEWEST episodes, and no more than fill WORK customers for each one asked for."""


class _Tangent(NamedTuple):
    price: float
    bound: float
    slope: float
    customers: CustomerValues


@dataclass(frozen=True, eq=False)
class Lagrangian:
    model: DirectDelivery
    price: float
    values: Floats
    """[kind, stock]: with the price paid on each trip."""
    start: float
    """The bound from the start state, to within `error`."""
    error: float
    stopped: bool = False
    """Whether the time ran out before the best price was found."""

    @cached_property
    def worth(self) -> Floats:
        return self.model.fleet.looking_ahead(self.values)

    @property
    def policy(self) -> LevelPolicy:
        return knapsack_policy(self.model, self.worth)

    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        """The bound today, less the expected profit and tomorrow's discounted bound."""
        fleet, stock = self.model.fleet, self.model.stocks(state)
        earned = fleet.profits(stock, stock + self.model.repaired(stock, actions), self.worth)
        return np.asarray((self.values[fleet.kind, stock] - earned).sum(axis=1) + self.price * fleet.vehicles)

    def episodes(self, most: int = 8192) -> int:
        """How many make a simulation of modest length. Many customers average out each other's luck."""
        return max(FEWEST, min(default_episodes(self.model, most), most * WORK // self.model.size))


def lagrangian_bound(model: DirectDelivery, deadline: float = math.inf) -> Lagrangian:
    """The least bound, by intersecting tangents. It is piecewise linear in the price, so that ends.

    Every price gives a bound, so at the `deadline` it returns the least so far.
    """
    fleet = model.fleet
    rented = fleet.vehicles / (1 - fleet.discount)

    def tangent(price: float) -> _Tangent:
        own = solve_customers(fleet, price)
        values, trips = (float(table[fleet.kind, fleet.start].sum()) for table in own[:2])
        return _Tangent(price, price * rented + values, rented - trips, own)

    low = high = tangent(0)
    while high.slope < -ROUNDING * rented and now() < deadline:
        low, high = high, tangent(4 * high.price or float(abs(fleet.worth).max()) or 1)
    stopped = high.slope < -ROUNDING * rented
    while low is not high and not stopped:
        price = (high.bound - low.bound + low.slope * low.price - high.slope * high.price) / (low.slope - high.slope)
        if not low.price < price < high.price:
            break
        if now() >= deadline:
            stopped = True
            break
        new = tangent(price)
        low, high = (new, high) if new.slope < 0 else (low, new)
    best = min(low, high, key=lambda found: found.bound)
    error = float(best.customers.error[fleet.kind].sum()) + ROUNDING * best.price * rented
    return Lagrangian(model, best.price, best.customers.values, best.bound, error, stopped)
