"""Orders under a cycle, packs, a minimum, a fill rate and parts of periods, against brute force."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import plan_orders as benchmark
import pytest
from plan_orders import DAILY, SHOPS, Shop, TrueDemand
from scipy import stats

from stockgym.errors import InputError
from stockgym.lab import plan
from stockgym.planning import backtest
from stockgym.planning.cover import Cover
from stockgym.planning.later_orders import Schedule
from stockgym.planning.myopic import MarkovForecast
from stockgym.planning.orders import Planner
from stockgym.planning.splitting import moments, part_of_period
from stockgym.planning.terms import Terms

MONEY = {"price": 5, "cost": 3, "holding": 0.02}
NONE = np.zeros(0)


def sales(mean, periods=140, freq="D", times=1):
    counts = np.random.default_rng(0).poisson(mean, periods)
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=periods, freq=freq), "a": times * counts})


def first_decision(shop, stock=0, arrivals=NONE, due=None, **terms):
    planner = Planner(TrueDemand(shop), DAILY, Terms(**shop.terms() | terms))
    return planner.decide(np.ones(1), 0, stock, np.array(arrivals, float), due)


@pytest.mark.parametrize(
    "name", ["packs", "lead 3", "lead 10", "slow", "slow, lead 16", "shut on Sundays", "very dear"]
)
def test_the_cost_is_within_2_percent_of_exact_dynamic_programming(name):
    shop = SHOPS[name]
    cost, fill_rate, promised = benchmark.long_run(shop, benchmark.true_planner(shop))
    assert -1e-3 < cost / benchmark.least_cost(shop) - 1 < 0.02
    assert promised == pytest.approx(fill_rate, abs=1e-3)


def test_with_a_lead_time_and_no_limits_it_beats_the_myopic_rule():
    shop = Shop(5, 0.25, lead=2, every=1)
    least = benchmark.least_cost(shop)
    assert 4 * least == pytest.approx(4.40, abs=0.005)  # the optimum of `lost-sales` with a penalty of 4
    assert benchmark.long_run(shop, benchmark.true_planner(shop))[0] < 1.005 * least


@pytest.mark.parametrize("name", ["lead 3", "lead 10", "slow", "very slow, single units"])
@pytest.mark.parametrize("service", [0.85, 0.97])
def test_the_fill_rate_reached_is_within_2_points(name, service):
    shop = SHOPS[name]
    assert benchmark.long_run(shop, benchmark.true_planner(shop, service))[1] == pytest.approx(service, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_figures_of_a_cover_equal_a_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    belief, *chain = rng.dirichlet(np.ones(2), 3)
    forecast = MarkovForecast(belief, np.array(chain), rng.dirichlet(np.ones(3), (4, 2)))
    supplies = {0: 1, 1: seed % 2, 3: 2, 6: 9}
    orders = np.array([0, 1, 2.5, 40])
    expected = np.zeros((4, len(orders)))
    for states, demands in itertools.product(np.ndindex(*[2] * 4), np.ndindex(*[3] * 4)):
        chance = belief[states[0]] * forecast.chain[states[:-1], states[1:]].prod()
        chance *= forecast.laws[range(4), states, demands].prod()
        stock = 0 * orders
        for period, demand in enumerate(demands):
            stock = stock + supplies.get(period, 0) + orders * (period == 2)
            expected[0 if period >= 2 else 3] += chance * (demand - stock).clip(min=0)
            stock = (stock - demand).clip(min=0)
            expected[1] += chance * stock * (period >= 2)
        expected[2] += chance * stock
    cover = Cover(forecast, 1, Schedule(arrival=2, cycle=2, lead_time=2), supplies)
    found = [cover.lost(orders), cover.held(orders), cover.left(orders), np.full(4, cover.missed)]
    assert np.array(found) == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.03, 3 / 7, 0.9])
def test_a_part_of_a_period_has_its_share_of_the_mean_and_the_variance(share):
    demands = np.arange(200)
    wholes = [stats.poisson(9), stats.nbinom(2, 0.2), stats.binom(190, 0.9)]
    laws = np.array([law.pmf(demands) for law in wholes])
    parts = part_of_period(laws, share)
    assert parts[0] == pytest.approx(stats.poisson(9 * share).pmf(demands), abs=1e-9)
    assert parts[1] == pytest.approx(stats.nbinom(2 * share, 0.2).pmf(demands), abs=1e-9)
    assert moments(parts)[0] == pytest.approx(share * moments(laws)[0])
    assert moments(parts)[1] == pytest.approx(share * moments(laws)[1], abs=0.25)


@pytest.mark.parametrize(("days", "stock"), [(3, 4), (3, 25), (10, 30)])
def test_weeks_with_a_part_of_one_give_the_order_that_days_do(days, stock):
    by_day = first_decision(Shop(3, 0.01, lead=days), stock)
    by_week = first_decision(Shop(21, 0.07, every=1), stock, lead_time=days / 7)
    assert by_week.order == pytest.approx(by_day.order, abs=1)
    assert (by_week.demand, by_week.missed) == pytest.approx((21, by_day.missed), abs=0.01)


def test_ten_days_are_a_third_of_a_month_and_whole_lead_times_stay_whole():
    table = sales(90, 36, "MS").assign(b=90, c=90)
    items = pd.DataFrame({"item": ["a", "b"], "Lead time (days)": [10, 0], "Order every (days)": [30, 45]})
    found = plan(table, items=items, stock=0, **MONEY)
    assert found["a"].terms.lead_time == pytest.approx(1 / 3, abs=0.01)
    assert [own.covers for own in found.items] == [1, 2, 1]
    assert "miss a demand of about 29" in " ".join(found["a"].notes)
    assert "0.33 months for a" in " ".join(found.notes)
    assert "1.48 to 2 for b" in " ".join(found.notes)
    assert '"lead_time": 0,' in json.dumps(found["b"].row())
    assert repr(Terms(lead_time=14 * (365.25 / 7) / 365.25).lead_time) == "2"


@pytest.mark.parametrize(
    ("mean", "times", "pack", "least"),
    [(4, 1, 2.5, 0), (40, 0.01, 0.75, 4), (3000, 1, 7, 0), (3000, 100, 48, 3e6), (4, 1, None, 60.5), (0.5, 1, 6, 7)],
)
@pytest.mark.parametrize("aim", [MONEY, {"service": 0.95}])
def test_an_order_is_whole_packs_and_at_least_the_minimum(mean, times, pack, least, aim):
    terms = {"order_every": 7, "lead_time": 1.5, "case_pack": pack, "min_order": least}
    found = plan(sales(mean, times=times), stock=0.3 * mean * times, **terms, **aim)["a"]
    packs = found.order / (pack or 1)
    assert packs == pytest.approx(round(packs), abs=1e-9)
    assert max(least, 6 * mean * times) <= found.order < least + (pack or 1) + 14 * mean * times
    assert found.expected_demand == pytest.approx(7 * found.mean_sales, rel=0.02)


def test_a_minimum_that_costs_more_than_it_earns_is_not_ordered():
    found = plan(sales(1), min_order=5000, **MONEY)["a"]
    assert (found.order, found.fill_rate) == (0, pytest.approx(0))
    assert "cost more to keep" in " ".join(found.notes)


def test_an_open_order_counts_from_when_it_is_due():
    shop = Shop(5, 0.02, lead=2)
    orders = [first_decision(shop, 10, [60], np.array([due])).order for due in (0, 2, 5, 8, 30)]
    assert orders[0] == orders[1] == 0
    assert 15 < orders[2] < 25 < orders[3] < orders[4] == first_decision(shop, 10).order


def test_what_perishes_lasts_until_the_next_delivery():
    terms = {"price": 10, "cost": 4, "holding": 0, "perishable": True}
    found = first_decision(Shop(5, 0, lead=3), stock=20, arrivals=[9], **terms)
    assert found.order == stats.poisson(35).ppf(0.6)
    assert first_decision(Shop(5, 0, lead=3), 0, [9], np.array([3]), **terms).order == found.order - 9


def test_an_order_covers_the_open_days_of_its_cycle():
    shop = replace(SHOPS["shut on Sundays"], every=3, lead=6)
    planner = benchmark.true_planner(shop)
    assert planner.arrival(0) == 7
    assert planner.decide(np.ones(1), 0, 0, NONE).demand == pytest.approx(10, abs=0.01)


def test_a_fill_rate_needs_no_prices_and_then_shows_no_money():
    found = plan(sales(30), service=95, order_every=7)
    row = found.as_json()["items"][0]
    assert (row["service"], row["method"], row["covers"]) == (0.95, "service", 7)
    assert row["fill_rate"] == pytest.approx(0.95, abs=0.005)
    assert {row[key] for key in ("price", "cost", "holding", "expected_profit", "value_of_seeing")} == {None}
    with pytest.raises(InputError, match="give its price and its cost"):
        found.scenario("a")
    assert plan(sales(0), service=0.95, min_order=10)["a"].order == 0


@pytest.mark.parametrize("service", [0, 1, 1.65, 100, -0.5])
def test_a_fill_rate_that_is_no_share_is_refused(service):
    with pytest.raises(InputError, match=r"such as 0\.95"):
        plan(sales(3), service=service)


def test_the_items_file_gives_each_item_its_own_limits():
    table = sales(10).assign(b=10, c=10, d=10)
    columns = {
        "Service level": ["95%", "0.9", "", "98"],
        "Case pack": [12, 0, 1, ""],
        "Min order (cases)": [3, 0, 0, 2],
    }
    found = plan(table, items=pd.DataFrame({"item": [*"abcd"], **columns}))
    assert [(own.terms.service, own.terms.case_pack, own.terms.min_order) for own in found.items] == [
        (0.95, 12, 36),
        (0.9, None, 0),
    ]
    assert dict(found.skipped) == {
        "c": "it has no price",
        "d": "its minimum order is in cases, and it has no case pack",
    }
    with pytest.raises(InputError, match="minimum order in units"):
        plan(table, items=pd.DataFrame({"item": ["a"], "Min order ($)": [250]}), **MONEY)


@pytest.mark.parametrize("name", backtest.METHODS)
@pytest.mark.parametrize("aim", [MONEY, {"service": 0.95}])
def test_the_backtest_keeps_to_the_cycle_the_packs_and_the_minimum(name, aim):
    history = plan(sales(4), **MONEY)["a"].history
    series = history.series(1)
    method = backtest.METHODS[name](Terms(order_every=7, case_pack=6, min_order=30, **aim))
    levels = backtest.shelves_under(method, series, history.recorded, series.counts, 70).levels
    orders = levels[70:] - (levels - series.counts).clip(min=0)[69:-1]
    assert set(np.flatnonzero(orders) % 7) == {0}
    assert set(orders) <= {0, *range(30, 120, 6)}
    assert np.minimum(levels, series.counts)[70:].sum() > 0.9 * series.counts[70:].sum()


def test_the_backtest_and_the_export_say_what_they_leave_out(folder):
    found = plan(sales(4), lead_time=1.5, order_every=7, case_pack=6, backtest=True, **MONEY)
    assert "takes the lead time to be 2" in " ".join(found["a"].notes)
    text = found.save(export=["a"])["a.toml"].read_text()
    assert "Left out: the order cycle of 7" in text
    assert "Left out: the case pack of 6" in text
    assert found.scenario("a").lead_time == 2
