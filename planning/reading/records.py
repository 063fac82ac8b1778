"""A table in any of three layouts, as records: one for each item, period and row of the file.

A *long* table has a row for each item and period. A wide one has a row for each item, or a column for each.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.dates import Dates
from stockgym.planning.reading.cells import (
    date_cells,
    read_dates,
    read_flags,
    read_in_stock,
    read_items,
    read_numbers,
)
from stockgym.planning.reading.names import MONTHS, NO_ITEMS, NUMERIC, STOCKS, TERMS, TOTALS, key, role_of, time_unit
from stockgym.planning.reading.table import Table

_MONEY = re.compile(r"[$€£¥]|\b(usd|eur|gbp|chf|value|amount)\b", re.IGNORECASE)
_NUMBERED_WEEK = re.compile(r"wk?\s?\d", re.IGNORECASE)


class Records(NamedTuple):
    """A table's figures in long form."""

    frame: pd.DataFrame
    """`row`, `item`, `product` (the item without its store), `when`, `content`, and a column for each role found."""
    dated: bool
    """Whether `when` holds ordinals, and not the periods' own numbers."""
    called: str
    """What the headings call a period."""


def read_records(table: Table, value: str = "sales", dates: Table | None = None) -> Records:
    """Find a table's layout, and read it.

    Args:
        table: The table.
        value: The role of its cells, if it is wide.
        dates: A table with the date of each of its rows.
    """
    roles = table.roles
    if table.periods_across and not (value in roles and "date" in roles):
        frame, dated = _row_for_each_item(table, value)
    elif value in roles or (value != "sales" and roles.keys() & STOCKS):
        frame, dated = _long(table, dates)
    elif roles.keys() & {"item", *STOCKS}:
        raise table.refusal(f"has no column that is known to hold the {value}", value)
    else:
        frame, dated = _column_for_each_item(table, value, dates)

    totals = [name for name in frame["product"].unique() if key(name) in TOTALS]
    frame = _skip(frame, frame["product"].isin(totals), table, "as a total")
    frame = _skip(frame, frame["product"] == "", table, "for having no item")
    frame = _skip(frame, frame["when"].isna(), table, "for having no date that can be read")
    figures = frame.filter([value] if value == "sales" else STOCKS)
    if not figures.notna().any(axis=None):
        raise InputError(f"{table.name} has no row with an item, a date and a figure for the {value}")
    return Records(frame=frame.astype({"when": np.int64}), dated=dated, called=_period_name(table))


def _skip(frame: pd.DataFrame, skipped: pd.Series, table: Table, why: str) -> pd.DataFrame:
    table.note(frame["row"][skipped].to_numpy(), f"skipped {why}")
    return frame[~skipped]


def _period_name(table: Table) -> str:
    place = table.periods_across[0] if table.periods_across else table.roles.get("date", 0)
    heading = table.headings[place]
    if key(heading) in MONTHS:
        return "month"
    if _NUMBERED_WEEK.match(heading):
        return "week"
    return time_unit(heading) or "period"


def _long(table: Table, dates: Table | None) -> tuple[pd.DataFrame, bool]:
    items, products = read_items(table)
    found = _row_dates(table, dates)
    unused = table.note_layout("a row for each item and period", list(table.roles.values()))
    frame = pd.DataFrame({"row": table.rows, "item": items, "product": products, "content": _contents(table)})
    if "sales" in table.roles:
        _refuse_money(table)
    if found:
        frame["when"] = found.values
        _refuse_hidden_stores(table, [items, found.values], unused)
    else:
        frame["when"] = frame.groupby("item").cumcount() + 1.0
        table.notes.append(f"{table.name} has no dates, so each item's rows are taken as periods in order.")
    values = _columns(table, ("sales", *STOCKS, "received", *TERMS)) | _closures(table, dates)
    return frame.assign(**values), bool(found and found.dated)


def _row_for_each_item(table: Table, value: str) -> tuple[pd.DataFrame, bool]:
    places = table.periods_across
    used = [table.roles[role] for role in ("item", "store") if role in table.roles]
    label = None
    if not used and places[0] > 0:  # of the columns before the periods, the most varied holds the names
        label = max(range(places[0]), key=table.distinct_count)
        used = [label]
    if not used and len(table.rows) > 1:
        raise table.refusal("has no column that names the item", "item")

    items, products = read_items(table, label)
    found = _column_dates(table)
    by_role = _columns(table, ("stock", "closing_stock", *TERMS))
    used += [table.roles[role] for role in by_role]
    unused = table.note_layout("a row for each item", places + used)
    _refuse_hidden_stores(table, [items], unused)

    by_row = {"row": table.rows, "item": items, "product": products, "content": _contents(table)}
    by_row |= {"on_hand" if role in STOCKS else role: values for role, values in by_role.items()}
    frame = _repeated(by_row, len(places))
    frame["when"] = np.tile(found.values, len(items))
    frame[value] = _values(table, value, places).ravel()
    return frame, found.dated


