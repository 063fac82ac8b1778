"""A table in any layout, as records of items: without totals, charges and rows that have no item or date.

A *long* table has a row for each item and period, or for each sale. A wide one has a row or a column for each item.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.formats.dates import YEARS
from stockgym.planning.periods import Labels
from stockgym.planning.reading.catalogue import are_charges, item_name
from stockgym.planning.reading.layout import Layout
from stockgym.planning.reading.long import read_long
from stockgym.planning.reading.names import MONTHS, STOCKS, TOTALS, key, role_of, time_unit
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.spellings import without_slips
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.totals import are_totals
from stockgym.planning.reading.wide import read_columns_of_items, read_rows_of_items

_NUMBERED_WEEK = re.compile(r"wk?\s?\d|wk$", re.IGNORECASE)


class Records(NamedTuple):
    """A table's figures in long form. Fields without a word of their own are as in `Layout`."""

    frame: pd.DataFrame
    """As in `Layout`, but with the categorical `item` in place of `name`."""
    labels: dict[str, Labels]
    """By item."""
    dated: bool
    called: str
    """What the headings call a period."""
    is_itemised: bool
    adds_up: bool
    last_times: pd.Series | None


def read_records(table: Table, value: str = "sales", dates: Table | None = None) -> Records:
    """Find a table's layout, and read it.

    Args:
        table: The table.
        value: The role of its cells, if it is wide.
        dates: A table with the date of each of its rows.
    """
    layout = _read_layout(table, value, dates)
    rows = np.bincount(layout.frame["name"], layout.frame["lines"], len(layout.labels))
    layout = layout._replace(labels=without_slips(layout.labels, rows, table.notes))
    frame = _of_items(layout, table)
    figures = frame.filter([value] if value == "sales" else STOCKS)
    if not figures.notna().any(axis=None):
        raise InputError(f"{table.name} has no row with an item, a date and a figure for the {value}{_cause(table)}")

    numbers = frame.pop("name").to_numpy()
    labels = [own if layout.has_products or not own.store else own._replace(product="") for own in layout.labels]
    names = [item_name(own, layout.has_products) for own in layout.labels]
    listed = {names[number]: labels[number] for number in sorted(np.unique(numbers), key=rows.__getitem__)}
    items = pd.Index(sorted(listed), dtype=object)
    frame["item"] = pd.Categorical.from_codes(items.get_indexer(names)[numbers], items)
    frame["when"] = frame["when"].astype(np.int64)
    return Records(
        frame=frame,
        labels=listed,
        dated=layout.dated,
        called=_period_name(table),
        is_itemised=layout.is_itemised,
        adds_up=layout.adds_up,
        last_times=layout.last_times,
    )


def _read_layout(table: Table, value: str, dates: Table | None) -> Layout:
    roles = table.roles
    blank = [place for place, name in enumerate(table.keys) if role_of(name) == "item" and table.is_blank(place)]
    if blank and "item" not in roles.keys() | table.settings.columns:
        raise table.refusal(f"has nothing under {table.headings[blank[0]]!r}", "item")
    if table.periods_across and not (value in roles and "date" in roles):
        return read_rows_of_items(table, value)
    if value == "sales":
        has_one_figure = "takings" in roles and key(table.headings[roles["takings"]]) not in TOTALS
        is_alone = has_one_figure and (table.keys[roles["takings"]] == "sales" or len(roles) == len(table.keys))
        if is_alone or roles.keys() & {"sales", "item", *STOCKS}:
            return read_long(table, dates)
    elif roles.keys() & STOCKS:
        return read_long(table, dates)
    elif "item" in roles:
        raise table.refusal(f"has no column that is known to hold the {value}", value)
    return read_columns_of_items(table, value, dates)


def _of_items(layout: Layout, table: Table) -> pd.DataFrame:
    """The records that have an item and a date. The others are noted."""
    frame = layout.frame
    labels = layout.labels
    kept = np.ones(len(frame), bool)

    def skip(skipped: Array, why: str) -> None:
        rows = frame.loc[kept & skipped, ["row", "lines"]].drop_duplicates("row")
        table.note(rows["row"].to_numpy(), f"skipped {why}", count=int(rows["lines"].sum()))
        kept[skipped] = False

    names = frame["name"].to_numpy()
    totals = are_totals(frame, labels)
    skip(totals[names], "as a total")
    skip(np.array([not own.product for own in labels])[names], "for having no item")
    skip(frame["when"].isna().to_numpy(), "for having no date that can be read")
    charges = are_charges(labels, layout.is_itemised)
    which = sorted({labels[name].product for name in np.flatnonzero(charges)})
    skip(charges[names], f"as a charge or the like, and no goods: {some(which, 12)}")

    present = [labels[name] for name in np.unique(names[kept])]
    storeless = sorted({own.product for own in present if not own.store})
    if storeless and any(own.store for own in present):
        table.notes.append(
            f"Rows of {some(storeless, 3)} have no store, and are planned apart from the stores' own;"
            " --column store=none adds them all up."
        )
    doubtful = sorted({own.product for own in present if key(own.product) in TOTALS})
    if doubtful:
        table.notes.append(f"Planned as goods, since the figures do not add up the others: {some(doubtful)}.")
    return frame if kept.all() else frame[kept].reset_index(drop=True)


def _cause(table: Table) -> str:
    """The end of a message, which names the first cell of the sales if they are no numbers."""
    places = [table.roles["sales"]] if "sales" in table.roles else table.periods_across
    for place in places:
        if not (table.is_blank(place) or table.is_numeric(place)):
            row = np.flatnonzero((table.cells[:, place] != "") & np.isnan(table.figures(place)))[0]
            return (
                f": in row {table.rows[row]}, {table.cells[row, place][:40]!r}, under {table.headings[place]}, is not a"
                " number; write the figures alone, with any unit, such as kg, in a column called unit"
            )
    return ""


def _period_name(table: Table) -> str:
    """What a period is called, by the heading of the dates, or else of the first column."""
    place = table.periods_across[0] if table.periods_across else table.roles.get("date", 0)
    heading = table.headings[place]
    if key(heading) in MONTHS:
        return "month"
    if _NUMBERED_WEEK.match(heading):
        return "week"
    if not table.periods_across and "date" not in table.roles and not _names_each_period(table, place):
        return "period"
    return _unit_of(heading) or "period"


def _unit_of(heading: str) -> str | None:
    """The unit of time in a heading. That of `Year and week` is the week."""
    return time_unit(re.sub("(?i)year", "", heading)) or time_unit(heading)


def _names_each_period(table: Table, place: int) -> bool:
    """Whether a column's heading speaks for single rows. That of a year which an item has several times does not."""
    if place in table.roles.values():  # such as weekly sales
        return True
    owners = [table.roles[role] for role in ("item", "store") if role in table.roles]
    if pd.DataFrame(table.cells[:, [place, *owners]], dtype=object).duplicated().any():
        return False
    return _unit_of(table.headings[place]) != "year" or bool(np.isin(table.figures(place), YEARS).all())
