"""The items file: the units of its headings and cells, and what is said of how they were taken."""

import pandas as pd
import pytest

from stockgym.errors import InputError
from stockgym.lab import plan
from stockgym.planning.reading import read_shop
from stockgym.planning.settings import Settings


def sales(freq="D", heading="sales"):
    dates = pd.date_range("2024-01-01", periods=30, freq=freq)
    return pd.concat(pd.DataFrame({"date": dates, "item": item, heading: 10}) for item in "ab")


def read(items, table=None, **given):
    """Each item's terms or fault, and the notes. Columns are given as a dict, with one cell for both items or two."""
    if isinstance(items, dict):
        items = pd.DataFrame({"item": ["a", "b"], **items})
    files = {"sales": sales() if table is None else table} | ({} if items is None else {"items": items})
    shop = read_shop(files, {"service": 0.95, **given}, Settings())
    return {history.item: terms for history, terms in shop.items}, " ".join(shop.notes)


@pytest.mark.parametrize(
    ("heading", "figure", "term", "expected"),
    [
        ("Stock (cases)", 10, "stock", 120),
        ("Bestand [Kartons]", 10, "stock", 120),
        ("Stock (cases of 6)", 10, "stock", 60),
        ("Stock (dozen)", 2, "stock", 24),
        ("Stock ('000s)", 2, "stock", 2000),
        ("On order (cs)", 5, "on_order", 60),
        ("MOQ (case)", 2, "min_order", 24),
        ("Lead time (wks)", 2, "lead_time", 14),
        ("Lieferzeit (Wochen)", 2, "lead_time", 14),
        ("LEADTIMEWEEKS", 2, "lead_time", 14),
        ("Lead time (hours)", 48, "lead_time", 2),
        ("Lead time (working days)", 10, "lead_time", 14),
        ("Lieferzeit (Werktage)", 5, "lead_time", 7),
        ("Order every (wk)", 2, "order_every", 14),
        ("Cost (per case)", 18, "cost", 1.5),
        ("Unit cost (€/case)", 18, "cost", 1.5),
        ("Price (per 100)", 250, "price", 2.5),
        ("Price (per 1,000)", 250, "price", 0.25),
        ("Holding cost (p.a.)", 365.25, "holding", 1),
        ("Holding cost (per case per week)", 84, "holding", 1),
    ],
)
def test_a_usual_unit_is_converted_with_a_note(heading, figure, term, expected):
    terms, notes = read({heading: figure}, case_pack=12)
    assert getattr(terms["a"], term) == pytest.approx(expected)
    assert f"Turned {heading!r}" in notes


@pytest.mark.parametrize("heading", ["Lead time (d)", "Lieferzeit (Tage)", "Lead time (calendar days)"])
def test_days_are_parts_of_a_week(heading):
    terms, _ = read({heading: [7, 3]}, sales("7D"))
    assert [own.lead_time for own in terms.values()] == pytest.approx([1, 3 / 7])


@pytest.mark.parametrize(
    ("heading", "term"),
    [
        ("Stock (units)", "stock"),
        ("Bestand (Stück)", "stock"),
        ("End of day stock", "stock"),
        ("On order (pcs)", "on_order"),
        ("Price (EUR)", "price"),
        ("Cost ($ per unit)", "cost"),
        ("Lead time (periods)", "lead_time"),
        ("Lead time (days)", "lead_time"),
        ("Units per case", "case_pack"),
        ("Case pack (units/case)", "case_pack"),
    ],
)
def test_a_harmless_unit_changes_nothing_and_needs_no_note(heading, term):
    terms, notes = read({heading: 6, "Service level (%)": 90}, case_pack=12)
    assert (getattr(terms["a"], term), terms["a"].service) == (6, 0.9)
    assert "Turned" not in notes
    assert "Took" not in notes


@pytest.mark.parametrize(
    ("heading", "term"),
    [
        ("Stock (kg)", "stock"),
        ("Stock (end of week)", "stock"),
        ("Stock (30/06)", "stock"),
        ("Price (incl. VAT)", "price"),
        ("Price (2024)", "price"),
        ("Lead time (sprints)", "lead_time"),
    ],
)
def test_an_unknown_unit_gets_a_note_on_how_it_was_taken(heading, term):
    terms, notes = read({heading: 6})
    assert getattr(terms["a"], term) == 6
    assert f"Took {heading!r}, in the table of items, to give each item's" in notes


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Minimum order (pallets)": 1}, "pallets under .* minimum order in units"),
        ({"Stock (£)": 1}, "money under"),
        ({"Stock": "$120"}, "money under"),
        ({"Stock (weeks of cover)": 1}, "lengths of time"),
        ({"Order every (times per week)": 2}, "frequencies"),
        ({"Lead time (working hours)": 8}, "no clear length"),
        ({"Lead time (days or weeks)": 8}, "no clear length"),
        ({"Holding cost (% per year)": 25}, "percentages"),
        ({"Cost (per pallet)": 900}, "pallets"),
        ({"Cost (per 100 g)": 2}, "money for 100 g"),
        ({"Pack size (g)": 800}, "--column case_pack=none"),
        ({"Order multiple (cases)": 2}, "cases under"),
        ({"Cost (USD)": 1, "Price (€)": 2}, "different kinds of money"),
        ({"Cost (pence)": 70, "Price": 2}, "different kinds of money"),
    ],
)
def test_a_unit_that_matters_and_cannot_be_converted_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(columns, case_pack=12)


