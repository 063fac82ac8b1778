"""The Lagrangian bound: rent out the fleet at a price L for each trip, and let every customer hire what it likes.

    optimum <= L * vehicles / (1 - discount) + the sum of each customer's own optimum with L added to its trip cost

holds for any L >= 0, and the right side is convex in L (Adelman and Mersereau 2008, "Relaxations of weakly coupled
stochastic dynamic programs"). Its policy looks one day ahead on the customers' values, and shares out the real fleet.
What any policy loses against the bound is a sum of regrets that are never negative, with demand averaged out, so a
short simulation gives its value closely.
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
from stockgym.models.direct_law import Fleet

FEWEST_EPISODES = 32
USUAL_CUSTOMERS = 12
"""With more customers than this, a simulation has fewer episodes in proportion."""
PRICE_GROWTH = 4
"""The factor by which the price rises until the customers want no more trips than there are."""


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The Lagrangian bound at one price, with the customers' values that give it."""

    model: DirectDelivery
    price: float
    """The price of a trip: the Lagrange multiplier L."""
    values: Floats
    """[kind, stock]: each customer's optimum, with the price paid on each trip."""
    start: float
    """The bound from the start state, to within `error`."""
    error: float
    stopped: bool = False
    """Whether the time ran out before the best price was found."""

    @cached_property
    def worth(self) -> Floats:
        """[kind, level]: what a level is worth today and on all later days, by `values`."""
        return self.model.fleet.looking_ahead(self.values)

    @property
    def policy(self) -> LevelPolicy:
        """The policy that shares out the real fleet by `worth`."""
        return knapsack_policy(self.model, self.worth)

    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        """[row]: the bound today, less the expected profit and tomorrow's discounted bound. All periods are alike."""
        fleet = self.model.fleet
        stock = self.model.stocks(state)
        level = stock + self.model.repaired(stock, actions)
        shortfall = self.values[fleet.kind, stock] - fleet.profits(stock, level, self.worth)
        return np.asarray(shortfall.sum(axis=1) + self.price * fleet.vehicles)

    def episodes(self, most: int = 8192) -> int:
        """How many episodes make a simulation of modest length. Many customers average out each other's luck."""
        by_length = default_episodes(self.model, most)
        by_size = most * USUAL_CUSTOMERS // self.model.size
        return max(FEWEST_EPISODES, min(by_length, by_size))


class _Tangent(NamedTuple):
    """The bound at one price, and its slope in the price: the discounted trips that there are, less those wanted."""

    price: float
    bound: float
    slope: float
    customers: CustomerValues


def lagrangian_bound(model: DirectDelivery, deadline: float = math.inf) -> Lagrangian:
    """Find the least bound, by intersecting tangents. It is piecewise linear in the price, so the search ends.

    Args:
        model: The problem.
        deadline: A time by `stockgym.clock`. Every price gives a bound, so it then returns the least so far.
    """
    fleet = model.fleet
    supply = _trips_supplied(fleet)
    flat = ROUNDING * supply
    first_price = float(abs(fleet.worth).max()) or 1

    low = high = _tangent(fleet, 0)
    while high.slope < -flat and now() < deadline:
        low = high
        high = _tangent(fleet, PRICE_GROWTH * low.price if low.price else first_price)
    stopped = high.slope < -flat

    while low is not high and not stopped:
        price = _crossing(low, high)
        if not low.price < price < high.price:
            break
        if now() >= deadline:
            stopped = True
            break
        middle = _tangent(fleet, price)
        if middle.slope < 0:
            low = middle
        else:
            high = middle

    best = min(low, high, key=lambda tangent: tangent.bound)
    return Lagrangian(
        model=model,
        price=best.price,
        values=best.customers.values,
        start=best.bound,
        error=float(best.customers.error[fleet.kind].sum()) + ROUNDING * best.price * supply,
        stopped=stopped,
    )


def _trips_supplied(fleet: Fleet) -> float:
    """The discounted number of trips that the fleet can ever make."""
    return fleet.vehicles / (1 - fleet.discount)


def _tangent(fleet: Fleet, price: float) -> _Tangent:
    customers = solve_customers(fleet, price)
    value = float(customers.values[fleet.kind, fleet.start].sum())
    wanted = float(customers.trips[fleet.kind, fleet.start].sum())
    supply = _trips_supplied(fleet)
    return _Tangent(price=price, bound=price * supply + value, slope=supply - wanted, customers=customers)


def _crossing(low: _Tangent, high: _Tangent) -> float:
    """The price at which two tangents meet."""
    distance_at_zero = high.bound - low.bound + low.slope * low.price - high.slope * high.price
    return distance_at_zero / (low.slope - high.slope)
