"""The file of open orders, and how it meets the other figures of what is on order."""

import pandas as pd
import pytest

from stockgym.errors import InputError
from stockgym.lab import plan

MONEY = {"price": 5, "cost": 3, "holding": 0.1}


def sales(freq="D", heading="date", items=("a", "007")):
    """Ten a period of each item, in 30 periods from Monday, 1 January 2024."""
    dates = pd.date_range("2024-01-01", periods=30, freq=freq)
    return pd.concat(pd.DataFrame({heading: dates, "item": item, "sales": 10}) for item in items)


def orders(*rows, columns=("item", "quantity", "due date")):
    return pd.DataFrame(rows, columns=columns)


def due_times(item):
    return [
        (order.quantity, order.due if order.due is None else round(order.due - 30, 2))
        for order in item.terms.open_orders
    ]


def test_an_order_that_is_due_on_the_next_day_is_on_the_shelf_for_it():
    def order(due):
        return plan(sales(), open_orders=orders(("a", 6, due)), **MONEY)["a"].order

    assert order("2024-01-31") == order("2024-01-10") == plan(sales(), stock=6, **MONEY)["a"].order
    assert order("2024-02-01") == order("2024-01-31") + 6


def test_orders_add_up_and_what_is_odd_is_noted():
    rows = [
        ("A", 5, "2024-01-02"),
        ("a", 7, "2024-02-03"),
        ("a", 1, None),
        ("7", 4, "2024-02-01"),
        ("x", 9, "2024-02-01"),
    ]
    found = plan(sales(), open_orders=orders(*rows), lead_time=2, **MONEY)
    assert due_times(found["a"]) == [(5, -29), (7, 3), (1, None)]
    assert found.frame().on_order.to_dict() == {"007": 4, "a": 13}
    notes = " ".join(found.notes)
    assert "row 2: the order is overdue" in notes
    assert "row 4: there is no due date" in notes
    assert "row 6: skipped, since the sales have no item 'x'" in notes


@pytest.mark.parametrize(
    ("freq", "heading", "due", "expected"),
    [
        ("7D", "date", "2024-07-29", 0),
        ("7D", "date", "2024-08-01", 0.43),
        ("7D", "week ending", "2024-07-23", 0),
        ("MS", "date", "2026-09-11", 2.33),
    ],
)
def test_a_due_date_may_lie_within_a_period(freq, heading, due, expected):
    assert due_times(plan(sales(freq, heading), open_orders=orders(("a", 5, due)), **MONEY)["a"]) == [(5, expected)]


def test_without_dates_an_order_is_due_in_a_numbered_period():
    numbered = pd.DataFrame({"week": range(1, 31), "item": "a", "sales": 10})
    assert due_times(plan(numbered, open_orders=orders(("a", 5, 33)), **MONEY)["a"]) == [(5, 2)]
    with pytest.raises(InputError, match="week 31 comes next"):
        plan(numbered, open_orders=orders(("a", 5, "2024-02-01")), **MONEY)
    with pytest.raises(InputError, match="the sales go by dates"):
        plan(sales(), open_orders=orders(("a", 5, 2)), **MONEY)


def test_the_file_goes_before_on_order_for_the_items_that_it_lists():
    found = plan(sales(), open_orders=orders(("a", 5, "2024-02-01")), on_order=20, lead_time=2, **MONEY)
    assert found.frame().on_order.to_dict() == {"007": 20, "a": 5}
    assert "replaces the other figure" in " ".join(found.notes)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_purchasing_export_is_read_as_it_is(suffix, folder):
    columns = "PO number", "Order date", "SKU", "Qty ordered", "Qty received", "ETA", "Status"
    rows = [
        ("P1", "2024-01-05", "a", 50, 20, "2024-02-02", "Partly received"),
        ("P2", "2024-01-06", "a", 40, None, "2024-02-03", "Cancelled"),
        ("P3", "2024-01-07", "a", 10, None, "2024-02-04", "Open"),
    ]
    file = folder / f"open{suffix}"
    table = orders(*rows, columns=columns)
    (table.to_csv if suffix == ".csv" else table.to_excel)(file, index=False)
    assert due_times(plan(sales(), open_orders=file, **MONEY)["a"]) == [(30, 2), (10, 4)]


def test_an_order_needs_its_store_where_several_sell_the_item():
    table = pd.concat([sales().assign(store="north"), sales().assign(store="south")])
    with pytest.raises(InputError, match="any of north/a and south/a"):
        plan(table, open_orders=orders(("a", 5, "2024-02-01")), **MONEY)
    found = plan(table, open_orders=orders(("a", 5, "2024-02-01")).assign(store="south"), **MONEY)
    assert found.frame().on_order[["north/a", "south/a"]].tolist() == [0, 5]


@pytest.mark.parametrize(
    ("quantity", "due", "reason"),
    [("some", "2024-02-01", "no quantity"), (-3, "2024-02-01", "negative quantity"), (3, "soon", "due date")],
)
def test_an_item_whose_order_cannot_be_read_is_not_planned(quantity, due, reason):
    found = plan(sales(), open_orders=orders(("a", quantity, due), ("007", 1, "2024-02-01")), **MONEY)
    assert [own.item for own in found.items] == ["007"]
    assert reason in dict(found.skipped)["a"]


def test_the_day_of_ordering_is_not_taken_for_the_due_date():
    with pytest.raises(InputError, match="Head one of them 'due date'"):
        plan(sales(), open_orders=orders(("a", 5, "2024-01-20"), columns=("item", "qty", "order date")), **MONEY)


def test_what_is_on_order_arrives_when_earlier_orders_would():
    terms = {"lead_time": 10, "order_every": 7, "stock": 5, **MONEY}
    listed = plan(sales(), open_orders=orders(("a", 100, "2024-02-03")), **terms)["a"]
    assert plan(sales(), on_order=100, **terms)["a"].expected_profit == listed.expected_profit
