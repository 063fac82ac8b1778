"""What forecasts learn from other items, from offers and from a trend. Each figure is the simulated shop's own mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from stockgym.lab import plan
from stockgym.laws.parametric import LAWS
from stockgym.planning.backtest import Planned
from stockgym.planning.fitting import fit
from stockgym.planning.fitting.pooling import pooled_forms
from stockgym.planning.fitting.screens import Screen
from stockgym.planning.fitting.seasons import shared_seasons
from stockgym.planning.fitting.trend import Trend
from stockgym.planning.periods import Calendar, History
from stockgym.planning.terms import Terms

MONEY = {"price": 5, "cost": 3, "holding": 0.2, "workers": 1}
WEEKLY = Calendar("day", 738886, 7)
YEAR = 365.25 / 7


def histories(sales):
    return [History(str(row), WEEKLY, 0, own * 1.0, np.zeros(len(own), bool)) for row, own in enumerate(sales)]


def long_table(sales, freq="D", **columns):
    """`sales` and the columns are by [item, period]. NaN is a blank."""
    items, periods = sales.shape
    dates = pd.date_range("2021-01-04", periods=periods, freq=freq)
    table = {"date": np.tile(dates, items), "item": np.repeat([f"i{item}" for item in range(items)], periods)}
    return pd.DataFrame(table | {name: np.ravel(values) for name, values in ({"sales": sales} | columns).items()})


def season(weeks):
    """A wave, and a peak of a few weeks in December."""
    times = np.arange(weeks) / YEAR % 1
    return np.exp(0.3 * np.sin(2 * np.pi * times) + np.exp(-np.square((times - 0.94) * YEAR / 1.5) / 2))


@pytest.mark.parametrize("weeks", [100, 153, 120])
def test_slow_and_new_items_follow_the_season_that_they_share(weeks):
    means = season(weeks + 2)
    rng = np.random.default_rng(weeks)
    shops = rng.poisson(1.5 * means[:weeks], (3, 60, weeks)).astype(float)  # one shop's peak is 8% off by luck
    shops[:, :15, : weeks - 8] = np.nan
    found = pd.concat([plan(long_table(sales, "7D").dropna(), lead_time=1, **MONEY).frame() for sales in shops])
    new = found.index.isin([f"i{item}" for item in range(15)])
    assert found.expected_demand[~new].mean() == pytest.approx(1.5 * means[-1], rel=0.15)
    assert found.expected_demand[new].mean() == pytest.approx(1.5 * means[-1], rel=0.25)


def test_one_year_shows_a_peak_that_many_items_share():
    means = season(56)
    found = shared_seasons(histories(np.random.default_rng(0).poisson(3 * means, (80, 56))))[0]
    next_year = np.exp(found(np.array([20, 49]) + YEAR))
    assert next_year[1] / next_year[0] == pytest.approx(means[49] / means[20], rel=0.25)


def test_items_that_have_nothing_in_common_seldom_get_a_season():
    rng = np.random.default_rng(0)
    shops = [rng.poisson(8 * np.exp(rng.normal(0, 0.06, (25, 110)).cumsum(axis=1))) for _ in range(20)]
    assert sum(shared_seasons(histories(sales))[0] is not None for sales in shops) <= 2


def test_a_shop_that_grows_has_no_season():
    sales = np.random.default_rng(0).poisson(np.linspace(5, 15, 70), (40, 70))
    found = plan(long_table(sales, "7D"), **MONEY).frame()
    assert found.expected_demand.mean() == pytest.approx(15.1, rel=0.1)


def test_an_item_keeps_a_season_of_its_own_against_the_shops():
    wave = 0.6 * np.sin(2 * np.pi * np.arange(171) / YEAR)
    means = 20 * np.exp(np.outer([-1] + [1] * 11, wave))
    found = plan(long_table(np.random.default_rng(0).poisson(means[:, :-1]), "7D"), **MONEY)
    assert [found[item].expected_demand for item in ("i0", "i1")] == pytest.approx(means[:2, -1], rel=0.12)


def test_a_new_item_has_the_shops_weekdays():
    means = 20 * np.resize([0.6, 0.7, 0.8, 0.9, 1, 2, 1], 62)
    sales = np.random.default_rng(0).poisson(means[:-1], (10, 61)).astype(float)
    sales[0, :-4] = np.nan
    assert plan(long_table(sales).dropna(), **MONEY)["i0"].expected_demand == pytest.approx(40, rel=0.25)


@pytest.mark.parametrize(("walk", "drifts"), [(0, False), (0.1, True)])
def test_all_items_drift_only_where_most_do(walk, drifts):
    rng = np.random.default_rng(0)
    sales = rng.poisson(4 * np.exp(rng.normal(0, walk, (40, 80)).cumsum(axis=1)))
    assert {form.drift for form in pooled_forms(histories(sales))} == {drifts}


def promoted_shop(mean, shelf, share, items=12, days=200):
    rng = np.random.default_rng(0)
    promotions = rng.random((items, days + 3)) < share
    promotions[:, days:] = True, True, False
    demand = rng.poisson(mean * np.where(promotions, 3, 1)).astype(float)
    demand[:, days:] = np.nan
    levels = np.rint(shelf * mean * rng.uniform(0.8, 1.2, demand.shape))
    sales = np.minimum(demand, levels)
    return long_table(sales, closing_stock=levels - sales, promotion=promotions.astype(int))


@pytest.mark.parametrize(("mean", "shelf", "share"), [(8, 9, 0.1), (8, 3, 0.1), (0.7, 20, 0.1), (400, 9, 0.01)])
def test_a_planned_promotion_triples_the_forecast_even_where_past_ones_sold_out(mean, shelf, share):
    table = promoted_shop(mean, shelf, share)
    during, after = (plan(table, lead_time=lead, **MONEY).frame().expected_demand.mean() for lead in (1, 2))
    assert during == pytest.approx(3 * mean, rel=0.1)
    assert after == pytest.approx(mean, rel=0.1)


def test_a_first_promotion_works_as_the_others_did_or_is_said_to_be_unknown():
    table = promoted_shop(8, 9, 0.1)
    never_before = table[(table.item != "i0") | table.sales.isna() | (table.promotion == 0)]
    first = plan(never_before, missing="skip", **MONEY)["i0"]
    alone = plan(never_before[never_before.item == "i0"], missing="skip", **MONEY)["i0"]
    assert (first.expected_demand, alone.expected_demand) == pytest.approx((24, 8), rel=0.1)
    assert "first promotion" in " ".join(first.notes)
    assert "does not allow for it" in " ".join(alone.notes)


def test_a_planned_price_moves_the_forecast_by_the_elasticity():
    rng = np.random.default_rng(0)
    prices = rng.choice([5.0, 5, 5, 4, 6], (4, 202))
    prices[:, 190:200] = 5
    prices[:, 200:] = 3.5, 5
    sales = rng.poisson(20 * (prices / 5) ** -2).astype(float)
    sales[:, 200:] = np.nan
    table = long_table(sales, price=prices)
    found = [plan(table, cost=3, lead_time=lead).frame().expected_demand.mean() for lead in (0, 1)]
    assert found == pytest.approx([20 / 0.7**2, 20], rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_goes_on_and_levels_off(seed):
    means = np.array([np.linspace(30, 310, 57), np.linspace(310, 30, 57)])
    table = long_table(np.random.default_rng(seed).poisson(means[:, :52]), "7D")
    soon = plan(table, lead_time=4, **MONEY).frame().expected_demand
    assert soon.tolist() == pytest.approx(means[:, -1], abs=12)
    assert 310 < plan(table, lead_time=99, **MONEY)["i0"].expected_demand < 285 + 50 * 5


def test_a_level_that_wanders_under_daily_noise_is_seldom_a_trend():
    rng = np.random.default_rng(0)
    logs = signal.lfilter([0.15 * np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=(200, 700)))
    sales = rng.poisson(20 * np.exp(logs) * rng.gamma(16, 1 / 16, logs.shape))
    trends = [Trend.of(history.series(1), np.ones(700)) for history in histories(sales)]
    assert np.mean([trend is not None for trend in trends]) < 0.04


def test_a_replay_leaves_a_trend_that_has_turned():
    means = np.concatenate([np.linspace(300, 100, 160), np.full(36, 200)])
    series = histories([np.random.default_rng(0).poisson(means)])[0].series(1)
    method = Planned(Terms(price=5, cost=3, holding=2))
    orders = [method.order(series.part(0, end), 0, np.zeros(0)) for end in range(160, 196)]
    assert orders[0] == pytest.approx(100, rel=0.1)
    assert np.mean(orders[-12:]) == pytest.approx(200, rel=0.1)


def test_a_step_in_the_level_is_followed_in_full():
    rng = np.random.default_rng(0)
    sales = np.hstack([rng.poisson(20, (5, 90)), rng.poisson(100, (5, 12))])
    assert plan(long_table(sales), **MONEY).frame().expected_demand.mean() == pytest.approx(100, rel=0.12)


def test_an_item_that_has_stopped_gets_no_order_but_a_slow_or_absent_one_does():
    rng = np.random.default_rng(0)
    sales = np.array([rng.poisson(mean, 200) for mean in (20, 0.05, 20)])
    sales[:, -60:] = 0
    stock = np.full(sales.shape, 5)
    stock[2, -60:] = 0
    found = plan(long_table(sales, closing_stock=stock), price=5, cost=3, stock=0)
    assert [item.order > 0 for item in found.items] == [False, True, True]


def test_rare_large_orders_get_a_tail_that_fits():
    rng = np.random.default_rng(0)
    sales = rng.integers(20, 50, (8, 365)) * (rng.random((8, 365)) < 0.03)
    found = plan(long_table(sales), price=5, cost=3).frame()
    assert found.order.between(35, 75).all()
    assert found.expected_demand.mean() == pytest.approx(sales.mean(), rel=0.06)


def test_a_shelf_that_was_always_empty_is_filled_to_find_out():
    sales = pd.DataFrame({"never": [0] * 40, "seen": [0, 1] * 20})
    found = plan(sales, in_stock=sales.assign(never=0, seen=1), price=10.5, cost=10, holding=1)
    assert (found["never"].order > 0, found["seen"].order) == (True, 0)
    assert "to find out" in " ".join(found["never"].notes)


def test_the_screens_pass_what_is_there_and_little_else():
    rng = np.random.default_rng(0)
    pattern = rng.normal(size=150)

    def follows(weight):
        series = histories([rng.poisson(6 * np.exp(weight * pattern))])[0].series(1)
        return Screen(fit(series), series).follows(pattern)

    assert all(follows(0.2) for _ in range(5))
    assert sum(follows(0) for _ in range(20)) <= 2


@pytest.mark.parametrize("dispersion", [-6, -1, 2])
def test_the_negative_binomials_slopes_are_those_of_scipys(dispersion):
    units = np.arange(30)

    def logs(log_level, log_dispersion):
        size = np.exp(-log_dispersion)
        return stats.nbinom(size, size / (size + np.exp(log_level))).logpmf(units)

    by_level = (logs(2.001, dispersion) - logs(1.999, dispersion)) / 0.002
    by_dispersion = (logs(2, dispersion + 0.001) - logs(2, dispersion - 0.001)) / 0.002
    found = LAWS["negative binomial"](dispersion).slopes(units, np.exp(2), logs(2, dispersion))
    assert np.array(found) == pytest.approx(np.array([by_level, by_dispersion]), abs=1e-4)
