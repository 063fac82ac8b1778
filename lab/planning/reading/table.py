"""A grid with its header found: which column has which role, and their cells as numbers, flags and dates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError
from stockgym.formats.dates import ORDERS, Dates, looks_counted, looks_like_date, parse_dates
from stockgym.formats.grid import Grid, frame_grid, read_grids
from stockgym.formats.numbers import decimal_mark, may_be_thousands, parse_number
from stockgym.lab.planning.reading.names import IN_STOCK, NAMES, NO, SOLD_OUT, WEAK_SALES, YES, key
from stockgym.lab.planning.settings import Settings
from stockgym.lab.planning.terms import MAX_QUANTITY

HEADER_WITHIN = 30
NUMERIC = "sales", "closing_stock", "opening_stock", "stock", "received", "price", "cost", "holding", "on_order"

Source = str | PathLike[str] | Any
"""A file, or a DataFrame."""


def some(things: Sequence[object] | Array, most: int = 5) -> str:
    """As a list in a sentence."""
    words = [str(thing) for thing in things[:most]] + [f"{len(things) - most:,} more"] * (len(things) > most)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def rows_phrase(rows: Array) -> str:
    return f"row{'s' * (len(rows := np.unique(rows)) > 1)} {some(rows)}"


class Table:
    def __init__(self, grid: Grid, settings: Settings, notes: list[str]) -> None:
        self.grid, self.name, self.settings, self.notes = grid, grid.name, settings, notes
        place = _header(grid, settings.columns)
        self.header, width = int(grid.rows[place]), np.flatnonzero(grid.cells[place] != "")[-1] + 1
        self.headings: list[str] = grid.cells[place, :width].tolist()
        body, rows = grid.cells[place + 1 :], grid.rows[place + 1 :]
        spilling, repeated = (body[:, width:] != "").any(axis=1), (body == grid.cells[place]).all(axis=1)
        if spilling.sum() > max(len(body) / 10, 1):
            raise InputError(
                f"{self.name}, {rows_phrase(rows[spilling])}: there are more cells than headings in row {self.header};"
                " name every column, and put quotation marks around any cell that holds a comma"
            )
        self.cells, self.rows = body[~(spilling | repeated), :width], rows[~(spilling | repeated)]
        if not len(self.rows):
            raise InputError(f"{self.name} has a header, in row {self.header}, but nothing below it")
        self.note(rows[spilling], "skipped, for having more cells than the header")
        if grid.guessed_encoding:
            notes.append(f"Took {self.name} to be in {grid.guessed_encoding}; if names look wrong, give --encoding.")

    def note(self, rows: Ints, text: str) -> None:
        if len(rows):
            self.notes.append(f"{self.name}, {rows_phrase(rows)}: {text}.")

    def refusal(self, problem: str, role: str) -> InputError:
        return InputError(
            f"{self.name} {problem}; its header, row {self.header}, has {some([*map(repr, self.headings)], 12)}."
            f" Give --column {role}=HEADING"
        )

    @cached_property
    def roles(self) -> dict[str, int]:
        """The place of each role's column. A heading that the user named has no other role."""
        keys, named = [*map(key, self.headings)], self.settings.columns
        given = {role: _place(heading, self.headings, keys) for role, heading in named.items()}
        roles = {role: place for role, place in given.items() if place is not None}
        usual = sorted(
            (NAMES[own], place) for place, own in enumerate(keys) if own in NAMES and place not in roles.values()
        )
        for (role, _), place in usual:
            if given.get(role) is not None or named.get(role, "").lower() == "none":
                continue
            rival = roles.setdefault(role, place)
            if rival != place and (keys[rival] == keys[place] or (role == "sales" and keys[place] not in WEAK_SALES)):
                raise self.refusal(f"has two columns that may be the {role}", role)
        if "date" not in roles and not self.periods_across:
            dated = (
                place
                for place in range(len(keys))
                if place not in roles.values() and self.mostly(place, looks_like_date)
            )
            roles |= dict(zip(["date"], dated, strict=False))
        return roles

    @cached_property
    def periods_across(self) -> list[int]:
        """The columns whose headings are dates, or numbered periods."""
        dated = [place for place, heading in enumerate(self.headings) if looks_like_date(heading)]
        counted = [place for place, heading in enumerate(self.headings) if looks_counted(heading)]
        roles = {NAMES.get(key(heading), [""])[0] for heading in self.headings} | set(self.settings.columns)
        across = dated if len(dated) > 1 or "item" not in roles or "date" in roles else counted
        return across if len(across) > 1 else []

    def has(self, heading: str) -> bool:
        return _place(heading, self.headings, [*map(key, self.headings)]) is not None

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        filled = (column := self.cells[:, place])[column != ""]
        sample = filled[:: 1 + len(filled) // 50]
        return sum(bool(test(cell)) for cell in sample) > len(sample) / 2

    def numbers(self, places: list[int], what: str, loss: str = "taken as not recorded") -> Floats:
        """[row, place], with NaN for what is empty or no number."""
        codes, cells = self._distinct(places)
        decimal = self._decimal(places, codes, cells)
        values = np.array([parse_number(cell, decimal) for cell in cells], float)
        values[abs(values) > MAX_QUANTITY] = np.nan
        return self._reported(values, codes, cells, places, f"not a number, so its {what} is {loss}")

    def flags(self, places: list[int], yes: frozenset[str] = frozenset(), no: frozenset[str] = frozenset()) -> Floats:
        """[row, place]: 1, 0 or NaN. A number stays as it is."""
        codes, cells = self._distinct(places)
        words = dict.fromkeys(YES | yes, 1.0) | dict.fromkeys(NO | no, 0.0)
        values = np.array([words.get(key(cell), parse_number(cell, self.grid.usual_decimal)) for cell in cells], float)
        return self._reported(values, codes, cells, places, "neither yes nor no, so it is passed over")

    def in_stock(self, places: list[int], inverted: bool) -> Floats:
        return (
            1 - np.sign(self.flags(places, SOLD_OUT, IN_STOCK)) if inverted else self.flags(places, IN_STOCK, SOLD_OUT)
        )

    def dates(self, cells: Array) -> Dates:
        codes, distinct = pd.factorize(cells)
        try:
            found = parse_dates(distinct.tolist(), self.settings.date_order)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        if np.isnan(found.values[codes]).mean() > 0.5:
            example = distinct[np.isnan(found.values)][0]
            raise InputError(f"{self.name}: most dates, such as {example!r}, cannot be read; write them as 2024-01-31")
        if found.order:
            self.notes.append(f"Read the dates of {self.name} with the {ORDERS[found.order]}.")
        return found._replace(values=found.values[codes])

    def _distinct(self, places: list[int]) -> tuple[Ints, list[str]]:
        codes, cells = pd.factorize(self.cells[:, places].ravel())
        return codes.reshape(-1, len(places)), cells.tolist()

    def _where(self, found: Array, codes: Ints, cells: list[str], places: list[int]) -> tuple[Ints, str, str]:
        """The rows of the cells found; and the first one's text and heading."""
        rows, columns = np.nonzero(found[codes])
        return self.rows[rows], cells[codes[rows[0], columns[0]]], self.headings[places[columns[0]]]

    def _reported(self, values: Floats, codes: Ints, cells: list[str], places: list[int], fault: str) -> Floats:
        if (wrong := np.isnan(values) & (np.array(cells, object) != "")).any():
            rows, cell, heading = self._where(wrong, codes, cells, places)
            self.note(rows, f"{cell[:40]!r}, under {heading}, is {fault}")
        return values[codes]

    def _decimal(self, places: list[int], codes: Ints, cells: list[str]) -> str:
        """The user's; or what the other numbers prove; or the usual one, if most of these numbers have it."""
        doubtful, usual = np.array([*map(may_be_thousands, cells)]), self.grid.usual_decimal
        if self.settings.decimal or self.grid.typed or not doubtful.any():
            return self.settings.decimal or usual
        others = [self.roles[role] for role in NUMERIC if role in self.roles]
        if len(marks := {*map(decimal_mark, cells + (self._distinct(others)[1] if others else []))} - {None}) == 1:
            return str(marks.pop())
        rows, cell, heading = self._where(doubtful, codes, cells, places)
        if usual in cell and np.array([usual in own or own in ("", "0") for own in cells]).all():
            return usual
        raise InputError(
            f"{self.name}, row {rows[0]}: {cell!r}, under {heading}, may be in thousands or not; give the decimal mark,"
            ' as --decimal "." or --decimal ","'
        )


def read_table(source: Source, what: str, settings: Settings, notes: list[str]) -> Table:
    """Of a workbook's sheets, it is the first with the heading of an item or a date; or failing that, the first."""
    grids: Iterator[Grid]
    if isinstance(source, str | PathLike):
        grids = read_grids(Path(source), settings.encoding, settings.sheet if what == "sales" else None)
    elif isinstance(source, pd.DataFrame | pd.Series):
        grids = iter([frame_grid(pd.DataFrame(source), f"the table of {what}")])
    else:
        raise InputError(f"the {what} should be a file or a DataFrame, not a {type(source).__name__}")
    best, wanted = (-1, None), {"items": {"item", "price", "cost", "holding"}}.get(what, {"date", "sales", "item"})
    for grid in grids:
        if grid.cells.size and (merit := _sheet_merit(grid, wanted)) > best[0]:
            best = merit, grid  # type: ignore[assignment]
            if merit >= 2:
                break
    if best[1] is None:
        raise InputError(f"{source if isinstance(source, str | PathLike) else f'the table of {what}'} is empty")
    return Table(best[1], settings, notes)


def _sheet_merit(grid: Grid, wanted: set[str]) -> int:
    top = grid.cells[:HEADER_WITHIN, :50]
    roles = [{NAMES.get(key(cell), [""])[0] for cell in row} & wanted for row in top]
    return max(map(len, roles)) + ("date" in wanted and sum(map(looks_like_date, top.ravel())) > 3)


def _place(heading: str, headings: list[str], keys: list[str]) -> int | None:
    return (
        headings.index(heading) if heading in headings else keys.index(key(heading)) if key(heading) in keys else None
    )


def _header(grid: Grid, named: Mapping[str, str]) -> int:
    """Among the rows about as wide as the table, the first with the most known headings."""
    widths = (grid.cells[: 10 * HEADER_WITHIN] != "").sum(axis=1)
    usual, known, merits = np.median(widths[len(widths) // 2 :]), NAMES.keys() | map(key, named.values()), {}
    for place, row in enumerate(grid.cells[:HEADER_WITHIN, :1000]):
        dates = sum(map(looks_like_date, row))
        if widths[place] > 0.6 * usual:
            names = sum(key(cell) in known and len(key(cell)) > 1 for cell in row)
            merits[place] = names + dates * (dates > max(widths[place] / 2, 1))
    best = max(merits, key=merits.__getitem__, default=0)
    if merits.get(best, 0) < 2:  # one known word may be an item's name, so it is the last row of words above the data
        data = next((place for place in merits if _holds_data(grid.cells[place])), None)
        above = [place for place in merits if data is None or place < data]
        if not (above or merits.get(0) or (len(grid.cells) and not grid.cells[0, 0])):
            raise InputError(f"{grid.name} has no header; add a first row such as date,item,sales,closing_stock")
        best = max(above or [0], key=lambda place: (merits.get(place), widths[place], place if data else -place))
    return best


def _holds_data(row: Array) -> bool:
    cells = [cell for cell in row[:1000] if cell]
    figures = sum(looks_like_date(cell) or parse_number(cell, ".") is not None for cell in cells)
    return bool(row[0] and figures >= len(cells) / 2 and key(row[0]) not in NAMES)
