"""A grid with its header found, and which of its columns has which role. A *place* is a column's index."""

from collections.abc import Callable, Collection, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError
from stockgym.formats.dates import looks_counted, looks_like_date
from stockgym.formats.grid import Grid, widened
from stockgym.formats.headers import find_header
from stockgym.formats.workbook import CALCULATE, UNCALCULATED
from stockgym.planning.reading.names import MONTHS, NAMES, TOTALS, key, role_of
from stockgym.planning.reading.phrases import SHOWN, rows_phrase, some
from stockgym.planning.reading.roles import find_roles
from stockgym.planning.settings import Settings

PLAUSIBLE = 1e-30, 1e30
"""A column is not judged by figures of other sizes, whose ratios could overflow."""
SAMPLE = 50
"""The cells by which a column's kind is judged."""
TOO_WIDE = "skipped, for having more cells than the header"


def header_place(grid: Grid, settings: Settings) -> int:
    """The header's index among a grid's rows, by the usual headings and those that the planner named."""
    names = NAMES.keys() | map(key, settings.columns.values())
    known = {name for name in names if len(name) > 1}  # a single letter may well be a flag
    place = find_header(grid, lambda cell: key(cell) in known)
    if place is None:
        raise InputError(f"{grid.name} has no header; add a first row such as date,item,sales,closing_stock")
    return place


@dataclass
class _RunningNote:
    """A note on rows, to which later parts of a long table add theirs."""

    index: int
    text: str
    rows: Ints
    count: int = 0


