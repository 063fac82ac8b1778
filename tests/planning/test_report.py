"""A plan as the terminal, the orders files and the page show it."""

import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shops
from browser import Browser, Page

from stockgym.cli import progress
from stockgym.lab import plan
from stockgym.planning.items import Skipped
from stockgym.planning.last_look import looked_at
from stockgym.planning.periods import Labels

MONEY = {"price": 14, "cost": 12, "holding": 1}
FIRST_COLUMNS = (
    "item,order,arrives,expected_demand,expected_profit,fill_rate,mean_demand,mean_demand_error,mean_sales,sold_out,"
    "periods,value_of_seeing,value_of_seeing_error,model,method,pack,notes,price,cost,holding,lead_time,stock,on_order,"
)
HOSTILE = ["</script><script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "<!--<script>", "{{ 7*7 }} &amp;"]
NAMES = "#orders tbody td:first-child span"


def shop(name):
    rng = np.random.default_rng(0)
    demand = rng.poisson(8, 60)
    return shops.sales_table(name, demand, shops.shelves(rng, demand, steady=False))


@pytest.fixture(scope="module")
def one():
    return plan(shop("a"), stock=0, **MONEY)


def chain(one, count):
    """A plan of copies. The last but one has a wild order, the last has none, and one more is not planned."""
    items = []
    for number in range(count):
        order = {count - 2: 54115, count - 1: 0}.get(number, 7 + number % 5)
        labels = Labels(f"shop {number % 2}", str(number), f"maker {number % 3}", f"Caf\u00e9 no. {number}")
        history = replace(one["a"].history, labels=labels, promotions=np.arange(70) % 30 == 5)
        item = replace(one["a"], item=f"item {number}", order=order, order_value=12.0 * order, history=history)
        items.append(looked_at(item) if number >= count - 2 else item)
    skipped = [Skipped("lost", "it has no price")]
    return replace(one, items=items, skipped=skipped, skipped_labels={"lost": Labels(supplier="maker 1")})


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture(scope="module")
def files(one, tmp_path_factory):
    return chain(one, 70).save(tmp_path_factory.mktemp("plan"))


def read_csv(file):
    with file.open(encoding="utf-8-sig", newline="") as text:
        return list(csv.DictReader(text))


def test_the_csv_file_keeps_its_columns_in_their_places_and_adds_labels_and_flags(files):
    rows = read_csv(files["orders.csv"])
    assert ",".join(rows[0]).startswith(FIRST_COLUMNS)
    wild = rows[68]
    assert (wild["store"], wild["supplier"], wild["flags"]) == ("shop 0", "maker 2", "Order too high")
    assert "54,115" in wild["reasons"]
    assert wild["notes"].endswith(wild["reasons"])
    assert (rows[70]["supplier"], rows[70]["notes"]) == ("maker 1", "Not planned: it has no price.")


def test_the_workbook_serves_programs_first_and_buyers_beside_them(files):
    book = openpyxl.load_workbook(files["orders.xlsx"])
    assert (book.active.title, book.sheetnames) == ("Sheet", ["Sheet", "Orders", "Exceptions", "Notes"])
    assert [cell.value for cell in book.active[1]] == list(read_csv(files["orders.csv"])[0])
    assert (book.active["F1"].number_format, book.active["C2"].value) == (';;;"Demand met"', "2024-03-01")
    orders = pd.read_excel(files["orders.xlsx"], "Orders").set_index("Item")
    wanted = {
        "Store": "shop 1",
        "Supplier": "maker 0",
        "Order": 10,
        "Order value": 120,
        "Arrives": datetime(2024, 3, 1),
    }
    assert orders.loc["item 3", list(wanted)].to_dict() == wanted
    assert [cell.value for cell in book["Exceptions"]["A"]] == ["Item", "item 68", "item 69", "lost"]
    for sheet in book:
        assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", sheet.dimensions)


def test_json_has_the_flags_and_lists_the_exceptions_from_the_worst(one):
    found = json.loads(json.dumps(chain(one, 3).as_json(), allow_nan=False))
    kinds = [(own["item"], own["kinds"]) for own in found["exceptions"]]
    assert kinds == [("item 1", ["too_high"]), ("item 2", ["too_low"]), ("lost", ["not_planned"])]
    wild = found["items"][1]
    assert wild["flags"] == [{"kind": "too_high", "reason": wild["notes"][-1]}]
    assert wild["description"] == "Caf\u00e9 no. 1"


def test_the_terminal_shows_exceptions_beyond_its_table_and_with_json_on_standard_error(one, cli, monkeypatch):
    found = chain(one, 70)
    monkeypatch.setattr("stockgym.planning.plan", lambda *_, **__: found)
    assert "! item 68: The order is 54,115" in cli.text("plan", "sales.csv")
    _, out, err = cli.run("plan", "sales.csv", "--json")
    assert len(json.loads(out)["items"]) == 70
    assert "! item 68: The order is 54,115" in err
    found = replace(found, skipped=[Skipped(f"lost {number}", "it has no price") for number in range(500)])
    _, out, err = cli.run("plan", "sales.csv")
    assert "487 more, in the report" in out
    assert len((out + err).splitlines()) < 120


def test_a_plan_without_prices_shows_no_money(cli, browser, folder):
    shop("a").to_csv("sales.csv", index=False)
    terms = "--service", 0.95, "--order-every", 7, "--case-pack", 6, "--lead-time", 1.5
    printed = cli.text("plan", "sales.csv", *terms, "--backtest", "--out", "out")
    (row,) = read_csv(folder / "out/orders.csv")
    assert (row["order_value"], row["expected_profit"], row["covers"]) == ("", "", "7")
    page = browser.open(folder / "out/report.html").evaluate("document.body.innerText")
    assert "In the 7 days from" in page
    assert [word for word in ("profit", "Order value", "cost of", "margin") if word in page + printed] == []
    assert "Order value" not in pd.read_excel("out/orders.xlsx", "Orders")


@pytest.mark.parametrize("command", [["plan", "sales.csv", "--price", "5", "--cost", "3"], ["list", "caf\u00e9"]])
def test_a_name_that_the_terminal_cannot_encode_is_escaped(command, folder):
    shop("\u725b\u4e73").assign(sales=[8] * 59 + [900]).to_csv("sales.csv", index=False)
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    program = [sys.executable, "-c", "from stockgym.cli import main; main()", *command]
    done = subprocess.run(program, env=environment, capture_output=True, check=False)
    assert b"Traceback" not in done.stderr
    assert (done.returncode, rb"! \u725b\u4e73: " in done.stdout) == ((0, True) if "plan" in command else (2, False))


def test_a_terminal_gets_a_bar_for_reading_and_then_one_for_the_items(monkeypatch):
    screen = io.StringIO()
    console = progress.Console(file=screen, force_terminal=True, force_interactive=True, width=100)
    monkeypatch.setattr(progress, "Console", lambda **_: console)
    with progress.planning_bars() as (advance_reading, advance_items):
        advance_reading(10**6, 4 * 10**6, "folder/[till].csv")
        advance_items(3, 7, "a")
    assert all(text in screen.getvalue() for text in ("reading [till].csv", "1.0/4.0 MB", "3/7"))


def test_names_stay_text_in_the_page_and_the_orders_files(folder):
    names = ["007", "<script>alert(1)</script>", "=1+1", "../up", "a\x1b[2Jb"]
    found = plan(pd.concat(map(shop, names)), backtest=True, **MONEY)
    files = found.save("out", export=["../up"])
    names = [own.item for own in found.items]
    assert sorted(files) == ["orders.csv", "orders.xlsx", "report.html", "up.toml"]
    assert {row["item"] for row in read_csv(files["orders.csv"])} == {*names, "'=1+1"} - {"=1+1"}
    for sheet in openpyxl.load_workbook(files["orders.xlsx"]).worksheets[:2]:
        assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(name, "s") for name in names]
    assert {*names, "Kaplan-Meier"} <= set(Page(files["report.html"]).texts)


