"""The Lagrangian bound: rent out the fleet at a price L for each trip, and let every customer hire what it likes.

    optimum <= L * vehicles / (1 - discount) + the sum of each customer's own optimum with L added to its trip cost

holds for any L >= 0, and the right side is convex in L. Its policy looks one day ahead on the customers' values, and
shares out the real fleet. What any policy loses against the bound is a sum of regrets that are never negative, with
demand averaged out, so a short simulation gives its value closely.
"""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from stockgym.arrays import Floats, Ints
from stockgym.exact.fleet.customers import CustomerValues, solve_customers
from stockgym.exact.fleet.knapsack import LevelPolicy, knapsack_policy
from stockgym.exact.simulation import SOLVER_STREAM, default_episodes, simulated_losses
from stockgym.exact.solution import ROUNDING, Solution, total_weight
from stockgym.models.direct import DirectDelivery

CONFIDENCE, BATCHES = 0.999, 4
SPEED = 4_000_000
"""About how many days of one customer are simulated in a second."""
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


def lagrangian_bound(model: DirectDelivery) -> Lagrangian:
    """The least bound, by intersecting tangents. It is piecewise linear in the price, so that ends."""
    fleet = model.fleet
    rented = fleet.vehicles / (1 - fleet.discount)

    def tangent(price: float) -> _Tangent:
        own = solve_customers(fleet, price)
        values, trips = (float(table[fleet.kind, fleet.start].sum()) for table in own[:2])
        return _Tangent(price, price * rented + values, rented - trips, own)

    low = high = tangent(0)
    while high.slope < -ROUNDING * rented:
        low, high = high, tangent(4 * high.price or float(abs(fleet.worth).max()) or 1)
    while low is not high:
        price = (high.bound - low.bound + low.slope * low.price - high.slope * high.price) / (low.slope - high.slope)
        if not low.price < price < high.price:
            break
        new = tangent(price)
        low, high = (new, high) if new.slope < 0 else (low, new)
    best = min(low, high, key=lambda found: found.bound)
    error = float(best.customers.error[fleet.kind].sum()) + ROUNDING * best.price * rented
    return Lagrangian(model, best.price, best.customers.values, best.bound, error)


def simulated_bracket(model: DirectDelivery, seconds: float) -> Solution:
    """From the better of the bound's policy and the myopic one, at a lower confidence limit, to the bound.

    The policy is chosen on one batch of episodes and valued on others. The clock is read between batches.
    """
    began, bound, stopped = time.perf_counter(), lagrangian_bound(model), None

    days = 5 * total_weight(model.discount, None)
    if days * (model.size * bound.episodes() / BATCHES + 200) > SPEED * max(seconds, 10):
        upper, seconds = bound.start + bound.error, time.perf_counter() - began
        return Solution(None, upper, bound.policy, seconds, None, "the time limit, too short to simulate", bound.error)

    def simulate(policy: LevelPolicy, batch: int) -> Floats:
        episodes = bound.episodes() // BATCHES
        return simulated_losses(model.showing("stocks"), policy, bound.regret, episodes, batch, SOLVER_STREAM)

    policy, losses = bound.policy, simulate(bound.policy, 0)
    if time.perf_counter() < began + seconds / 3:
        if simulate(myopic := knapsack_policy(model, model.fleet.worth), 0).mean() < losses.mean():
            policy = myopic
        losses = simulate(policy, 1)
    for batch in range(2, BATCHES + 1):
        if time.perf_counter() >= began + seconds:
            stopped = "the time limit"
            break
        losses = np.concatenate([losses, simulate(policy, batch)])
    margin = stdtrit(len(losses) - 1, CONFIDENCE) * losses.std(ddof=1) / len(losses) ** 0.5
    lower, upper = float(bound.start - losses.mean() - margin) - bound.error, bound.start + bound.error
    return Solution(
        lower, upper, policy, time.perf_counter() - began, None, stopped, bound.error, confidence=CONFIDENCE
    )
