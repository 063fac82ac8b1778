"""`stockgym plan`'s orders under an order cycle, packs and a minimum, against exact dynamic programming.

python benchmarks/plan_orders.py cost | service | fitted | speed

The exact side shares no code with the planner. It works day by day on the whole state: the stock, and every order that
is on its way. The planner's cost and fill rate come from the Markov chain that its orders make, so they have no noise.
"""

import math
import sys
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from measuring import print_row, timed
from scipy import sparse, stats

from stockgym.lab import plan
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.orders import Planner
from stockgym.planning.periods import Calendar
from stockgym.planning.terms import Terms

MONDAY = pd.Timestamp("2018-01-01")
DAILY = Calendar("day", MONDAY.toordinal())
FLAT = (1,) * 7
WEEKEND = 0.6, 0.6, 0.7, 0.9, 1.3, 2, 0.9
SHUT_SUNDAY = 1, 1, 1, 1, 1.2, 1.8, 0
HISTORY = 7 * 260
"""The days that a law is fitted to."""
RARE = 1e-7
"""The chance of a demand, or of a move of the chain, that is left out."""


@dataclass(frozen=True)
class Shop:
    """One item with independent daily demand. A lost unit costs 1."""

    mean: float
    holding: float
    lead: int = 0
    pack: int = 1
    least: int = 0
    every: int = 7
    """A multiple of 7, unless all weekdays are alike."""
    shape: float = math.inf
    """Of the negative binomial law. It is Poisson if this is infinite."""
    weekdays: tuple[float, ...] = FLAT

    def law(self, day):
        mean = self.mean * self.weekdays[day % 7]
        if self.shape == math.inf or not mean:
            return stats.poisson(mean)
        return stats.nbinom(self.shape, self.shape / (self.shape + mean))

    @cached_property
    def chances(self):
        """[weekday][demand]"""
        cut = [self.law(day).pmf(np.arange(max(self.law(day).isf(RARE), 0) + 2)) for day in range(7)]
        return [law / law.sum() for law in cut]

    @property
    def cycle_demand(self):
        return sum(self.chances[day % 7] @ np.arange(len(self.chances[day % 7])) for day in range(self.every))

    def terms(self, service=None):
        money = {"price": 2, "cost": 1, "holding": self.holding} if service is None else {"service": service}
        return money | {
            "lead_time": self.lead,
            "order_every": self.every,
            "case_pack": self.pack,
            "min_order": self.least,
        }


SHOPS = {
    "packs": Shop(4, 0.02, pack=12, least=24),
    "lead 3": Shop(4, 0.02, lead=3, pack=6, least=48, shape=3),
    "lead 7, dear": Shop(3, 0.08, lead=7, pack=6, least=18, shape=2),
    "lead 10": Shop(3, 0.02, lead=10, pack=6, least=24, shape=4),
    "lead 14, dear": Shop(2, 0.08, lead=14, pack=4, least=12),
    "lead 17": Shop(1.5, 0.03, lead=17, pack=6, least=18, shape=2),
    "lead 24": Shop(1, 0.03, lead=24, pack=6, least=12),
    "slow": Shop(0.2, 0.01, lead=2, pack=6, least=24),
    "slow, lead 0": Shop(0.15, 0.004, pack=12, least=12),
    "slow, lead 16": Shop(0.3, 0.01, lead=16, pack=10, least=30, shape=0.3),
    "slow, barely worth it": Shop(0.2, 0.014, lead=5, pack=24, least=24),
    "very slow, single units": Shop(0.05, 0.01, lead=4),
    "minimum, no packs": Shop(5, 0.02, lead=2, least=55),
    "fast": Shop(60, 0.01, lead=2, pack=24, least=96, shape=10),
    "fast, large minimum": Shop(40, 0.02, lead=4, pack=50, least=400),
    "weekdays": Shop(8, 0.03, lead=4, pack=12, least=36, shape=6, weekdays=WEEKEND),
    "shut on Sundays": Shop(5, 0.02, lead=6, pack=10, least=50, weekdays=SHUT_SUNDAY),
    "cheap": Shop(6, 0.0005, lead=3, pack=12, least=60, shape=3),
    "very dear": Shop(6, 0.18, lead=1, pack=8, least=24),
    "daily, lead 4": Shop(3, 0.05, lead=4, pack=12, least=12, every=1),
}


