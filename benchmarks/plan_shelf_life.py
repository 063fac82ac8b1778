"""`stockgym plan --shelf-life` in simulated shops, against exact dynamic programming.

python benchmarks/plan_shelf_life.py shop | files | known | large | service | speed [FIRST_SEED]

The shop and its optimum share no code with the planner. An order's *regret* is what it adds to the long run's cost,
under the optimum's relative values and the true law. The mean regret of a day is the policy's loss, with little noise.
It is shown as a share of the optimum's whole cost, which is that of `perishable`: purchases, lost sales at their price,
waste and holding. It is also shown as a share of the avoidable cost, which leaves out the purchase of the mean demand.
"""

import itertools
import math
import sys
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from measuring import print_row, timed
from plan_orders import DAILY, FLAT, MONDAY, SHUT_SUNDAY, WEEKEND, TrueDemand
from scipy import sparse, stats

from stockgym.lab import plan
from stockgym.planning.shelf_orders import planner_for
from stockgym.planning.terms import Terms

RARE = 1e-9
PAST = 182
"""The days of sales that a shop has when it begins to use `plan`. Until then it replaced what it sold or threw away."""


@dataclass(frozen=True)
class Shop:
    """One item whose oldest units are sold first. Its money is by default that of the scenario `perishable`."""

    mean: float = 4
    variation: float | None = 0.5
    """Of a rounded gamma law. Demand is Poisson if this is None."""
    life: int = 3
    lead: int = 1
    price: float = 5
    cost: float = 3
    waste: float = 7
    holding: float = 1
    pack: int = 1
    least: int = 0
    every: int = 1
    weekdays: tuple[float, ...] = FLAT
    most: int = 10
    """The largest order that the optimum may place."""

    @cached_property
    def chances(self):
        """[weekday][demand]"""
        laws = []
        for mean in self.mean * np.array(self.weekdays):
            if self.variation is None or not mean:
                law = stats.poisson(mean)
            else:
                law = stats.gamma(self.variation**-2, scale=mean * self.variation**2)
            edges = np.arange(math.ceil(law.isf(RARE)) if mean else 0) + 0.5
            laws.append(np.diff(law.cdf(edges), prepend=0, append=1))
        return laws

    def demands(self, days, seed):
        uniforms = np.random.default_rng(seed).random(days)
        return [int(np.searchsorted(self.chances[day % 7].cumsum(), uniforms[day])) for day in range(days)]

    def terms(self):
        money = {"price": self.price, "cost": self.cost, "holding": self.holding, "waste_cost": self.waste}
        limits = {"order_every": self.every, "min_order": self.least}
        if self.pack > 1:
            limits["case_pack"] = self.pack
        return money | limits | {"shelf_life": self.life, "lead_time": self.lead}


def sell(shelf, demand):
    """What a demand leaves of a shelf, which is listed from the oldest units."""
    left = []
    for units in shelf:
        left.append(units - min(units, demand))
        demand -= units - left[-1]
    return left


