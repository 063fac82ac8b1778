"""A grid with its header found: which column has which role, and their cells as numbers, flags and dates."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError
from stockgym.formats.dates import ORDERS, Dates, looks_counted, looks_like_date, parse_dates
from stockgym.formats.grid import CALCULATE, UNCALCULATED, Grid, frame_grid, read_grids
from stockgym.formats.numbers import decimal_mark
from stockgym.planning.reading.headers import choose_sheet, find_header
from stockgym.planning.reading.names import (
    IN_STOCK,
    MONTHS,
    NAMES,
    NO,
    SOLD_OUT,
    TOTALS,
    WEAK_SALES,
    YES,
    key,
    role_of,
)
from stockgym.planning.settings import Settings
from stockgym.planning.terms import MAX_QUANTITY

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
        place = find_header(grid, settings.columns)
        self.header, width = int(grid.rows[place]), np.flatnonzero(grid.cells[place] != "")[-1] + 1
        self.headings: list[str] = grid.cells[place, :width].tolist()
        body, rows = grid.cells[place + 1 :], grid.rows[place + 1 :]
        if UNCALCULATED in self.headings:
            raise self._uncalculated_error(grid.rows[[place]], "in the header")
        beyond = body[:, width:]
        spilling = ((beyond != "") & (beyond != UNCALCULATED)).any(axis=1)
        repeated = (body == grid.cells[place]).all(axis=1)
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
        if UNCALCULATED in self.cells:
            problem += f", perhaps because some formulas have no stored result ({CALCULATE})"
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
        # A column of dates, whatever it is called, goes before one that only numbers the weeks.
        if "date" not in named and not self.periods_across:
            others = (place for place in range(len(keys)) if place not in roles.values() or place == roles.get("date"))
            dated = [place for place in others if self.mostly(place, looks_like_date)]
            if dated and (roles.get("date") not in dated or keys[roles["date"]] in ("week", "month", "period")):
                roles["date"] = max(dated, key=lambda place: len(set(self.cells[:, place])))
        return roles

    @cached_property
    def periods_across(self) -> list[int]:
        """The columns whose headings are dates, or numbered periods."""
        dated = [place for place, heading in enumerate(self.headings) if looks_like_date(heading)]
        counted = [place for place, heading in enumerate(self.headings) if looks_counted(heading)]
        roles = {*map(role_of, self.headings)} | set(self.settings.columns)
        months = [place for place, heading in enumerate(self.headings) if key(heading) in MONTHS]
        across = max(dated, months, counted if "item" in roles and "date" not in roles else [], key=len)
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
        values = np.array([self.grid.number(cell, decimal) for cell in cells], float)
        values[abs(values) > MAX_QUANTITY] = np.nan
        return self._reported(values, codes, cells, places, f"not a number, so its {what} is {loss}")

    def flags(self, places: list[int], yes: frozenset[str] = frozenset(), no: frozenset[str] = frozenset()) -> Floats:
        """[row, place]: 1, 0 or NaN. A number stays as it is."""
        codes, cells = self._distinct(places)
        words = dict.fromkeys(YES | yes, 1.0) | dict.fromkeys(NO | no, 0.0)
        words |= {"": 0.0} if {*map(str.lower, cells)} == {"", "x"} else {}  # ticked, or not
        values = np.array([words.get(key(cell), self.grid.number(cell)) for cell in cells], float)
        return self._reported(values, codes, cells, places, "neither yes nor no, so it is passed over")

    def in_stock(self, places: list[int], inverted: bool) -> Floats:
        return (
            1 - np.sign(self.flags(places, SOLD_OUT, IN_STOCK)) if inverted else self.flags(places, IN_STOCK, SOLD_OUT)
        )

    def date_cells(self) -> Array:
        """Joined with the year, and the month, if those have columns of their own."""
        place, keys = self.roles["date"], [*map(key, self.headings)]
        self._refuse_uncalculated([place])
        parts = {own: self.cells[:, keys.index(own)] for own in ("year", "month", "week", "day") if own in keys}
        if "year" not in parts or keys[place] not in parts or self.mostly(place, looks_like_date):
            return self.cells[:, place]
        if "month" not in parts or (keys[place] == "week" and "day" not in parts):
            weeks = parts.get("week", self.cells[:, place])
            return np.asarray(parts["year"] + "-W" + np.array([own.lstrip("Ww") for own in weeks], object))
        return np.asarray(parts["year"] + "-" + parts["month"] + ("-" + parts["day"] if "day" in parts else ""))

    def names(self, place: int) -> Array:
        """Where many are blank, as under merged cells, each is the one above it."""
        self._refuse_uncalculated([place])
        cells = self.cells[:, place]
        if np.mean(cells == "") < 0.2:
            return cells
        self.note(self.rows[cells == ""], f"the {self.headings[place]} is blank, so it is taken to be the one above")
        return np.asarray(cells[np.maximum.accumulate(np.arange(len(cells)) * (cells != ""))])

    def say(self, layout: str, used: list[int]) -> list[int]:
        """Note what was read. Gives the columns that go unused."""
        places = sorted((place, role.replace("_", " ")) for role, place in self.roles.items() if place in used)
        roles, taken = [f"{role} from {self.headings[place]!r}" for place, role in places], set(used)
        unused = [place for place, heading in enumerate(self.headings) if place not in taken and heading]
        rest = f" Not used: {some([repr(self.headings[place]) for place in unused], 8)}." if unused else ""
        self.notes.append(f"Read {self.name}, with {layout}{': ' * bool(roles)}{some(roles, 20)}.{rest}")
        return unused

    def dates(self, cells: Array) -> Dates:
        codes, distinct = pd.factorize(cells)
        try:
            found = parse_dates(distinct.tolist(), self.settings.date_order, self.grid.serial_zero)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        if np.isnan(found.values[codes]).mean() > 0.5:
            example = distinct[np.isnan(found.values)][0]
            raise InputError(f"{self.name}: most dates, such as {example!r}, cannot be read; write them as 2024-01-31")
        if found.order:
            self.notes.append(f"Read the dates of {self.name} with the {ORDERS[found.order]}.")
        return found._replace(values=found.values[codes])

    def _is_total(self, row: int) -> bool:
        """Whether a row is called a total, or is the last and holds only formulas."""
        cells = self.cells[row]
        is_last = row == len(self.cells) - 1
        return not TOTALS.isdisjoint(map(key, cells)) or (is_last and set(cells) == {"", UNCALCULATED})

    def _refuse_uncalculated(self, places: list[int]) -> None:
        """Refuse formulas without a result in these columns, except in totals, which are skipped anyway."""
        found = self.cells[:, places] == UNCALCULATED
        rows = [row for row in np.flatnonzero(found.any(axis=1)).tolist() if not self._is_total(row)]
        if rows:
            heading = self.headings[places[found[rows[0]].argmax()]]
            raise self._uncalculated_error(self.rows[rows], f"under {heading}")

    def _uncalculated_error(self, rows: Ints, where: str) -> InputError:
        return InputError(f"{self.name}, {rows_phrase(rows)}: a formula {where} has no stored result; {CALCULATE}")

    def _distinct(self, places: list[int]) -> tuple[Ints, list[str]]:
        self._refuse_uncalculated(places)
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
        """The user's, or what the other numbers prove."""
        doubtful, usual = np.array([*map(self.grid.is_doubtful, cells)]), self.grid.usual_decimal
        if self.settings.decimal or not doubtful.any():
            return self.settings.decimal or usual
        others = [self.roles[role] for role in NUMERIC if role in self.roles]
        typed = {*cells, *(self._distinct(others)[1] if others else [])} - self.grid.stored
        if len(marks := {*map(decimal_mark, typed)} - {None}) == 1:
            return str(marks.pop())
        rows, cell, heading = self._where(doubtful, codes, cells, places)
        raise InputError(
            f"{self.name}, row {rows[0]}: {cell!r}, under {heading}, may be in thousands or not; give the decimal mark,"
            ' as --decimal "." or --decimal ","'
        )


def read_table(source: Source, what: str, settings: Settings, notes: list[str]) -> Table:
    grids: Iterator[Grid]
    if isinstance(source, str | PathLike):
        grids = read_grids(Path(source), settings.encoding, settings.sheet if what == "sales" else None)
    elif isinstance(source, pd.DataFrame | pd.Series):
        grids = iter([frame_grid(pd.DataFrame(source), f"the table of {what}")])
    else:
        raise InputError(f"the {what} should be a file or a DataFrame, not a {type(source).__name__}")
    if (grid := choose_sheet(grids, what == "items", settings.columns, notes)) is None:
        raise InputError(f"{source if isinstance(source, str | PathLike) else f'the table of {what}'} is empty")
    return Table(grid, settings, notes)


def _place(heading: str, headings: list[str], keys: list[str]) -> int | None:
    if heading in headings:
        return headings.index(heading)
    return keys.index(key(heading)) if key(heading) in keys else None
