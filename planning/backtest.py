"""Replaying an item's own history, under our orders and under two usual rules.

All three start from the same first part of the file. From there on, each sees only the sales that its own orders allow.
Where the file itself sold out, demand was never seen. It is drawn from a fit to that first part, given the file's sales
so far. So nothing that happens in a period depends on a later one.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats, Ints
from stockgym.planning.fitting import fit
from stockgym.planning.orders import RARITY, Planner
from stockgym.planning.periods import History, Series
from stockgym.planning.terms import Terms

FEWEST = 7
"""The recorded periods that each part needs."""
GROWTH = 1.25
"""Our demand is fitted anew whenever the history has grown by this factor."""
RECENT = 28
"""The periods that the sales-based rule looks back on."""
KAPLAN_MEIER_LEVELS = 500
"""Beyond this many, that rule counts sales in packs."""
DRAWN_LEVELS = 100
"""The values among which an unseen demand is drawn."""


class Replay(NamedTuple):
    """One method's totals over the replayed periods, in the file's units."""

    profit: float
    sales: float
    demand: float
    unseen_sales: float
    """Those of `sales` that are beyond what the file records."""
    unseen_profit: float
    """The part of `profit` that rests on them."""
    periods: int


class Method(ABC):
    """A way to order, which is asked period by period."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @property
    def service_level(self) -> float:
        """The critical ratio, kept below 1."""
        return min(self.terms.critical_ratio, 1 - RARITY)

    @abstractmethod
    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        """The order, given the method's own sales so far, its stock, and its open orders from the oldest."""


class Planned(Method):
    """The orders of `plan`. Between fits, only the belief is updated."""

    planner: Planner
    belief: Floats

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self.fitted_on = 0
        self.seen = 0

    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        if len(past) >= GROWTH * self.fitted_on:
            self.planner = Planner(fit(past), past.calendar, self.terms)
            self.fitted_on = len(past)
            self.belief = self.planner.demand.infer(past).beliefs[-1]
        else:
            for period in range(self.seen, len(past)):
                self.belief = self.planner.demand.updated(self.belief, past.part(period, period + 1))
        self.seen = len(past)
        return round(self.planner.decide(self.belief, past.end, stock, arrivals.astype(float)).order)


class SalesBased(Method):
    """Orders up to the mean of recent sales over the lead time and a period, plus the newsvendor's safety stock."""

    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        sales = past.counts[past.informative][-RECENT:]
        if not len(sales) or not self.service_level:
            return 0
        periods = len(arrivals) + 1
        safety_stock = special.ndtri(self.service_level) * sales.std() * math.sqrt(periods)
        level = math.ceil(periods * sales.mean() + safety_stock)
        return max(level - stock - int(arrivals.sum()), 0)


