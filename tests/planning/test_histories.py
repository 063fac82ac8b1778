"""What the reader makes of periods without rows, of a last one that is cut short, and of prices and promotions."""

import numpy as np
import pandas as pd
import pytest
from shop_exports import DAYS, by_day, histories, order_lines, read, said, sales_of

from stockgym.planning.periods import Labels

L = order_lines()
COST = {"cost": 1.0}


def test_in_a_list_of_single_sales_an_open_day_without_a_row_is_zero():
    rows = [[day, "tea", units] for day in DAYS for units in (2, 3)]
    rows += [[day, "flour", 15] for place, day in enumerate(DAYS) if place % 5 != 2]
    assert np.mean(sales_of(read(pd.DataFrame(rows, columns=["date", "item", "qty"])))["flour"]) == 12


def test_days_without_orders_are_not_closed_where_they_are_common():
    days = DAYS[[0, 2, 11, 12, 20, 24, 29, 38, 45, 59]]
    table = pd.DataFrame([[day, item, 30] for day in days for item in "abcdefgh"], columns=["date", "item", "qty"])
    shop = read(table)
    assert (np.mean(sales_of(shop)["a"]), "closed" in said(shop)) == (5, False)
    assert np.nanmean(histories(read(table, missing="skip"))["a"].sales) == 30


def test_a_rare_day_without_rows_is_closed_unless_the_option_says_otherwise():
    table = L[L.day != DAYS[9]][["day", "sku", "units"]]
    assert [sales_of(read(table, missing=rule))["71053"][9] for rule in (None, "zero")] == [None, 0]


def test_a_slow_item_was_on_offer_before_its_first_sale_and_a_fast_one_is_new():
    rows = [[DAYS[50], "slow", 6], *([day, "new", 6] for day in DAYS[40:])]
    table = L[["day", "sku", "units"]]
    found = histories(read(pd.concat([table, pd.DataFrame(rows, columns=table.columns)])))
    assert [(found[item].start, found[item].sales.mean()) for item in ("slow", "new")] == [(0, 0.1), (40, 6)]


def test_an_item_whose_rows_stop_has_stopped_selling():
    table = pd.DataFrame({"date": [*DAYS, *DAYS[:20]], "item": ["live"] * 60 + ["old"] * 20, "sales": [0, *[9] * 79]})
    old = histories(read(table))["old"]
    assert (old.sales.tolist(), "is it still sold?" in old.notes[-1]) == ([9] * 20 + [0] * 40, True)
    assert histories(read(table, missing="skip"))["old"].recorded.sum() == 20


@pytest.mark.parametrize(
    ("freq", "last", "label"),
    [("ME", "2024-01-12", "2024-01"), ("MS", "2024-01-12", "2024-01"), ("W", "2023-03-21", "2023-03-26")],
)
def test_a_period_whose_date_comes_before_its_end_is_left_out(freq, last, label):
    dates = [*pd.date_range("2023-01-01", periods=12, freq=freq), pd.Timestamp(last)]
    shop = read({"date": dates, "sales": [100] * 12 + [35]})
    assert sales_of(shop) == {"item": [100] * 12 + [None]}
    assert f"{label}, is taken to be only partly there" in said(shop)


def test_a_last_month_in_which_all_items_collapse_is_left_out_unless_they_do_so_each_year():
    months = pd.date_range("2022-01-31", periods=26, freq="ME")
    table = pd.DataFrame(np.random.default_rng(0).poisson(200, (26, 3)), months, list("abc"))
    one_fell = table.copy()
    one_fell.iloc[-1, 0] = 0
    table.iloc[-1] = 50
    assert sales_of(read(table))["a"][-1] is None
    assert sales_of(read(one_fell))["a"][-1] == 0
    table.iloc[[1, 13]] = 50
    assert sales_of(read(table))["a"][-1] == 50


def test_a_last_day_that_stops_in_the_morning_is_left_out():
    lines = L[L["at"] < DAYS[-1] + pd.Timedelta(hours=10)]
    shop = read({"timestamp": lines["at"], "sku": lines.sku, "qty": lines.units})
    assert sales_of(shop) == {item: [*sales[:-1], None] for item, sales in by_day(L).items()}
    assert "well before those of other days" in said(shop)


def test_the_price_is_the_one_at_which_most_units_sold_of_late():
    rows = [[day, "mug", units, price] for day in DAYS for units, price in ((1, 10), (20, 5 if day.month > 1 else 4))]
    rows[-1][-1] = 2
    ((history, terms),) = read(pd.DataFrame(rows, columns=["date", "item", "qty", "price"]), COST).items
    assert (terms.price, history.prices.tolist()) == (5, [4] * 31 + [5] * 28 + [2])


@pytest.mark.parametrize(
    ("heading", "off", "on"),
    [
        ("Promo", 0, 1),
        ("on_promotion", "No", "Yes"),
        ("onpromotion", None, 14),
        ("Discount %", "0%", "15%"),
        ("Discount amount", "$0.00", "-$1.50"),
        ("Promotion name", "No promotion", "Two for one"),
        ("Promotion", "None", "BOGO"),
    ],
)
def test_rows_after_the_last_sales_give_what_is_planned_and_nothing_else(heading, off, on):
    is_on = np.isin(np.arange(60), [20, 47, 48, 49, 52, 53])
    table = pd.DataFrame({"date": DAYS, "item": "a", "sales": 5.0, "closing stock": 7, "price": np.where(is_on, 3, 4)})
    table[heading] = [on if own else off for own in is_on]
    table.loc[50:, ["sales", "closing stock", "price"]] = [np.nan, 99, 9]
    table.loc[:9, "sales"] = np.nan
    ((history, terms),) = read(table, COST).items
    assert (history.start, len(history.sales), terms.stock, terms.price) == (10, 40, 7, 4)
    assert history.promotions.tolist() == is_on[10:].tolist()
    assert history.prices.tolist() == table.price[10:].tolist()


def test_without_such_columns_there_are_no_prices_or_promotions():
    history = histories(read({"date": DAYS, "sales": 5}))["item"]
    assert (history.prices, history.promotions) == (None, None)


def test_in_a_list_a_day_is_under_promotion_if_half_of_its_lines_are():
    rows = [[0, 1], [0, 0], [0, 0], [1, 1], [1, 1], [1, 0], [3, 0]]
    table = {"date": DAYS[[day for day, _ in rows]], "item": "a", "qty": 2, "price": 4, "promo": [on for _, on in rows]}
    history = histories(read(table))["a"]
    assert history.promotions.tolist() == [0, 1, 0, 0]
    np.testing.assert_equal(history.prices, [4, 4, np.nan, 4])


def test_labels_come_from_the_items_file_and_then_the_sales():
    table = {"date": L.day, "store": "N", "sku": L.sku, "product name": L.name, "vendor": "Acme", "qty": L.units}
    items = pd.DataFrame({"sku": ["71053"], "supplier": ["Linen Ltd"], "cost": [2]})
    found = histories(read(table, files={"items": items}))
    assert found["N/71053"].labels == Labels(store="N", product="71053", supplier="Linen Ltd", description="Tea towel")
    assert found["N/22752"].labels == Labels(store="N", product="22752", supplier="Acme", description="Cake stand")
