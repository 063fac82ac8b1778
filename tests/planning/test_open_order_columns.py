"""What a file of open orders says by its statuses, receipts, units and dates."""

import pandas as pd
import pytest

from stockgym.errors import InputError
from stockgym.planning.reading import read_shop
from stockgym.planning.settings import Settings

NOW = 30
"""The sales end on 30 June 2025, so this period is 1 July."""
SOON = "2025-07-03"


def read(columns, dates="%Y-%m-%d", **given):
    """Item a's terms or fault, and the notes. Unless `columns` say otherwise, each row is 100 of it, due soon."""
    days = pd.date_range("2025-06-01", periods=NOW).strftime(dates)
    sales = pd.concat(pd.DataFrame({"date": days, "item": item, "sales": 10}) for item in "ab")
    columns = {"Item": "a", "Quantity": 100, "Due date": SOON} | columns
    count = max((len(cells) for cells in columns.values() if isinstance(cells, list)), default=1)
    orders = pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None}, index=range(count))
    shop = read_shop({"sales": sales, "open_orders": orders}, {"service": 0.95, **given}, Settings())
    return shop.items[0][1], " ".join(shop.notes)


def days_ahead(columns, **options):
    return [order.due - NOW for order in read(columns, **options)[0].open_orders]


@pytest.mark.parametrize(
    "status",
    ["Voided", "Rejected", "Done", "Fully Billed", "Storniert", "Geliefert", "Draft", "Annulée", "Closed short"],
)
def test_an_order_that_is_over_or_not_placed_is_skipped(status):
    terms, notes = read({"Quantity": [1, 2], "Status": [status, "Open"]})
    assert terms.on_order == 2
    assert repr(status) in notes


@pytest.mark.parametrize("status", ["Not delivered", "Pending Receipt", "Shipped", "Offen", ""])
def test_an_open_status_needs_no_note(status):
    terms, notes = read({"Status": status})
    assert terms.on_order == 100
    assert "row 2" not in notes


def test_an_unknown_status_is_counted_and_named():
    terms, notes = read({"Status": ["On hold", "Open", "Part received"]})
    assert terms.on_order == 300
    assert "row 2: counted as still to come, with a status that is not known: 'On hold'" in notes
    assert "row 4: a part has come, but the whole quantity is counted" in notes


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Status": "Approved", "Receipt status": ["Received", "Pending"]}, 100),
        ({"Date received": ["2025-06-02", "", "-", "0000-00-00", "1900-01-01"]}, 400),
        ({"Received": ["Yes", "No", ""]}, 200),
        ({"Received": [True, False]}, 100),
        ({"Received?": ["x", ""]}, 100),
        ({"Received": ["02/06/2025", ""]}, 100),
        ({"Received": [60, 100, 120, None]}, 140),
        ({"Geliefert": 60}, 40),
        ({"Qty received": [1, 0]}, 199),
        ({"Qty received": [60, None], "Date received": "2025-06-02"}, 40),
        ({"Qty received": [60, None], "Received": "Yes"}, 40),
        ({"Open qty": 30, "Date received": "2025-06-02"}, 30),
        ({"Status": "Partially received", "Date received": "2025-06-02"}, 100),
        ({"Cancelled": ["Y", "N"]}, 100),
        ({"Open qty": 30, "Closed": ["yes", "no"]}, 30),
        ({"Qty received": 60, "Qty cancelled": 30}, 10),
    ],
)
def test_what_has_come_or_was_cancelled_is_not_counted(columns, expected):
    terms, notes = read(columns)
    assert terms.on_order == expected
    assert "not a number" not in notes


def test_a_receipt_that_is_not_clear_is_not_guessed():
    with pytest.raises(InputError, match="may be a yes or one unit"):
        read({"Received": [1, 0]})
    assert "no quantity that can be read" in read({"Received": "some"})[0]
    notes = read({"Due date": "2025-06-01", "Delivery date": "2025-06-02"})[1]
    assert "head it 'Date received'" in notes


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Quantity": [5, 24], "Unit": ["case", "each"]}, 84),
        ({"Quantity": 5, "UOM": ["CS", "Box (6)", "Case of 24", ""]}, 215),
        ({"Quantity": 5, "Qty received": 2, "Unit": "Cases"}, 36),
        ({"Quantity": ["5 cases", "7"]}, 67),
        ({"Quantity": None, "Cases": 5, "Units received": 24}, 36),
        ({"Quantity": None, "Qty (ctn)": 5, "Qty received": 2}, 36),
        ({"Quantity": None, "Qty (units)": 60, "Order unit": "case"}, 60),
        ({"Unit": ["pallet", "each"], "Status": ["Closed", "Open"]}, 100),
    ],
)
def test_quantities_are_turned_into_units(columns, expected):
    assert read(columns, case_pack=12)[0].on_order == expected


def test_a_unit_that_cannot_be_converted_is_not_passed_over():
    assert "it has no case pack" in read({"Unit": "case"})[0]
    assert "is in 'pallet'" in read({"Unit": "pallet"}, case_pack=12)[0]
    assert "Took the figures in 'drum' under 'Quantity'" in read({"Unit": "drum"})[1]
    with pytest.raises(InputError, match="money under"):
        read({"Outstanding ($)": 250, "Unit": "each"})


def test_a_plain_date_is_the_due_date_only_if_nothing_speaks_against_it():
    plain = {"Due date": None, "Date": "2025-06-25"}
    assert days_ahead(plain | {"Receive By": "2025-08-01"}) == [31]
    assert days_ahead(plain | {"Date": ["2025-06-30", SOON], "Order date": "2025-06-20"}) == [-1, 2]
    with pytest.raises(InputError, match="no date to come under 'Date'"):
        read(plain)
    with pytest.raises(InputError, match="under both 'Date' and 'Dock'"):
        read(plain | {"Date": SOON, "Dock": "2025-08-01"})


@pytest.mark.parametrize(
    ("columns", "dates", "expected"),
    [
        ({"Due date": "07/08/2025"}, "%d/%m/%Y", 37),
        ({"Due date": "07/08/2025"}, "%m/%d/%Y", 7),
        ({"Due date": "07/08/2025", "Order date": "06/20/2025"}, "%d/%m/%Y", 7),
        ({"Due date": "07/15/2025"}, "%d/%m/%Y", 14),
        ({"Due date": "02/07/2025"}, "%Y-%m-%d", 1),
        ({"Due date": "07/02/25"}, "%Y-%m-%d", 1),
    ],
)
def test_the_order_of_day_and_month_is_settled_by_what_else_is_known(columns, dates, expected):
    assert days_ahead(columns, dates=dates) == [expected]


@pytest.mark.parametrize(
    ("due", "dates"),
    [("07/08/2025", "%Y-%m-%d"), ("07/02/2025", "%d/%m/%Y"), (["13/07/2025", "07/14/2025"], "%d/%m/%Y")],
)
def test_due_dates_that_stay_in_doubt_are_refused(due, dates):
    with pytest.raises(InputError, match="--date-order"):
        read({"Due date": due}, dates=dates)
