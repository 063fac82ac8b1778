"""A table in any of the three layouts, as records: one for each item, period and row of the file."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.dates import Dates
from stockgym.planning.reading.names import MONTHS, NO_ITEMS, TOTALS, key, role_of, time_unit
from stockgym.planning.reading.table import NUMERIC, Table

LONE_ITEM = "item"
"""The name, in a file that has none."""
STOCKS = "closing_stock", "opening_stock", "stock", "in_stock", "sold_out"
TERMS = "price", "cost", "holding", "lead_time", "on_order"


class Records(NamedTuple):
    frame: pd.DataFrame
    """`row`, `item`, `product` (the item without its store), `when`, `content`, and a column for each role found."""
    dated: bool
    called: str
    """What the headings call a period."""


def read_records(table: Table, value: str = "sales", dates: Table | None = None) -> Records:
    """`value` is the role of a wide table's cells. `dates` has a row for each of the table's."""
    roles = table.roles
    if table.periods_across and not (value in roles and "date" in roles):
        frame, dated = _row_for_each_item(table, value)
    elif value in roles or (value != "sales" and roles.keys() & STOCKS):
        frame, dated = _long(table, dates)
    elif roles.keys() & {"item", *STOCKS}:
        raise table.refusal(f"has no column that is known to hold the {value}", value)
    else:
        frame, dated = _column_for_each_item(table, value, dates)
    is_total = frame["product"].isin([name for name in frame["product"].unique() if key(name) in TOTALS])
    unnamed, undated = frame["product"] == "", frame["when"].isna()
    for skipped, why in (
        (is_total, "as a total"),
        (unnamed, "for having no item"),
        (undated, "for having no date that can be read"),
    ):
        table.note(frame["row"][skipped[frame.index]].to_numpy(), f"skipped {why}")
        frame = frame[~skipped[frame.index]]
    if not frame.filter([value] if value == "sales" else STOCKS).notna().any(axis=None):
        raise InputError(f"{table.name} has no row with an item, a date and a figure for the {value}")
    heading = table.headings[(table.periods_across or [roles.get("date", 0)])[0]]
    called = "month" if key(heading) in MONTHS else "week" if re.match(r"(?i)wk?\s?\d", heading) else time_unit(heading)
    return Records(frame.astype({"when": np.int64}), dated, called or "period")


def item_names(table: Table, fallback: int | None = None) -> tuple[Array, Array]:
    """Each row's item, as `store/product` if there are stores, and its product."""
    place = table.roles.get("item", fallback)
    if place is None and "store" in table.roles:
        return (stores := table.names(table.roles["store"])), stores
    products = np.full(len(table.rows), LONE_ITEM, object) if place is None else table.names(place)
    return table.names(table.roles["store"]) + "/" + products if "store" in table.roles else products, products


def role_values(table: Table, role: str, places: list[int]) -> Floats:
    if role in NUMERIC or role == "lead_time":
        return table.numbers(places, role.replace("_", " ").replace("sales", "period"))
    return table.in_stock(places, role == "sold_out") if role in STOCKS else table.flags(places)


def _columns(table: Table, roles: tuple[str, ...]) -> dict[str, Floats]:
    """`sold_out` holds in-stock flags too."""
    return {role: role_values(table, role, [table.roles[role]])[:, 0] for role in roles if role in table.roles}


def _closures(table: Table, dates: Table | None) -> dict[str, Floats]:
    found = _columns(table, ("closed", "open")) | (_columns(dates, ("closed", "open")) if dates else {})
    return {"closed": found["closed"]} if "closed" in found else {"closed": 1 - np.sign(found["open"])} if found else {}


def _row_dates(table: Table, dates: Table | None) -> Dates | None:
    if dates is None:
        return table.dates(table.date_cells()) if "date" in table.roles else None
    if "date" not in dates.roles:
        raise dates.refusal("has no column of dates", "date")
    if len(dates.rows) != len(table.rows):
        raise InputError(f"{dates.name} has {len(dates.rows):,} dates, but {table.name} has {len(table.rows):,} rows")
    return dates.dates(dates.date_cells())


def _contents(table: Table) -> Array:
    """Equal for rows that are the same in every cell."""
    return np.asarray(
        pd.DataFrame(table.cells, dtype=object).groupby(list(range(len(table.headings))), sort=False).ngroup()
    )


def _refuse_hidden_stores(table: Table, keys: list[Array], unused: list[int]) -> None:
    """If an unused column tells apart the rows that would be added up, it may be the item or the store."""
    rows = pd.DataFrame(dict(enumerate(keys)))
    role = "store" if table.roles.keys() & {"item"} or table.periods_across else "item"
    if role in table.settings.columns or rows.duplicated().mean() < 0.3:
        return
    for place in unused:
        column = table.cells[:, place]
        is_label = len(set(column)) <= len(column) / 2 or len(keys) == 1
        if role == "item" or (is_label and rows.assign(other=column).duplicated().mean() < 0.02):
            problem = f"has several rows for an item and a period, which {table.headings[place]!r} may tell apart"
            raise InputError(f"{table.refusal(problem, role)}, or --column {role}=none to add them up")