class KaplanMeier(Method):
    """Orders up to the newsvendor's quantile of the product-limit estimate.

    It follows Huh, Levi, Rusmevichientong and Orlin (2011). What the estimate cannot place is put at twice the largest
    sale, so that the rule explores.
    """

    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        informative = past.informative
        if not self.service_level or not informative.any():
            return 0
        pack = math.ceil((past.counts.max() + 1) / KAPLAN_MEIER_LEVELS)
        law = product_limit(past.counts[informative] // pack, past.sold_out[informative])
        total = law
        for _ in arrivals:
            total = np.trim_zeros(np.convolve(total, law).round(12), "b")
        packs = int(np.searchsorted(total.cumsum(), self.service_level))
        rounded_off = pack // 2 * (len(arrivals) + 1)
        return max(pack * packs + rounded_off - stock - int(arrivals.sum()), 0)


METHODS: dict[str, type[Method]] = {"stockgym": Planned, "sales-based": SalesBased, "Kaplan-Meier": KaplanMeier}


def product_limit(counts: Ints, sold_out: Array) -> Floats:
    """The Kaplan-Meier estimate of the law of demand, from 0 to twice the largest count.

    A sell-out at 5 says that demand passed 4, and nothing of whether it stopped at 5.
    """
    size = 2 * max(int(counts.max()), 1)
    seen = np.bincount(counts[~sold_out], minlength=size)
    censored = np.bincount(counts[sold_out], minlength=size)
    at_risk = (seen + censored)[::-1].cumsum()[::-1] - censored
    survival = np.cumprod(1 - seen / np.maximum(at_risk, 1))
    return np.asarray(-np.diff(survival, prepend=1, append=0))


def backtest(history: History, terms: Terms, warm_up: int | None) -> dict[str, Replay] | None:
    """Each method's replay, by its name; or None if either part of the history is too short.

    Args:
        history: The item's sales.
        terms: Its money and lead time.
        warm_up: The length of the first part, by default a half.
    """
    split = len(history.sales) // 2 if warm_up is None else warm_up
    recorded = history.recorded
    if min(recorded[:split].sum(), recorded[split:].sum()) < FEWEST:
        return None
    unit = replace(history, sales=history.sales[:split]).unit
    series = history.series(unit)
    demands = demands_behind(series, recorded, split)

    replays = {}
    for name, method in METHODS.items():
        levels = levels_under(method(terms), series, recorded, demands, split)[split:]
        sales = np.minimum(levels, demands[split:])
        unseen = (sales - series.counts[split:]).clip(min=0).sum()
        left = (levels - sales)[recorded[split:]].sum()
        replays[name] = Replay(
            profit=unit * float(terms.margin * sales.sum() - terms.keeping * left),
            sales=unit * float(sales.sum()),
            demand=unit * float(demands[split:].sum()),
            unseen_sales=unit * float(unseen),
            unseen_profit=unit * float((terms.margin + terms.keeping) * unseen),
            periods=int(recorded[split:].sum()),
        )
    return replays


def demands_behind(series: Series, recorded: Array, split: int) -> Ints:
    """[period]: the file's sales, with a draw of the demand in place of each recorded sell-out from `split` on."""
    demands = series.counts.copy()
    hidden = np.flatnonzero(series.sold_out & recorded)
    hidden = hidden[hidden >= split]
    if not len(hidden):
        return demands

    demand = fit(series.part(0, split))
    beliefs = demand.infer(series).beliefs
    uniforms = np.random.default_rng(0).random(len(series))
    for period in hidden:
        now = series.periods[period : period + 1]
        belief = beliefs[period - 1] @ demand.chain
        least = demands[period]
        top = max(demand.top(series.calendar, now, belief, RARITY), 2 * least, 1)
        units = np.unique(np.linspace(least, top, DRAWN_LEVELS).astype(np.int64))
        tails = belief @ demand.tails(series.calendar, now, units.clip(min=1))[0]
        tails = np.where(units > 0, tails, 1)
        # Inverse transform sampling, given a demand of at least the sales.
        reached = np.sum(tails > uniforms[period] * tails[0])
        demands[period] = units[max(reached - 1, 0)]
    return demands


def levels_under(method: Method, series: Series, recorded: Array, demands: Ints, split: int) -> Ints:
    """[period]: the stock that it opens with, from `split` on. The replay begins with a full pipeline of mean sales."""
    terms = method.terms
    seen = replace(series, counts=series.counts.copy(), sold_out=series.sold_out.copy())
    mean_sales = round(series.counts[:split][recorded[:split]].mean())
    pipeline = deque([mean_sales] * terms.lead_time)
    levels = np.zeros(len(series), np.int64)
    stock = 0
    for period in range(split, len(series)):
        order = 0
        if series.calendar.is_open(np.array(series.start + period + terms.lead_time)):
            # What perishes is gone before this order comes.
            arrivals = np.array([] if terms.perishable else pipeline, np.int64)
            order = method.order(seen.part(0, period), stock, arrivals)
        pipeline.append(order)
        stock += pipeline.popleft()
        levels[period] = stock

        if recorded[period]:
            seen.counts[period] = min(stock, demands[period])
            seen.sold_out[period] = demands[period] >= stock
            stock -= int(seen.counts[period])
        if terms.perishable:
            stock = 0
    return levels
