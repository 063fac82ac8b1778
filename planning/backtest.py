"""Replaying an item's own history, under our orders and under two usual rules.

All three start from the same first part of the file. From there on, each sees only the sales that its own orders allow.
Where the file itself sold out, demand was never seen. It is drawn from a fit to that first part, given the file's sales
so far. So nothing that happens in a period depends on a later one.

All three keep to the order cycle, the case pack and the minimum. A part of a period in the lead time counts as a whole.
Stock with a shelf life ages, and the oldest is sold first.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from stockgym.arrays import Array, Floats, Ints
from stockgym.planning.expiry import newest_first
from stockgym.planning.fitting import fit
from stockgym.planning.fitting.ahead import looking_ahead
from stockgym.planning.fitting.levels import Form
from stockgym.planning.fitting.pooling import own_form
from stockgym.planning.limits import Limits
from stockgym.planning.orders import RARITY, Planner
from stockgym.planning.periods import History, Series
from stockgym.planning.shelf_orders import planner_for
from stockgym.planning.terms import DIGITS, Terms

FEWEST = 7
"""The recorded periods that each part needs."""
GROWTH = 1.25
"""Our demand is fitted anew whenever the history has grown by this factor."""
TREND_FITS_A_YEAR = 13
"""A demand with a trend is fitted anew this often, or a line that has turned would be followed for months."""
RECENT = 28
"""The periods that the sales-based rule looks back on."""
KAPLAN_MEIER_LEVELS = 500
"""Beyond this many, that rule counts sales in packs."""
DRAWN_LEVELS = 100
"""The values among which an unseen demand is drawn."""
MAX_SAFETY_FACTOR = 40
"""A normal demand passes this many standard deviations with a chance that rounds to 0."""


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


class Backtest(NamedTuple):
    """An item's results, by the name of the method."""

    replays: dict[str, Replay]
    waste: dict[str, float]
    """What expired or perished, in the file's units."""


class Method(ABC):
    """A way to order, which is asked once in each order cycle. `unit` is how many of the terms' units make a count."""

    def __init__(self, terms: Terms, unit: float = 1.0, form: Form | None = None) -> None:
        self.terms = terms
        self.form = form
        """The item's promotions and prices, which are known in advance."""
        self.unit = unit
        self.limits = Limits.of(terms, unit)
        self.covers = min(terms.order_every, terms.whole_life or terms.order_every)
        """The periods that a delivery is for."""

    @property
    def service_level(self) -> float:
        """The critical ratio of a whole order cycle, kept below 1."""
        terms = self.terms
        if terms.margin <= 0:
            return 0.0
        each_period = terms.holding if terms.perishable else terms.overage
        overage = terms.overage + (self.covers - 1) * each_period
        if terms.shelf_life is not None:  # a rough chance that a unit which is left over expires
            overage += terms.waste_loss * (self.covers / terms.shelf_life) ** 2
        return min(terms.margin / (terms.margin + overage), 1 - RARITY)

    def up_to(self, level: float, stock: float, arrivals: Floats) -> float:
        """The least order within the limits that brings the stock and what is on order up to a level."""
        return self.limits.at_least(round(level - stock - float(arrivals.sum()), DIGITS))

    @abstractmethod
    def order(self, past: Series, stock: float, arrivals: Floats) -> float:
        """The order, given the method's own sales so far, its stock, and its open orders from the oldest."""

    def order_by_age(self, past: Series, by_age: Floats, arrivals: Floats) -> float:
        """The same for stock with a shelf life, which is 1, 2 and more periods old. A usual rule counts all of it."""
        if self.terms.order_every >= (self.terms.whole_life or math.inf):  # all is gone before this order comes
            return self.order(past, 0.0, arrivals[:0])
        return self.order(past, float(by_age.sum()), arrivals)


