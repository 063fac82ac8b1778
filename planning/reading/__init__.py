"""From a planner's files to each item's history and terms, with notes on all that was read, assumed and skipped."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from stockgym.errors import InputError
from stockgym.planning.periods import Calendar, History
from stockgym.planning.reading.histories import find_calendar, make_histories
from stockgym.planning.reading.records import STOCKS, Records, read_records
from stockgym.planning.reading.shelves import KEYS, by_period, up_to_today, with_shelves
from stockgym.planning.reading.table import Source, Table, read_table, some
from stockgym.planning.reading.terms import find_terms
from stockgym.planning.settings import Settings
from stockgym.planning.terms import Terms


class Shop(NamedTuple):
    items: list[tuple[History, Terms | str]]
    """In the order of their names. Text in place of the terms says why the item cannot be planned."""
    notes: list[str]
    knows_stock: bool


def read_shop(files: Mapping[str, Source], given: Mapping[str, Any], settings: Settings) -> Shop:
    """`files` has `sales`, and any of `in_stock`, `sold_out`, `dates` and `items`. `given` are terms for all items."""
    notes: list[str] = []
    tables = {what: read_table(source, what, settings, notes) for what, source in files.items()}
    for role, heading in settings.columns.items():
        if heading.lower() != "none" and not any(table.has(heading) for table in tables.values()):
            raise tables["sales"].refusal(f"has no column {heading!r}", role)

    sales = tables["sales"]
    records = read_records(sales, "sales", tables.get("dates"))
    calendar = find_calendar(records, sales)
    frame = _on_calendar(records, calendar, sales)
    for role in [role for role in ("in_stock", "sold_out") if role in tables]:
        flags = read_records(tables[role], role, tables.get("dates") if "date" not in tables[role].roles else None)
        if flags.dated != records.dated:
            raise InputError(f"only one of {sales.name} and {tables[role].name} has dates, so they cannot be matched")
        if flags.dated and Calendar.of(flags.frame["when"].to_numpy()).per_year > 1.5 * calendar.per_year:
            raise InputError(
                f"{tables[role].name} has shorter periods than the sales; give one flag for each {calendar.name}"
            )
        frame = _joined(frame, _on_calendar(flags, calendar, tables[role]), tables[role])
    frame = up_to_today(with_shelves(frame, notes))
    if not (knows_stock := bool(frame["empty"].notna().any())):
        notes.append(
            "Nothing says when the shelf was empty, so no correction for stock-outs is possible, and sales are taken"
            " as demand. Add a column closing_stock, opening_stock or in_stock, or give --in-stock FILE."
        )
    elif len(unknown := frame["item"][frame["empty"].isna().groupby(frame["item"]).transform("all")].unique()):
        notes.append(f"Nothing says when {some(unknown.tolist())} sold out, so no correction is possible there.")

    histories, terms = (
        make_histories(frame, calendar, sales),
        find_terms(frame, calendar, given, sales, tables.get("items")),
    )
    names = pd.Series([history.item for history in histories])
    if len(twins := names[names.str.casefold().duplicated(keep=False)]):
        notes.append(f"{some(twins.tolist())} differ only in their capitals, and are planned as different items.")
    items = [(own, terms[own.item] if own.recorded.any() else "none of its sales is recorded") for own in histories]
    return Shop(sorted(items, key=lambda pair: _natural(pair[0].item)), notes, knows_stock)


def _on_calendar(records: Records, calendar: Calendar, table: Table) -> pd.DataFrame:
    return by_period(records.frame.assign(period=calendar.periods(records.frame["when"].to_numpy())), table)


def _joined(sales: pd.DataFrame, flags: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The second file's columns win. Figures above 1 in place of flags are the closing stock."""
    if "in_stock" in flags and flags["in_stock"].max() > 1:
        table.notes.append(f"{table.name} holds figures above 1, so they are taken as the closing stock.")
        flags = flags.rename(columns={"in_stock": "closing_stock"}) if "closing_stock" not in flags else flags
    known = set(sales["item"].unique())
    loosely = {name.casefold(): name for name in known}
    names = {name: name if name in known else loosely.get(name.casefold(), name) for name in flags["item"].unique()}
    roles = [role for role in STOCKS if role in flags]
    flags = flags.assign(item=flags["item"].map(names))[[*KEYS, *roles]].drop_duplicates(KEYS)
    joined = sales.drop(columns=roles, errors="ignore").merge(flags, "left", KEYS)
    if not joined[roles].notna().any(axis=None):
        raise InputError(f"{table.name} has none of the sales' items and periods, such as {sales['item'][0]!r}")
    return joined


def _natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """So that item 2 comes before item 10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if place % 2 else (0, part) for place, part in enumerate(parts)
    ], name
