"""What `plan` makes of files as people save them."""

import csv
import io
import random
import re
import zipfile
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import stockgym
from stockgym.formats import csv_file, grid
from stockgym.formats.dates import parse_dates
from stockgym.formats.numbers import parse_number
from stockgym.formats.workbook import MAX_HELD_BYTES
from stockgym.lab import plan

MONEY = {"price": 14, "cost": 12, "holding": 1}
HEADER = ["date", "item", "sales", "closing_stock"]
DAYS = [date(2024, 1, 1) + timedelta(day) for day in range(40)]
ITEMS = {"007": (4, 1), "Crème brûlée": (9, 0.5), "NA": (2, 1)}


def make_rows():
    rng = np.random.default_rng(0)
    rows = []
    for item, (mean, unit) in ITEMS.items():
        for day, demand in zip(DAYS, rng.poisson(mean, len(DAYS)).tolist(), strict=True):
            rows.append([day, item, unit * min(demand, mean + 1), unit * max(mean + 1 - demand, 0)])
    return rows


ROWS = make_rows()


def as_text(rows=ROWS, header=HEADER, delimiter=",", dates="%Y-%m-%d", decimal="."):
    def cell(value):
        return value.strftime(dates) if isinstance(value, date) else str(value).replace(".", decimal)

    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows([header, *(map(cell, row) for row in rows)])
    return out.getvalue()


