"""The columns of the orders files: their keys for programs, and their headings for buyers."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from stockgym.formats.workbook_file import Column
from stockgym.planning.items import ItemPlan

TENTHS = "#,##0.0"
HUNDREDTHS = "#,##0.00"
PERCENT = "0%"

FIRST_COLUMNS = {
    "item": Column("Item"),
    "order": Column("Order"),
    "arrives": Column("Arrives"),
    "expected_demand": Column("Expected demand", HUNDREDTHS),
    "expected_profit": Column("Expected profit", HUNDREDTHS),
    "fill_rate": Column("Demand met", PERCENT),
    "mean_demand": Column("Past demand a {period}", HUNDREDTHS),
    "mean_demand_error": Column("Error of past demand", HUNDREDTHS),
    "mean_sales": Column("Past sales a {period}", HUNDREDTHS),
    "sold_out": Column("Share of {period}s sold out", PERCENT),
    "periods": Column("Recorded {period}s"),
    "value_of_seeing": Column("Worth of seeing lost sales", HUNDREDTHS),
    "value_of_seeing_error": Column("Error of that worth", HUNDREDTHS),
    "model": Column("Kind of demand"),
    "method": Column("Method"),
    "pack": Column("Worked out in steps of"),
    "notes": Column("Notes"),
    "price": Column("Unit price", "#,##0.00##"),
    "cost": Column("Unit cost", "#,##0.00##"),
    "holding": Column("Holding cost a {period}", "#,##0.00##"),
    "lead_time": Column("Lead time in {period}s"),
    "stock": Column("In stock"),
    "on_order": Column("On order"),
}
"""Programs may read these by their places, so they stay first, and in this order."""

COLUMNS = FIRST_COLUMNS | {
    "store": Column("Store"),
    "product": Column("Product"),
    "supplier": Column("Supplier"),
    "description": Column("Description"),
    "forecast": Column("Forecast a {period}", HUNDREDTHS),
    "cover": Column("Cover in {period}s", TENTHS),
    "order_value": Column("Order value", HUNDREDTHS),
    "flags": Column("Flags"),
    "reasons": Column("Why to check"),
    "covers": Column("Order is for, in {period}s"),
    "order_every": Column("Order cycle in {period}s"),
    "case_pack": Column("Case pack"),
    "min_order": Column("Minimum order"),
    "service": Column("Fill rate asked for", "0.0%"),
}
SHELF_LIFE_COLUMNS = {
    "shelf_life": Column("Shelf life in {period}s"),
    "waste_cost": Column("Waste cost", "#,##0.00##"),
    "expected_waste": Column("Expected waste", HUNDREDTHS),
    "expiring": Column("Stock that will expire", HUNDREDTHS),
}
"""A plan has these only if one of its items has a shelf life."""
COLUMNS |= SHELF_LIFE_COLUMNS


def columns_of(keys: Iterable[str], period: str) -> dict[str, Column]:
    """The columns with these keys, headed for a file whose periods are called `period`."""
    columns = {key: COLUMNS.get(key) or Column(key.replace("_", " ").capitalize()) for key in keys}
    return {key: column._replace(heading=column.heading.format(period=period)) for key, column in columns.items()}


def item_rows(plans: Sequence[ItemPlan]) -> list[dict[str, Any]]:
    """All that a program is told of each item, without its backtest."""
    unused = () if any(plan.terms.shelf_life for plan in plans) else SHELF_LIFE_COLUMNS
    rows = []
    for plan in plans:
        flags = [{"kind": flag.kind, "reason": flag.reason} for flag in plan.flags]
        row = in_order(plan.row() | plan.history.labels._asdict() | {"flags": flags})
        rows.append({key: value for key, value in row.items() if key not in unused})
    return rows


def in_order(row: Mapping[str, Any]) -> dict[str, Any]:
    """A row with its keys in the order of `COLUMNS`, and any others last."""
    return {key: row[key] for key in COLUMNS if key in row} | dict(row)
