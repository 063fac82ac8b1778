"""The items file: a row for each item, with any of its terms."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Ints
from stockgym.errors import InputError
from stockgym.planning.reading.cells import read_items
from stockgym.planning.reading.conversions import Column
from stockgym.planning.reading.figures import read_column, settle_decimal, unit_place
from stockgym.planning.reading.names import TERMS
from stockgym.planning.reading.phrases import rows_phrase, some
from stockgym.planning.reading.spellings import folded
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.units import read_unit


class Listed(NamedTuple):
    """What the file says of the sales' items."""

    columns: dict[str, Column]
    """By role. Each has a figure or NaN for every item of the sales, in the file's own units."""
    faults: dict[str, str]
    """Why an item cannot be planned."""


def read_listed(table: Table, products: pd.Series) -> Listed:
    """Read an items file. `products` has each of the sales' items, with its name without its store."""
    places = _term_places(table)
    settle_decimal(table, places.values())
    columns = [read_column(table, role, place) for role, place in places.items()]

    names = pd.Series(read_items(table)[0])
    matches = _matching_rows(names, products)
    if not matches:
        raise InputError(f"{table.name} names none of the items, such as {products.index[0]!r}; it has {names[0]!r}")
    absent = [item for item in products.index if item not in matches]
    if absent:
        table.notes.append(f"{table.name} has no row for {some(absent)}.")
    _note_shared_stock(table, columns, matches, names)
    _note_units_of_items(table)

    is_listed = products.index.isin(matches)
    rows = [matches[item][0] if item in matches else 0 for item in products.index]
    by_item = {
        own.role: own._replace(figures=np.where(is_listed, own.figures[rows], np.nan), units=own.units[rows])
        for own in columns
    }
    return Listed(columns=by_item, faults=_faults(table, columns, matches))


def _term_places(table: Table) -> dict[str, int]:
    """The column of each term that the file has."""
    roles = table.roles
    labels = [roles[role] for role in ("item", "store") if role in roles]
    if not labels:
        raise table.refusal("has no column that is known to name the item", "item")
    places = {role: roles[role] for role in TERMS if role in roles}
    stocks = [roles[role] for role in ("stock", "closing_stock", "opening_stock") if role in roles]
    if stocks:
        places["stock"] = stocks[0]
    if not places:
        raise table.refusal("has no column of prices, costs, holding costs, lead times or stock", "price")
    beside = [unit_place(table, place) for place in places.values()]
    units = [place for place in beside if place is not None]
    table.note_layout("a row for each item", [*places.values(), *labels, *units])
    return places


def _matching_rows(names: pd.Series, products: pd.Series) -> dict[str, Ints]:
    """The rows of `names` for each item that has any. A row without a store holds for all, and names may slip."""
    exact = names.groupby(names).indices
    loose = names.groupby(names.map(folded)).indices
    matches = {}
    for item, product in products.items():
        for name in (item, product):
            rows = exact.get(name, loose.get(folded(name)))
            if rows is not None:
                matches[item] = rows
                break
    return matches


def _faults(table: Table, columns: list[Column], matches: dict[str, Ints]) -> dict[str, str]:
    """The items whose rows cannot be read, or contradict each other."""
    is_text = [np.isnan(own.figures) & (table.cells[:, own.place] != "") for own in columns]
    unreadable = np.any(is_text, axis=0)
    written = pd.DataFrame(dict(enumerate(part for own in columns for part in (own.figures, own.units))))
    faults = {}
    for item, rows in matches.items():
        where = f"{table.name}, {rows_phrase(table.rows[rows])},"
        if unreadable[rows].any():
            faults[item] = f"{where} has text where a number should be"
        elif len(rows) > 1 and len(written.iloc[rows].drop_duplicates()) > 1:
            faults[item] = f"{where} give it different figures"
    return faults


def _note_shared_stock(table: Table, columns: list[Column], matches: dict[str, Ints], names: pd.Series) -> None:
    """Note the rows whose stock, or quantity on order, counts in full for each of several stores."""
    takers = Counter(rows[0] for rows in matches.values())
    shared = [row for row, count in takers.items() if count > 1]
    called = {"stock": "stock", "on_order": "quantity on order"}
    held = [own for role in called for own in columns if own.role == role and (own.figures[shared] > 0).any()]
    if held and "store" not in table.roles:
        examples = [names[row] for row in shared if any(own.figures[row] > 0 for own in held)]
        what = " and ".join(called[own.role] for own in held)
        table.notes.append(
            f"{table.name} names no store, so every store is taken to have the whole {what} of {some(examples)}. If"
            " those are totals, too little is ordered: add a column store, with a row for each store and item."
        )


def _note_units_of_items(table: Table) -> None:
    """Note a column such as `Unit` that names cases. It does not say which figures count them, nor what sales count."""
    for place, name in enumerate(table.keys):
        if name in ("unit", "uom", "unitofmeasure", "einheit"):
            cells = table.cells[:, place]
            lots = [cell for cell in set(cells) if read_unit(cell).kind in ("case", "pallet", "dozen")]
            table.note(
                table.rows[np.isin(cells, lots)],
                f"the unit under {table.headings[place]!r} is taken to be the one that the sales count; if it is not,"
                " name it in the headings, as in 'Stock (cases)'",
            )
