"""A plan as `orders.csv` and `orders.xlsx`."""

from __future__ import annotations

import codecs
from datetime import date
from typing import TYPE_CHECKING, Any

from stockgym.formats.table_file import csv_bytes
from stockgym.formats.workbook_file import Column, Worksheet, workbook_bytes
from stockgym.planning.columns import columns_of, in_order, item_rows
from stockgym.planning.flags import Flag
from stockgym.planning.items import ItemPlan
from stockgym.planning.periods import Calendar, Labels

if TYPE_CHECKING:
    from stockgym.planning.results import Plan

Row = dict[str, Any]

FIRST_SHEET = "Sheet"
"""Programs may ask for it by this name."""
NAMES = "item", "description", "store", "supplier"
ORDER_KEYS = (
    *NAMES,
    *("order", "arrives", "order_value", "forecast", "stock", "on_order", "cover", "fill_rate", "expected_waste"),
    *("cost", "case_pack", "min_order", "flags", "reasons"),
)
EXCEPTION_KEYS = *NAMES, "order", "order_value", "flags", "reasons"
ALWAYS_SHOWN = "item", "order", "stock", "on_order", "flags", "reasons"
"""A buyer's sheet has its other columns only where they hold something."""


def file_rows(plan: Plan) -> list[Row]:
    """A row for each item, with those that are not planned last."""
    rows = [_planned_row(item, row) for item, row in zip(plan.items, item_rows(plan.items), strict=True)]
    for skipped in plan.skipped:
        flag = Flag.not_planned(skipped.reason)
        labels = plan.skipped_labels.get(skipped.item, Labels())
        rows.append({"item": skipped.item, "notes": flag.reason} | labels._asdict() | _flag_cells((flag,)))
    return rows


def orders_csv(rows: list[Row]) -> bytes:
    """The rows as a CSV file, with the mark by which Excel knows UTF-8."""
    return codecs.BOM_UTF8 + csv_bytes(rows)


def orders_workbook(plan: Plan, rows: list[Row]) -> bytes:
    """The rows as a workbook: first all of the CSV file's columns, and then the sheets for buyers."""
    calendar = plan.items[0].history.calendar
    everything = columns_of(rows[0], calendar.name)
    by_name = {row["item"]: row for row in rows}

    def buyers_columns(keys: tuple[str, ...]) -> dict[str, Column]:
        return {key: everything[key] for key in keys if key in ALWAYS_SHOWN or any(row.get(key) for row in rows)}

    orders = buyers_columns(ORDER_KEYS)
    orders["arrives"] = orders["arrives"]._replace(
        number_format="yyyy-mm" if calendar.unit == "month" else "yyyy-mm-dd"
    )
    dated = [row | {"arrives": _as_date(row.get("arrives"), calendar)} for row in rows]
    orders["reasons"] = orders["reasons"]._replace(wraps=True)
    exceptions = buyers_columns(EXCEPTION_KEYS)
    exceptions["reasons"] = orders["reasons"]
    notes = {"note": Column("What was read and assumed", wraps=True)}
    return workbook_bytes(
        [
            Worksheet(title=FIRST_SHEET, columns=everything, rows=rows, keeps_keys=True),
            Worksheet(title="Orders", columns=orders, rows=dated),
            Worksheet(title="Exceptions", columns=exceptions, rows=[by_name[own.item] for own in plan.exceptions]),
            Worksheet(title="Notes", columns=notes, rows=[{"note": note} for note in plan.notes]),
        ]
    )


def _planned_row(plan: ItemPlan, figures: Row) -> Row:
    """An item's row. Small figures other than the order and its value are cut to six digits."""
    row = in_order(figures | {"notes": " ".join(plan.notes)} | _flag_cells(plan.flags))
    for key, value in row.items():
        if isinstance(value, float) and key not in ("order", "order_value") and abs(value) < 1e5:
            row[key] = float(f"{value:.6g}")
    return row


def _flag_cells(flags: tuple[Flag, ...]) -> Row:
    return {"flags": "; ".join(flag.title for flag in flags), "reasons": " ".join(flag.reason for flag in flags)}


def _as_date(label: str | None, calendar: Calendar) -> date | str | None:
    """A period's label as the date on which it begins. A numbered period stays as it is."""
    if label is None or calendar.unit == "number":
        return label
    return date.fromisoformat(f"{label}-01" if calendar.unit == "month" else label)
