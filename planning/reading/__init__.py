"""From a planner's files to each item's history and terms, with notes on all that was read, assumed and skipped.

The steps are: `sources` (a file's table), `table` and `roles` (its columns), `cells` (their values), `long` and `wide`
(the layouts), `records` (any layout in long form), `shelves` (one record for each item and period), `calendars` and
`histories`, `terms`, and `ages`.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import pandas as pd

from stockgym.errors import InputError
from stockgym.planning.periods import Calendar, History
from stockgym.planning.reading.ages import Ages
from stockgym.planning.reading.calendars import find_calendar
from stockgym.planning.reading.catalogue import with_listed_labels
from stockgym.planning.reading.future import blank_future_zeros
from stockgym.planning.reading.histories import Evidence, make_histories
from stockgym.planning.reading.names import STOCKS
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.prices import with_usual_prices
from stockgym.planning.reading.records import Records, read_records
from stockgym.planning.reading.shelves import KEYS, by_period, up_to_today, with_shelves
from stockgym.planning.reading.sources import Source, read_table
from stockgym.planning.reading.spellings import folded
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.terms import find_terms
from stockgym.planning.settings import Settings
from stockgym.planning.terms import Terms


class Shop(NamedTuple):
    """All that the files say."""

    items: list[tuple[History, Terms | str]]
    """In the order of their names. Text in place of the terms says why the item cannot be planned."""
    notes: list[str]
    knows_stock: bool
    """Whether anything says when the shelf was empty."""


def read_shop(
    files: Mapping[str, Source],
    given: Mapping[str, Any],
    settings: Settings,
    progress: Callable[[int, int, str], None] | None = None,
) -> Shop:
    """Read a planner's files.

    Args:
        files: `sales`, and any of `in_stock`, `sold_out`, `dates`, `items` and `open_orders`.
        given: Terms for all items.
        settings: What the planner said about the files.
        progress: Called with how many of a long file's bytes are read, how many it has, and its name.
    """
    notes: list[str] = []
    with ExitStack() as open_files:
        tables = {
            what: read_table(source, what, settings, notes, open_files, progress) for what, source in files.items()
        }
        frame, calendar, evidence = _read_periods(tables, settings)
    sales = tables["sales"]
    frame = with_shelves(frame, notes)
    past = up_to_today(frame)
    _note_unknown_shelves(past, notes)

    histories = make_histories(frame, calendar, sales, evidence)
    frame = with_usual_prices(past, calendar, [] if "price" in given else notes)
    frame["product"] = frame["item"].map({item: own.product or item for item, own in evidence.labels.items()})
    now = int(frame["period"].max()) + 1 - histories[0].to_come
    terms = find_terms(frame, calendar, now, given, sales, tables.get("items"), tables.get("open_orders"))
    names = pd.Series([history.item for history in histories])
    twins = names[names.str.casefold().duplicated(keep=False)].tolist()
    if twins:
        notes.append(f"{some(twins)} differ only in their capitals, and are planned as different items.")
    items = [
        (history, terms[history.item] if history.recorded.any() else "none of its sales is recorded")
        for history in sorted(histories, key=lambda history: _natural_order(history.item))
    ]
    if any(isinstance(own, Terms) and own.shelf_life for _, own in items):
        ages = Ages(past, given, settings.stock_by_age)
        items = [ages.of(history, own) if isinstance(own, Terms) else (history, own) for history, own in items]
        notes.extend(ages.notes())
    elif settings.stock_by_age is not None:
        notes.append("The ages of the stock play no part, since no item has a shelf life.")
    return Shop(items=items, notes=notes, knows_stock=bool(frame["empty"].notna().any()))


def _read_periods(tables: Mapping[str, Table], settings: Settings) -> tuple[pd.DataFrame, Calendar, Evidence]:
    """One record for each item and period, from the sales and any files of stock; their calendar; and the rest."""
    sales = tables["sales"]
    for role, heading in settings.columns.items():
        if heading.lower() != "none" and all(table.place_of(heading) is None for table in tables.values()):
            raise sales.refusal(f"has no column {heading!r}", role)

    records = read_records(sales, "sales", tables.get("dates"))
    has_stock_file = "in_stock" in tables or "sold_out" in tables
    blank_future_zeros(records, sales, has_stock_file)
    calendar, to_come = find_calendar(records, sales)
    frame, is_list = by_period(records, calendar, sales)
    for role in ("in_stock", "sold_out"):
        if role in tables:
            table = tables[role]
            flags = read_records(table, role, None if "date" in table.roles else tables.get("dates"))
            if flags.dated != records.dated:
                raise InputError(f"only one of {sales.name} and {table.name} has dates, so they cannot be matched")
            _refuse_shorter_periods(flags, calendar, table)
            frame = _joined(frame, by_period(flags, calendar, table)[0], table)
    labels = with_listed_labels(records.labels, tables["items"]) if "items" in tables else records.labels
    evidence = Evidence(labels=labels, is_list=is_list, to_come=to_come, last_times=records.last_times)
    return frame, calendar, evidence


def _refuse_shorter_periods(flags: Records, calendar: Calendar, table: Table) -> None:
    if flags.dated and Calendar.of(flags.frame["when"].to_numpy()).per_year > 1.5 * calendar.per_year:
        raise InputError(f"{table.name} has shorter periods than the sales; give one flag for each {calendar.name}")


def _joined(sales: pd.DataFrame, flags: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The sales with a second file's columns of stock, which win. Figures above 1 for flags are the closing stock."""
    if "in_stock" in flags and flags["in_stock"].max() > 1:
        table.notes.append(f"{table.name} holds figures above 1, so they are taken as the closing stock.")
        if "closing_stock" not in flags:
            flags = flags.rename(columns={"in_stock": "closing_stock"})

    known = set(sales["item"].unique())
    usual = {folded(name): name for name in known}
    names = {name: name if name in known else usual.get(folded(name), name) for name in flags["item"].unique()}
    roles = [role for role in STOCKS if role in flags]
    flags = flags.assign(item=flags["item"].map(names))[[*KEYS, *roles]].drop_duplicates(KEYS)
    joined = sales.drop(columns=roles, errors="ignore").merge(flags, how="left", on=KEYS)
    if not joined[roles].notna().any(axis=None):
        raise InputError(f"{table.name} has none of the sales' items and periods, such as {sales['item'][0]!r}")
    return joined


def _note_unknown_shelves(frame: pd.DataFrame, notes: list[str]) -> None:
    never_known = frame["empty"].isna().groupby(frame["item"]).transform("all")
    if never_known.all():
        notes.append(
            "Nothing says when the shelf was empty, so no correction for stock-outs is possible, and sales are taken"
            " as demand. Add a column closing_stock, opening_stock or in_stock, or give --in-stock FILE."
        )
    elif never_known.any():
        items = frame["item"][never_known].unique().tolist()
        notes.append(f"Nothing says when {some(items)} sold out, so no correction is possible there.")


def _natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key by which item 2 comes before item 10."""
    parts = []
    for place, part in enumerate(re.split(r"([0-9]+)", name.casefold())):
        if place % 2:
            digits = part.lstrip("0")
            parts.append((len(digits), digits))
        else:
            parts.append((0, part))
    return parts, name
