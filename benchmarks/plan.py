"""`stockgym plan`: its estimates, its policy, its profit on real demand, and its speed.

python benchmarks/plan.py estimates | policy | real SALES_FOLDER | speed SALES_FOLDER
"""

import sys
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import shops
from measuring import print_row, run_measured
from scipy.special import softmax

import stockgym
from stockgym.exact import Solution
from stockgym.exact.reference import reference
from stockgym.lab import evaluate, plan
from stockgym.models.censored import Censored
from stockgym.models.tabular import Situation
from stockgym.planning.orders import Planner
from stockgym.planning.periods import Series

MONEY = {"price": 14, "cost": 12, "holding": 1}


def mean_errors(draw, steady, seeds, days=365):
    """[shop]: the errors of our mean and of mean sales, against the mean of the true demands; and the sell-outs."""
    truths, tables = {}, []
    for seed in seeds:
        demand = draw(rng := np.random.default_rng(seed), days)
        truths[str(seed)] = demand.mean()
        tables.append(shops.sales_table(str(seed), demand, shops.shelves(rng, demand, steady)))
    found = pd.concat([plan(table, **MONEY).frame() for table in tables])
    return abs(found.mean_demand - pd.Series(truths)), abs(found.mean_sales - pd.Series(truths)), found.sold_out


def estimates(seeds=range(30)):
    print_row("demand", "in the fitted families", "shelf varies", "shelf steady", "days sold out", header=True)
    for name, draw in (shops.INSIDE | shops.OUTSIDE).items():
        both = [mean_errors(draw, steady, seeds) for steady in (False, True)]
        ratios = [f"{ours.mean() / sales.mean():.2f}" for ours, sales, _ in both]
        print_row(name, "yes" if name in shops.INSIDE else "no", *ratios, f"{np.mean([own[2] for own in both]):.0%}")


class Roomy(Censored):
    """The default `censored`, with a shelf for 30. A plan that overrates the largest demand then pays for it."""

    def __init__(self, **keys):
        chain = np.pad(Censored().chain, (0, 20))
        chain[11:, 10] = 1
        super().__init__(**{"transition": chain} | keys)

    def starts(self):
        return self.knowing(np.array([0]), np.array([5])), np.ones(1)

    @cached_property
    def tables(self):
        return replace(super().tables, prior=np.eye(31)[5])


class PlannedPolicy(stockgym.Policy):
    """A plan's own orders and beliefs, from raw observations of `censored`."""

    observation = "raw"

    def __init__(self, item):
        self.planner = Planner(item.demand, item.history.calendar, item.terms)

    def act(self, observations, memory=None):
        demand, (stock, sales) = self.planner.demand, observations[:, :2].astype(int).T
        seen = Series(self.planner.calendar, 0, sales, (stock == 0) & (memory is not None))
        belief = softmax(
            demand.log_likelihood(seen) + np.log(demand.first if memory is None else memory @ demand.chain), 1
        )
        if self.planner.is_censored_model:  # what `decide` does, for all rows at once
            return self.planner.bracket_policy.choose(
                Situation(0 * stock, stock.clip(max=demand.largest), belief)
            ), belief
        orders = [self.planner.decide(own, 0, held, np.zeros(0)).order for own, held in zip(belief, stock, strict=True)]
        return (stock + orders).clip(max=30), belief


def censored_history(model, rule, seed, periods=1000):
    """The sales of a shop that followed a named policy, or `random` levels, or one level."""
    policy = None if rule == "random" or isinstance(rule, int) else stockgym.agents.named_policy(model, rule)
    rng, shown = np.random.default_rng(seed), model.showing(policy and policy.observation)
    state, memory, rows = shown.begin(1), None, []
    for _ in range(periods):
        action = rng.integers(3, 9, 1) if rule == "random" else np.array([rule])
        if policy:
            action, memory = policy.act(shown.observe(state), memory)
        level = shown.levels(state, action)[0]
        state, _ = shown.step(state, action, shown.draw(state, action, rng))
        rows.append((shown.locate(state)[1][0], level))
    return shops.sales_table("item", *np.array(rows).T)


def policy_gap(model, rule, seed, **terms):
    item = plan(censored_history(model, rule, seed), **MONEY, **terms).items[0]
    episodes = 1000 if (policy := PlannedPolicy(item)).planner.is_censored_model else 30
    score = evaluate(Roomy(), policy, episodes=episodes, optimum=Solution(None, None, policy, 0))
    return reference(model).gap(score.value)  # levels above the largest demand do not raise the optimum


def policy(seeds=range(20)):
    model = stockgym.scenario("censored")
    print_row("the history's orders", "mean gap", "worst", "within 2%", "mean gap without `--discount`", header=True)
    for rule in ("optimal", "k-design", "myopic", "sales-as-demand", "random", 7, 5):
        gaps, plain = (
            np.array([policy_gap(model, rule, seed, discount=own) for seed in seeds]) for own in (0.95, None)
        )
        within = f"{sum(gaps < 0.02)} of {len(gaps)}"
        print_row(rule, f"{gaps.mean():.2%}", f"{gaps.max():.2%}", within, f"{plain.mean():.2%}")


def real(folder):
    yaz = Path(folder, "yaz")
    print_row("price", "critical share", "stockgym", "sales-based", "Kaplan-Meier", "items won", header=True)
    for price in (10.5, 12, 19):
        terms = {"price": price, "cost": 10, "holding": 1.5}
        found = plan(yaz / "yaz_target.csv", dates=yaz / "yaz_data.csv", warm_up=28, **terms)
        won = sum(max(own.backtest.values()) is own.backtest["stockgym"] for own in found.items)
        profits = [f"{row['profit']:,.0f}" for row in found.backtest()]
        print_row(price, f"{found.items[0].terms.critical_ratio:.2f}", *profits, f"{won} of {len(found.items)}")


def speed(folder):
    sales, flags = (pd.read_csv(next(Path(folder, "vn2").glob(f"*{name}.csv"))) for name in ("Sales", "In Stock"))
    with tempfile.TemporaryDirectory() as scratch:
        for copies in (1, 1, 10):  # the first may compile
            for name, table in (("sales", sales), ("flags", flags)):
                stores = [table.assign(Store=table.Store + 1000 * copy) for copy in range(copies)]
                pd.concat(stores).to_csv(f"{scratch}/{name}.csv", index=False)
            options = ["--price", "2", "--cost", "1", "--holding", "0.2", "--lead-time", "2"]
            seconds, megabytes = run_measured("plan", "sales.csv", "--in-stock", "flags.csv", *options, cwd=scratch)
            print(f"{copies * len(sales):,} series: {seconds:.0f} s, and at most {megabytes:,.0f} MB in all")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (estimates, policy, real, speed)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
