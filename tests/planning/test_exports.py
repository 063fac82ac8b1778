"""The usual exports of tills, invoices and web shops give the sales that went into them."""

import numpy as np
import pandas as pd
import pytest
from shop_exports import DAYS, NAMES, PRICES, SKUS, by_day, histories, order_lines, read, said, sales_of

import stockgym

L = order_lines()
KEPT = L[~L.void]
SINGLES = L.assign(units=1)
DISCOUNTS = np.random.default_rng(0).choice([0, 0, 0.2, 0.7], len(L))
ON_FIRST_LINES = np.where(L.opens, np.where(L.void, "refunded", "paid"), "")
COST = {"cost": 1.0}

EXPORTS = {
    "invoices": (
        {"InvoiceNo": L.order, "StockCode": L.sku, "Description": L.name, "Quantity": L.units, "InvoiceDate": L["at"]},
        by_day(L),
    ),
    "money under sales, with discounts": (
        {
            "Row ID": L.index,
            "Order ID": "CA-2024-" + L.order.astype(str),
            "Ship Date": L.day + pd.to_timedelta(L.order % 9, "D"),
            "Order Date": L.day,
            "Product ID": L.sku,
            "Sales": L.total * (1 - DISCOUNTS),
            "Quantity": L.units,
        },
        by_day(L),
    ),
    "a status on each order's first line": (
        {
            "Name": "#" + (1001 + L.order).astype(str),
            "Financial Status": ON_FIRST_LINES,
            "Paid at": L["at"].where(L.opens) + pd.Timedelta(days=1),
            "Created at": L["at"].astype(str) + " -0500",
            "Lineitem quantity": L.units,
            "Lineitem name": L.name,
            "Lineitem sku": L.sku,
            "Location": "",
        },
        by_day(KEPT),
    ),
    "a date of cancellation": (
        {
            "Order": L.order,
            "Date": L.day,
            "SKU": L.sku,
            "Qty": L.units,
            "Cancelled at": L["at"].where(L.void & L.opens),
        },
        by_day(KEPT),
    ),
    "a flag on void lines": (
        {"Receipt": L.order, "Date": L.day, "PLU": L.sku, "Qty": L.units, "Void?": L.void},
        by_day(KEPT),
    ),
    "lines numbered under item": (
        {
            "Order Number": L.order,
            "Order Status": np.where(L.void, "wc-cancelled", "wc-completed"),
            "Order Date": L["at"],
            "SKU": L.sku,
            "Item #": L.groupby("order").cumcount() + 1,
            "Quantity (- Refund)": L.units,
        },
        by_day(KEPT),
    ),
    "a date on each order's first line": (
        {"Invoice": L.order, "Date": L.day.where(L.opens), "Item": L.sku, "Qty": L.units},
        by_day(L),
    ),
    "codes that are finer than the names": (
        {"Date": L.day, "Item": np.where(L.price > 5, "Big", "Small"), "SKU": L.sku, "Qty": L.units},
        by_day(L),
    ),
    "codes on some lines only": (
        {"Sale Date": L.day, "Item Name": L.name, "Quantity": L.units, "SKU": L.sku.where(L.order % 2 == 0)},
        by_day(L),
    ),
    "no quantity": ({"TransactionNo": L.order, "Items": L.name, "DateTime": L["at"]}, by_day(SINGLES, "name")),
    "no quantity, and a price under money": (
        {"date": L.day, "datetime": L["at"], "card": "x", "money": L.price, "coffee_name": L.name},
        by_day(SINGLES, "name"),
    ),
    "takings and a price": ({"date": L.day, "item": L.sku, "sales": L.total, "price": L.price}, by_day(L)),
    "units under a heading of their own": (
        {"Date": L.day, "Item Number": L.sku, "Pack": 12, "Bottles Sold": L.units, "Sale (Dollars)": L.total},
        by_day(L),
    ),
    "the same heading for units and money": (
        {"Date": L.day, "Item": L.sku, "Sales ($)": L.total, "Sales (units)": L.units},
        by_day(L),
    ),
    "customers under name": (
        {"Date": L.day, "Name": "Shop " + (L.order % 9).astype(str), "Category": L.name, "Boxes Shipped": L.units},
        by_day(L, "name"),
    ),
    "seconds since 1970": (
        {"timestamp": L["at"].to_numpy().astype("datetime64[s]").astype(int), "sku": L.sku, "qty": L.units},
        by_day(L),
    ),
    "pasted twice": (
        pd.concat([pd.DataFrame({"Receipt": L.order, "Date": L.day, "Item": L.sku, "Qty": L.units})] * 2),
        by_day(L),
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_true_sales(export, folder):
    columns, expected = EXPORTS[export]
    pd.DataFrame(columns).to_csv("sales.csv", index=False)
    assert sales_of(read("sales.csv")) == expected


def with_lines(*rows):
    table = pd.DataFrame(EXPORTS["invoices"][0]).assign(UnitPrice=L.price, CustomerID=7)
    return pd.concat([table, pd.DataFrame(rows, columns=table.columns)])


def test_charges_and_stock_adjustments_are_no_sales():
    shop = read(
        with_lines(
            [900, "POST", "POSTAGE", 3, DAYS[5], 18, 7],
            [900, "M", "Manual", 1, DAYS[5], 250, 7],
            [901, "71053", "found", 9000, DAYS[5], 0, None],
            [902, "71053", "damaged", -2, DAYS[5], 0, None],
        )
    )
    assert sales_of(shop) == by_day(L)
    assert "as a charge or the like, and no goods: M and POST" in said(shop)
    assert histories(shop)["71053"].labels.description == "Tea towel"


@pytest.mark.parametrize(("number", "units", "left"), [("C901", -5000, 0), ("CN-1", 5000, 0), (901, -4990, 10)])
@pytest.mark.parametrize("later", [0, 9])
def test_a_cancellation_undoes_its_sale(number, units, left, later):
    sale = [900, "71053", "Tea towel", 5000, DAYS[5], 3, 7]
    expected = by_day(L)
    expected["71053"][5] += left
    assert sales_of(read(with_lines(sale, [number, *sale[1:3], units, DAYS[5 + later], 3, 7]))) == expected


def test_a_refund_of_a_void_sale_takes_back_no_other():
    rows = [[day, "a", 4, "Paid"] for day in DAYS[:3] for _ in range(2)]
    rows += [[DAYS[1], "a", 3, "Cancelled"], [DAYS[1], "a", -3, "Cancelled"], [DAYS[2], "a", 1, "Paid"]]
    assert sales_of(read(pd.DataFrame(rows, columns=["date", "item", "qty", "status"]))) == {"a": [8, 8, 9]}


def test_a_type_tells_sales_from_refunds_and_deliveries_but_not_cards_from_cash():
    rows = [[day, "a", units, "Sale"] for day in DAYS[:3] for units in (2, 3)]
    rows += [[DAYS[0], "a", 50, "Purchase"], [DAYS[1], "a", 2, "Refund"]]
    table = pd.DataFrame(rows, columns=["date", "item", "qty", "type"])
    assert sales_of(read(table)) == {"a": [5, 3, 5]}
    assert sales_of(read(table[:6].assign(type=["Credit", "Transfer"] * 3))) == {"a": [5, 5, 5]}
    assert sales_of(read(table, columns={"status": "none"})) == {"a": [55, 7, 5]}


def test_a_count_of_returns_is_no_flag():
    assert sales_of(read({"date": DAYS[:3], "item": "a", "sales": 5, "returned": [0, 1, 0]})) == {"a": [5, 5, 5]}


def test_a_blank_code_is_not_the_one_above_where_a_name_shows_another_product():
    table = {"date": L.day, "sku": L.sku.where(L.sku == SKUS[0]), "item name": L.name, "qty": L.units}
    expected = by_day(L.assign(sku=np.where(L.sku == SKUS[0], L.sku, L.name)))
    assert sales_of(read(table)) == expected


def test_a_rare_spelling_is_the_usual_one_and_a_common_one_is_another_item():
    slips = L.name.copy()
    slips[:3] = [slips[0].upper(), slips[1] + ".", chr(ord(slips[2][0]) + 0xFEE0) + slips[2][1:]]
    units = L.units.astype(str).mask(L.units == 2, "\uff12")
    assert sales_of(read({"date": L.day, "item": slips, "qty": units})) == by_day(L, "name")
    twins = L.assign(sku=np.where(L.order % 2, "ab", "AB"))
    assert sales_of(read(twins[["day", "sku", "units"]])) == by_day(twins)


def test_variants_are_items_of_their_own():
    size = np.where(L.order % 2, "Large", "Regular")
    table = {"Date": L.day, "Item": L.name, "Price Point Name": size, "Qty": L.units}
    assert sales_of(read(table)) == by_day(L.assign(sku=L.name + np.where(L.order % 2, " (Large)", "")))


@pytest.mark.parametrize("heading", ["item-price", "Gross Sales"])
def test_a_lines_money_is_divided_by_its_units(heading):
    shop = read({"date": L.day, "sku": L.sku, "quantity": L.units, heading: L.total}, COST)
    assert {history.item: terms.price for history, terms in shop.items} == dict(zip(SKUS, PRICES, strict=True))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Order ID": L.order, "Sales": L.total * 9.1}, "has money under 'Sales'.*--column sales=none"),
        ({"amount": L.units}, "may be 'amount' if it does hold units"),
        ({"Receipt": L.order, "wieviel": L.units}, "--column sales=HEADING"),
        ({"qty": -L.units}, "are negative"),
        ({"item": "", "qty": L.units}, "has nothing under 'item'"),
    ],
)
def test_a_doubt_about_the_columns_stops_the_plan(columns, message):
    with pytest.raises(stockgym.InputError, match=message):
        read({"date": L.day, "item": L.sku, **columns})


