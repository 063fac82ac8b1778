"""A grid with its header found, and which of its columns has which role. A *place* is a column's index."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from stockgym.arrays import Ints
from stockgym.errors import InputError
from stockgym.formats.dates import looks_counted, looks_like_date
from stockgym.formats.grid import Grid
from stockgym.formats.headers import find_header
from stockgym.formats.workbook import CALCULATE, UNCALCULATED
from stockgym.planning.reading.names import MONTHS, NAMES, TOTALS, WEAK_SALES, key, role_of
from stockgym.planning.reading.phrases import rows_phrase, some
from stockgym.planning.settings import Settings

SAMPLE = 50
"""The cells by which a column's kind is judged."""


def header_place(grid: Grid, settings: Settings) -> int:
    """The header's index among a grid's rows, by the usual headings and those that the planner named."""
    names = NAMES.keys() | map(key, settings.columns.values())
    known = {name for name in names if len(name) > 1}  # a single letter may well be a flag
    place = find_header(grid, lambda cell: key(cell) in known)
    if place is None:
        raise InputError(f"{grid.name} has no header; add a first row such as date,item,sales,closing_stock")
    return place


class Table:
    """A header and the rows below it.

    Attributes:
        header: The number of the header's row in the file.
        headings: [place], the header's cells.
        keys: [place], each heading's `key`.
        cells: [row, place], without repeats of the header and rows that are wider than it.
        rows: [row], its number in the file.
        notes: What was read, assumed and skipped. All of a plan's tables add to the same list.
    """

    def __init__(self, grid: Grid, settings: Settings, notes: list[str]) -> None:
        self.grid = grid
        self.name = grid.name
        self.settings = settings
        self.notes = notes

        place = header_place(grid, settings)
        header = grid.cells[place]
        width = np.flatnonzero(header != "")[-1] + 1
        self.header = int(grid.rows[place])
        self.headings: list[str] = header[:width].tolist()
        self.keys = [*map(key, self.headings)]
        if UNCALCULATED in self.headings:
            raise self._uncalculated_error(grid.rows[[place]], "in the header")

        body = grid.cells[place + 1 :]
        rows = grid.rows[place + 1 :]
        beyond = body[:, width:]
        too_wide = ((beyond != "") & (beyond != UNCALCULATED)).any(axis=1)
        if too_wide.sum() > max(len(body) / 10, 1):
            raise InputError(
                f"{self.name}, {rows_phrase(rows[too_wide])}: there are more cells than headings in row {self.header};"
                " name every column, and put quotation marks around any cell that holds a comma"
            )
        repeats_header = (body == header).all(axis=1)
        kept = ~(too_wide | repeats_header)
        self.cells = body[kept, :width]
        self.rows = rows[kept]
        if not len(self.rows):
            raise InputError(f"{self.name} has a header, in row {self.header}, but nothing below it")

        self.note(rows[too_wide], "skipped, for having more cells than the header")
        if grid.guessed_encoding:
            notes.append(f"Took {self.name} to be in {grid.guessed_encoding}; if names look wrong, give --encoding.")

    @cached_property
    def roles(self) -> dict[str, int]:
        """The place of each role's column. A heading that the user named has no other role."""
        named = self.settings.columns
        places = {role: self.place_of(heading) for role, heading in named.items()}
        roles = {role: place for role, place in places.items() if place is not None}
        settled = roles.keys() | {role for role, heading in named.items() if heading.lower() == "none"}

        free = [place for place, name in enumerate(self.keys) if name in NAMES and place not in roles.values()]
        for place in sorted(free, key=lambda place: NAMES[self.keys[place]]):
            name = self.keys[place]
            role, _ = NAMES[name]
            if role in settled:
                continue
            if role not in roles:
                roles[role] = place
            elif self.keys[roles[role]] == name or (role == "sales" and name not in WEAK_SALES):
                raise self.refusal(f"has two columns that may be the {role}", role)

        if "date" not in named and not self.periods_across:
            roles |= self._date_by_content(roles)
        return roles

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

    def note(self, rows: Ints, text: str) -> None:
        """Add a note about some of the file's rows, if there are any."""
        if len(rows):
            self.notes.append(f"{self.name}, {rows_phrase(rows)}: {text}.")

    def note_layout(self, layout: str, used: list[int]) -> list[int]:
        """Note which columns were read as what, and return the places of the others."""
        taken = set(used)
        read = sorted((place, role.replace("_", " ")) for role, place in self.roles.items() if place in taken)
        unused = [place for place, heading in enumerate(self.headings) if heading and place not in taken]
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

    def _date_by_content(self, roles: dict[str, int]) -> dict[str, int]:
        """A better column for the date, if any. One of dates, by any name, goes before one that numbers the weeks."""
        current = roles.get("date")
        candidates = [place for place in range(len(self.keys)) if place not in roles.values() or place == current]
        dated = [place for place in candidates if self.mostly(place, looks_like_date)]
        is_good = current in dated and self.keys[roles["date"]] not in ("week", "month", "period")
        if is_good or not dated:
            return {}
        return {"date": max(dated, key=self.distinct_count)}

    def _is_total(self, row: int) -> bool:
        """Whether a row is called a total, or is the last and holds only formulas."""
        cells = self.cells[row]
        is_last = row == len(self.cells) - 1
        return not TOTALS.isdisjoint(map(key, cells)) or (is_last and set(cells) == {"", UNCALCULATED})

    def _uncalculated_error(self, rows: Ints, where: str) -> InputError:
        return InputError(f"{self.name}, {rows_phrase(rows)}: a formula {where} has no stored result; {CALCULATE}")