class Table:
    """A header and the rows below it. Of a long file it holds the first rows, by which the columns are judged.

    Attributes:
        header: The number of the header's row in the file.
        headings: [place], the header's cells.
        keys: [place], each heading's `key`.
        cells: [row, place], without repeats of the header and rows that are wider than it.
        rows: [row], its number in the file.
        notes: What was read, assumed and skipped. All of a plan's tables add to the same list.
        is_sales: Whether it is the table of sales.
        decimal_marks: Those that its numbers have proved so far.
    """

    def __init__(self, grid: Grid, settings: Settings, notes: list[str], is_sales: bool = False) -> None:
        self.name = grid.name
        self.settings = settings
        self.notes = notes
        self.is_sales = is_sales
        self._head: Self | None = None
        self.decimal_marks: set[str] = set()
        self._running: dict[str, _RunningNote] = {}
        self._figures: dict[int, Floats] = {}

        place = header_place(grid, settings)
        header = grid.cells[place]
        width = np.flatnonzero(header != "")[-1] + 1
        self.header = int(grid.rows[place])
        self.headings: list[str] = header[:width].tolist()
        self.keys = [*map(key, self.headings)]
        if UNCALCULATED in self.headings:
            raise self._uncalculated_error(grid.rows[[place]], "in the header")

        self._hold(grid)
        if not len(self.rows):
            raise InputError(f"{self.name} has a header, in row {self.header}, but nothing below it")
        if grid.guessed_encoding:
            notes.append(f"Took {self.name} to be in {grid.guessed_encoding}; if names look wrong, give --encoding.")

    @cached_property
    def roles(self) -> dict[str, int]:
        """The place of each role's column, by its heading and its contents."""
        return find_roles(self)

    @property
    def head(self) -> Self:
        """The table that holds the file's first rows."""
        return self._head or self

    def parts(self) -> Iterator[Self]:
        """The table itself, and then the rest of a long file as tables with the same columns. It can be read once."""
        yield self
        for grid in self.grid.rest or ():
            part = copy(self)
            part._head = self
            part._figures = {}
            part._hold(replace(self.grid, cells=grid.cells, rows=grid.rows, stored=grid.stored, rest=None))
            if len(part.rows):
                yield part

    def load(self) -> None:
        """Hold all of a long file's rows."""
        if self.grid.rest:
            self._figures = {}
            if TOO_WIDE in self._running:
                self._running[TOO_WIDE].count = 0  # they are about to be counted again
            self._hold(self.grid.whole())

    @cached_property
    def periods_across(self) -> list[int]:
        """The places whose headings are dates, months or numbered periods, if there are several."""
        dates = [place for place, heading in enumerate(self.headings) if looks_like_date(heading)]
        months = [place for place, name in enumerate(self.keys) if name in MONTHS]
        numbers = []
        roles = {*map(role_of, self.headings), *self.settings.columns}
        if "item" in roles and "date" not in roles:
            numbers = [place for place, heading in enumerate(self.headings) if looks_counted(heading)]
        across = max(dates, months, numbers, key=len)
        return across if len(across) > 1 else []

    def place_of(self, heading: str) -> int | None:
        """The first column with this heading, or else with its key."""
        if heading in self.headings:
            return self.headings.index(heading)
        return self.keys.index(key(heading)) if key(heading) in self.keys else None

    def distinct_count(self, place: int) -> int:
        """How many different cells a column has."""
        return len(set(self.cells[:, place]))

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        """Whether most of a sample of a column's filled cells pass a test."""
        column = self.cells[:, place]
        filled = column[column != ""]
        sample = filled[:: 1 + len(filled) // SAMPLE]
        return sum(bool(test(cell)) for cell in sample) > len(sample) / 2

    def is_blank(self, place: int) -> bool:
        """Whether a column has no filled cell."""
        return not (self.cells[:, place] != "").any()

    def is_numeric(self, place: int) -> bool:
        """Whether most of a column's filled cells are numbers."""
        return self.mostly(place, lambda cell: self.grid.number(cell) is not None)

    def figures(self, place: int) -> Floats:
        """[row]: a column's numbers or NaN, to judge it by. Nothing is noted or refused."""
        if place not in self._figures:
            codes, texts = pd.factorize(self.cells[:, place])
            values = np.array([self.grid.number(text, self.settings.decimal) for text in texts], float)
            sizes = abs(values)
            values[(sizes > PLAUSIBLE[1]) | ((sizes > 0) & (sizes < PLAUSIBLE[0]))] = np.nan
            self._figures[place] = values[codes]
        return self._figures[place]

    def note(self, rows: Ints, text: str, count: int = 0, kind: str = "") -> None:
        """Add a note about some of the file's rows, if there are any.

        Args:
            rows: Their numbers in the file.
            text: What is said of them.
            count: How many there are, if `rows` has only some.
            kind: Notes of one kind become one, with the first one's text. By default the text is the kind.
        """
        rows = np.unique(rows)
        if not len(rows):
            return
        kind = kind or text
        if kind not in self._running:
            self._running[kind] = _RunningNote(index=len(self.notes), text=text, rows=rows[:0])
            self.notes.append("")
        note = self._running[kind]
        note.rows = np.union1d(note.rows, rows[:SHOWN])[:SHOWN]
        note.count += max(count, len(rows))
        self.notes[note.index] = f"{self.name}, {rows_phrase(note.rows, note.count)}: {note.text}."

    def note_layout(self, layout: str, used: list[int], left_out: Collection[int] = ()) -> list[int]:
        """Note which columns were read as what, and return the places of the others but for those `left_out`."""
        taken = set(used)
        read = sorted((place, role.replace("_", " ")) for role, place in self.roles.items() if place in taken)
        unused = [place for place, heading in enumerate(self.headings) if heading and place not in taken]
        unused = [place for place in unused if place not in left_out]
        text = f"Read {self.name}, with {layout}"
        if read:
            text += ": " + some([f"{role} from {self.headings[place]!r}" for place, role in read], 20)
        if unused:
            text += ". Not used: " + some([repr(self.headings[place]) for place in unused], 8)
        self.notes.append(f"{text}.")
        return unused

    def refusal(self, problem: str, role: str) -> InputError:
        """The error for a problem that naming the column of `role` would solve."""
        if UNCALCULATED in self.cells:
            problem += f", perhaps because some formulas have no stored result ({CALCULATE})"
        return InputError(
            f"{self.name} {problem}; its header, row {self.header}, has {some([*map(repr, self.headings)], 12)}."
            f" Give --column {role}=HEADING"
        )

    def refuse_uncalculated(self, places: list[int]) -> None:
        """Refuse formulas without a result in these columns, except in totals, which are skipped anyway."""
        found = self.cells[:, places] == UNCALCULATED
        rows = [row for row in np.flatnonzero(found.any(axis=1)).tolist() if not self._is_total(row)]
        if rows:
            heading = self.headings[places[found[rows[0]].argmax()]]
            raise self._uncalculated_error(self.rows[rows], f"under {heading}")

    def _hold(self, grid: Grid) -> None:
        """Take a grid's rows below the header as the table's own."""
        width = len(self.headings)
        first = np.searchsorted(grid.rows, self.header, "right")
        body = widened(grid.cells[first:], width)
        rows = grid.rows[first:]
        beyond = body[:, width:]
        too_wide = ((beyond != "") & (beyond != UNCALCULATED)).any(axis=1)
        if too_wide.sum() > max(len(body) / 10, 1):
            raise InputError(
                f"{self.name}, {rows_phrase(rows[too_wide])}: there are more cells than headings in row {self.header};"
                " name every column, and put quotation marks around any cell that holds a comma"
            )
        self.note(rows[too_wide], TOO_WIDE)

        repeats_header = body[:, width - 1] == self.headings[-1]
        repeats_header[repeats_header] = (body[repeats_header, :width] == np.array(self.headings, object)).all(axis=1)
        kept = ~(too_wide | repeats_header)
        self.grid = grid
        self.cells: Array = body[:, :width] if kept.all() else body[kept, :width]
        self.rows: Ints = rows[kept]

    def _is_total(self, row: int) -> bool:
        """Whether a row is called a total, or is the last and holds only formulas."""
        cells = self.cells[row]
        is_last = row == len(self.cells) - 1
        return not TOTALS.isdisjoint(map(key, cells)) or (is_last and set(cells) == {"", UNCALCULATED})

    def _uncalculated_error(self, rows: Ints, where: str) -> InputError:
        return InputError(f"{self.name}, {rows_phrase(rows)}: a formula {where} has no stored result; {CALCULATE}")