def as_workbook(rows, first=()):
    book = openpyxl.Workbook()
    for row in first:
        book.active.append(row)
    sheet = book.create_sheet("Sales") if first else book.active
    for row in rows:
        sheet.append(row)
    for cell in (cell for row in sheet for cell in row if cell.value == "007"):
        cell.value = 7
        cell.number_format = "000"
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def planned(folder, content, **options):
    (folder / "sales.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return plan("sales.csv", **MONEY | options)


def figures(found):
    return [(own.item, own.order, pytest.approx(own.mean_demand), pytest.approx(own.mean_sales)) for own in found.items]


@pytest.fixture(scope="module")
def clean():
    found = plan(pd.DataFrame(ROWS, columns=HEADER), **MONEY)
    assert [own.item for own in found.items] == list(ITEMS)
    assert all(own.mean_demand > own.mean_sales and own.periods == 40 for own in found.items)
    return found


OPENING = [[day, item, sales, sales + left] for day, item, sales, left in ROWS]
FORMS = {
    "plain": as_text(),
    "byte-order mark": "\ufeff" + as_text(),
    "UTF-16": as_text(delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": as_text().encode("utf-16-be"),
    "Windows-1252": as_text().encode("cp1252"),
    "semicolons": as_text(delimiter=";", decimal=",", dates="%d.%m.%Y"),
    "declared delimiter": "sep=;\r\n" + as_text(delimiter=";"),
    "quoted decimal commas": as_text(decimal=","),
    "day first": as_text(dates="%d/%m/%Y"),
    "month first": as_text(dates="%m/%d/%y"),
    "month names": as_text(dates="%a, %d %b %Y"),
    "times": as_text(dates="%Y-%m-%dT18:30:00Z"),
    "compact dates": as_text(dates="%Y%m%d"),
    "serial dates": as_text([[(row[0] - date(1899, 12, 30)).days, *row[1:]] for row in ROWS]),
    "headings": as_text(header=[" DATE ", "Sku", "Units Sold", "Closing stock (units)"]),
    "title": "Sales\n\nFrom,2024-01-01,to,2024-02-09\n,,,\n" + as_text(),
    "empty rows and a total": as_text().replace("\r\n", "\n\n,,,\n") + "Total,,900,\n",
    "any order": as_text(random.Random(0).sample(ROWS, len(ROWS))),
    "other columns": as_text([["x", *row[::-1], ""] for row in ROWS], ["remark", *HEADER[::-1], ""]),
    "pasted twice": as_text() + as_text(),
    "opening stock": as_text(OPENING, [*HEADER[:3], "opening_stock"]),
    "a stock that opens": as_text(OPENING, [*HEADER[:3], "stock"]),
    "a stock that closes": as_text(header=[*HEADER[:3], "stock"]),
    "workbook": as_workbook([["Our sales"], [], HEADER, *ROWS]),
    "merged cells": as_workbook([HEADER, *([row[0], row[1] * (row[0] == DAYS[0]), *row[2:]] for row in ROWS)]),
    "a second sheet": as_workbook([HEADER, *ROWS], first=[["Read me"], ["Made in May"]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_data_gives_the_same_orders(form, folder, clean):
    assert figures(planned(folder, FORMS[form])) == figures(clean)


def test_wide_layouts_and_flags_give_the_same_orders(clean):
    long = pd.DataFrame(ROWS, columns=HEADER).astype({"date": "datetime64[s]"})
    expected = figures(plan(long, stock=0, **MONEY))
    sales, left = (long.pivot_table(role, "date", "item") for role in ("sales", "closing_stock"))
    words = long.assign(closing_stock=np.where(long.closing_stock > 0, "In stock", "out of stock"))
    for table, more in [
        (sales, {"in_stock": left > 0}),
        (sales.T, {"in_stock": (left > 0).T.iloc[::-1]}),
        (sales, {"sold_out": (left == 0).T}),
        (sales.T, {"in_stock": long.drop(columns="sales")}),
        (
            sales.reset_index(drop=True),
            {"in_stock": (left > 0).reset_index(drop=True), "dates": sales.index.to_series()},
        ),
        (words.rename(columns={"closing_stock": "availability"}), {}),
        (long.assign(stockout=long.closing_stock == 0).drop(columns="closing_stock"), {}),
    ]:
        assert figures(plan(table, stock=0, **MONEY, **more)) == expected
    assert figures(plan(sales, in_stock=left, **MONEY)) == figures(clean)


def test_options_name_other_columns(folder, clean):
    content = as_text(header=["wann", "was", "wieviel", "rest"])
    with pytest.raises(stockgym.InputError, match="--column sales=HEADING"):
        planned(folder, content)
    with pytest.raises(stockgym.InputError, match="--column item=HEADING"):
        planned(folder, content, columns={"sales": "Wieviel"})
    columns = {"item": "was", "sales": "wieviel", "closing_stock": "rest"}
    assert figures(planned(folder, content, columns=columns)) == figures(clean)


def test_dates_that_could_be_read_two_ways_name_the_option(folder):
    content = as_text([row for row in ROWS if row[0] < DAYS[12]], dates="%d/%m/%Y")
    with pytest.raises(
        stockgym.InputError, match=r"'02/01/2024' may be 2 January 2024 or 1 February 2024.*--date-order"
    ):
        planned(folder, content)
    assert planned(folder, content, date_order="dmy").items[0].arrives == "2024-01-13"
    assert planned(folder, content, date_order="mdy").items[0].arrives == "2025-01"


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["2024-W05", "2024-W06"], "2024-01-29"),
        (["202405", "202452"], "2024-01-29"),
        (["2024-05", "2024-51", "2024-52"], "2024-01-29"),
        (["202405", "202406"], "2024-05-01"),
        (["May-24", "Jun-24"], "2024-05-01"),
        (["September 3rd, 2024"], "2024-09-03"),
        (["3/4/24", "3/14/24 5:00 PM"], "2024-03-04"),
        (["2024/3/4", "13.3.2024"], "2024-03-04"),
    ],
)
def test_dates_are_read_as_a_column(cells, first):
    assert date.fromordinal(int(parse_dates(cells).values[0])).isoformat() == first


@pytest.mark.parametrize("cells", [["24-01-05", "24-01-20"], ["13/01/2024", "01/14/2024"]])
def test_dates_with_two_stories_are_refused(cells):
    with pytest.raises(stockgym.InputError, match="--date-order"):
        parse_dates(cells)


def test_thousands_are_settled_by_other_numbers_or_by_the_option(folder):
    content = "date;sales;price\n2024-01-01;1.200;{}\n2024-01-02;800;2\n"
    with pytest.raises(stockgym.InputError, match=r"row 2: '1\.200', under sales, may be in thousands.*--decimal"):
        planned(folder, content.format(2))
    assert planned(folder, content.format(2), decimal=",").items[0].mean_sales == 1000
    assert planned(folder, content.format("2,50")).items[0].mean_sales == 1000
    assert planned(folder, content.format("2.50")).items[0].mean_sales == pytest.approx(400.6)
    stored = [["date", "sales"], [DAYS[0], 1.234], [DAYS[1], 800]]
    assert planned(folder, as_workbook(stored)).items[0].mean_sales == pytest.approx(400.617)
    with pytest.raises(stockgym.InputError, match="may be in thousands"):
        planned(folder, as_workbook([*stored, [DAYS[2], "1.600"]]))
    cells = "1,234,567", "(3)", "3-", "1 200,5 €", "nan", "1e999", "1.2.3"
    assert [parse_number(cell, ".") for cell in cells] == [1234567, -3, -3, 1200.5, None, None, None]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Müsli ½ € groß", "cp1252"), ("Хлеб пшеничный нарезной из отрубей и семян тыквы", "cp1251")],
)
def test_a_code_page_is_found(folder, name, encoding):
    found = planned(folder, as_text([[row[0], name, *row[2:]] for row in ROWS[:40]]).encode(encoding))
    assert (found.items[0].item, encoding in found.notes[0]) == (name, True)


def one_item(folder, lines, **options):
    found = planned(folder, "date,item,sales\n" + "".join(f"2024-01-{line}\n" for line in lines), **options)
    return found.items[0].history.sales.tolist(), " ".join(found.notes)


def test_returns_duplicates_gaps_and_text_each_have_a_rule_and_name_their_row(folder):
    lines = ["01,a,5", "02,a,-2", "03,a,4", "03,a,4", "04,a,3", "04,a,6", "06,a,n/a", "07,a,2", "07,a,-1", "xx,a,9"]
    sales, notes = one_item(folder, [*lines, "08,,7", "08,a,1,5", *(f"{day:02},a,8" for day in range(9, 30))])
    np.testing.assert_equal(sales[:9], [5, 0, 4, 9, np.nan, np.nan, 2, np.nan, 8])
    for said in [
        "rows 3 and 10: a negative sale is a return",
        "row 5: the same as an earlier row",
        "rows 6, 7, 9 and 10: different rows for one item and period",
        "row 8: 'n/a', under sales, is not a number",
        "row 11: skipped for having no date",
        "row 12: skipped for having no item",
        "row 13: skipped, for having more cells",
        "missing, for 2024-01-05, 2024-01-06 and 2024-01-08. They are left out",
        "no correction for stock-outs is possible",
    ]:
        assert said in notes


def test_in_a_list_of_single_sales_equal_rows_add_up_and_a_day_without_is_zero(folder):
    lines = ["01,a,1", "01,a,1", "01,a,2", "03,a,1", "03,a,3", "04,a,1", "05,a,1", "07,a,1", "08,a,1", "09,a,1"]
    assert one_item(folder, lines)[0] == [4, 0, 4, 1, 1, 0, 1, 1, 1]
    assert np.isnan(one_item(folder, lines, missing="skip")[0][1])


def test_days_without_sales_may_be_missing_or_blank_even_beside_fast_items():
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=200, name="date")
    sales = pd.DataFrame({"fast": 30, "slow": rng.poisson(0.2, 200), "cases": 6 * rng.poisson(0.3, 200)}, days)
    sales.iloc[0] = 6
    tally = sales.melt(var_name="item", value_name="qty", ignore_index=False).query("qty > 0")
    singles = tally.iloc[np.repeat(np.arange(len(tally)), tally.qty)].assign(qty=1)
    with_return = pd.concat([tally, tally[:1].assign(qty=-1)])
    for table in (tally, singles, with_return, sales.where(sales > 0), sales.astype(object).where(sales > 0, "-")):
        assert dict(plan(table, **MONEY).frame().mean_sales) == pytest.approx(dict(sales.mean()))