def test_the_option_settles_that_doubt():
    table = {"date": L.day, "item": L.sku, "amount": L.units}
    assert sales_of(read(table, columns={"sales": "amount"})) == by_day(L)
    assert sales_of(read(table, columns={"sales": "none"})) == by_day(SINGLES)


def test_numbers_of_rows_are_no_items_and_a_country_tells_stores_apart():
    grid = pd.MultiIndex.from_product([DAYS, ["FI", "SE"], ["x"], NAMES[:2]]).to_frame(index=False)
    table = grid.set_axis(["date", "country", "store", "family"], axis=1).assign(id=grid.index, num_sold=3)
    found = histories(read(table))
    assert list(found) == ["FI/x/Red mug", "FI/x/Tea towel", "SE/x/Red mug", "SE/x/Tea towel"]
    assert found["SE/x/Red mug"].sales.tolist() == [3] * len(DAYS)


WIDE = pd.DataFrame(by_day(L))


def test_columns_that_are_no_items_are_left_out_and_named():
    helpers = {"Year": 2024, "Hour": 276, "Wochentag": DAYS.day_name(), "Monat": DAYS.month, "n": range(60)}
    shop = read(WIDE.assign(date=DAYS, **helpers, Everything=WIDE.sum(axis=1)))
    assert sales_of(shop) == by_day(L)
    assert "as no items: 'Year', 'Hour', 'Wochentag', 'Monat', 'n' and 'Everything'" in said(shop)