class Planned(Method):
    """The orders of `plan` for the item alone. Between fits, only the belief is updated."""

    planner: Planner
    belief: Floats

    def __init__(self, terms: Terms, unit: float = 1.0, form: Form | None = None) -> None:
        super().__init__(terms, unit, form)
        self.fitted_on = 0
        self.seen = 0

    def order(self, past: Series, stock: float, arrivals: Floats) -> float:
        return self._decide(past, stock, arrivals, np.arange(len(arrivals), dtype=float))

    def order_by_age(self, past: Series, by_age: Floats, arrivals: Floats) -> float:
        due = np.arange(-len(by_age), len(arrivals), dtype=float)
        return self._decide(past, 0.0, np.append(by_age[::-1], arrivals), due)

    def _decide(self, past: Series, stock: float, arrivals: Floats, due: Floats) -> float:
        if self._is_stale(past):
            self.planner = planner_for(fit(past, self.form), past.calendar, self.terms, self.unit)
            self.fitted_on = len(past)
            self.belief = self.planner.demand.infer(past).beliefs[-1]
        else:
            for period in range(self.seen, len(past)):
                self.belief = self.planner.demand.updated(self.belief, past.part(period, period + 1))
        self.seen = len(past)
        planner = self.planner
        ahead = looking_ahead(planner.demand, past)
        if ahead is not planner.demand:
            planner = planner_for(ahead, past.calendar, self.terms, self.unit)
        order = planner.decide(self.belief, past.end, stock, arrivals, due).order
        return self.limits.pack * round(order / self.limits.pack)

    def _is_stale(self, past: Series) -> bool:
        if len(past) >= GROWTH * self.fitted_on:
            return True
        years = (len(past) - self.fitted_on) / past.calendar.per_year
        return self.planner.demand.extrapolates and years * TREND_FITS_A_YEAR >= 1


class SalesBased(Method):
    """Orders up to the mean of recent sales over the lead time and an order cycle, plus a normal safety stock.

    That is the newsvendor's, or for a fill rate the one whose expected shortage is the share of a cycle's demand that
    may be lost.
    """

    def order(self, past: Series, stock: float, arrivals: Floats) -> float:
        sales = past.counts[past.informative][-RECENT:]
        terms = self.terms
        if not len(sales) or not (terms.service or self.service_level):
            return 0
        periods = len(arrivals) + self.covers
        if terms.service is None:
            factor = special.ndtri(self.service_level)
        else:
            shortage = (1 - terms.service) * self.covers * sales.mean()
            factor = _safety_factor(shortage / (sales.std() * math.sqrt(periods))) if sales.std() else 0.0
        safety_stock = factor * sales.std() * math.sqrt(periods)
        return self.up_to(math.ceil(periods * sales.mean() + safety_stock), stock, arrivals)


def _safety_factor(shortage: float) -> float:
    """The z at which a standard normal demand passes z by `shortage` on average."""

    def excess(z: float) -> float:
        return float(math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z) - shortage)

    return float(optimize.brentq(excess, -shortage - 1, MAX_SAFETY_FACTOR))


