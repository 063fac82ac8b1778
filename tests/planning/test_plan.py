"""Fitting, ordering, the backtest and what is written."""

import tomllib
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import plan as benchmark
import pytest
import shops
from scipy import optimize, stats

import stockgym
from stockgym.lab import evaluate, plan
from stockgym.laws.parametric import LAWS
from stockgym.planning import backtest
from stockgym.planning.fitting.levels import BASE, OUTLIERS, SIZE, Form, Levels
from stockgym.planning.fitting.likelihood import Likelihood
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.orders import Planner
from stockgym.planning.periods import Calendar, Series
from stockgym.planning.terms import Terms

MONEY = {"price": 14, "cost": 12, "holding": 1}
EXAMPLE = Path(__file__).parents[2] / "examples/sales.csv"
DAILY = Calendar("day", 738886)


def shop(kind, days=365, seed=0, times=1):
    rng = np.random.default_rng(seed)
    demand = (shops.INSIDE | shops.OUTSIDE)[kind](rng, days)
    table = shops.sales_table("a", demand, shops.shelves(rng, demand, steady=False))
    return table.assign(sales=times * table.sales, closing_stock=times * table.closing_stock)


def series_of(table):
    return Series(DAILY, 0, table.sales.to_numpy(), table.closing_stock.to_numpy() == 0)


def test_planning_is_still_where_it_was_released():
    from stockgym.lab.planning import ItemPlan, Plan

    assert stockgym.lab.plan is stockgym.lab.planning.plan is stockgym.planning.plan
    assert (ItemPlan, Plan) == (stockgym.planning.ItemPlan, stockgym.planning.Plan)