def test_hostile_labels_stay_text_and_nothing_is_fetched(one, browser, folder):
    items = []
    for text in HOSTILE:
        history = replace(one["a"].history, labels=Labels(text, text, text, f"=cmd\x07\ud800{text}"))
        items.append(looked_at(replace(one["a"], item=text, order=900, history=history, notes=(text,))))
    files = replace(one, items=items, notes=HOSTILE).save("out")
    assert openpyxl.load_workbook(files["orders.xlsx"])["Orders"]["B2"].data_type == "s"
    browser.open(files["report.html"])
    assert browser.texts(NAMES) == browser.texts("#exceptions a") == browser.texts("#cards bdi") == HOSTILE
    for text in HOSTILE:
        browser.choose("#supplier", text)
        assert browser.texts(NAMES) == [text]
    assert browser.evaluate("[document.scripts.length, document.images.length]") == [2, 0]
    assert (browser.requests(), browser.complaints()) == ([files["report.html"].resolve().as_uri()], [])


def test_the_table_sorts_by_value_with_empty_cells_last(files, browser):
    browser.open(files["report.html"])
    for key, first in (("order", ["item 68", "item 4"]), ("order", ["item 69", "item 0"])):
        browser.click(f"th[data-key={key}] button")
        assert browser.texts(NAMES)[:2] == first
        assert browser.on("#orders tbody", "lastChild.id") == "item-70"
    browser.click("th[data-key=check] button")
    assert browser.texts(NAMES)[:3] == browser.texts("#exceptions a") == ["item 68", "item 69", "lost"]
    browser.click("th[data-key=item] button")
    assert browser.texts(NAMES)[9:11] == ["item 9", "item 10"]


