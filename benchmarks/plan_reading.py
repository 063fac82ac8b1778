"""`stockgym plan` on a year of a chain's till lines: the time and peak memory of the reading, and of the whole command.

python benchmarks/plan_reading.py [LINES] [csv | parquet]...
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from measuring import in_own_process, print_row, run_measured
from pyarrow import csv, parquet

LINES = 10_000_000
STORES = 6
PRODUCTS = 500
DAYS = pd.date_range("2024-01-01", periods=365)
WEEKDAYS = np.array([0.9, 0.85, 0.9, 1.0, 1.2, 1.4, 0.75])
OPENING_SECONDS = 8 * 3600, 20 * 3600
RETURNS = 0.005
WRITERS = {"csv": csv.CSVWriter, "parquet": parquet.ParquetWriter}


def till_days(lines, rng):
    """A table for each day. Receipts have about three lines, and each week a twentieth of the range is on offer."""
    popularity = rng.lognormal(0, 1, (STORES, PRODUCTS))
    prices = rng.uniform(2, 20, PRODUCTS).round(2)
    offers = rng.random((len(DAYS) // 7 + 1, PRODUCTS)) < 0.05
    busyness = WEEKDAYS[DAYS.day_of_week] * (1 + 0.2 * np.sin(2 * np.pi * np.arange(len(DAYS)) / len(DAYS)))
    stores = np.array([f"Store {store + 1}" for store in range(STORES)])
    skus = np.array([f"SKU-{product:05}" for product in range(PRODUCTS)])
    names = np.array([f"Product {product}, 500 g" for product in range(PRODUCTS)])
    receipts_before = 0
    for day, count in enumerate(rng.multinomial(lines, busyness / busyness.sum())):
        on_offer = offers[day // 7]
        shares = (popularity * (1 + on_offer)).ravel()
        store, product = np.divmod(np.sort(rng.choice(len(shares), count, p=shares / shares.sum())), PRODUCTS)
        product = product[np.lexsort((rng.random(count), store))]
        receipt = np.cumsum((rng.random(count) < 1 / 3) | (np.diff(store, prepend=-1) > 0))
        seconds = rng.integers(*OPENING_SECONDS, count + 1)[receipt]
        units = rng.geometric(0.7, count) * np.where(rng.random(count) < RETURNS, -1, 1)
        price = (prices * np.where(on_offer, 0.8, 1)).round(2)[product]
        yield pa.table(
            {
                "Receipt": receipts_before + receipt,
                "Timestamp": DAYS[day].to_datetime64().astype("datetime64[s]") + seconds,
                "Store": stores[store],
                "SKU": skus[product],
                "Description": names[product],
                "Quantity": units,
                "Unit price": price,
                "Promotion": on_offer[product],
                "Line total": (units * price).round(2),
            }
        )
        receipts_before += receipt.max(initial=0)


def write_lines(path, lines):
    """Write the file, and return the units sold less those returned."""
    tables = till_days(lines, np.random.default_rng(0))
    first = next(tables)
    units = first["Quantity"].to_numpy().sum()
    with WRITERS[path.suffix[1:]](path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
            units += table["Quantity"].to_numpy().sum()
    return units


def read(path):
    """The items and the units that the reader finds."""
    from stockgym.planning.reading import read_shop
    from stockgym.planning.settings import Settings

    shop = read_shop({"sales": path}, {"cost": 1.0}, Settings())
    return len(shop.items), sum(np.nansum(history.sales) for history, _ in shop.items)


def main(lines=LINES, *formats):
    headings = "file", "lines", "MB", "items", "net units", "units read", "reading: s", "MB", "whole command: s", "MB"
    print_row(*headings, header=True)
    for suffix in formats or WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"lines.{suffix}")
            units = write_lines(path, int(lines))
            (items, found), *reading = in_own_process(partial(read, path))
            whole = run_measured("plan", path.name, "--cost", "1", "--lead-time", "2", "--out", "plan", cwd=folder)
            figures = int(lines), path.stat().st_size / 2**20, items, units, found, *reading, *whole
            print_row(suffix, *(f"{figure:,.0f}" for figure in figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