def test_a_sell_out_counts_as_at_least_that_much():
    series = series_of(shop("negative binomial", 3000))
    seen = series.counts[~series.sold_out]
    cut = series.counts[series.sold_out]

    def loss(point):
        law = stats.nbinom(point[1], point[1] / (point.sum()))
        return (
            -np.log(law.pmf(seen) + OUTLIERS / (seen + 1)).sum() - np.log(law.sf(cut - 1) + OUTLIERS / (cut + 1)).sum()
        )

    mean, size = optimize.minimize(loss, [10, 3], method="Nelder-Mead").x
    found = Likelihood(Form(), series).maximise()
    assert np.exp(found.parameters[[4, 0]]) == pytest.approx([mean, 1 / size], rel=2e-3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("extras", [(False,) * 4, (True,) * 4])
def test_the_gradient_is_the_likelihoods(law, extras):
    form = Form(law, *extras)
    series = series_of(shop("idle days", 90)).hiding(np.arange(90) % 9 == 0)
    likelihood = Likelihood(form, series)
    demand = Levels(form, likelihood.prior_mean + np.random.default_rng(0).normal(0, 0.1, len(form.free)))
    value, gradient = likelihood(demand)
    slopes = [(likelihood(demand.moved(step))[0] - value) / 1e-6 for step in 1e-6 * np.eye(len(gradient))]
    assert gradient == pytest.approx(slopes, abs=0.02)
    distance = (demand.parameters - likelihood.prior_mean) / likelihood.prior_deviation
    penalty = np.square(form.free * distance).sum() / 2
    assert value == pytest.approx(demand.infer(series).scores.sum() - penalty)


def test_the_filter_equals_a_sum_over_all_paths():
    demand = Sticky(3, np.array([0.5, 1.5, -1]))
    counts = np.array([1, 2, 0, 2, 1])
    series = Series(DAILY, 0, counts, np.array([0, 1, 1, 1, 0], bool))
    paths = np.array(list(np.ndindex(*[4] * 5)))
    fits = np.where(series.sold_out, paths >= counts, paths == counts).all(axis=1)
    chances = fits * demand.chain[paths[:, :-1], paths[:, 1:]].prod(axis=1) / 4
    assert demand.infer(series).scores.sum() == pytest.approx(np.log(chances.sum()))
    assert demand.filled(series) == pytest.approx(chances @ paths / chances.sum())


@pytest.mark.parametrize(
    ("kind", "word"),
    [
        ("weekdays", "weekday"),
        ("wandering", "drifting"),
        ("Markov", "Markov"),
        ("idle days", "idle"),
        ("binomial", "normal"),
    ],
)
def test_held_out_data_finds_the_form(kind, word):
    assert word in plan(shop(kind), **MONEY)["a"].model
    assert word not in plan(shop("negative binomial"), **MONEY)["a"].model


def test_a_season_raises_the_order_before_its_peak():
    weeks = pd.date_range("2021-01-04", periods=52 * 4 + 10, freq="7D")
    means = 30 * np.exp(0.8 * np.sin(2 * np.pi * np.arange(len(weeks) + 5) / 52.18))
    sales = pd.DataFrame({"a": np.random.default_rng(0).poisson(means[:-5])}, weeks)
    found = plan(sales, lead_time=4, **MONEY)["a"]
    assert "season" in found.model
    assert found.expected_demand == pytest.approx(means[-1], rel=0.1)


@pytest.mark.parametrize("kinds", [shops.INSIDE, shops.OUTSIDE], ids=["fitted families", "others"])
def test_the_error_in_mean_demand_is_under_half_that_of_mean_sales(kinds):
    errors = [benchmark.mean_errors(draw, False, range(3)) for draw in kinds.values()]
    assert np.mean([ours.mean() / sales.mean() for ours, sales, _ in errors]) < 0.5
    assert 0.25 < np.mean([sold_out for *_, sold_out in errors]) < 0.5


def test_the_error_of_the_mean_is_about_its_spread_over_shops():
    found = plan(
        pd.concat(shop("negative binomial", 200, seed).assign(item=seed) for seed in range(30)), **MONEY
    ).frame()
    assert np.sqrt(np.mean((found.mean_demand - 12) ** 2)) == pytest.approx(found.mean_demand_error.mean(), rel=0.4)


@pytest.mark.parametrize("rule", ["optimal", "random"])
def test_on_the_censored_model_the_planned_policy_is_within_2_percent(rule):
    assert 0 < benchmark.policy_gap(stockgym.scenario("censored"), rule, 0, discount=0.95) < 0.02


def monthly(sales):
    return plan(pd.DataFrame({"a": sales}, pd.date_range("2020-01", periods=len(sales), freq="MS")), **MONEY)["a"]


@pytest.mark.parametrize("seed", range(3))
def test_the_forecast_follows_peaks_and_shifts_but_not_one_outlier(seed):
    rng = np.random.default_rng(seed)
    sales = rng.poisson(np.resize([100] * 11 + [300], 48))
    assert [monthly(sales[:months]).expected_demand for months in (46, 47, 48)] == pytest.approx(
        [100, 300, 100], rel=0.15
    )
    assert monthly([*rng.poisson(50, 12), *[0] * 10]).order < 5
    assert monthly(rng.poisson(np.linspace(200, 20, 18))).expected_demand < 50
    assert plan(pd.DataFrame({"a": [*rng.poisson(100, 99), 1500]}), **MONEY)["a"].order == pytest.approx(104, abs=5)


@pytest.mark.parametrize("lead", [0, 1])
def test_what_perishes_gets_the_newsvendors_order_whatever_is_in_stock(lead):
    table = shop("negative binomial", 3000).assign(date=pd.bdate_range(end="2024-05-30", periods=3000))
    found = plan(table, price=10, cost=4, perishable=True, lead_time=lead, stock=9, on_order=35)["a"]
    assert found.order == stats.nbinom(4, 0.25).ppf(0.6)
    rows = plan(
        pd.DataFrame({"a": [5, 0] * 20}), price=10, cost=4, perishable=True, lead_time=lead, warm_up=20
    ).backtest()
    assert rows[2]["profit"] == pytest.approx(10 * 50 - 4 * 5 * 20, abs=20 * lead)


def steady(mean):
    return Levels(Form("Poisson"), np.eye(SIZE)[BASE] * np.log(mean))


@pytest.mark.parametrize("mean", [0.4, 7, 90, 2500])
@pytest.mark.parametrize("discount", [None, 0.95])
def test_with_independent_demand_the_order_is_the_newsvendors(mean, discount):
    terms = Terms(**MONEY, discount=discount)
    law = stats.poisson(mean)
    found = Planner(steady(mean), DAILY, terms).decide(np.ones(1), 0, 0, np.zeros(0))
    assert found.order == pytest.approx(law.ppf(2 / 3 if discount is None else 2 / 3.55), abs=found.pack // 2 + 0.01)
    sales = law.sf(np.arange(found.order)).sum()
    assert found[1:4] == pytest.approx((mean, sales, found.order - sales), abs=0.02 * found.pack)
    stocked = Planner(steady(mean), DAILY, terms).decide(np.ones(1), 0, 10**6, np.zeros(0))
    assert (stocked.order, stocked.sales + stocked.left) == (0, pytest.approx(10**6))


def test_with_a_lead_time_a_steady_item_gets_the_exact_optimums_order():
    planner = Planner(steady(5), DAILY, Terms(price=9, holding=1, lead_time=2))
    best = stockgym.exact.solve("lost-sales").policy
    assert planner.decide(np.ones(1), 0, 0, np.array([0.0, 1])).missed == pytest.approx(9 + np.exp(-5), abs=1e-3)
    for stock, first, second in [(0, 0, 0), (2, 3, 7), (9, 4, 4), (30, 9, 9)]:
        found = planner.decide(np.ones(1), 0, stock, np.array([first, second], float))
        assert (found.order, found.method) == (best(np.array([stock + first, second])), "exact")


@pytest.mark.parametrize("times", [0.001, 0.37, 100, 10**5])
def test_the_unit_of_the_sales_does_not_matter(times):
    plain, scaled = (plan(shop("hundreds", times=own), stock=0, **MONEY)["a"] for own in (1, times))
    assert (scaled.order, scaled.mean_demand) == pytest.approx(
        (times * plain.order, times * plain.mean_demand), rel=0.03
    )
    assert f"steps of {scaled.pack:g}" in scaled.notes[-1] or scaled.pack == 1


def test_items_that_say_little_get_a_finite_order_and_a_warning():
    sales = pd.DataFrame({"gone": [5] * 60, "one": [None] * 59 + [4], "typo": [3, 4] * 29 + [3, 9000]})
    found = plan(sales, in_stock=sales.assign(gone=0, one=1, typo=1), **MONEY)
    assert (5 < found["gone"].order < 30, 4 <= found["one"].order < 9) == (True, True)
    assert [own.notes[-1][:14] for own in found.items] == ["It nearly alwa", "Only 1 of its ", "Check the sale"]
    assert found["typo"].order == 4
    assert {own.order for own in plan(sales, price=1, cost=2).items} == {0}
    assert 4 < plan(sales, price=2, cost=1, holding=0)["one"].order < 200


def test_seeing_is_worth_what_the_bracket_says_and_nothing_if_periods_are_independent():
    chain = Sticky(10, np.array([np.log(9), 3, -30]))
    worth, error = Planner(chain, DAILY, Terms(**MONEY, discount=0.95)).value_of_seeing(0)
    assert worth == pytest.approx((193.035192 - 184.3223) * 0.05, abs=error + 1e-4)  # the checked values
    assert plan(shop("Poisson"), **MONEY)["a"].value_of_seeing == 0
    drifting = plan(shop("wandering"), **MONEY)["a"]
    assert 3 * drifting.value_of_seeing_error < drifting.value_of_seeing < 0.05 * drifting.expected_profit


def test_the_product_limit_estimate_is_scipys():
    series = series_of(shop("Poisson"))
    data = stats.CensoredData(series.counts[~series.sold_out], right=series.counts[series.sold_out] - 0.5)
    ours = backtest.product_limit(series.counts, series.sold_out).cumsum()
    assert ours[:-1] == pytest.approx(stats.ecdf(data).cdf.evaluate(np.arange(len(ours) - 1)))


@pytest.mark.parametrize("name", backtest.METHODS)
@pytest.mark.parametrize("lead", [0, 2])
def test_the_backtest_sees_neither_the_future_nor_lost_demand(name, lead):
    def levels(series, demands=None):
        demands = backtest.demands_behind(series, np.ones(90, bool), 30) if demands is None else demands
        method = backtest.METHODS[name](Terms(**MONEY, lead_time=lead))
        return backtest.shelves_under(method, series, np.ones(90, bool), demands, 30).levels, demands

    series = series_of(shop("wandering", 90))
    first, demands = levels(series)
    other = levels(replace(series, counts=series.counts + 9 * (np.arange(90) >= 60)))[0]
    assert np.array_equal(first[:61], other[:61])
    assert not np.array_equal(first, other)
    assert np.array_equal(first, levels(series, demands + 50 * (demands >= first))[0])
    assert (demands > series.counts).any()
    assert not (demands != series.counts)[~series.sold_out].any()


def test_the_backtests_accounts_add_up_and_say_what_was_never_seen():
    level = pd.DataFrame({"a": [5] * 40})
    assert plan(level, warm_up=10, **MONEY)["a"].backtest["sales-based"] == (300, 150, 150, 0, 0, 30)
    rows = plan(shop("weekdays", 120), backtest=True, **MONEY).backtest()
    assert all(0 < row["unseen_profit"] == 3 * row["unseen_sales"] for row in rows)
    assert rows[0]["profit"] > max(row["profit"] for row in rows[1:])
    assert "No item could be replayed" in plan(level[:9], backtest=True, **MONEY).backtest_remark()


@pytest.mark.parametrize(("kind", "lead"), [("Markov", 0), ("wandering", 0), ("hundreds", 0), ("weekdays", 2)])
def test_an_exported_item_is_a_scenario_with_its_demand(kind, lead, folder):
    found = plan(shop(kind, 3000), lead_time=lead, **MONEY)
    file = found.save(export=["a"])["a.toml"]
    model = stockgym.scenario(file)
    assert model == found.scenario("a")
    unit = tomllib.loads(file.read_text())["holding"]
    envs = gym.make_vec(f"stockgym/{'LostSales' if lead else 'CensoredDemand'}-v0", num_envs=500, scenario=file)
    envs.reset(seed=0)
    rewards = [envs.step(np.full(500, 0 if lead else model.max_demand))[1].mean() for _ in range(300)]
    full_shelf = 0 if lead else model.max_demand * unit
    mean = -np.mean(rewards[100:]) / 2 if lead else (np.mean(rewards[100:]) + full_shelf) / 3
    assert mean == pytest.approx(found["a"].mean_demand, abs=0.03 * mean + 2 * found["a"].mean_demand_error)
    assert evaluate(model, stockgym.agents.named_policy(model, "optimal"), episodes=64).gap < 0.01


@pytest.mark.slow
def test_the_command_prints_a_table_and_json_and_its_export_trains(cli, folder):
    arguments = "plan", EXAMPLE, "--price", 14, "--cost", 12, "--holding", 1
    found = cli.json(*arguments, "--export", "lunch box", "--workers", 2)
    expected = plan(EXAMPLE, **MONEY)
    assert found["items"] == expected.as_json()["items"]
    assert {"item", "order", "mean_demand", "mean_sales"} <= found["items"][0].keys()
    assert cli.json("train", Path(found["folder"], "lunch-box.toml"), "--steps", 1)["upper"] > 0
    assert ["flowers", str(expected["flowers"].order)] in [
        line.split()[:2] for line in cli.text(*arguments).splitlines()
    ]
    assert sorted(path.name for path in (folder / "plans").iterdir()) == ["sales", "sales-2"]
    assert "did you mean 'flowers'" in cli.refusal(*arguments, "--export", "flower")


def test_nothing_but_an_earlier_plan_is_overwritten(cli, folder):
    arguments = "--price", 14, "--cost", 12, "--out"
    for name in ("orders.csv", "report.html"):
        own = folder / name
        own.write_bytes(EXAMPLE.read_bytes())
        assert "is an input" in cli.refusal("plan", own, *arguments, ".")
        assert "is not a plan" in cli.refusal("plan", EXAMPLE, *arguments, ".")
        assert "is the folder" in cli.refusal("plan", own, *arguments, own)
        assert own.read_bytes() == EXAMPLE.read_bytes()
        own.unlink()
    assert cli.text("plan", EXAMPLE, *arguments, ".") == cli.text("plan", EXAMPLE, *arguments, ".")