def _column_for_each_item(table: Table, value: str, dates: Table | None) -> tuple[pd.DataFrame, bool]:
    found = _row_dates(table, dates)
    when = found.values if found else np.arange(1.0, len(table.rows) + 1)
    taken = {place for role, place in table.roles.items() if role in ("date", "closed", "open")}
    taken |= {place for place, name in enumerate(table.keys) if name in NO_ITEMS or role_of(name) == "date"}
    places = [place for place, heading in enumerate(table.headings) if heading and place not in taken]

    # Either of these shows a long table whose headings are not known.
    has_words = value == "sales" and places and table.mostly(places[0], lambda cell: table.grid.number(cell) is None)
    dates_repeat = pd.Series(when).dropna().duplicated().mean() > 0.5
    if not places or has_words or dates_repeat:
        raise table.refusal(f"has no column that is known to hold the {value}", value)
    names = [table.headings[place] for place in places]
    if len(set(names)) < len(names):
        raise InputError(f"{table.name} has two columns for {pd.Series(names).mode()[0]!r}; join or rename them")

    table.note_layout("a column for each item", [*places, *taken.intersection(table.roles.values())])
    if not found:
        table.notes.append(f"{table.name} has no dates, so its rows are taken as periods in order; --dates gives them.")
    by_row = {"row": table.rows, "when": when, "content": _contents(table), **_closures(table, dates)}
    frame = _repeated(by_row, len(places))
    frame["item"] = frame["product"] = np.tile(np.array(names, object), len(when))
    frame[value] = _values(table, value, places).ravel()
    return frame, bool(found and found.dated)


def _repeated(by_row: Mapping[str, Array], times: int) -> pd.DataFrame:
    return pd.DataFrame({name: np.repeat(column, times) for name, column in by_row.items()})


def _values(table: Table, role: str, places: list[int]) -> Floats:
    """[row, place]: the cells, read as that role's. Under `sold_out` too, flags are 1 for in stock."""
    if role in NUMERIC or role in TERMS:
        return read_numbers(table, places, what="period" if role == "sales" else role.replace("_", " "))
    if role in STOCKS:
        return read_in_stock(table, places, marks_sell_outs=role == "sold_out")
    return read_flags(table, places)


def _columns(table: Table, roles: tuple[str, ...]) -> dict[str, Floats]:
    """The values of each of these roles that has a column."""
    return {role: _values(table, role, [table.roles[role]])[:, 0] for role in roles if role in table.roles}


def _closures(table: Table, dates: Table | None) -> dict[str, Floats]:
    """The column `closed`, if either table says when the shop was open or closed."""
    found = _columns(table, ("closed", "open"))
    if dates:
        found |= _columns(dates, ("closed", "open"))
    if "closed" in found:
        return {"closed": found["closed"]}
    if "open" in found:
        return {"closed": 1 - np.sign(found["open"])}
    return {}


def _row_dates(table: Table, dates: Table | None) -> Dates | None:
    if dates is None:
        return read_dates(table, date_cells(table)) if "date" in table.roles else None
    if "date" not in dates.roles:
        raise dates.refusal("has no column of dates", "date")
    if len(dates.rows) != len(table.rows):
        raise InputError(f"{dates.name} has {len(dates.rows):,} dates, but {table.name} has {len(table.rows):,} rows")
    return read_dates(dates, date_cells(dates))


def _column_dates(table: Table) -> Dates:
    """The periods in the headings. Months without a year, and numbers that start again, count from the left."""
    headings = np.array(table.headings, object)[table.periods_across]
    if key(headings[0]) not in MONTHS:
        found = read_dates(table, headings)
        is_monotonic = len(set(np.sign(np.diff(found.values)))) == 1
        if found.dated or is_monotonic:
            return found
    return Dates(values=np.arange(1.0, len(headings) + 1), dated=False)


def _contents(table: Table) -> Array:
    """[row]: a number that is equal for rows that are the same in every cell."""
    cells = pd.DataFrame(table.cells, dtype=object)
    return np.asarray(cells.groupby(list(cells.columns), sort=False).ngroup())


def _refuse_hidden_stores(table: Table, keys: list[Array], unused: list[int]) -> None:
    """Refuse to add up rows with the same keys, if an unused column that tells them apart may be the item or store."""
    rows = pd.DataFrame(dict(enumerate(keys)))
    role = "store" if "item" in table.roles or table.periods_across else "item"
    if role in table.settings.columns or rows.duplicated().mean() < 0.3:
        return
    for place in unused:
        is_label = table.distinct_count(place) <= len(table.rows) / 2 or len(keys) == 1
        if role == "item" or (is_label and rows.assign(other=table.cells[:, place]).duplicated().mean() < 0.02):
            problem = f"has several rows for an item and a period, which {table.headings[place]!r} may tell apart"
            raise InputError(f"{table.refusal(problem, role)}, or --column {role}=none to add them up")


def _refuse_money(table: Table) -> None:
    """Refuse a column of sales that holds takings, unless the user named it."""
    if "sales" in table.settings.columns:
        return
    place = table.roles["sales"]
    heading = table.headings[place]
    if _MONEY.search(heading) or table.mostly(place, _MONEY.search):
        raise table.refusal(f"has money under {heading!r}, where the units sold are needed", "sales")