def test_the_filters_combine_and_total_what_is_left(files, browser):
    browser.open(files["report.html"])
    browser.type("#text", "CAFE no. 68")
    assert browser.texts(NAMES) == ["item 68"]
    browser.type("#text", "item")
    browser.choose("#store", "shop 1")
    browser.choose("#supplier", "maker 0")
    assert browser.texts(NAMES) == [f"item {number}" for number in range(3, 70, 6)]
    browser.click("#only-orders")
    assert f"worth {12 * sum(7 + number % 5 for number in range(3, 69, 6)):,}.00" in browser.texts("#count")[0]
    browser.click("#only-exceptions")
    assert browser.texts(NAMES) == []
    browser.click("#only-orders")
    assert (browser.texts(NAMES), browser.complaints()) == (["item 69"], [])


def test_a_chart_is_opened_read_and_closed_by_keyboard(one, files, browser):
    browser.open(files["report.html"])
    browser.on("#exceptions a", "focus()")
    browser.press("Enter")
    assert browser.texts("#opened h3") == ["item 68: order 54,115"]
    marks = [
        browser.on(f"#opened .{name}", "getAttribute('d')").count("M") for name in ("sold-out", "promotion", "range")
    ]
    assert marks == [one["a"].history.sold_out.sum(), 3, len(one["a"].coming.mean)]
    browser.press("Tab")
    assert browser.texts("#opened .readout")[0].startswith("2024-03-01: forecast ")
    browser.press("ArrowLeft")
    assert browser.texts("#opened .readout")[0].startswith(f"2024-02-29: sold {one['a'].history.sales[-1]:g}")
    browser.click("#next")
    browser.press("Enter")
    assert browser.texts("#opened h3") == ["lost: not planned"]
    browser.press("Escape")
    assert (browser.evaluate("document.activeElement.textContent"), browser.complaints()) == ("item 68", [])


def test_all_rows_are_printed_and_all_are_shown_without_scripts(files, browser):
    assert len(browser.open(files["report.html"]).texts(NAMES)) == 50
    browser.send("Emulation.setEmulatedMedia", media="print")
    assert (len(browser.texts(NAMES)), browser.texts("#filters")) == (71, [])
    assert len(browser.open(files["report.html"], scripts=False).texts(NAMES)) == 71


@pytest.mark.slow
def test_the_last_of_5000_items_has_a_chart_in_a_narrow_window(one, browser, folder):
    page = chain(one, 5000).save("out")["report.html"]
    assert page.stat().st_size < 8 * 10**6
    browser.open(page, width=390)
    assert browser.evaluate("document.documentElement.scrollWidth") <= 390
    browser.type("#text", "4999")
    browser.click("#orders tbody button")
    assert browser.texts("#opened h3") == ["item 4999: order nothing"]
    assert browser.on("#opened .forecast", "getTotalLength()") > 0
    assert browser.complaints() == []