@pytest.mark.parametrize(
    ("freq", "parts", "arrives"),
    [
        ("D", {"year": "%Y", "month": "%m", "day": "%d"}, "2024-01-12"),
        ("7D", {"year": "%G", "week": "%V"}, "2024-11-25"),
        ("MS", {"year": "%Y", "month": "%b"}, "2028-05"),
        ("D", {"week": "%V", "month": "%Y-%m", "day": "%a", "trading on": "%F"}, "2024-01-12"),
    ],
)
def test_a_date_may_come_in_parts_or_beside_them(freq, parts, arrives):
    dates = pd.date_range("2023-11-20", periods=53, freq=freq)
    found = plan(pd.DataFrame({name: dates.strftime(form) for name, form in parts.items()}).assign(sales=5), **MONEY)
    assert (found["item"].mean_sales, found["item"].periods, found["item"].arrives) == (5, 53, arrives)


def test_a_lead_time_and_holding_are_turned_into_the_files_periods():
    weeks = pd.date_range("2024-01-01", periods=30, freq="7D") + pd.to_timedelta((np.arange(30) % 7 == 3) * 1, "D")
    table = pd.DataFrame({"date": weeks, "sales": 5, "Lead time (days)": 14, "Holding cost (per year)": 5.2})
    terms = plan(table, price=2, cost=1)["item"].terms
    assert (terms.lead_time, terms.holding) == (2, pytest.approx(0.1, rel=0.01))


def test_rows_for_days_to_come_only_give_the_stock():
    rows = [[day, "a", 5 if day < DAYS[30] else None, 22 if day <= DAYS[30] else None] for day in DAYS]
    found = plan(pd.DataFrame(rows, columns=[*HEADER[:3], "opening_stock"]), **MONEY)["a"]
    assert (found.arrives, found.terms.stock) == (DAYS[30].isoformat(), 22)