def test_an_items_own_columns_of_promotions_and_prices_are_no_items():
    table = {"DATE": DAYS[:3], "QTY_B1": 4, "PROMO_B1": [0, 1, 0], "PRICE_B1": 2.5, "Chicken": 3, "Chicken stock": 1}
    found = histories(read(table))
    assert list(found) == ["Chicken", "Chicken stock", "QTY_B1"]
    assert (found["QTY_B1"].promotions.tolist(), found["QTY_B1"].prices.tolist()) == ([0, 1, 0], [2.5] * 3)
    assert found["Chicken"].promotions.tolist() == [0, 0, 0]


def test_words_before_the_figures_are_not_taken_for_a_helper_column():
    with pytest.raises(stockgym.InputError, match="--column sales=HEADING"):
        read({"was": NAMES, "Q1": 4, "Q2": 5})


@pytest.mark.parametrize("apart", [False, True])
def test_hours_add_up_to_days(apart):
    hours = L.assign(at=L["at"].dt.floor("h")).pivot_table("units", "at", "sku", "sum", fill_value=0)
    when = {"datum": hours.index.normalize(), "Hour": hours.index.hour} if apart else {"datum": hours.index}
    assert sales_of(read(hours.reset_index(drop=True).assign(**when))) == by_day(L)


def test_months_across_take_their_year_from_its_column():
    months = dict.fromkeys(pd.date_range("2024-01", periods=12, freq="MS").strftime("%b"), (7, 5))
    history = histories(read({"Year": [2024, 2023], "Item": "a", **months}))["a"]
    assert (history.calendar.label(0), history.sales.tolist()) == ("2023-01", [5] * 12 + [7] * 12)


def test_only_rows_that_add_up_the_others_are_totals():
    goods = WIDE.set_axis(["Total (500 g)", "@SUM(A1)", "Skyr", "Kefir"], axis=1)
    groups = {"Dairy Total": goods.iloc[:, :3].sum(axis=1), "Drinks Total": goods.Kefir}
    for table in (goods, goods.assign(Total=goods.sum(axis=1))):
        long = table.assign(date=DAYS).melt("date", var_name="item", value_name="sales")
        assert sales_of(read(long)) == goods.to_dict("list")
    plain = goods.set_axis(list("abcd"), axis=1)
    assert sales_of(read(plain.assign(**groups).set_axis(DAYS).T)) == plain.to_dict("list")


def test_a_store_that_adds_up_the_others_is_a_total():
    rows = [[day, store, "a", units] for day in DAYS for store, units in (("N", 2), ("S", 3), ("All stores", 5))]
    assert list(histories(read(pd.DataFrame(rows, columns=["date", "store", "item", "sales"])))) == ["N/a", "S/a"]