class TrueDemand(Demand):
    """A shop's own law, as the planner takes it."""

    chain = np.ones((1, 1))
    first = np.ones(1)
    description = "the true law"

    def __init__(self, shop):
        self.at_least = [np.append(law[::-1].cumsum()[::-1], 0) for law in shop.chances]

    def tails(self, calendar, periods, units):
        return np.array([self.at_least[period % 7].take(units, mode="clip") for period in periods])[:, None]

    def log_likelihood(self, series):
        raise NotImplementedError("the true law is not fitted")

    expected = log_likelihood


class Days:
    """A shop's days as matrices, for a stock of up to `top`."""

    def __init__(self, shop):
        self.shop = shop
        days = shop.lead + shop.every
        variance = sum(shop.law(day).var() for day in range(days))
        self.top = int(shop.mean * days + 5 * math.sqrt(variance)) + max(shop.least, shop.pack) + shop.pack
        self.waiting, self.head = divmod(shop.lead, shop.every)
        self.before = self.span(range(self.head))
        self.after = self.span(range(self.head, shop.every))

    def span(self, days):
        """[stock, stock after], and [stock, 2]: what is lost and what is held."""
        stocks = np.arange(self.top + 1)
        moves = np.eye(self.top + 1)
        figures = np.zeros((self.top + 1, 2))
        for day in days:
            move = np.zeros_like(moves)
            lost = np.zeros(self.top + 1)
            for demand, chance in enumerate(self.shop.chances[day % 7]):
                move[stocks, np.maximum(stocks - demand, 0)] += chance
                lost += chance * np.maximum(demand - stocks, 0)
            figures += moves @ np.column_stack([lost, move @ stocks])
            moves = moves @ move
        return moves, figures


def least_cost(shop):
    """The least cost of a cycle in the long run, by relative value iteration on [stock, orders on their way]."""
    days = Days(shop)
    variance = sum(shop.law(day).var() for day in range(shop.every))
    largest = min(shop.cycle_demand + 4.5 * math.sqrt(variance) + shop.least + shop.pack, days.top)
    sizes = [0, *(size for size in range(shop.pack, int(largest) + 1, shop.pack) if size >= shop.least)]
    prices = np.array([1, shop.holding])
    axes = (slice(None), *[None] * days.waiting)
    stocks = np.arange(days.top + 1)
    values = np.zeros((days.top + 1, *[len(sizes)] * days.waiting))
    while True:
        on_arrival = (days.after[1] @ prices)[axes] + np.tensordot(days.after[0], values, 1)
        # Stock beyond the top is thrown away at a price that makes that pointless.
        arrived = [
            on_arrival[np.minimum(stocks + size, days.top)] + (stocks + size - days.top).clip(0)[axes] for size in sizes
        ]
        best = np.tensordot(days.before[0], np.stack(arrived, axis=1), 1).min(axis=-1)
        change = (days.before[1] @ prices)[axes] + best - values
        if change.max() - change.min() < 1e-5 * change.max():
            return change.min()
        values += 0.7 * (change - change.flat[0])


