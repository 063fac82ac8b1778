"""The last look at each order, and the figures that a buyer judges it by."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shops
from scipy import stats

from stockgym.lab import plan
from stockgym.planning.coming import coming_demand, periods_covered
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.last_look import last_look, looked_at
from stockgym.planning.periods import Calendar, History
from stockgym.planning.terms import OpenOrder, Terms

MONDAY = 738886
DAILY = Calendar("day", MONDAY)
WEEKLY = Calendar("day", MONDAY, step=7)
STEADY = [8, 10, 12, 9, 11, 10, 10] * 12
LUMPY = ([0] * 39 + [48]) * 9


@cache
def any_plan():
    return plan(pd.DataFrame({"a": STEADY}), price=14, cost=12, holding=1)["a"]


def ordered(order, sales=STEADY, calendar=DAILY, sold_out=False, promotions=None, **terms):
    """A plan with this order, whatever a fit would say, and with no fit to look at."""
    sales = np.array(sales, float)
    out = np.resize(sold_out, len(sales))
    history = History(item="a", calendar=calendar, start=0, sales=sales, sold_out=out, promotions=promotions)
    terms = Terms(**{"price": 5, "cost": 3, "holding": 0.01} | terms)
    return replace(any_plan(), order=order, history=history, terms=terms, demand=None, sold_out=out.mean(), notes=())


def reasons(*arguments, **keys):
    return {flag.kind: flag.reason for flag in last_look(ordered(*arguments, **keys))}


@pytest.mark.parametrize(
    ("order", "keys"),
    [
        (14, {}),
        (0, {"stock": 400}),
        (85, {"order_every": 7}),
        (16, {"lead_time": 10}),
        (12, {"lead_time": 3, "stock": 12, "on_order": 20}),
        (12, {"lead_time": 3, "perishable": True}),
        (30, {"sold_out": [True, False]}),
        (2, {"sales": ([0] * 19 + [1]) * 9}),
        (0, {"sales": [0] * 60}),
        (4, {"sales": [3, 30, 30, 30, 30, 30, 60] * 12}),
        (14, {"sales": [2.31, 7.05, 9.4, 11.17] * 20}),
        (30, {"sales": [6, 12, 18, 24] * 20}),
        (14, {"price": 0.5, "cost": 0.2}),
    ],
)
def test_an_ordinary_order_is_not_flagged(order, keys):
    assert reasons(order, **keys) == {}


def test_an_order_far_above_all_sales_is_flagged_with_the_figures():
    assert reasons(54115) == {"too_high": "The order is 54,115, but the most it ever sold in 1 day is 12."}
    found = reasons(100, stock=50, on_order=30, lead_time=3, order_every=4)["too_high"]
    assert "makes 180" in found
    assert "in 7 days is 70" in found
    assert reasons(2, sales=[0] * 60) == {"too_high": "The order is 2, but it has never sold."}


def test_an_order_for_sales_that_have_collapsed_is_flagged():
    assert "in its last 14 days, the most it sold in 1 day is 3" in reasons(110, [100] * 80 + [2, 3] * 8)["too_high"]


def test_last_years_season_explains_an_order_and_its_end_explains_a_small_one():
    year = [5] * 20 + [60] * 6 + [5] * 26
    assert reasons(80, year * 2 + year[:20], WEEKLY) == {}
    assert reasons(7, year * 2 + year[:26], WEEKLY) == {}
    assert "too_high" in reasons(80, year * 2 + year[:45], WEEKLY)


@pytest.mark.parametrize(
    ("order", "keys", "cause"),
    [
        (144, {"case_pack": 144}, "case pack, of 144"),
        (204, {"min_order": 200, "case_pack": 12}, "minimum order, of 200"),
        (40, {"promotions": np.arange(90) == 84}, "promotion is planned for 2024-03-25"),
    ],
)
def test_a_large_order_names_its_cause_but_no_cause_excuses_any_order(order, keys, cause):
    assert cause in reasons(order, **keys)["large"]
    assert list(reasons(14400, **keys)) == ["too_high"]


def test_an_order_of_months_of_sales_says_how_many():
    assert reasons(96, LUMPY) == {"large": "The order of 96 is about 3 months of its sales, of 1.2 a day."}


def test_a_few_rare_sales_close_together_do_not_hide_an_order_of_months():
    bunched = [0] * 160 + ([0] * 29 + [30]) * 6 + [0] * 20
    assert reasons(40, bunched) == {"large": "The order of 40 is about 3 months of its sales, of 0.5 a day."}


def test_too_little_is_flagged_with_what_holds_it_back():
    assert "only 2, but it usually sells 8 in 1 day" in reasons(2)["too_low"]
    assert "usually sells 70 in 7 days, and about 10 will be left" in reasons(0, stock=10, order_every=7)["too_low"]
    assert "price of 2 does not cover its cost of 3" in reasons(0, price=2)["too_low"]
    assert "least that can be ordered is 500" in reasons(0, min_order=500)["too_low"]
    assert "about 10 in 1 week" in reasons(0, [0, 20] * 40, WEEKLY, holding=1)["too_low"]
    assert "about 1 in 1 day" in reasons(0, [1] * 60)["too_low"]


def test_running_out_is_flagged_only_if_the_stock_is_known():
    assert "it has 15 in stock, and usually sells 70" in reasons(14, lead_time=7, stock=15)["runs_out"]
    assert reasons(14, lead_time=7) == reasons(14, lead_time=7, stock=75) == {}


def test_an_open_order_counts_from_its_due_date_and_a_part_of_a_period_counts_too():
    def with_one_due(days):
        return reasons(14, lead_time=7, stock=10, on_order=500, open_orders=[OpenOrder(500, due=84 + days)])

    assert "due, on 2024-03-31: it has 10 in stock, and usually sells 60" in with_one_due(6)["runs_out"]
    assert list(with_one_due(1)) == ["too_high"]
    assert list(with_one_due(40)) == ["runs_out"]
    assert "usually sells 5 in" in reasons(14, [10] * 30, WEEKLY, lead_time=0.5, stock=0)["runs_out"]


@pytest.mark.parametrize("after", [0, np.nan])
def test_an_item_that_stopped_selling_is_flagged_and_so_is_an_order_for_it(after):
    sales = STEADY + [after] * 90
    assert list(reasons(0, sales)) == ["stopped"]
    assert "not sold since 2024-03-24, 90 days ago; before, it sold 10 a day" in reasons(0, sales)["stopped"]
    assert list(reasons(5, sales)) == ["too_high", "stopped"]
    assert reasons(0, LUMPY + [0] * 50) == {}


@pytest.mark.parametrize("freaks", [[5000], [5000, 4000]])
def test_freak_sales_are_flagged_and_excuse_no_order(freaks):
    found = reasons(5239, STEADY + freaks + STEADY)
    assert list(found) == ["too_high", "odd_sale"]
    assert "sale of 5000, on 2024-03-25" in found["odd_sale"]
    assert reasons(14, STEADY + freaks + STEADY, promotions=np.arange(90) >= 84) == {}


def test_money_that_was_read_as_units_is_flagged():
    assert "multiples of 95.7," in reasons(1300, 95.7 * np.array(STEADY))["scale"]
    assert "multiples of 5," in reasons(70, 5 * np.array(STEADY))["scale"]
    assert reasons(70, 5 * np.array(STEADY), case_pack=5) == {}
    assert "jump from about 10 to about 200" in reasons(250, STEADY + [20 * own for own in STEADY])["scale"]


def test_a_history_that_tells_little_is_flagged_and_its_note_is_not_said_twice():
    assert "Only 3 of its days" in reasons(5, [4, 5, 4])["guess"]
    warning = "It nearly always sold out, so its demand is a guess."
    found = looked_at(replace(ordered(14, sold_out=True), notes=(warning, "Routine.")))
    assert found.notes == ("Routine.", found.flags[0].reason)
    assert found.flags[0].reason.startswith(warning)


@pytest.mark.parametrize("money", [{"price": 14, "cost": 12, "holding": 1}, {"price": 5, "cost": 3}], ids=str)
def test_few_items_of_simulated_shops_are_flagged(money):
    tables = []
    for seed in range(3):
        for kind, draw in (shops.INSIDE | shops.OUTSIDE).items():
            rng = np.random.default_rng(seed)
            demand = draw(rng, 180)
            tables.append(shops.sales_table(f"{kind} {seed}", demand, shops.shelves(rng, demand, steady=seed == 0)))
    found = plan(pd.concat(tables), workers=1, **money)
    print(len(found.exceptions), "of", len(tables), Counter(own.flags[0].kind for own in found.exceptions))
    assert len(found.exceptions) <= 0.06 * len(tables)


@pytest.mark.slow
def test_few_items_of_vn2_are_flagged(public_data):
    sales, flags = (next((public_data / "sales/vn2").glob(f"*{name}.csv")) for name in ("Sales", "In Stock"))
    found = plan(sales, in_stock=flags, price=2, cost=1, holding=0.2, lead_time=2)
    print(len(found.exceptions), "of", len(found.items), Counter(own.flags[0].kind for own in found.exceptions))
    assert len(found.exceptions) <= 0.05 * len(found.items)


class Alternating(Demand):
    """Poisson demand whose mean goes from one figure to the other and back, and triples in period 5."""

    chain = np.array([[0.0, 1], [1, 0]])
    first = np.array([1.0, 0])
    description = log_likelihood = expected = None

    def __init__(self, means):
        self.means = np.array(means)

    def tails(self, calendar, periods, units):
        means = np.where(periods == 5, 3, 1)[:, None] * self.means
        return stats.poisson.sf(units - 1, means[:, :, None])


@pytest.mark.parametrize("times", [0, 1, 100])
def test_the_forecast_follows_the_state_and_the_period_and_has_the_laws_quantiles(times):
    history = History("a", replace(DAILY, shut=(6,)), 0, np.ones(3), np.zeros(3, bool))
    found = coming_demand(Alternating([2 * times, 8 * times]), np.array([1.0, 0]), history, span=2)
    means = times * np.array([8, 2, 24, 0, 8])
    assert len(found.mean) == 30
    assert found.mean[:5] == pytest.approx(means, rel=0.02)
    for ours, share in ((found.low, 0.1), (found.high, 0.9)):
        assert ours[:5] == pytest.approx(stats.poisson.ppf(share, means), abs=0.2 * times)


def test_cover_follows_the_forecast_and_goes_on_beyond_it():
    means = np.array([10.0, 0, 20, 20])
    assert [periods_covered(stock, means, 1) for stock in (0, 5, 20, 90)] == [0, 0.5, 2.5, 6]
    assert periods_covered(5, np.zeros(4), 1) is None
    found = plan(pd.DataFrame({"a": [10] * 60}), price=14, cost=12, holding=1, stock=3, on_order=2)["a"]
    assert (found.forecast, found.cover) == pytest.approx((10, 0.5), rel=0.03)
    assert found.order_value == 12 * found.order > 0
