"""The figures of an items file or of open orders, whose rows may name their own units, as in `2 weeks`."""

import re
from collections.abc import Collection
from copy import copy

import numpy as np

from stockgym.arrays import Array
from stockgym.formats.numbers import decimal_mark
from stockgym.planning.reading.cells import read_numbers
from stockgym.planning.reading.conversions import DURATIONS, QUANTITIES, Column
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.units import DAYS, read_unit

UNIT_ENDINGS = "unit", "units", "uom", "einheit"
"""A heading such as `Lead time unit` is that of a column of figures with one of these."""

_WITH_UNIT = re.compile(r"(?:every )?(?P<figure>-?\d+(?:[.,]\d+)*)?[ -]?(?P<unit>[^\W\d_][^\d/]*)", re.IGNORECASE)
_CYCLE = re.compile(r"every .*|.*(ly|lich)", re.IGNORECASE)


def read_column(table: Table, role: str, place: int, units: Array | None = None) -> Column:
    """A column's figures, with the unit that each has in its cell, or else in a column such as `Lead time unit`.

    `units` are those of the rows, for where there is no such column.
    """
    beside = unit_place(table, place)
    if beside is not None:
        units = table.cells[:, beside]
    if units is None:
        units = np.full(len(table.rows), "", object)

    cells = table.cells[:, place]
    parts = {cell: _split(cell, role) for cell in set(cells)}
    bare = copy(table)
    bare.cells = table.cells.copy()
    bare.cells[:, place] = [parts[cell][0] for cell in cells]
    figures = read_numbers(bare, [place], "item", "skipped")[:, 0]
    own_units = np.array([parts[cell][1] for cell in cells], object)
    return Column(role=role, place=place, figures=figures, units=np.where(own_units != "", own_units, units))


def unit_place(table: Table, place: int) -> int | None:
    """The column that names the units of this one's figures, if there is any."""
    names = [table.keys[place] + ending for ending in UNIT_ENDINGS]
    return next((other for other, name in enumerate(table.keys) if name in names and not table.is_numeric(other)), None)


def settle_decimal(table: Table, used: Collection[int]) -> None:
    """Where the `used` columns leave a figure such as 1.200 in doubt, take the decimal mark that the others prove."""
    texts = set(table.cells[:, list(used)].ravel())
    doubtful = sorted(filter(table.grid.is_doubtful, texts))
    if table.settings.decimal or not doubtful:
        return
    marks = _marks(table, texts)
    if not marks:
        names = [table.roles.get(role) for role in ("item", "store")]
        others = [place for place in range(len(table.keys)) if place not in names and table.is_numeric(place)]
        marks = _marks(table, set(table.cells[:, others].ravel()))
        # Codes, such as shelf 3.1, have points too. So a point counts only in a file that would have one anyway.
        if marks == {"."} and table.grid.usual_decimal != ".":
            return
    if len(marks) == 1:
        mark = marks.pop()
        table.settings = table.settings.model_copy(update={"decimal": mark})
        value = table.grid.number(doubtful[0], mark)
        table.notes.append(f"Read {doubtful[0]!r} as {value:g}, since {table.name} has the decimal mark {mark!r}.")


def _marks(table: Table, texts: set[str]) -> set[str]:
    return set(filter(None, map(decimal_mark, texts - table.grid.stored)))


def _split(cell: str, role: str) -> tuple[str, str]:
    """A cell's figure and its unit. A cell without a unit that surely fits the role is left whole."""
    found = _WITH_UNIT.fullmatch(cell)
    if not found:
        return cell, ""
    unit = read_unit(found["unit"])
    if role in DURATIONS:
        fits = unit.time in DAYS and not unit.is_rate
    elif role in QUANTITIES:
        fits = unit.kind in ("piece", "case", "dozen") and not unit.is_rate
    else:
        fits = role == "case_pack" and unit.kind == "piece"
    figure = found["figure"]
    if figure is None and role == "order_every" and _CYCLE.fullmatch(cell):
        figure = "1"
    if figure is None or not fits or unit.has_unknown_words:
        return cell, ""
    return figure, found["unit"].lower()
