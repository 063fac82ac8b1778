"""A table's cells as numbers, flags, dates and names. What cannot be read is noted, with its rows."""

import re

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError
from stockgym.formats.dates import ORDERS, Dates, parse_dates
from stockgym.formats.numbers import decimal_mark
from stockgym.planning.reading.blanks import Blanks
from stockgym.planning.reading.names import IN_STOCK, NO, NUMERIC, SOLD_OUT, YES, key
from stockgym.planning.reading.table import Table
from stockgym.planning.terms import MAX_QUANTITY

LONE_ITEM = "item"
"""The name, in a file that has none."""

_NO_PROMOTION = re.compile(
    "|".join(["", *NO, "none|null|nan|na|nil|off|inactive|regular|normal|standard|base|baseline|fullprice"])
    + "|(no|non|not|noton|without)(promo|discount|offer|deal|campaign|coupon|sale|applied|used|applicable).*"
    + "|regular(price|sale)"
)


class _Block:
    """Some columns of a table, with each distinct text held once, so that it is parsed once."""

    def __init__(self, table: Table, places: list[int]) -> None:
        table.refuse_uncalculated(places)
        codes, texts = pd.factorize(table.cells[:, places].ravel())
        self.table = table
        self.places = places
        self.texts: list[str] = texts.tolist()
        self.codes: Ints = codes.reshape(-1, len(places))
        """[row, place]: the index of the cell's text."""

    def locate(self, marked: Array) -> tuple[Ints, str, str]:
        """The file's rows that hold any of the marked texts; and the first such cell's text and heading."""
        rows, columns = np.nonzero(marked[self.codes])
        text = self.texts[self.codes[rows[0], columns[0]]]
        return self.table.rows[rows], text, self.table.headings[self.places[columns[0]]]

    def by_cell(self, values: Floats, fault: str) -> Floats:
        """[row, place]: the values of the texts. Cells that are filled but have no value are noted."""
        unreadable = np.isnan(values) & (np.array(self.texts, object) != "")
        if unreadable.any():
            rows, text, heading = self.locate(unreadable)
            self.table.note(rows, f"{text[:40]!r}, under {heading}, is {fault}", kind=f"{self.places}: {fault}")
        return values[self.codes]


def read_numbers(table: Table, places: list[int], what: str, outcome: str = "taken as not recorded") -> Floats:
    """[row, place]: the cells' values, or NaN. For what is no number, a note says that `what` is `outcome`."""
    block = _Block(table, places)
    decimal = _find_decimal(block)
    values = np.array([table.grid.number(text, decimal) for text in block.texts], float)
    values[abs(values) > MAX_QUANTITY] = np.nan
    return block.by_cell(values, f"not a number, so its {what} is {outcome}")


def _find_decimal(block: _Block) -> str:
    """The decimal mark: the user's, or if it matters, the one that the table's other numbers prove."""
    table = block.table
    if table.settings.decimal:
        return table.settings.decimal
    doubtful = np.array([*map(table.grid.is_doubtful, block.texts)])
    if not doubtful.any():
        return table.grid.usual_decimal

    marks = table.decimal_marks
    if len(marks) != 1 or table.head is table:
        marks = _proved_marks(table, block.texts) or _proved_marks(table.head, [])
    if len(marks) == 1:
        table.decimal_marks |= marks
        return next(iter(marks))
    rows, text, heading = block.locate(doubtful)
    raise InputError(
        f"{table.name}, row {rows[0]}: {text!r}, under {heading}, may be in thousands or not; give the decimal mark,"
        ' as --decimal "." or --decimal ","'
    )


def _proved_marks(table: Table, texts: list[str]) -> set[str]:
    """The decimal marks that some texts, and the table's numeric columns, prove it to have."""
    numeric = [table.roles[role] for role in (*NUMERIC, "takings") if role in table.roles]
    others = table.cells[:, numeric].ravel().tolist()
    return set(filter(None, map(decimal_mark, {*texts, *others} - table.grid.stored)))


def read_flags(table: Table, places: list[int], yes: frozenset[str] = YES, no: frozenset[str] = NO) -> Floats:
    """[row, place]: 1 for a word in `yes`, 0 for one in `no`, and otherwise the number or NaN."""
    block = _Block(table, places)
    words = dict.fromkeys(yes, 1.0) | dict.fromkeys(no, 0.0)
    if {*map(str.lower, block.texts)} == {"", "x"} or (block.texts == [""] and _is_ticked(table.head, places)):
        words[""] = 0.0
    values = np.array([words.get(key(text), table.grid.number(text)) for text in block.texts], float)
    return block.by_cell(values, "neither yes nor no, so it is passed over")


def _is_ticked(table: Table, places: list[int]) -> bool:
    """Whether some columns hold only ticks and blanks."""
    return {*map(str.lower, set(table.cells[:, places].ravel()))} == {"", "x"}


def read_promotions(table: Table, place: int) -> Floats:
    """[row]: 1 for a yes, a promotion's name or a figure other than 0, and otherwise 0."""
    block = _Block(table, [place])

    def is_promotion(text: str) -> bool:
        figure = table.grid.number(text)
        return not _NO_PROMOTION.fullmatch(key(text)) if figure is None else figure != 0

    return np.array([*map(is_promotion, block.texts)], float)[block.codes[:, 0]]


def read_in_stock(table: Table, places: list[int], marks_sell_outs: bool) -> Floats:
    """[row, place]: flags that are 1 where an item was in stock, whichever of the two the columns mark."""
    if marks_sell_outs:
        return 1 - np.sign(read_flags(table, places, yes=YES | SOLD_OUT, no=NO | IN_STOCK))
    return read_flags(table, places, yes=YES | IN_STOCK, no=NO | SOLD_OUT)


def read_dates(table: Table, cells: Array, weights: Array | None = None) -> Dates:
    """Some of a table's cells or headings as dates, or an error if most are none. Each stands for `weights` rows."""
    codes, texts = pd.factorize(cells)
    try:
        found = parse_dates(texts.tolist(), table.settings.date_order, table.grid.serial_zero)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    values = found.values[codes]
    if np.average(np.isnan(values), weights=weights) > 0.5:
        example = texts[np.isnan(found.values)][0]
        raise InputError(f"{table.name}: most dates, such as {example!r}, cannot be read; write them as 2024-01-31")
    if found.order:
        table.notes.append(f"Read the dates of {table.name} with the {ORDERS[found.order]}.")
    return found._replace(values=values)


def read_items(table: Table, fallback: int | None = None) -> tuple[Array, Array]:
    """Each row's item, as `store/product` if there are stores, and its product.

    `fallback` is the place of the names, if no column has the role `item`.
    """
    place = table.roles.get("item", fallback)
    store = table.roles.get("store")
    if place is not None and store is not None:
        products = _read_names(table, place)
        return _read_names(table, store) + "/" + products, products
    place = store if place is None else place
    names = np.full(len(table.rows), LONE_ITEM, object) if place is None else _read_names(table, place)
    return names, names


def _read_names(table: Table, place: int) -> Array:
    """A column of names. Under merged cells, each blank one is the one above it."""
    table.refuse_uncalculated([place])
    return Blanks(table, place).filled(table)
