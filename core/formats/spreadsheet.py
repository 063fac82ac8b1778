"""Reading a table, whether CSV, a workbook or Parquet: as grids, or as a small one in which any fault is refused."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from stockgym.errors import InputError
from stockgym.formats.csv_file import csv_grid
from stockgym.formats.frames import parquet_grid
from stockgym.formats.grid import Grid, Progress
from stockgym.formats.headers import find_header
from stockgym.formats.text import read_bytes
from stockgym.formats.workbook import CALCULATE, UNCALCULATED, workbook_grids

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
_PARQUET_SIGNATURE = re.compile(rb"PAR1[\0-\x08\x0e-\x1f]")


def file_grids(
    file: BinaryIO,
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
) -> Iterator[Grid]:
    """An open file's one grid, or one for each visible sheet of a workbook, or for the sheet named.

    The file must stay open until the rest of a long grid is read, during which `progress` is called.
    """
    start = file.read(8)
    size = file.seek(0, io.SEEK_END)
    if start.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path} is an old or locked workbook; save it as .xlsx without a password, or as CSV")
    if _PARQUET_SIGNATURE.match(start):
        yield parquet_grid(file, size, path, progress)
    elif start.startswith(_ZIP_SIGNATURE):
        yield from (grid.reporting(file.tell, size, progress) for grid in workbook_grids(file, path, sheet))
    else:
        yield csv_grid(file, path, encoding).reporting(file.tell, size, progress)


def read_grids(path: Path, encoding: str | None = None, sheet: str | None = None) -> Iterator[Grid]:
    """The grids of a file that is small enough to hold, each with all its rows."""
    return map(Grid.whole, file_grids(io.BytesIO(read_bytes(path)), path, encoding, sheet))


@dataclass(frozen=True)
class Sheet:
    """A table of numbers under known headings."""

    grid: Grid
    header: int
    """The number of the header's row in the file."""
    headings: list[str]
    rows: dict[int, list[str]]
    """The cells of each row below it, by its number in the file."""

    def error(self, row: int, column: str, problem: str) -> InputError:
        """The error for a fault in one cell."""
        return InputError(f"{self.grid.name}, row {row}, column {column}: {problem}")

    def number(self, row: int, column: int) -> float | None:
        """A cell's value, or None if it is empty."""
        cell = self.rows[row][column]
        heading = self.headings[column]
        if self.grid.is_doubtful(cell) and self.grid.usual_decimal not in cell:
            raise self.error(row, heading, f"{cell!r} may be in thousands or not; write it without grouping the digits")
        value = self.grid.number(cell)
        if value is None and cell:
            raise self.error(row, heading, f"{cell!r} is not a number")
        return value


def read_sheet(path: Path, is_known: Callable[[str], bool]) -> Sheet:
    """The file's first table that has a heading whose `plain_name` is known."""

    def is_heading(cell: str) -> bool:
        return is_known(plain_name(cell))

    for grid in read_grids(path):
        place = find_header(grid, is_heading)
        if place is not None and any(map(is_heading, grid.cells[place])):
            return _sheet_from(grid, place, path)
    raise InputError(f"{path} has no row of known column names; it must be a table that begins with one")


def plain_name(heading: str) -> str:
    """A heading in snake case: `Trip cost` and `TRIP_COST` are both `trip_cost`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def _sheet_from(grid: Grid, place: int, path: Path) -> Sheet:
    headings = grid.cells[place].tolist()
    width = _width(headings)
    rows = dict(zip(grid.rows[place + 1 :].tolist(), grid.cells[place + 1 :].tolist(), strict=True))
    for number, row in rows.items():
        if UNCALCULATED in row:
            raise InputError(f"{path}, row {number}: a formula has no stored result; {CALCULATE}")
        if any(row[width:]):
            raise InputError(f"{path}, row {number}: it has {_width(row)} cells, and the header only {width}")
    return Sheet(grid=grid, header=int(grid.rows[place]), headings=headings[:width], rows=rows)


def _width(row: list[str]) -> int:
    return max(place for place, cell in enumerate(row, 1) if cell)