class Optimum:
    """Relative value iteration. A state lists the stock from the oldest, and then the open orders."""

    def __init__(self, shop):
        self.shop = shop
        self.size = shop.most + 1
        self.phases = math.lcm(shop.every, 1 if shop.weekdays == FLAT else 7)
        self.days = [self._day(shop.chances[phase % 7]) for phase in range(self.phases)]
        values = np.zeros(self.size ** (shop.life + shop.lead - 1))
        for _ in range(2000):
            earlier, self.regrets = self._sweep(values)
            change = earlier - values
            self.cost = (change.max() + change.min()) / 2 / self.phases
            if np.ptp(change) < 1e-6 * self.cost:
                break
            values += 0.8 * (change - change[0])
        else:
            raise RuntimeError("the values did not settle")
        self.avoidable = self.cost - shop.cost * np.mean([law @ np.arange(len(law)) for law in shop.chances])

    def _day(self, law):
        """For each shelf, a day's expected cost, and the law of what it keeps."""
        shop = self.shop
        shelves = np.indices((self.size,) * shop.life).reshape(shop.life, -1)
        totals = shelves.cumsum(axis=0)
        rows = np.arange(shelves.shape[1])
        costs = np.zeros(len(rows))
        moves = sparse.csr_array((len(rows), len(rows) // self.size))
        for demand, chance in enumerate(law):
            left = np.diff(np.maximum(totals - demand, 0), axis=0, prepend=0)
            lost = np.maximum(demand - totals[-1], 0)
            costs += chance * (shop.price * lost + shop.waste * left[0] + shop.holding * left[1:].sum(axis=0))
            kept = self.size ** np.arange(shop.life - 1)[::-1] @ left[1:]
            moves += sparse.csr_array((np.full(len(rows), chance), (rows, kept)), shape=moves.shape)
        return costs, moves

    def _sweep(self, values):
        """The values a round of phases earlier, and [phase][state, order]: the regret."""
        shop = self.shop
        orders = np.arange(self.size)
        is_allowed = (orders % shop.pack == 0) & (orders >= shop.least)
        regrets = []
        for phase in reversed(range(self.phases)):
            costs, moves = self.days[phase]
            totals = (costs[:, None] + moves @ values.reshape(moves.shape[1], -1)).reshape(-1, self.size)
            totals += np.where((is_allowed & (phase % shop.every == 0)) | (orders == 0), shop.cost * orders, np.inf)
            values = totals.min(axis=1)
            regrets.insert(0, totals - values[:, None])
        return values, regrets

    def regret(self, day, state, order):
        place = np.ravel_multi_index(state, (self.size,) * len(state)) if state else 0
        return self.regrets[day % self.phases][place, order]


class Run:
    """A shop from day to day. Each morning, `state` is as in `Optimum`: with a lead time, today's delivery is in."""

    def __init__(self, shop, days, seed):
        self.shop = shop
        self.demands = shop.demands(days, seed)
        self.state = [0] * (shop.life + shop.lead - 1)
        self.rows = []

    @property
    def day(self):
        return len(self.rows)

    def step(self, order):
        shop = self.shop
        units = [*self.state, order]
        shelf = units[: shop.life]
        demand = self.demands[self.day]
        wasted, *kept = sell(shelf, demand)
        sales = min(demand, sum(shelf))
        cost = shop.cost * order + shop.price * (demand - sales) + shop.waste * wasted + shop.holding * sum(kept)
        self.rows.append(
            {
                "date": MONDAY + pd.Timedelta(days=self.day),
                "sales": sales,
                "closing_stock": sum(kept),
                "with_expired": sum(kept) + wasted,
                "received": shelf[-1],
                "sold_out": demand >= sum(shelf),
                "demand": demand,
                "wasted": wasted,
                "paid": cost,
            }
        )
        self.state = kept + units[shop.life :]

    def up_to(self, level, most=math.inf):
        """The order of a base-stock rule."""
        return min(max(level - sum(self.state), 0), most) if self.day % self.shop.every == 0 else 0

    def column(self, name, first=0):
        return np.array([row[name] for row in self.rows[first:]])


def told(run, file):
    """The sales and the keywords that a shop gives `plan`, for each kind of file."""
    shop = run.shop
    sales = pd.DataFrame(run.rows)
    on_shelf = run.state[: shop.life]
    total = {"stock": sum(on_shelf)} | ({"on_order": sum(run.state[shop.life :])} if shop.lead > 1 else {})
    ordered = {"on_order": sum(run.state[shop.life - 1 :])}
    by_age = [0] * (shop.life - len(on_shelf)) + on_shelf[::-1]
    columns, keywords = {
        "closing stock": (["closing_stock"], ordered),
        "closing stock, and today's total": (["closing_stock"], total),
        "closing stock that counts what expires": (["with_expired"], ordered),
        "closing stock and deliveries": (["closing_stock", "received"], ordered),
        "sold-out flags, and today's total": (["sold_out"], total),
        "sold-out flags, and the ages": (["sold_out"], total | {"stock": None, "stock_by_age": by_age}),
    }[file]
    return sales[["date", "sales", *columns]].rename(columns={"with_expired": "closing_stock"}), keywords


def planned_regret(optimum, file, days, seed):
    """The mean regret of a shop that calls `plan` every day on its own sales, and the methods that it used."""
    shop = optimum.shop
    run = Run(shop, PAST + days, seed)
    while run.day < PAST:
        run.step(run.up_to(round(shop.mean * (shop.lead + 1.25)), shop.most))
    regrets = []
    methods = Counter()
    for _ in range(days):
        sales, keywords = told(run, file)
        item = plan(sales, **shop.terms(), **keywords).items[0]
        regrets.append(optimum.regret(run.day, run.state, item.order))
        methods[item.method] += 1
        run.step(item.order)
    return np.mean(regrets), methods


def known_orders(shop, days, seed, each=None, **terms):
    """The run of a shop whose planner knows the true law and the ages, and its decisions. `each` sees every order."""
    calendar = replace(DAILY, shut=tuple(day for day in range(7) if not shop.weekdays[day]))
    planner = planner_for(TrueDemand(shop), calendar, Terms(**shop.terms() | terms))
    due = np.arange(1.0 - shop.life, shop.lead)
    run = Run(shop, days, seed)
    known = {}
    decisions = []
    while run.day < days:
        order = 0
        if run.day % shop.every == 0 and any(
            shop.weekdays[(run.day + shop.lead + day) % 7] for day in range(shop.every)
        ):
            key = run.day if terms else run.day % 7 * (shop.weekdays != FLAT), *run.state
            if key not in known:
                known[key] = planner.decide(np.ones(1), run.day, 0, np.array(run.state, float), due)
            decisions.append(known[key])
            order = round(known[key].order)
        if each:
            each(run.day, run.state, order)
        run.step(order)
    return run, decisions


def known_regrets(optimum, days, seed):
    """[day]: the regret of a planner that knows the true law, after a first fortnight."""
    regrets = []
    known_orders(optimum.shop, days + 14, seed, lambda *decision: regrets.append(optimum.regret(*decision)))
    return np.array(regrets[14:])


BAKERY = {"price": 3, "cost": 1, "waste": 0, "holding": 0.01}
DAIRY = {"price": 1.4, "cost": 1, "waste": 0.1, "holding": 0.002}
FLORIST = {"price": 12, "cost": 4, "waste": -1, "holding": 0.1}
SHOPS = {
    "`perishable`": Shop(),
    "`perishable`, lead time 2": Shop(lead=2),
    "`perishable`, lead time 0": Shop(lead=0, most=12),
    "slow florist": Shop(0.8, None, **FLORIST, most=6),
    "bakery": Shop(6, 0.7, **BAKERY, most=24),
    "dairy, lead time 2": Shop(3, 0.6, lead=2, **DAIRY, most=12),
    "busy dairy": Shop(15, 0.4, **DAIRY, most=38),
}
UNFIT = {
    "lead time 0": Shop(5, 0.8, lead=0, **BAKERY, most=25),
    "20 a day": Shop(20, 0.4, most=36),
    "shelf life 5": Shop(2, 0.9, life=5, **DAIRY, most=9),
    "shelf life 2, lead time 3": Shop(5, 0.5, life=2, lead=3, **BAKERY, most=14),
    "weekdays": Shop(5, 0.5, **BAKERY, weekdays=WEEKEND, most=25),
    "shut on Sundays": Shop(4, 0.6, **FLORIST, weekdays=SHUT_SUNDAY, most=23),
    "packs of 6": Shop(5, 0.5, **DAIRY, pack=6, most=18),
    "minimum of 10": Shop(4, 0.5, **BAKERY, least=10, most=20),
    "every 2 days": Shop(4, 0.6, **FLORIST, every=2, most=22),
    "every 4 days": Shop(4, 0.5, **BAKERY, every=4, most=22),
}
LARGE = {
    "300 a day": Shop(300, 0.6, **BAKERY),
    "300 a day, lead time 4": Shop(300, 0.4, lead=4, **DAIRY),
    "shelf life 10, weekly": Shop(12, 0.8, life=10, lead=2, every=7, **FLORIST),
    "shelf life 30, slow": Shop(0.15, None, life=30, lead=3, **FLORIST),
}
FILES = (
    "closing stock",
    "closing stock, and today's total",
    "closing stock that counts what expires",
    "closing stock and deliveries",
    "sold-out flags, and today's total",
    "sold-out flags, and the ages",
)


def shares(optimum, regrets):
    """The loss and its standard error, as a share of the whole cost and of the avoidable cost."""
    error = np.std(regrets, ddof=1) / math.sqrt(len(regrets))
    return [f"{np.mean(regrets) / cost:.2%} ± {error / cost:.2%}" for cost in (optimum.cost, optimum.avoidable)]


def planned_row(name, optimum, file, seeds, days):
    regrets, methods = zip(*(planned_regret(optimum, file, days, seed) for seed in seeds), strict=True)
    exact = sum(methods, Counter())["exact"] / (len(seeds) * days)
    print_row(name, *shares(optimum, regrets), f"{max(regrets) / optimum.cost:.2%}", f"{exact:.0%}")


def shop(seed):
    print_row("shop", "loss", "of the avoidable cost", "worst shop", "days with `exact`", header=True)
    for name, own in SHOPS.items():
        planned_row(name, Optimum(own), FILES[1], range(seed, seed + 10), days=28)


def files(seed):
    print_row("file", "loss", "of the avoidable cost", "worst shop", "days with `exact`", header=True)
    optimum = Optimum(SHOPS["bakery"])
    for file in FILES:
        planned_row(file, optimum, file, range(seed, seed + 6), days=21)


def known(seed):
    print_row("shop", "loss", "of the avoidable cost", header=True)
    for name, own in UNFIT.items():
        optimum = Optimum(own)
        print_row(name, *shares(optimum, known_regrets(optimum, 560, seed).reshape(20, -1).mean(axis=1)))


def base_stock_run(own, level, days, seed):
    run = Run(own, days, seed)
    while run.day < days:
        run.step(run.up_to(level))
    return run


def large(seed, days=1400):
    """Where no optimum is in reach: beside the base-stock level that is best on the very same demands."""
    print_row("shop", "cost, beside the best base-stock rule", "waste", "expected", header=True)
    for name, own in LARGE.items():
        run, decisions = known_orders(own, days, seed)
        levels = np.unique(np.rint(own.mean * (own.lead + own.every) * np.geomspace(0.8, 6, 40)).astype(int))
        rules = [base_stock_run(own, level, days, seed).column("paid") for level in levels.tolist()]
        best = min(rules, key=np.sum)
        leads = (run.column("paid") - best).reshape(10, -1).mean(axis=1) / best.mean()
        wasted = run.column("wasted").sum() / run.column("received").sum()
        expected = sum(own.wasted for own in decisions) / sum(own.order for own in decisions)
        print_row(name, f"{leads.mean():+.1%} ± {stats.sem(leads):.1%}", f"{wasted:.1%}", f"{expected:.1%}")


def service(seed, days=700):
    """The fill rate is the mean of those expected for each order, which has less noise than the one that came about."""
    print_row("shop", "asked for", "expected", "reached", header=True)
    chosen = SHOPS["slow florist"], UNFIT["weekdays"], UNFIT["packs of 6"], LARGE["300 a day, lead time 4"]
    names = "slow florist", "weekdays", "packs of 6", "300 a day, lead time 4"
    for (name, own), rate in itertools.product(zip(names, chosen, strict=True), (0.85, 0.97)):
        run, decisions = known_orders(own, days, seed, service=rate)
        expected = sum(own.sales for own in decisions) / sum(own.demand for own in decisions)
        sales, demands = (run.column(key, 14).reshape(14, -1).sum(axis=1) for key in ("sales", "demand"))
        print_row(
            name,
            f"{rate:.0%}",
            f"{expected:.1%}",
            f"{sales.sum() / demands.sum():.1%} ± {stats.sem(sales / demands):.1%}",
        )


def catalogue(items, seed):
    """A year of sales, from slow to fast, of which half follow the weekdays."""
    rng = np.random.default_rng(seed)
    means = np.geomspace(0.3, 200, items)[:, None] * np.where(rng.random((items, 1)) < 0.5, np.resize(WEEKEND, 364), 1)
    demands = rng.negative_binomial(6, 6 / (6 + means))
    shelves = np.ceil(1.6 * means).astype(int)
    return pd.DataFrame(
        {
            "date": np.tile(pd.date_range(MONDAY, periods=364), items),
            "item": np.repeat(np.arange(items).astype(str), 364),
            "sales": np.minimum(demands, shelves).ravel(),
            "closing_stock": np.maximum(shelves - demands, 0).ravel(),
        }
    )


def speed(seed, items=100):
    print_row("terms", "ms an item, on one core", header=True)
    sales = catalogue(items, seed)
    for terms in ({}, {"shelf_life": 3}, {"shelf_life": 3, "service": 0.95}, {"shelf_life": 14}, {"shelf_life": 365}):
        terms = {"price": 3, "cost": 1, "lead_time": 1, "workers": 1} | terms
        plan(catalogue(4, seed), **terms)
        print_row(dict(list(terms.items())[4:]) or "it keeps", f"{1000 * timed(plan, sales, **terms)[1] / items:.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shop, files, known, large, service, speed)}
    parts[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 0)
