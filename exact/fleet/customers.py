"""One MDP for each kind of customer, all solved together by policy iteration.

Each morning k trips are on offer, with a chance that may depend on the stock x, and each trip used has a price:

    V(x) = sum_k offer(k | x) * max over y within k trips of profit(x, y) - price * trips + discount * E V(closing)

The Lagrangian bound sets the price, and Kleywegt's approximation the offers.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.clock import spend
from stockgym.exact.solution import ROUNDING
from stockgym.models.direct_law import Fleet

ROUND_SECONDS = 1e-4
"""Nominal seconds for any round of policy iteration."""
ENTRY_SECONDS = 3e-8
"""Nominal seconds in a round for each kind, stock and level."""

# Policy evaluation solves for two quantities at once, which lie along a last axis.
_PROFIT = 0
_TRIPS = 1


class CustomerValues(NamedTuple):
    """The solution of each kind's MDP."""

    values: Floats
    """[kind, stock]: the optimal values, net of the price of trips."""
    trips: Floats
    """[kind, stock]: the expected discounted number of trips."""
    error: Floats
    """[kind]: how far `values` can be from the optimum."""


def solve_customers(fleet: Fleet, price: float = 0, offer: Floats | None = None) -> CustomerValues:
    """Solve each kind's MDP, as if the other customers did not exist.

    Args:
        fleet: The law.
        price: What each trip costs beyond the customer's own trip cost.
        offer: [kind, stock, k]: the chance that k trips are on offer. By default, all that the fleet could make are.
    """
    kinds, size = fleet.worth.shape
    kind = np.arange(kinds)[:, None]
    stock = np.arange(size)
    trips, delivery_reward = _deliveries(fleet, price)
    offers: list[tuple[int, Array]]
    if offer is None:
        offers = [(fleet.most_trips, np.ones((kinds, size)))]
    else:
        offers = list(enumerate(offer.transpose(2, 0, 1)))

    totals: Floats = np.zeros((kinds, size, 2))
    last_sum = np.inf
    for iteration in count():
        values = totals[..., _PROFIT]
        action_values = delivery_reward + fleet.looking_ahead(values)[:, None]
        reward = np.zeros_like(totals)
        transition = np.zeros_like(fleet.closing)
        for offered, chance in offers:
            level = np.where(trips <= offered, action_values, -np.inf).argmax(axis=2)
            profit = delivery_reward[kind, stock, level] + fleet.worth[kind, level]
            reward += chance[..., None] * np.stack([profit, trips[stock, level]], axis=2)
            transition += fleet.discount * chance[..., None] * fleet.closing[kind, level]
        spend(ROUND_SECONDS + ENTRY_SECONDS * delivery_reward.size * len(offers))

        change = reward + transition @ totals - totals
        residual = abs(change[..., _PROFIT]).max(axis=1)
        rounding = ROUNDING * abs(values).max(axis=1)
        value_sum = values.sum()
        converged = iteration > 0 and (residual <= rounding).all()
        # Values rise with each new policy, so once they do not, what is left of the residual is rounding.
        stalled = iteration > 1 and value_sum <= last_sum
        if converged or stalled:
            break
        totals = np.linalg.solve(np.eye(size) - transition, reward).astype(float)
        last_sum = value_sum
    error = (residual + rounding) / (1 - fleet.discount)
    return CustomerValues(values=values, trips=totals[..., _TRIPS], error=error)


def _deliveries(fleet: Fleet, price: float) -> tuple[Ints, Floats]:
    """What it takes to bring each stock to each level.

    Returns:
        The trips, as [stock, level]; and the profit apart from the level's worth, as [kind, stock, level], with -inf
        where the level is not allowed.
    """
    stock = np.arange(fleet.worth.shape[1])
    units = stock - stock[:, None]
    trips = fleet.trips(units.clip(min=0))
    within_capacity = stock <= fleet.capacity[:, None, None]
    allowed = (units == 0) | ((units > 0) & within_capacity)
    forgone_revenue = fleet.revenue[:, None, None] * stock[:, None]
    trip_costs = (fleet.trip_cost + price)[:, None, None] * trips
    return trips, np.where(allowed, -forgone_revenue - trip_costs, -np.inf)
