"""A shelf life: its orders against exact dynamic programming, the ages of the stock, and all that shows it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plan_shelf_life as benchmark
import pytest
from plan_orders import DAILY, TrueDemand
from plan_shelf_life import BAKERY, DAIRY, FLORIST, Optimum, Run, Shop

import stockgym
from stockgym.errors import InputError
from stockgym.exact import solve
from stockgym.lab import plan
from stockgym.planning import backtest
from stockgym.planning.reading import read_shop
from stockgym.planning.settings import Settings
from stockgym.planning.shelf_forecast import DemandPaths, Laws, cut_time
from stockgym.planning.shelf_model import perishable_model, small_optimum
from stockgym.planning.shelf_orders import planner_for
from stockgym.planning.terms import Terms

MONEY = {"price": 4, "cost": 2, "holding": 0.02}


def sales(counts, freq="D", **columns):
    dates = pd.date_range("2024-01-01", periods=len(counts), freq=freq)
    return pd.DataFrame({"date": dates, "item": "a", "sales": counts, **columns})


def poisson(mean, periods=60, freq="D"):
    return sales(np.random.default_rng(0).poisson(mean, periods), freq)


def read(table, **terms):
    return read_shop({"sales": table}, MONEY | terms, Settings()).items[0]


def past(shop, level, days=120):
    run = Run(shop, days, seed=0)
    while run.day < days:
        run.step(run.up_to(level))
    return run


def test_the_benchmarks_optimum_is_that_of_the_perishable_model():
    found = solve(stockgym.scenario("perishable", life=3, discount=1), gap=1e-7)
    assert Optimum(Shop()).cost == pytest.approx(found.lower, rel=1e-5)


@pytest.mark.parametrize("money", [BAKERY, DAIRY, FLORIST])
def test_an_items_model_has_room_for_the_optimum_and_counts_salvage(money):
    shop = Shop(2, 0.7, **money, most=12)
    item = {"law": shop.chances[0], "terms": Terms(**shop.terms()), "life": 3, "lead_time": 1}
    model = perishable_model(**item, size=1, max_order=small_optimum(**item).max_order)
    assert model.max_order < shop.most
    avoidable = solve(model, gap=1e-7).lower - model.cost * model.mean_demand
    assert avoidable == pytest.approx(Optimum(shop).avoidable, rel=1e-3)


@pytest.mark.parametrize(("mean", "periods", "life", "price"), [(6, 200, 2, 2), (4, 60, 3, 4), (0.3, 100, 5, 10)])
def test_the_exact_order_is_not_held_down_by_its_models_limit(mean, periods, life, price):
    found = plan(poisson(mean, periods), price=price, cost=1, holding=0.05, shelf_life=life, lead_time=1)
    model = found.scenario("a")
    wider = stockgym.scenario("perishable", **model.model_dump(exclude_unset=True) | {"max_order": model.max_order + 3})
    assert found["a"].method == "exact"
    assert found["a"].order == solve(wider, gap=1e-7).policy(np.zeros(life, np.float32)) < model.max_order


def test_a_shop_that_plans_each_day_from_its_total_stock_is_within_2_percent_of_the_optimum():
    optimum = Optimum(Shop())
    regret, methods = benchmark.planned_regret(optimum, "closing stock, and today's total", days=14, seed=0)
    assert regret < 0.02 * optimum.cost
    assert methods["exact"]


@pytest.mark.parametrize(
    "shop",
    [
        Shop(3, 0.8, lead=0, **BAKERY, most=16),
        Shop(3, 0.5, life=2, lead=2, **DAIRY, most=10),
        Shop(2, 0.6, life=2, **FLORIST, weekdays=benchmark.SHUT_SUNDAY, most=14),
        Shop(3, 0.5, **DAIRY, pack=4, most=12),
        Shop(2, 0.5, **BAKERY, least=6, most=12),
        Shop(2, 0.6, **FLORIST, every=2, most=14),
        Shop(2, 0.6, life=2, **BAKERY, every=3, most=12),
    ],
)
def test_the_simulation_is_within_1_percent_of_exact_dynamic_programming(shop):
    optimum = Optimum(shop)
    assert benchmark.known_regrets(optimum, 70, seed=0).mean() < 0.01 * optimum.cost


def test_the_expected_waste_and_sales_come_about():
    run, decisions = benchmark.known_orders(Shop(2, 0.8, life=2, **BAKERY), 6000, seed=0)
    assert sum(own.wasted for own in decisions) == pytest.approx(run.column("wasted").sum(), rel=0.06)
    assert sum(own.sales for own in decisions) == pytest.approx(run.column("sales").sum(), rel=0.03)


def test_paths_follow_a_hidden_state_and_learn_it():
    laws = Laws(np.eye(2)[None], kinds=np.zeros(3, int), step=10, chain=np.array([[0.9, 0.1], [0.3, 0.7]]))
    paths = DemandPaths(laws, np.array([0.5, 0.5]), cut_time([], 3), count=1024)
    assert paths.mean == pytest.approx([5, 4, 3.4])
    assert paths.demands.mean(axis=1) == pytest.approx(paths.mean, rel=0.02)
    expected = paths.expected(np.array([0, 1]), span=2)
    assert np.allclose(expected[0].T, [5, 4])
    assert np.allclose(expected[1].T, np.where(paths.demands[0][:, None] > 0, [7, 5.2], [1, 1.6]))


def test_parts_of_a_week_give_the_order_that_days_do():
    def decision(days, **times):
        shop = Shop(days, None, **FLORIST | {"holding": 0.1 * days})
        planner = planner_for(TrueDemand(shop), replace(DAILY, step=days), Terms(**shop.terms() | times))
        return planner.decide(np.ones(1), 0, 0, np.array([8.0]), np.array([-4 / days]))

    daily = decision(1, shelf_life=10, lead_time=3, order_every=7)
    weekly = decision(7, shelf_life=10 / 7, lead_time=3 / 7)
    assert weekly.order == daily.order
    assert (weekly.sales, weekly.wasted, weekly.expiring) == pytest.approx(
        (daily.sales, daily.wasted, daily.expiring), abs=0.03
    )


@pytest.mark.parametrize("shop", [Shop(12, 0.6), Shop(0.7, None)])
def test_a_fill_rate_is_reached_and_no_more(shop):
    decisions = benchmark.known_orders(shop, 150, seed=0, service=0.9)[1][7:]
    assert sum(own.sales for own in decisions) / sum(own.demand for own in decisions) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("file", benchmark.FILES[:4])
@pytest.mark.parametrize(("shop", "level"), [(Shop(5, 0.7), 17), (Shop(0.5, None), 2)])
def test_the_ages_and_the_sell_outs_are_read_off_the_file(shop, level, file):
    for days in range(117, 121):
        run = past(shop, level, days)
        table, keywords = benchmark.told(run, file)
        history, terms = read(table, shelf_life=3, lead_time=1, **keywords)
        on_shelf = run.state if "stock" in keywords else run.state[:2]
        assert terms.batches == tuple((units, 2 - place) for place, units in enumerate(on_shelf) if units)
        assert history.sold_out.tolist() == run.column("sold_out")[history.start :].tolist()
    assert run.column("wasted").any()


def test_a_daily_bake_that_is_thrown_away_did_not_sell_out():
    demands = np.random.default_rng(0).poisson(10, 40)
    for column in ("opening_stock", "received"):
        history, terms = read(sales(np.minimum(demands, 12), closing_stock=0, **{column: 12}), shelf_life=1)
        assert history.sold_out.tolist() == (demands >= 12).tolist()
        assert terms.stock == 0


@pytest.mark.parametrize("columns", [{}, {"received": [200] + [0] * 39}])
def test_expired_stock_that_is_still_on_the_books_is_not_counted(columns):
    item = plan(sales([2] * 40, closing_stock=200 - 2 * np.arange(1, 41), **columns), shelf_life=30, **MONEY)["a"]
    assert item.terms.stock == 0
    assert item.order >= 2
    assert "Of its stock of 120, 120 has expired, and is not counted." in item.notes


def test_old_stock_is_replaced_and_fresh_stock_is_not():
    terms = {"shelf_life": 3, "lead_time": 1, **MONEY}
    fresh, old = (plan(poisson(5), stock_by_age=ages, **terms)["a"] for ages in ([20], [0, 0, 20]))
    assert fresh.order == 0
    assert old.order == plan(poisson(5), **terms)["a"].order > 5
    assert old.expiring == pytest.approx(20 - old.forecast, abs=0.05)
    assert (old.cover, fresh.cover) == (1, 3)
    assert not old.flags


def test_without_a_history_of_stock_it_is_the_latest_deliveries():
    shop = read_shop({"sales": sales([4] * 30)}, MONEY | {"shelf_life": 5, "stock": 10}, Settings())
    assert np.allclose(shop.items[0][1].batches, [(2, 3), (4, 2), (4, 1)])
    assert any("the latest deliveries" in note for note in shop.notes)


def test_stock_that_is_on_hand_within_a_period_is_not_taken_to_come_later():
    table = sales([40] * 30 + [17], freq="W")
    table.loc[30, "date"] -= pd.Timedelta(days=4)
    history, terms = read(table, shelf_life=2, lead_time=1, stock=10)
    assert history.to_come > 0
    assert terms.batches == ((10, history.to_come),)


def test_a_life_of_one_period_is_a_newsvendor_and_a_long_one_changes_nothing():
    table = poisson(9)
    money = {"price": 4, "cost": 1, "holding": 0}
    assert plan(table, shelf_life=1, **money)["a"].order == plan(table, perishable=True, **money)["a"].order
    terms = {"lead_time": 2, "order_every": 7, "stock": 12, **MONEY}
    keeps, lasts = plan(table, **terms), plan(table, shelf_life=365, **terms)
    assert (lasts["a"].order, lasts["a"].method, lasts["a"].expected_waste) == (keeps["a"].order, "forecast", 0)
    assert "expected_waste" not in keeps.frame()


def test_dearer_waste_means_a_smaller_order():
    orders = [plan(poisson(40), shelf_life=1, waste_cost=cost, **MONEY)["a"].order for cost in (-1.5, 0, 6)]
    assert orders[0] > orders[1] > orders[2]


def test_days_are_turned_into_weeks_and_only_they_are_ordered_for():
    items = pd.DataFrame({"item": ["a"], "Shelf life (days)": [3.5]})
    item = plan(poisson(200, freq="W"), items=items, **MONEY)["a"]
    assert item.terms.shelf_life == 0.5
    assert item.order == pytest.approx(item.forecast / 2, abs=2)  # the median, as margin and cost are equal
    assert any("shorter than its order cycle" in note for note in item.notes)


def test_an_items_file_gives_each_its_own_and_a_blank_keeps():
    table = pd.concat([poisson(6).assign(item=name) for name in "abcd"])
    items = pd.DataFrame({"item": list("abcd"), "Shelf life": ["2", "", "1 week", "0"]})
    found = plan(table, items=items, **MONEY)
    assert [item.terms.shelf_life for item in found.items] == [2, None, 7]
    assert found["a"].order < found["b"].order == plan(table, **MONEY)["b"].order
    assert [row["expected_waste"] is None for row in found.as_json()["items"]] == [False, True, False]
    assert "shelf life should be" in dict(found.skipped)["d"]
    mixed = plan(table, items=items, perishable=True, stock=3, **MONEY)
    assert [(item.terms.perishable, item.terms.stock) for item in mixed.items] == [(False, 3), (True, 0), (False, 3)]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"shelf_life": 0}, "shelf life should be the periods"),
        ({"shelf_life": 3, "perishable": True}, "not both"),
        ({"shelf_life": 3, "waste_cost": -2.5}, "fetch more than its cost"),
        ({"shelf_life": 3, "stock": 1, "stock_by_age": [1]}, "not both"),
        ({"shelf_life": 3, "stock_by_age": [2, -1]}, r"stock_by_age\[1\]"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        plan(poisson(3), **MONEY, **terms)


def test_the_backtest_ages_the_stock_as_a_shop_does():
    class Standing(backtest.Method):
        def order(self, past, stock, arrivals):
            return 6

    shop = Shop(5, 0.8, lead=0)
    run = Run(shop, 60, seed=0)
    while run.day < 60:
        run.step(6 if run.day >= 10 else 0)
    history, terms = read(sales(run.demands), shelf_life=3)
    series = history.series(1)
    shelves = backtest.shelves_under(Standing(terms), series, history.recorded, series.counts, 10)
    assert shelves.wasted.tolist() == run.column("wasted").tolist()
    assert shelves.wasted.any()


def test_the_backtests_profit_pays_for_waste():
    rows = plan(poisson(3, 40), price=4, cost=1, holding=0, shelf_life=2, waste_cost=0.5, backtest=True).backtest()
    assert all(row["profit"] == pytest.approx(3 * row["sales"] - 1.5 * row["waste"]) for row in rows)
    assert all(row["waste"] for row in rows)


@pytest.mark.parametrize("terms", [{}, {"waste_cost": -1, "discount": 0.95}])
def test_the_exported_scenarios_optimum_gives_the_order(terms, folder):
    for ages in ([0, 0, 0], [4, 2, 0], [1, 1, 5]):
        found = plan(poisson(4), shelf_life=3, lead_time=1, stock_by_age=ages, **MONEY, **terms)
        path = found.save(export=["a"])["a.toml"]
        model = stockgym.scenario(path)
        assert ("still fetches" in path.read_text()) == ("waste_cost" in terms)
        assert (model.name, model.life, found["a"].method) == ("perishable", 3, "exact")
        assert solve(model, gap=1e-7).policy(np.array(ages[::-1], np.float32)) == found["a"].order


def test_a_fast_seller_is_exported_in_packs_and_a_long_life_is_left_out(folder):
    found = plan(poisson(500), shelf_life=4, **MONEY)
    model = found.scenario("a")
    assert model.mean_demand * model.cost / MONEY["cost"] == pytest.approx(found["a"].forecast, rel=0.01)
    assert "Orders take 1 period here" in found.save(export=["a"])["a.toml"].read_text()
    tinned = plan(poisson(5), shelf_life=365, **MONEY).save(export=["a"])["a.toml"]
    assert "Left out: the shelf life" in tinned.read_text()


def test_the_command_shows_the_waste(cli, folder):
    poisson(5).to_csv("sales.csv", index=False)
    command = "plan sales.csv --price 4 --cost 1 --shelf-life 2 --waste-cost 0.1 --stock-by-age 0,3 --out out"
    item = cli.json(*command.split())["items"][0]
    assert (item["shelf_life"], item["waste_cost"], item["stock"], item["method"]) == (2, 0.1, 3, "simulation")
    assert 0 < item["expected_waste"] < item["order"]
    assert "Waste is how much" in cli.text(*command.split())
    assert "newest first" in cli.refusal("plan", "sales.csv", "--stock-by-age", "some")
    assert "Expected waste" in (folder / "out" / "report.html").read_text()
