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
"""Recorded periods, in each part."""
GROWTH = 1.25
"""Our demand is fitted anew whenever the history has grown by this factor."""
RECENT = 28
"""The periods that the sales-based rule looks back on."""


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
    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @abstractmethod
    def order(self, past: Series, stock: int, arrivals: Ints) -> int: ...


class Planned(Method):
    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        self.fitted_on = self.seen = 0

    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        if len(past) >= GROWTH * self.fitted_on:
            self.planner, self.fitted_on = Planner(fit(past), past.calendar, self.terms), len(past)
            self.belief: Floats = self.planner.demand.infer(past).beliefs[-1]
        else:
            for period in range(self.seen, len(past)):
                self.belief = self.planner.demand.updated(self.belief, past.part(period, period + 1))
        self.seen = len(past)
        return round(self.planner.decide(self.belief, past.end, stock, arrivals.astype(float)).order)


class SalesBased(Method):
    """Up to the mean of recent sales over the lead time and a period, plus the newsvendor's safety stock."""

    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        sales, periods = past.counts[past.telling][-RECENT:], len(arrivals) + 1
        if not len(sales) or not self.terms.critical_share:
            return 0
        safety = special.ndtri(min(self.terms.critical_share, 1 - RARITY)) * sales.std() * math.sqrt(periods)
        return max(math.ceil(periods * sales.mean() + safety) - stock - int(arrivals.sum()), 0)


class KaplanMeier(Method):
    """Up to the newsvendor's quantile of the product-limit estimate (after Huh, Levi, Rusmevichientong and Orlin 2011).

    What it cannot place is put at twice the largest sale, so that the rule explores.
    """

    def order(self, past: Series, stock: int, arrivals: Ints) -> int:
        if not self.terms.critical_share or not past.telling.any():
            return 0
        pack = math.ceil((past.counts.max() + 1) / 500)
        total = law = product_limit(past.counts[past.telling] // pack, past.sold_out[past.telling])
        for _ in arrivals:
            total = np.trim_zeros(np.convolve(total, law).round(12), "b")
        level = int(np.searchsorted(total.cumsum(), min(self.terms.critical_share, 1 - RARITY)))
        return max(pack * level + pack // 2 * (len(arrivals) + 1) - stock - int(arrivals.sum()), 0)


def product_limit(counts: Ints, sold_out: Array) -> Floats:
    """The law of demand. A sell-out at 5 says that demand passed 4, and nothing of whether it stopped at 5."""
    size = 2 * max(int(counts.max()), 1)
    stops, cuts = (np.bincount(counts[which], minlength=size) for which in (~sold_out, sold_out))
    at_risk = (stops + cuts)[::-1].cumsum()[::-1] - cuts
    return np.asarray(-np.diff(np.cumprod(1 - stops / np.maximum(at_risk, 1)), prepend=1, append=0))


METHODS: dict[str, type[Method]] = {"stockgym": Planned, "sales-based": SalesBased, "Kaplan-Meier": KaplanMeier}


def backtest(history: History, terms: Terms, warm_up: int | None) -> dict[str, Replay] | None:
    """`warm_up` is the length of the first part, by default a half. None if either part is too short."""
    split = len(history.sales) // 2 if warm_up is None else warm_up
    if min(part.sum() for part in np.split(history.recorded, [split])) < FEWEST:
        return None
    series = history.series(unit := replace(history, sales=history.sales[:split]).unit)
    demands, found = demands_behind(series, history.recorded, split), {}
    for name, method in METHODS.items():
        levels = levels_under(method(terms), series, history.recorded, demands, split)
        sales = np.minimum(levels, demands)[split:]
        unseen, left = (
            (sales - series.counts[split:]).clip(min=0).sum(),
            (levels[split:] - sales)[history.recorded[split:]].sum(),
        )
        profit = terms.margin * sales.sum() - terms.keeping * left
        totals = unit * np.array(
            [profit, sales.sum(), demands[split:].sum(), unseen, (terms.margin + terms.keeping) * unseen]
        )
        found[name] = Replay._make([*totals.tolist(), int(history.recorded[split:].sum())])
    return found


def demands_behind(series: Series, recorded: Array, split: int) -> Ints:
    """The file's sales, with a draw in place of each sell-out after `split`."""
    demands, hidden = series.counts.copy(), np.flatnonzero(series.sold_out & recorded)
    if not len(hidden := hidden[hidden >= split]):
        return demands
    demand, luck = fit(series.part(0, split)), np.random.default_rng(0).random(len(series))
    beliefs = demand.infer(series).beliefs
    for period in hidden:
        now, ahead, least = series.periods[period : period + 1], beliefs[period - 1] @ demand.chain, demands[period]
        top = max(demand.top(series.calendar, now, ahead, RARITY), 2 * least, 1)
        units = np.unique(np.linspace(least, top, 100).astype(np.int64))
        tails = np.where(units > 0, ahead @ demand.tails(series.calendar, now, units.clip(min=1))[0], 1)
        demands[period] = units[max(np.sum(tails > luck[period] * tails[0]) - 1, 0)]
    return demands


def levels_under(method: Method, series: Series, recorded: Array, demands: Ints, split: int) -> Ints:
    """The stock that each period opens with, from `split` on. It begins with a full pipeline of mean sales."""
    own = replace(series, counts=series.counts.copy(), sold_out=series.sold_out.copy())
    usual, levels, stock = round(series.counts[:split][recorded[:split]].mean()), np.zeros(len(series), np.int64), 0
    arrivals, lead = deque([usual] * method.terms.lead_time), method.terms.lead_time
    kept = 0 if method.terms.perishable else lead  # the open orders that may still be there when this one comes
    for period in range(split, len(series)):
        is_due = series.calendar.is_open(np.array(series.start + period + lead))
        arrivals.append(method.order(own.part(0, period), stock, np.array(arrivals, np.int64)[:kept]) if is_due else 0)
        levels[period] = stock = stock + arrivals.popleft()
        if recorded[period]:
            own.counts[period], own.sold_out[period] = min(stock, demands[period]), demands[period] >= stock
            stock -= int(own.counts[period])
        stock *= not method.terms.perishable
    return levels