class KaplanMeier(Method):
    """Orders up to the newsvendor's quantile of the product-limit estimate, or to the level that has the fill rate.

    It follows Huh, Levi, Rusmevichientong and Orlin (2011). What the estimate cannot place is put at twice the largest
    sale, so that the rule explores.
    """

    def order(self, past: Series, stock: float, arrivals: Floats) -> float:
        informative = past.informative
        terms = self.terms
        if not (terms.service or self.service_level) or not informative.any():
            return 0
        pack = math.ceil((past.counts.max() + 1) / KAPLAN_MEIER_LEVELS)
        law = product_limit(past.counts[informative] // pack, past.sold_out[informative])
        total = law
        periods = len(arrivals) + self.covers
        for _ in range(periods - 1):
            total = np.trim_zeros(np.convolve(total, law).round(12), "b")
        if terms.service is None:
            packs = int(np.searchsorted(total.cumsum(), self.service_level))
        else:
            shortages = (1 - total.cumsum())[::-1].cumsum()[::-1]
            allowed = (1 - terms.service) * self.covers * (law @ np.arange(len(law)))
            packs = int(np.sum(shortages > allowed))
        return self.up_to(pack * packs + pack // 2 * periods, stock, arrivals)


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


def backtest(history: History, terms: Terms, warm_up: int | None) -> Backtest | None:
    """Each method's replay; or None if either part of the history is too short.

    Args:
        history: The item's sales.
        terms: Its money, its lead time and the limits on its orders. Without prices, the profits are 0.
        warm_up: The length of the first part, by default a half.
    """
    split = len(history.sales) // 2 if warm_up is None else warm_up
    recorded = history.recorded
    if min(recorded[:split].sum(), recorded[split:].sum()) < FEWEST:
        return None
    unit = replace(history, sales=history.sales[:split]).unit
    series = history.series(unit)
    form = own_form(history)
    demands = demands_behind(series, recorded, split, form)
    terms = terms.model_copy(update={"lead_time": math.ceil(terms.lead_time), "shelf_life": terms.whole_life})
    waste_loss = terms.cost if terms.shelf_life is None else terms.waste_loss

    replays = {}
    waste = {}
    for name, method in METHODS.items():
        shelves = shelves_under(method(terms, unit, form), series, recorded, demands, split)
        levels = shelves.levels[split:]
        wasted = shelves.wasted[split:]
        sales = np.minimum(levels, demands[split:])
        unseen = (sales - series.counts[split:]).clip(min=0).sum()
        left = (levels - sales - wasted * (terms.shelf_life is not None)) * recorded[split:]
        # What was for a single shut day would not have been ordered. Anything else that expires on one is lost.
        is_for_one_day = terms.order_every == 1 and (terms.perishable or terms.shelf_life == 1)
        thrown_away = (wasted * recorded[split:] if is_for_one_day else wasted).sum()
        profit = terms.margin * sales.sum() - terms.holding * left.sum() - waste_loss * thrown_away
        # A unit that was not sold would have been thrown away, or kept.
        unsold_loss = terms.waste_loss if terms.shelf_life == 1 else terms.keeping
        replays[name] = Replay(
            profit=unit * float(profit) if terms.has_prices else 0.0,
            sales=unit * float(sales.sum()),
            demand=unit * float(demands[split:].sum()),
            unseen_sales=unit * float(unseen),
            unseen_profit=unit * float((terms.margin + unsold_loss) * unseen) if terms.has_prices else 0.0,
            periods=int(recorded[split:].sum()),
        )
        waste[name] = unit * float(thrown_away)
    return Backtest(replays=replays, waste=waste)


def demands_behind(series: Series, recorded: Array, split: int, form: Form | None = None) -> Ints:
    """[period]: the file's sales, with a draw of the demand in place of each recorded sell-out from `split` on."""
    demands = series.counts.copy()
    hidden = np.flatnonzero(series.sold_out & recorded)
    hidden = hidden[hidden >= split]
    if not len(hidden):
        return demands

    demand = fit(series.part(0, split), form)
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


class Shelves(NamedTuple):
    """A replay's stock, by period."""

    levels: Floats
    """What it opens with."""
    wasted: Floats
    """What is thrown away at its end."""


def shelves_under(method: Method, series: Series, recorded: Array, demands: Ints, split: int) -> Shelves:
    """The stock under a method's orders, from `split` on.

    The replay begins with an order, and with mean sales arriving in each period until that one does.
    """
    terms = method.terms
    lead_time = int(terms.lead_time)
    seen = replace(series, counts=series.counts.copy(), sold_out=series.sold_out.copy())
    mean_sales = round(series.counts[:split][recorded[:split]].mean())
    pipeline = deque([float(mean_sales)] * lead_time)
    levels = np.zeros(len(series))
    wasted = np.zeros(len(series))
    life = terms.whole_life
    deliveries = np.zeros(life or 1)  # the latest, newest first
    stock = 0.0
    for period in range(split, len(series)):
        order = 0.0
        covered = series.start + period + lead_time + np.arange(terms.order_every)
        if (period - split) % terms.order_every == 0 and series.calendar.is_open(covered).any():
            past = seen.part(0, period)
            arrivals = np.array(pipeline, float)
            if terms.perishable:  # all is gone before this order comes
                order = method.order(past, 0.0, arrivals[:0])
            elif life is None:
                order = method.order(past, stock, arrivals)
            else:
                order = method.order_by_age(past, newest_first(deliveries[:-1], stock), arrivals)
        pipeline.append(order)
        deliveries = np.append(pipeline.popleft(), deliveries[:-1])
        stock = round(stock + float(deliveries[0]), DIGITS)
        levels[period] = stock

        if recorded[period]:
            seen.counts[period] = min(stock, demands[period])
            seen.sold_out[period] = demands[period] >= stock
            stock = max(stock - int(demands[period]), 0)
        if terms.perishable and (period + 1 - split - lead_time) % terms.order_every == 0:
            wasted[period] = stock
        elif life is not None:
            wasted[period] = max(round(stock - deliveries[:-1].sum(), DIGITS), 0)
        stock -= float(wasted[period])
    return Shelves(levels=levels, wasted=wasted)
