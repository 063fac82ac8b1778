"""How large one day's regret against the Lagrangian bound can be, under a policy that shares the fleet by a knapsack.

The policy maximises the sum over customers of gain(x, y) = worth[y] - trip_cost * trips, for stocks x and levels y.
With M vehicles and at most T trips to a customer, LP duality gives a price p >= 0, which depends on the stocks, with

    the sum of the gains >= p * (M - T + 1) + the sum of G(x, p),    G(x, p) = max over y of gain(x, y) - p * trips,

since the relaxation leaves fewer than T vehicles idle. So with the bound's price L and values V,

    regret <= L * M - p * (M - T + 1) + the sum of h(x, p),    h(x, p) = V(x) + revenue * x - F(x) - G(x, p),

where F(x) is the least, over the levels from x, by which the bound's worth exceeds the policy's. Whatever yesterday's
levels were, today's stocks are independent, so Chernoff's inequality bounds the sum of h but for a tiny chance. That is
far below the worst case when customers are many. The price is unknown, so its range is cut into intervals, and the one
with the highest bound is halved again and again. As h rises with p, an interval's two ends bound all of it.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.clock import now, spend
from stockgym.exact.fleet.lagrangian import Lagrangian
from stockgym.exact.solution import ROUNDING

RISK = 1e-11
"""The chance that one interval's bound fails on one day."""
HALVINGS = 100
"""The most intervals that are halved."""
TILTS = 2.0 ** np.arange(-4, 7)
"""The exponents that Chernoff's inequality is tried with, for each unit of the widest range of one customer's h."""
CALL_SECONDS, ENTRY_SECONDS = 1e-4, 5e-9
"""Nominal seconds to bound an interval: in any case, and for each kind, stock and level."""


class Ceiling(NamedTuple):
    """On any day but the first, E[regret] <= E[min(regret, height)] + excess."""

    height: float
    excess: float


def regret_ceiling(bound: Lagrangian, worth: Floats, deadline: float = math.inf) -> Ceiling:
    """For the knapsack policy with `worth[kind, level]`. At the `deadline` it returns a ceiling that may be higher."""
    sums, fleet = _Sums(bound, worth), bound.model.fleet
    rent = bound.price * fleet.vehicles
    busy = fleet.vehicles - max(fleet.most_trips - 1, 0)

    def interval(low: float, high: float, likely: float) -> tuple[float, float, float, float]:
        """Its bound comes first, negated for the heap. `likely` is the bound on the sum of h at `high`."""
        return -(rent - low * busy + likely), low, high, likely

    intervals = [interval(0, sums.highest_price, sums.likely(sums.highest_price))]
    while len(intervals) <= HALVINGS and now() < deadline:
        _, low, high, likely = heapq.heappop(intervals)
        middle = (low + high) / 2
        heapq.heappush(intervals, interval(low, middle, sums.likely(middle)))
        heapq.heappush(intervals, interval(middle, high, likely))
    rounding = 100 * ROUNDING * (rent + bound.model.size * float(abs(bound.worth).max() + abs(bound.values).max()))
    height = max(-intervals[0][0], 0) + rounding
    worst = rent + sums.worst(sums.highest_price) + rounding
    return Ceiling(height, RISK * len(intervals) * max(worst - height, 0))


class _Sums:
    """Bounds on the sum over customers of h(x, p). Arrays are by kind and stock, then by level or by trips."""

    def __init__(self, bound: Lagrangian, worth: Floats) -> None:
        self.fleet = fleet = bound.model.fleet
        self.copies = np.bincount(fleet.kind, minlength=len(worth))
        stock = np.arange(worth.shape[1])
        self.possible = stock <= fleet.capacity[:, None]

        self.gains = np.empty((*worth.shape, fleet.most_trips + 1))
        units = stock - stock[:, None]
        allowed = (units == 0) | ((units > 0) & self.possible[:, None])
        for trips in range(fleet.most_trips + 1):
            reached = allowed & (units <= trips * fleet.load)
            best = np.where(reached, worth[:, None], -np.inf).max(axis=2)
            self.gains[..., trips] = best - trips * fleet.trip_cost[:, None]
        least_extra = np.where(allowed, (bound.worth - worth)[:, None], np.inf).min(axis=2)
        self.base = bound.values + fleet.revenue[:, None] * stock - least_extra
        self.highest_price = float((self.gains - self.gains[..., :1]).max())
        """At this price nobody wants a trip."""

    def worst(self, price: float) -> float:
        """Over all stocks."""
        return float(self.copies @ self._terms(price).max(axis=1))

    def likely(self, price: float) -> float:
        """What the sum stays below, but for a chance of `RISK`, whatever levels the day before had."""
        spend(CALL_SECONDS + ENTRY_SECONDS * self.fleet.closing.size)
        terms = self._terms(price)
        tops = terms.max(axis=1)
        below = terms - tops[:, None]
        if not below.any():
            return float(self.copies @ tops)
        tilts = TILTS / -below.min()
        moments = self.fleet.closing @ np.exp(below[..., None] * tilts)  # [kind, level, tilt]
        cumulants = self.copies @ np.log(np.where(self.possible[..., None], moments, 0).max(axis=1))
        chernoff = float(((cumulants - math.log(RISK)) / tilts).min())
        # A stock that no level can lead to does not count.
        reachable = (self.possible[:, None] @ self.fleet.closing)[:, 0] > 0
        certain = float(self.copies @ np.where(reachable, below, -np.inf).max(axis=1))
        return float(self.copies @ tops) + min(chernoff, certain)

    def _terms(self, price: float) -> Floats:
        """h. A stock beyond a kind's capacity repeats that of 0."""
        best = (self.gains - price * np.arange(self.gains.shape[2])).max(axis=2)
        terms = self.base - best
        return np.asarray(np.where(self.possible, terms, terms[:, :1]))
