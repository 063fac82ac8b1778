"""Parquet, and files that are read a part at a time."""

import subprocess
import sys
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from shop_exports import DAYS, by_day, order_lines, read, said, sales_of

import stockgym
from stockgym.formats import csv_file, grid, text
from stockgym.planning.reading import ledger, read_shop
from stockgym.planning.settings import Settings

L = order_lines(2000)
COST = {"cost": 1.0}
TILL = pd.DataFrame(
    {
        "Order ID": L.order,
        "Status": np.where(L.opens, np.where(L.void, "Cancelled", "Paid"), ""),
        "Created at": L["at"],
        "Store": np.where(L.opens, np.where(L.order % 3, "Nord", "Süd"), ""),
        "SKU": L.sku.where(L.index % 7 > 0, ""),
        "Item name": L.name,
        "Quantity": L.units * np.where(L.index % 41 == 40, -1, 1),
        "Price": (L.price * np.where(L.index % 5, 1, 0.5)).round(2),
        "Promo": L.index % 3 == 0,
    }
)
DAILY = pd.DataFrame(by_day(L)).assign(date=DAYS).melt("date", var_name="item", value_name="sales")
TABLES = {
    "till": TILL,
    "no receipts": TILL[["Created at", "Item name", "Quantity"]].assign(**{"Created at": L.day}),
    "no quantity": TILL.drop(columns="Quantity"),
    "daily, with rows twice": pd.concat([DAILY, DAILY[5:9]]).assign(stock=3, a=1, b=2, c=3, d=4),
    "merged cells": DAILY.assign(item=DAILY.item.mask(DAILY.item.duplicated(), ""), a=1, b=2, c=3, d=4),
    "wide": pd.DataFrame(np.arange(1800).reshape(60, 30) % 7).add_prefix("item ").assign(date=DAYS),
}
WRITERS = {"csv": pd.DataFrame.to_csv, "parquet": pd.DataFrame.to_parquet, "xlsx": pd.DataFrame.to_excel}


def in_tiny_parts(monkeypatch):
    monkeypatch.setattr(grid, "HEAD_CELLS", 900)
    monkeypatch.setattr(grid, "PART_CELLS", 450)
    monkeypatch.setattr(ledger, "MERGE_FROM", 100)
    monkeypatch.setattr(csv_file, "BLOCK_BYTES", 101)


def everything(shop):
    return [
        (own.item, own.start, own.labels, own.sales, own.sold_out, own.prices, own.promotions, terms)
        for own, terms in shop.items
    ]


@pytest.mark.parametrize(
    ("table", "suffix"), [*((table, "csv") for table in TABLES), ("till", "parquet"), ("no receipts", "xlsx")]
)
def test_a_file_read_in_parts_gives_what_it_gives_whole(table, suffix, folder, monkeypatch):
    path = folder / f"sales.{suffix}"
    WRITERS[suffix](TABLES[table], path, index=False)
    given = COST if "Price" in TABLES[table] else COST | {"price": 5.0}
    whole = read(TABLES[table], given)

    in_tiny_parts(monkeypatch)
    calls = []
    parts = read_shop({"sales": path}, given, Settings(), lambda *call: calls.append(call))
    np.testing.assert_equal(everything(parts), everything(whole))
    assert len(calls) > 1
    assert calls == sorted(calls)
    assert calls[-1] == (path.stat().st_size, path.stat().st_size, str(path))


def test_notes_count_the_rows_of_all_parts(folder, monkeypatch):
    TILL.to_csv("sales.csv", index=False)
    in_tiny_parts(monkeypatch)
    assert f"and {(L.void & (TILL.Quantity > 0)).sum() - 5} more: marked as cancelled" in said(read("sales.csv"))


def test_the_last_rows_can_settle_the_dates_and_the_encoding(folder, monkeypatch):
    lines = L[L.day < DAYS[14]]
    table = pd.DataFrame({"date": lines.day.dt.strftime("%d/%m/%Y"), "item": "a", "qty": lines.units})
    table.loc[table.index[-1], "item"] = "Crème"
    table.to_csv("sales.csv", index=False, encoding="cp1252", lineterminator="\r\n")
    in_tiny_parts(monkeypatch)
    monkeypatch.setattr(text, "SAMPLE_BYTES", 500)
    found = sales_of(read("sales.csv"))
    assert (list(found), len(found["a"])) == (["a", "Crème"], 14)


def test_memory_follows_the_items_and_periods_and_not_the_rows(folder, monkeypatch):
    monkeypatch.setattr(grid, "HEAD_CELLS", 15_000)
    monkeypatch.setattr(grid, "PART_CELLS", 15_000)
    monkeypatch.setattr(ledger, "MERGE_FROM", 5000)
    monkeypatch.setattr(csv_file, "BLOCK_BYTES", 10_000)
    for module in (text, csv_file):
        monkeypatch.setattr(module, "SAMPLE_BYTES", 10_000)
    peaks = []
    for copies in (11, 45):
        pd.concat([L[["day", "sku", "units"]]] * copies).to_csv("sales.csv", index=False)
        tracemalloc.start()
        found = sales_of(read("sales.csv"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found == by_day(L.assign(units=copies * L.units))
    assert peaks[1] < 1.3 * peaks[0]


def test_parquets_types_keep_their_meaning(folder):
    table = pd.DataFrame(
        {
            "item": pd.Categorical(["007"] * 3),
            "store": pd.array([2**60 + 1] * 3, "Int64"),
            "sales": [Decimal("1.250"), None, Decimal("2.000")],
            "price": np.float32(1.234),
            "tags": [["a"], [], None],
        },
        pd.date_range("2024-01-01 23:30", periods=3, tz="America/New_York", name="date"),
    )
    table.to_parquet("sales.parquet")
    ((history, terms),) = read("sales.parquet", COST, missing="skip").items
    assert (history.item, history.calendar.label(0), terms.price) == (f"{2**60 + 1}/007", "2024-01-01", 1.234)
    np.testing.assert_equal(history.sales, [1.25, np.nan, 2])


def test_a_bad_parquet_file_gets_a_message(folder):
    DAILY[:0].to_parquet("empty.parquet")
    (folder / "cut.parquet").write_bytes(DAILY.to_parquet()[:-50])
    for name, message in (("empty", "nothing below it"), ("cut", "not a Parquet file that can be read")):
        with pytest.raises(stockgym.InputError, match=message):
            read(f"{name}.parquet")


def test_the_help_does_not_load_pyarrow():
    code = "import sys, stockgym.cli.plan, stockgym.formats.spreadsheet; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
