"""A small table of numbers under known headings, in which any fault is refused."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stockgym.errors import InputError
from stockgym.formats.grid import CALCULATE, UNCALCULATED, Grid, read_grids

HEADER_WITHIN = 20
"""How many rows may hold a title before the header."""


def plain_name(heading: str) -> str:
    """`Trip cost` and `TRIP_COST` are both `trip_cost`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


@dataclass(frozen=True)
class Sheet:
    grid: Grid
    header: int
    """Its row."""
    headings: list[str]
    rows: dict[int, list[str]]
    """The cells of each row below it, by its number in the file."""

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.grid.name}, row {row}, column {column}: {problem}")

    def number(self, row: int, column: int) -> float | None:
        """None for an empty cell."""
        cell, heading, decimal = self.rows[row][column], self.headings[column], self.grid.usual_decimal
        if self.grid.is_doubtful(cell) and decimal not in cell:
            raise self.error(row, heading, f"{cell!r} may be in thousands or not; write it without grouping the digits")
        if (value := self.grid.number(cell)) is None and cell:
            raise self.error(row, heading, f"{cell!r} is not a number")
        return value


def read_sheet(path: Path, is_known: Callable[[str], bool]) -> Sheet:
    """The header is the row with the most headings whose `plain_name` is known."""
    for grid in read_grids(path):
        known = [sum(is_known(plain_name(cell)) for cell in row) for row in grid.cells[:HEADER_WITHIN]]
        if any(known):
            break
    else:
        raise InputError(f"{path} has no row of known column names; it must be a table that begins with one")
    (header, headings), *rows = list(zip(grid.rows.tolist(), grid.cells.tolist(), strict=True))[
        known.index(max(known)) :
    ]
    width = max(place for place, heading in enumerate(headings, 1) if heading)
    for number, row in rows:
        if UNCALCULATED in row:
            raise InputError(f"{path}, row {number}: a formula has no stored result; {CALCULATE}")
        if any(row[width:]):
            cells = max(place for place, cell in enumerate(row, 1) if cell)
            raise InputError(f"{path}, row {number}: it has {cells} cells, and the header only {width}")
    return Sheet(grid, header, headings[:width], dict(rows))