def test_closed_days_are_no_demand_and_get_no_order():
    sales = pd.DataFrame(
        np.random.default_rng(0).poisson(9, (55, 3)), pd.date_range("2024-01-01", periods=55), list("abc")
    )
    closed = (sales.index.day_of_week == 6) | (sales.index == "2024-01-10")
    for table in (sales.mul(~closed, axis=0), sales[~closed], sales.assign(closed=closed)):
        found = plan(table, **MONEY)
        assert found["a"].mean_sales == pytest.approx(sales.a[~closed].mean())
        assert (found["a"].arrives, found["a"].order) == ("2024-02-26", pytest.approx(10, abs=1))
        assert "Took the shop to be closed every Sunday." in found.notes


def test_a_new_item_begins_with_its_first_sale_unless_it_was_on_the_shelf():
    sales = pd.DataFrame({"new": [0] * 30 + [5, 7, 6] * 4, "slow": [0] * 6 + [1, 0, 0, 0] * 9, "never": 0})
    found = plan(sales, **MONEY)
    assert [(own.periods, own.mean_sales) for own in found.items] == [(42, 0), (12, 6), (42, 9 / 42)]
    assert (found["never"].order, found["never"].mean_demand) == (0, 0)
    assert plan(sales, in_stock=sales >= 0, **MONEY)["new"].periods == 42


def test_terms_come_from_the_items_file_then_the_options_then_the_columns():
    sales = pd.DataFrame(ROWS, columns=HEADER).assign(price=20, cost=5, store="north")
    items = pd.DataFrame({"SKU": ["007", "na"], "Price": [30, None], "Lead time": [2, None], "On hand": [None, 50]})
    found = plan(sales, items=items, price=14)
    terms = [own.terms for own in found.items]
    assert [own.item for own in found.items] == ["north/007", "north/Crème brûlée", "north/NA"]
    assert [(own.price, own.cost, own.lead_time) for own in terms] == [(30, 5, 2), (14, 5, 0), (14, 5, 0)]
    assert [own.stock for own in terms] == [ROWS[39][3], ROWS[79][3], 50]
    assert terms[0].holding == pytest.approx(5 * 0.25 / 365.25)


def test_a_bad_item_does_not_stop_the_others(clean, monkeypatch):
    rows = [
        *ROWS,
        *([day, item, sales, 1] for day in DAYS for item, sales in (("text", "?"), ("b", 2), ("c", 2), ("d", 2))),
    ]
    items = pd.DataFrame({"item": ["b", "c"], "cost": [-1, "ask"]})
    monkeypatch.setattr("stockgym.planning.items._warnings", lambda own, *_: [] if own.item != "d" else 1 / 0)
    found = plan(pd.DataFrame(rows, columns=HEADER), items=items, **MONEY)
    assert figures(found) == figures(clean)
    for (item, reason), said in zip(
        found.skipped, ["cost should be", "row 3, has text", "division", "recorded"], strict=True
    ):
        assert said in reason
        with pytest.raises(stockgym.InputError, match="has no plan"):
            found[item]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("date,item,sales\n", {}, "nothing below it"),
        (as_text(ROWS[1:], ROWS[0]), {}, "has no header"),
        (as_text(header=["date", "item", "sales", "quantity"]), {}, "two columns that may be the sales"),
        (as_text(dates="%j of %Y"), {}, "most dates, such as '001 of 2024', cannot be read"),
        (as_text().replace("2024-01-20", "2042-01-20", 1), {}, "row 21: the date lies far from all others"),
        (as_text().replace("2024-01-20,", '2024-01-20,"', 1), {}, "row 21: a cell runs on"),
        (as_text().replace(".", ","), {}, "more cells than headings"),
        (as_text(header=HEADER[:2]), {}, "more cells than headings in row 1"),
        (as_text(header=["date", "item", "Sales ($)", "pcs"]), {}, "has money under"),
        (as_text([[*row[:3], place] for row in ROWS for place in "NS"], [*HEADER[:3], "site id"]), {}, "store=HEADING"),
        (as_workbook([HEADER, *ROWS[:60]], first=[HEADER, *ROWS[60:]]), {}, "have the same header"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "save it as .xlsx"),
        (FORMS["workbook"][:900], {}, "not a workbook that can be read"),
        (bytes(range(256)) * 9, {}, "not text"),
        (FORMS["workbook"], {"sheet": "May"}, "unknown sheet 'May'"),
        (as_text(), {"encoding": "latin-99"}, "unknown encoding"),
        (as_text(), {"cost": None}, "give --cost"),
        (as_text(), {"holding": -1}, "holding should be greater"),
        (as_text(), {"columns": {"sale": "x"}}, "did you mean 'sales'"),
        (as_text(), {"columns": {"sales": "x"}}, "has no column 'x'"),
        (as_text(), {"in_stock": pd.DataFrame({"date": DAYS, "other": True})}, "has none of the sales' items"),
        (as_text(), {"dates": pd.DataFrame({"date": DAYS})}, "has 40 dates, but sales.csv has 120 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_bad_file_gets_a_message(folder, content, options, message):
    with pytest.raises(stockgym.InputError, match=message):
        planned(folder, content, **options)


def test_a_file_past_a_limit_is_refused(folder, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 1000)
    monkeypatch.setattr(csv_file, "MAX_LINE", 10_000)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(MAX_HELD_BYTES + 1))
    for content in (b"1" * 10_001, b"1,1\n" * 501, packed.getvalue()):
        with pytest.raises(stockgym.InputError, match="the limit of"):
            planned(folder, content)