def _refuse_money(table: Table) -> None:
    place, money = table.roles["sales"], re.compile(r"[$€£¥]|\b(usd|eur|gbp|chf|value|amount)\b", re.IGNORECASE)
    if "sales" not in table.settings.columns and (
        money.search(table.headings[place]) or table.mostly(place, money.search)
    ):
        raise table.refusal(f"has money under {table.headings[place]!r}, where the units sold are needed", "sales")


def _long(table: Table, dates: Table | None) -> tuple[pd.DataFrame, bool]:
    (items, products), found = item_names(table), _row_dates(table, dates)
    unused = table.say("a row for each item and period", list(table.roles.values()))
    frame = pd.DataFrame({"row": table.rows, "item": items, "product": products, "content": _contents(table)})
    frame["when"] = found.values if found else frame.groupby("item").cumcount() + 1.0
    if "sales" in table.roles:
        _refuse_money(table)
    if found:
        _refuse_hidden_stores(table, [items, found.values], unused)
    else:
        table.notes.append(f"{table.name} has no dates, so each item's rows are taken as periods in order.")
    values = _columns(table, ("sales", *STOCKS, "received", *TERMS)) | _closures(table, dates)
    return frame.assign(**values), bool(found and found.dated)


def _row_for_each_item(table: Table, value: str) -> tuple[pd.DataFrame, bool]:
    places, roles = table.periods_across, table.roles
    if not (roles.keys() & {"item", "store"} or places[0] or len(table.rows) == 1):
        raise table.refusal("has no column that names the item", "item")
    labels = [] if roles.keys() & {"item", "store"} else range(places[0])
    label = max(labels, key=lambda place: len(set(table.cells[:, place])), default=None)
    (items, products), found = item_names(table, label), _column_dates(table)
    own = _columns(table, ("stock", "closing_stock", *TERMS))
    used = [roles[role] for role in ("item", "store", *own) if role in roles] + ([] if label is None else [label])
    _refuse_hidden_stores(table, [items], table.say("a row for each item", places + used))
    by_row = {"row": table.rows, "item": items, "product": products, "content": _contents(table)}
    by_row |= {"on_hand" if role in STOCKS else role: values for role, values in own.items()}
    frame = pd.DataFrame({name: np.repeat(column, len(places)) for name, column in by_row.items()})
    frame["when"], frame[value] = np.tile(found.values, len(items)), role_values(table, value, places).ravel()
    return frame, found.dated


def _column_dates(table: Table) -> Dates:
    """Months without a year, and numbers that start again, count from the left."""
    headings = np.array(table.headings, object)[table.periods_across]
    found = None if key(headings[0]) in MONTHS else table.dates(headings)
    if found and (found.dated or len(set(np.sign(np.diff(found.values)))) == 1):
        return found
    return Dates(np.arange(1.0, len(headings) + 1), False)


def _column_for_each_item(table: Table, value: str, dates: Table | None) -> tuple[pd.DataFrame, bool]:
    found, keys = _row_dates(table, dates), [*map(key, table.headings)]
    taken = {place for role, place in table.roles.items() if role in ("date", "closed", "open")}
    taken |= {place for place, own in enumerate(keys) if own in NO_ITEMS or role_of(own) == "date"}
    places = [place for place, heading in enumerate(table.headings) if heading and place not in taken]
    when = found.values if found else np.arange(1.0, len(table.rows) + 1)
    is_long = value == "sales" and places and table.mostly(places[0], lambda cell: table.grid.number(cell) is None)
    if is_long or not places or pd.Series(when).dropna().duplicated().mean() > 0.5:
        raise table.refusal(f"has no column that is known to hold the {value}", value)
    names = [table.headings[place] for place in places]
    if len(set(names)) < len(names):
        raise InputError(f"{table.name} has two columns for {pd.Series(names).mode()[0]!r}; join or rename them")
    table.say("a column for each item", [*places, *(place for place in table.roles.values() if place in taken)])
    if not found:
        table.notes.append(f"{table.name} has no dates, so its rows are taken as periods in order; --dates gives them.")
    by_row = {"row": table.rows, "when": when, "content": _contents(table), **_closures(table, dates)}
    frame = pd.DataFrame({name: np.repeat(column, len(places)) for name, column in by_row.items()})
    frame["item"] = frame["product"] = np.tile(np.array(names, object), len(when))
    frame[value] = role_values(table, value, places).ravel()
    return frame, bool(found and found.dated)
