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
ROUNDING_STEPS = 100
"""How many backups' worth of rounding the ceiling allows for."""
CALL_SECONDS = 1e-4
"""Nominal seconds to bound any interval."""
ENTRY_SECONDS = 5e-9
"""Nominal seconds to bound an interval, for each kind, stock and level."""


class Ceiling(NamedTuple):
    """A limit on one day's regret. On any day but the first, E[regret] <= E[min(regret, height)] + excess."""

    height: float
    excess: float


class _Interval(NamedTuple):
    """A range of prices. In a heap, the one with the highest bound on the regret comes first."""

    negated_bound: float
    low: float
    high: float
    likely_sum: float
    """The bound on the sum of h at `high`."""


def regret_ceiling(bound: Lagrangian, worth: Floats, deadline: float = math.inf) -> Ceiling:
    """Find a ceiling on a knapsack policy's daily regret.

    Args:
        bound: What regret is measured against.
        worth: [kind, level]: what the policy shares out the fleet by.
        deadline: A time by `stockgym.clock`. It then returns a ceiling that may be higher than it need be.
    """
    fleet = bound.model.fleet
    terms = _CustomerTerms(bound, worth)
    rent = bound.price * fleet.vehicles
    fewest_busy = fleet.vehicles - max(fleet.most_trips - 1, 0)

    def interval(low: float, high: float, likely_sum: float) -> _Interval:
        regret = rent - low * fewest_busy + likely_sum
        return _Interval(negated_bound=-regret, low=low, high=high, likely_sum=likely_sum)

    intervals = [interval(0, terms.highest_price, terms.likely_sum(terms.highest_price))]
    while len(intervals) <= HALVINGS and now() < deadline:
        highest = heapq.heappop(intervals)
        middle = (highest.low + highest.high) / 2
        heapq.heappush(intervals, interval(highest.low, middle, terms.likely_sum(middle)))
        heapq.heappush(intervals, interval(middle, highest.high, highest.likely_sum))

    customer_scale = float(abs(bound.worth).max() + abs(bound.values).max())
    rounding = ROUNDING_STEPS * ROUNDING * (rent + bound.model.size * customer_scale)
    height = max(-intervals[0].negated_bound, 0) + rounding
    worst = rent + terms.worst_sum(terms.highest_price) + rounding
    return Ceiling(height=height, excess=RISK * len(intervals) * max(worst - height, 0))


class _CustomerTerms:
    """Each customer's term h(x, p), and bounds on their sum."""

    def __init__(self, bound: Lagrangian, worth: Floats) -> None:
        self.fleet = fleet = bound.model.fleet
        stock = np.arange(worth.shape[1])
        units = stock - stock[:, None]
        self.copies = np.bincount(fleet.kind, minlength=len(worth))
        """[kind]: how many customers are of it."""
        self.possible = stock <= fleet.capacity[:, None]
        """[kind, stock]: whether it is within the capacity."""
        allowed = (units == 0) | ((units > 0) & self.possible[:, None])

        self.gains = np.empty((*worth.shape, fleet.most_trips + 1))
        """[kind, stock, trips]: the best gain, if that many trips are paid for."""
        for trips in range(fleet.most_trips + 1):
            reached = allowed & (units <= trips * fleet.load)
            best = np.where(reached, worth[:, None], -np.inf).max(axis=2)
            self.gains[..., trips] = best - trips * fleet.trip_cost[:, None]

        least_extra = np.where(allowed, (bound.worth - worth)[:, None], np.inf).min(axis=2)
        self.base = bound.values + fleet.revenue[:, None] * stock - least_extra
        """[kind, stock]: V(x) + revenue * x - F(x)."""
        self.highest_price = float((self.gains - self.gains[..., :1]).max())
        """A price at which nobody wants a trip."""

    def worst_sum(self, price: float) -> float:
        """The largest sum that any stocks give."""
        return float(self.copies @ self._at(price).max(axis=1))

    def likely_sum(self, price: float) -> float:
        """What the sum stays below, but for a chance of `RISK`, whatever levels the day before had."""
        spend(CALL_SECONDS + ENTRY_SECONDS * self.fleet.closing.size)
        terms = self._at(price)
        largest = terms.max(axis=1)
        worst = float(self.copies @ largest)
        offsets = terms - largest[:, None]
        if not offsets.any():
            return worst
        return worst + min(self._chernoff_bound(offsets), self._certain_bound(offsets))

    def _chernoff_bound(self, offsets: Floats) -> float:
        """A bound, but for a chance of `RISK`, on the sum over customers of `offsets[kind, stock]`, which are <= 0."""
        tilts = TILTS / -offsets.min()
        moments = self.fleet.closing @ np.exp(offsets[..., None] * tilts)  # [kind, level, tilt]
        largest_moments = np.where(self.possible[..., None], moments, 0).max(axis=1)
        cumulants = self.copies @ np.log(largest_moments)
        return float(((cumulants - math.log(RISK)) / tilts).min())

    def _certain_bound(self, offsets: Floats) -> float:
        """The largest sum over customers of `offsets[kind, stock]`, among the stocks that some level can lead to."""
        reachable = (self.possible[:, None] @ self.fleet.closing)[:, 0] > 0
        return float(self.copies @ np.where(reachable, offsets, -np.inf).max(axis=1))

    def _at(self, price: float) -> Floats:
        """[kind, stock]: h at this price. A stock beyond a kind's capacity repeats the term of 0."""
        trips = np.arange(self.gains.shape[2])
        best = (self.gains - price * trips).max(axis=2)
        terms = self.base - best
        return np.asarray(np.where(self.possible, terms, terms[:, :1]))