def test_the_public_data_sets_run_as_they_are(public_data):
    yaz = plan(public_data / "sales/yaz/yaz_target.csv", dates=public_data / "sales/yaz/yaz_data.csv", **MONEY)
    assert [(own.periods, own.arrives, "weekday" in own.model) for own in yaz.items] == [(760, "2015-11-08", True)] * 7
    (retail,) = plan(public_data / "sales/retail_stock/mock_kaggle.csv", cost=1).items
    assert (retail.terms.price, retail.terms.stock, round(retail.sold_out * retail.periods)) == (2.39, 3642, 16)
    sales, flags = (next((public_data / "sales/vn2").glob(f"*{name}.csv")) for name in ("Sales", "In Stock"))
    vn2 = plan(pd.read_csv(sales)[:5], in_stock=flags, **MONEY)
    assert (vn2.items[0].item, vn2.items[0].arrives, vn2.corrected, len(vn2.items)) == ("0/126", "2024-04-15", True, 5)


def with_xml(workbook, old, new):
    """The workbook with some of its XML replaced, as another program would have written it."""
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(data, "w") as target:
        parts = {name: re.subn(old, new, source.read(name)) for name in source.namelist()}
        for name, (xml, _) in parts.items():
            target.writestr(name, xml)
    assert any(count for _, count in parts.values())
    return data.getvalue()


NO_RESULT = rb"<f>([^<]*)</f><v ?(?:/>|></v>)"


def test_day_counts_follow_the_1904_date_system(folder):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in [HEADER, *([(day - date(1904, 1, 1)).days, *rest] for day, *rest in ROWS)]:
        book.active.append(row)
    book.save(folder / "mac.xlsx")
    history = plan("mac.xlsx", **MONEY).items[0].history
    assert history.calendar.label(history.start) == "2024-01-01"


def test_escaped_control_characters_do_not_split_an_item(folder, clean):
    rows = [[day, item + "_x000D__x000a_" * (item == "NA" and day.day % 2), *rest] for day, item, *rest in ROWS]
    assert figures(planned(folder, as_workbook([HEADER, *rows]))) == figures(clean)


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
@pytest.mark.parametrize("column", range(4))
def test_a_formula_that_was_never_calculated_is_refused(folder, column, stored):
    rows = [list(row) for row in ROWS]
    rows[38][column] = rows[39][column] = "=SUM(Z1:Z9)"
    workbook = with_xml(as_workbook([HEADER, *rows]), NO_RESULT, rb"<f>\1</f>" + stored)
    with pytest.raises(stockgym.InputError, match=f"rows 40 and 41: a formula under {HEADER[column]} has no stored"):
        planned(folder, workbook)


def test_calculated_formulas_count_even_at_zero(folder, clean):
    formulas = as_workbook([HEADER, *([*rest, f"={left}"] for *rest, left in ROWS)])
    assert any(left == 0 for *_, left in ROWS)
    assert figures(planned(folder, with_xml(formulas, NO_RESULT, rb"<f>\1</f><v>\1</v>"))) == figures(clean)


@pytest.mark.parametrize("label", ["Total", None])
def test_uncalculated_formulas_that_are_not_used_do_no_harm(folder, clean, label):
    rows = [[*HEADER, "margin"], *([*row, "=C2*2", "=C2*3"] for row in ROWS), [None, label, "=SUM(C2:C121)"]]
    assert figures(planned(folder, as_workbook(rows))) == figures(clean)