def long_run(shop, planner):
    """The cost of a cycle, the fill rate and the fill rate promised, under a planner's orders."""
    days = Days(shop)
    first = (0, *[0] * days.waiting)
    states = {first: 0}
    queue = [first]
    moves = defaultdict(float)
    figures = []
    for stock, *coming in queue:
        own = np.zeros(3)
        for share, order, promise in choices(shop, planner, stock, coming):
            arriving, *rest = (*coming, order)
            arrived = np.bincount(
                (np.arange(days.top + 1) + arriving).clip(max=days.top), days.before[0][stock], days.top + 1
            )
            own += share * np.append(days.before[1][stock] + arrived @ days.after[1], promise)
            law = share * arrived @ days.after[0]
            for left in np.flatnonzero(law > 100 * RARE).tolist():
                if (left, *rest) not in states:
                    states[left, *rest] = len(queue)
                    queue.append((left, *rest))
                moves[states[left, *rest], len(figures)] += law[left]
        figures.append(own)

    chain = sparse.csr_array((list(moves.values()), tuple(zip(*moves, strict=True))), shape=(len(queue),) * 2)
    chain = chain @ sparse.diags_array(1 / chain.sum(axis=0))
    shares = np.full(len(queue), 1 / len(queue))
    for _ in range(3000):
        shares = (shares + chain @ shares) / 2
    lost, held, promised = shares @ np.array(figures)
    return lost + shop.holding * held, 1 - lost / shop.cycle_demand, promised


def choices(shop, planner, stock, coming):
    """The share of the cycles in which each order is placed in a state, the order, and the fill rate promised."""
    due = shop.lead % shop.every + shop.every * np.arange(len(coming))

    def decide(cycle):
        return planner.decide(planner.demand.first, HISTORY + cycle * shop.every, stock, np.array(coming, float), due)

    decisions = [decide(0)]
    if decisions[0].other_order is not None:
        decisions += map(decide, range(1, 200))
    promises = {round(own.order): own.sales / own.demand for own in decisions}
    orders = [round(own.order) for own in decisions]
    return [(orders.count(order) / len(orders), order, promise) for order, promise in promises.items()]


def true_planner(shop, service=None):
    shut = tuple(day for day in range(7) if not shop.weekdays[day])
    return Planner(TrueDemand(shop), replace(DAILY, shut=shut), Terms(**shop.terms(service)))


def fitted_planner(shop, service=None):
    """The planner that `plan` uses after a long history. Its belief about a level that drifts is not followed."""
    rng = np.random.default_rng(0)
    sales = [rng.choice(len(shop.chances[day % 7]), p=shop.chances[day % 7]) for day in range(HISTORY)]
    table = pd.DataFrame({"date": pd.date_range(MONDAY, periods=HISTORY), "item": "a", "sales": sales})
    item = plan(table, **shop.terms(service)).items[0]
    return Planner(item.demand, item.history.calendar, item.terms)


def cost(*names):
    print_row("shop", "least cost", "ours", "gap", "fill rate", "promised", header=True)
    for name in names or SHOPS:
        least = least_cost(SHOPS[name])
        ours, fill_rate, promised = long_run(SHOPS[name], true_planner(SHOPS[name]))
        print_row(name, f"{least:.3f}", f"{ours:.3f}", f"{ours / least - 1:.2%}", f"{fill_rate:.1%}", f"{promised:.1%}")


def service(*names, targets=(0.85, 0.95, 0.99)):
    print_row("shop", *(f"reached for {target:.0%}" for target in targets), header=True)
    for name in names or SHOPS:
        print_row(name, *(f"{long_run(SHOPS[name], true_planner(SHOPS[name], own))[1]:.1%}" for own in targets))


def fitted(*names):
    print_row("shop", "gap in cost", "reached for 95%", "promised", header=True)
    for name in names or SHOPS:
        shop = SHOPS[name]
        gap = long_run(shop, fitted_planner(shop))[0] / least_cost(shop) - 1
        _, fill_rate, promised = long_run(shop, fitted_planner(shop, 0.95))
        print_row(name, f"{gap:.2%}", f"{fill_rate:.1%}", f"{promised:.1%}")


def speed(*names):
    def first_order(shop, target):
        return true_planner(shop, target).decide(np.ones(1), 0, shop.mean * shop.lead, np.zeros(0))

    print_row("shop", "ms for profit", "ms for a fill rate", header=True)
    for name in names or SHOPS:
        print_row(name, *(f"{1000 * timed(first_order, SHOPS[name], own, repeats=5)[1]:.1f}" for own in (None, 0.95)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, service, fitted, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
