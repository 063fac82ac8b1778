"""Replays of the VN2 challenge (Vandeput 2025) on blocks of its own history.

    python benchmarks/vn2.py VN2_FOLDER [--tuning] [--service X] [--lightgbm]

A block has 8 weeks, with orders in the first 6. An order serves the third week from now, unmet demand is lost at 1 a
unit, and closing stock costs 0.2 a unit. Weeks 3 to 8 are scored, where the item was really in stock. Each block starts
with two weeks of the benchmark's forecast on the shelf and nothing on order. Every method sees the recorded sales and
flags up to the week before its order.

The last six blocks are for the result. `--tuning` replays the six before them, and only those may guide a change.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import print_row

from stockgym.lab import plan

WEEKS = 8
LEAD_TIME = 2
BLOCKS = 6
HOLDING = 0.2
RECENT = 13
"""The weeks that the benchmark's forecast averages."""
SAFETY = 0.967
"""The simple rule's safety stock, over the root of its forecast."""


class Weeks(NamedTuple):
    """Sales and in-stock flags, each with a row for every store and product, and a column for every week."""

    sales: pd.DataFrame
    in_stock: pd.DataFrame

    @classmethod
    def read(cls, folder):
        sales, flags = (
            pd.read_csv(next(Path(folder).glob(f"*{name}.csv")), index_col=[0, 1]) for name in ("Sales", "In Stock")
        )
        return cls(sales.copy(), flags.loc[sales.index, sales.columns].copy())

    def before(self, week):
        return Weeks(self.sales.iloc[:, :week], self.in_stock.iloc[:, :week])

    @property
    def dates(self):
        return pd.to_datetime(self.sales.columns)

    def coming(self, weeks):
        return self.dates[-1] + pd.to_timedelta(7 * np.arange(1, weeks + 1), "D")


def benchmark_forecast(past, weeks=4):
    """[series, coming week]: recent sales, under week-of-year factors from the mean of all series."""
    sales = past.sales.where(past.in_stock)
    week_of_year = past.dates.isocalendar().week.to_numpy()
    factors = sales.mean().groupby(week_of_year).mean()
    level = (sales / factors[week_of_year].to_numpy()).iloc[:, -RECENT:].mean(axis=1).fillna(0)
    return np.outer(level, factors.reindex(past.coming(weeks).isocalendar().week).fillna(factors.mean()))


def benchmark(past, stock, pipeline):
    """Orders up to the next four weeks' forecast."""
    return np.maximum(benchmark_forecast(past).sum(axis=1) - stock - pipeline.sum(axis=1), 0).round()


def simple_rule(past, stock, pipeline, forecast=benchmark_forecast):
    """Projects the stock to the order's arrival, and orders up to that week's forecast and a safety stock."""
    means = forecast(past)
    for week in range(LEAD_TIME):
        stock = np.maximum(stock + pipeline[:, week] - means[:, week], 0)
    mean = means[:, LEAD_TIME]
    return np.maximum(mean + SAFETY * np.sqrt(mean) - stock, 0).round()


class Planned:
    """The orders of `plan`, with the same options throughout. It keeps the sales and the demand that it promised."""

    def __init__(self, **terms):
        self.terms = terms
        self.promised = np.zeros(2)
        self.forecasts = {}

    def __call__(self, past, stock, pipeline):
        keys = past.sales.index.to_frame(index=False)
        open_orders = pd.concat(
            keys.assign(quantity=pipeline[:, week], due=due) for week, due in enumerate(past.coming(LEAD_TIME))
        )
        found = plan(
            past.sales.reset_index(),
            in_stock=past.in_stock.reset_index(),
            items=keys.assign(stock=stock),
            open_orders=open_orders,
            lead_time=LEAD_TIME,
            **self.terms,
        )
        names = keys.Store.astype(str) + "/" + keys.Product.astype(str)
        rows = found.frame().loc[names]
        self.forecasts[past.dates[-1]] = np.array([found[name].coming.mean[: LEAD_TIME + 1] for name in names])
        self.promised += (rows.fill_rate * rows.expected_demand).sum(), rows.expected_demand.sum()
        return rows.order.to_numpy()


def beside_lightgbm(planned):
    """The simple rule on our forecast, on LightGBM's and on their mean. They follow `planned` in each block."""
    import vn2_lightgbm

    made = {}

    def ours(past):
        return planned.forecasts[past.dates[-1]]

    def theirs(past):
        if past.dates[-1] not in made:
            made[past.dates[-1]] = vn2_lightgbm.forecast(past)
        return made[past.dates[-1]]

    forecasts = {"ours": ours, "LightGBM's": theirs, "their mean": lambda past: (ours(past) + theirs(past)) / 2}
    return {f"simple rule on {name}": partial(simple_rule, forecast=own) for name, own in forecasts.items()}


def replay(history, first, method):
    """The cost, the sales and the demand in the scored weeks of the block that begins with week `first`."""
    stock = benchmark_forecast(history.before(first), 2).sum(axis=1).round()
    pipeline = np.zeros((len(stock), LEAD_TIME))
    totals = np.zeros(3)
    for week in range(first, first + WEEKS):
        may_order = week < first + WEEKS - LEAD_TIME
        order = method(history.before(week), stock, pipeline) if may_order else 0 * stock
        stock = stock + pipeline[:, 0]
        pipeline = np.column_stack([pipeline[:, 1:], order])
        demand = history.sales.iloc[:, week].to_numpy()
        sales = np.minimum(stock, demand)
        stock = stock - sales
        if week >= first + LEAD_TIME:
            scored = history.in_stock.iloc[:, week].to_numpy()
            totals += np.array([demand - sales + HOLDING * stock, sales, demand]) @ scored
    return totals


def first_weeks(history, tuning):
    end = history.sales.shape[1] - tuning * BLOCKS * WEEKS
    return range(end - BLOCKS * WEEKS, end, WEEKS)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--service", type=float, help="plan for this fill rate, without prices")
    parser.add_argument("--lightgbm", action="store_true", help="set a global model's forecast beside ours")
    asked = parser.parse_args()
    history = Weeks.read(asked.folder)
    planned = Planned(service=asked.service) if asked.service else Planned(price=2, cost=1, holding=HOLDING)
    methods = {"benchmark": benchmark, "simple rule": simple_rule, "`plan`": planned}
    if asked.lightgbm:
        methods |= beside_lightgbm(planned)

    print_row("block from", *methods, header=True)
    sums = np.zeros((len(methods), 3))
    for first in first_weeks(history, asked.tuning):
        totals = np.array([replay(history, first, method) for method in methods.values()])
        print_row(history.sales.columns[first], *(f"{cost:,.0f}" for cost in totals[:, 0]))
        sums += totals
    print_row("sum", *(f"{cost:,.0f}" for cost in sums[:, 0]))
    print_row("against the simple rule", *(f"{cost / sums[1, 0] - 1:+.1%}" for cost in sums[:, 0]))
    print_row("fill rate", *(f"{sales / demand:.1%}" for _, sales, demand in sums))
    print(f"\n`plan` promised a fill rate of {planned.promised[0] / planned.promised[1]:.1%}.")


if __name__ == "__main__":
    main()