def test_cases_need_a_case_pack_unless_there_are_none():
    terms, notes = read({"Stock (cases)": [3, 0]})
    assert terms["a"] == "its stock is in cases, and it has no case pack"
    assert terms["b"].stock == 0
    assert "Cases need --case-pack" in notes


def test_the_unit_that_the_sales_count_is_not_converted():
    terms, _ = read({"Stock (cases)": 3, "Cost (per case)": 18}, sales(heading="Sales (cases)"))
    assert (terms["a"].stock, terms["a"].cost) == (3, 18)
    assert read({"Stock (pallets)": 3}, sales(heading="Sales (pallets)"))[0]["a"].stock == 3
    with pytest.raises(InputError, match="another measure"):
        read({"Stock (g)": 3}, sales(heading="Sales (kg)"))


def test_each_figure_has_the_unit_of_its_own_source():
    table = sales().assign(**{"Cost (per case)": 24, "Lead time (wks)": 1, "Min order (pallets)": 1})
    terms, _ = read({"Cost": [5, None], "Case pack": [6, 12], "Stock (cases)": [2, None]}, table, stock=7, min_order=3)
    found = [(own.cost, own.lead_time, own.stock, own.min_order) for own in terms.values()]
    assert found == [(5, 7, 12, 3), (2, 7, 7, 3)]


def test_a_cell_may_name_its_unit():
    columns = {"Lead time": ["2 weeks", "3 days"], "Order every": ["weekly", "3"], "Stock": ["2 cases", "5 pcs"]}
    terms, notes = read(columns, case_pack=12)
    assert [(own.lead_time, own.order_every, own.stock) for own in terms.values()] == [(14, 7, 24), (3, 3, 5)]
    assert "without a unit under 'Order every' for days" in notes
    terms, _ = read({"Lead time (weeks)": ["3d", "1"]})
    assert [own.lead_time for own in terms.values()] == [3, 7]


def test_a_column_may_name_the_units_of_another():
    columns = {"Lead time": 2, "Lead time unit": ["Weeks", "days"], "Cost (per case)": 18, "Cost unit": "EUR"}
    terms, _ = read(columns, case_pack=12)
    assert [(own.lead_time, own.cost) for own in terms.values()] == [(14, 1.5), (2, 1.5)]


@pytest.mark.parametrize("cell", ["2-3 weeks", "2 weeks or so", "ask", "2 per week", "weeks"])
def test_nothing_is_said_to_be_assumed_for_an_item_that_is_skipped(cell):
    terms, notes = read({"Lead time": [cell, "3"]})
    assert "row 2, has text" in terms["a"]
    assert terms["b"].lead_time == 3
    assert "give --lead-time" not in notes


def test_stock_without_a_store_is_said_to_count_for_each():
    table = pd.concat([sales().assign(store="north"), sales().assign(store="south")])
    terms, notes = read({"On hand": [100, 0], "On order": [40, 0]}, table)
    assert (terms["north/a"].stock, terms["south/a"].stock) == (100, 100)
    assert "every store is taken to have the whole stock and quantity on order of a." in notes
    assert "every store" not in read({"Lead time": 2}, table)[1]
    assert "every store" not in read({"On hand": 5}, sales().assign(store="north"))[1]


def test_columns_that_are_not_used_may_show_the_decimal_mark(folder):
    file = folder / "items.csv"
    file.write_text("Artikel;Bestand;Gewicht\na;1.200;2,50\nb;20;1,00\n")
    assert read(file)[0]["a"].stock == 1200
    file.write_text("Artikel;Bestand;Regal\na;1.200;3.1\nb;20;3.2\n")
    with pytest.raises(InputError, match="--decimal"):
        read(file)


def test_the_sales_files_own_stock_in_cases_is_converted_or_refused():
    sales = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=30), "item": "a", "sales": 5})
    found = plan(sales.assign(**{"Closing stock (cases)": [3, 2] * 15}), service=0.9, case_pack=12)
    assert found["a"].terms.stock == 24
    with pytest.raises(InputError, match="another unit under 'Opening stock"):
        plan(sales.assign(**{"Opening stock (cases)": [3, 2] * 15}), service=0.9, case_pack=12)


def test_german_headings_and_a_cost_per_case():
    sales = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=30), "item": "a", "sales": 5})
    items = pd.DataFrame({"Artikel": ["a"], "VK": 5, "Cost per case": 24, "VPE": 12, "Mindestbestellmenge": 36})
    terms = plan(sales, items=items)["a"].terms
    assert (terms.price, terms.cost, terms.case_pack, terms.min_order) == (5, 2, 12, 36)
