"""A table as a grid of text, whatever it was stored in. Nothing is converted, so `007` stays `007`.

A long table comes in parts, so that it need not fit in memory: its grid holds the first rows, and yields the rest.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time
from decimal import Decimal
from itertools import chain
from typing import Self

import numpy as np

from stockgym.arrays import Array, Ints
from stockgym.errors import TooLargeError
from stockgym.formats.dates import SERIAL_ZERO
from stockgym.formats.numbers import may_be_thousands, parse_number

MAX_CELLS = 25_000_000
"""The most cells that are held at once."""
HEAD_CELLS = 2_000_000
"""The cells at the top of a long table by which it is judged."""
PART_CELLS = 500_000
"""The cells that are read at a time."""

_INVISIBLE = re.compile("[\u200b\ufeff\ufffe\uffff\ud800-\udfff]")
_BLANK = re.compile("[\0-\x1f\x7f-\x9f\xa0]")

Progress = Callable[[int, int, str], None]
"""Called with how many of a file's bytes are read, how many it has, and its name."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one table, with what its file says about how to read them."""

    name: str
    """What messages call it."""
    cells: Array
    """[row, column] of trimmed text. Empty rows and comments are left out."""
    rows: Ints
    """[row]: its number in the file, from 1."""
    usual_decimal: str = "."
    """The decimal mark that such a file would have."""
    stored: frozenset[str] = frozenset()
    """The fractions that were stored as numbers, whose point is surely a decimal one."""
    guessed_encoding: str | None = None
    serial_zero: int = SERIAL_ZERO
    """The ordinal of the day from which the file counts its dates."""
    rest: Iterator[Self] | None = None
    """The parts that follow, if the table is long. They can be read once."""

    @classmethod
    def from_cells(cls, cells: Array, first_row: int, name: str, stored: frozenset[str]) -> Self:
        """The grid of trimmed cells by [row, column], without empty rows, comments and empty columns at the right."""
        filled = cells != ""
        kept = filled.any(axis=1)
        for place in np.flatnonzero(kept & ~filled[:, 1:].any(axis=1)):
            kept[place] = not cells[place, 0].startswith("#")
        width = np.flatnonzero(filled[kept].any(axis=0)).max(initial=-1) + 1
        return cls(name=name, cells=cells[kept, :width], rows=first_row + np.flatnonzero(kept), stored=stored)

    @classmethod
    def from_parts(cls, parts: Iterator[Self], name: str) -> Self:
        """The grid of the first `HEAD_CELLS` cells, with any further parts as its `rest`."""
        head: list[Self] = []
        size = 0
        for part in parts:
            if size >= HEAD_CELLS:
                return replace(cls._joined(head, name), rest=chain([part], parts))
            head.append(part)
            size += part.cells.size
        return cls._joined(head, name)

    def whole(self) -> Self:
        """The grid with all its rows, or an error if they have more than `MAX_CELLS` cells."""
        if self.rest is None:
            return self
        joined = self._joined(map(_sharing_texts, chain([self], self.rest)), self.name)
        return replace(self, cells=joined.cells, rows=joined.rows, stored=joined.stored, rest=None)

    def reporting(self, position: Callable[[], int], size: int, progress: Progress | None) -> Self:
        """The grid, calling `progress` as its rest is read. `position` gives how many of `size` bytes are read."""
        if self.rest is None or progress is None:
            return self

        def reported(parts: Iterator[Self]) -> Iterator[Self]:
            for part in parts:
                progress(min(position(), size - 1), size, self.name)
                yield part
            progress(size, size, self.name)

        return replace(self, rest=reported(self.rest))

    @classmethod
    def _joined(cls, parts: Iterable["Grid"], name: str) -> Self:
        held = []
        height = 0
        width = 0
        for part in parts:
            held.append(part)
            height += len(part.rows)
            width = max(width, part.cells.shape[1])
            if height * width > MAX_CELLS:
                raise too_many_cells(name)
        if not held:
            return cls(name=name, cells=np.empty((0, 0), object), rows=np.empty(0, np.int64))
        return cls(
            name=name,
            cells=np.concatenate([widened(part.cells, width) for part in held]),
            rows=np.concatenate([part.rows for part in held]),
            stored=frozenset().union(*(part.stored for part in held)),
        )

    def is_doubtful(self, cell: str) -> bool:
        """Whether a cell's value depends on which mark is the decimal one, as that of 1.234 does."""
        return cell not in self.stored and may_be_thousands(cell)

    def number(self, cell: str, decimal: str | None = None) -> float | None:
        """A cell's value, or None if it is no number. `decimal` takes the place of the usual mark."""
        if cell in self.stored:
            return parse_number(cell, ".")
        return parse_number(cell, decimal or self.usual_decimal)


class _StoredFraction(str):
    """Text that was stored as a number."""


def line_parts(lines: Iterable[list[str]], name: str) -> Iterator[Grid]:
    """Lines of cells, as grids of about `PART_CELLS` cells each."""
    cells: list[str] = []
    widths: list[int] = []
    first_row = 1
    for line in lines:
        cells += line or [""]
        widths.append(len(line) or 1)
        if len(cells) >= PART_CELLS:
            yield _part(cells, widths, first_row, name)
            first_row += len(widths)
            cells = []
            widths = []
    if widths:
        yield _part(cells, widths, first_row, name)


def trimmed(cells: list[str]) -> Array:
    """[cell]: the texts without invisible characters, and without spaces at their ends."""
    joined = " ".join(cells)
    is_plain = joined.isprintable() and unicodedata.is_normalized("NFC", joined)
    return np.fromiter(map(str.strip if is_plain else _trim, cells), object, len(cells))


def stored_fractions(cells: list[str]) -> frozenset[str]:
    """Those of `cell_text`'s results that were stored as numbers with a fraction."""
    if _StoredFraction not in set(map(type, cells)):
        return frozenset()
    return frozenset(str(cell) for cell in cells if isinstance(cell, _StoredFraction))


def widened(cells: Array, width: int) -> Array:
    """The cells, with empty columns added if they have fewer than `width`."""
    lacking = width - cells.shape[1]
    return np.hstack([cells, np.full((len(cells), lacking), "", object)]) if lacking > 0 else cells


def cell_text(value: object) -> str:
    """A stored value as text: dates in ISO form, and whole numbers without a point."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ") if value.time() != time() else value.date().isoformat()
    if isinstance(value, float | np.floating | Decimal):
        is_whole = float(value).is_integer() and abs(float(value)) < 2**63
        return str(int(value)) if is_whole else _StoredFraction(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)


def too_many_cells(name: object) -> TooLargeError:
    """The error for a table that is too large."""
    return TooLargeError(
        f"{name} has more cells than the limit of {MAX_CELLS:,}; split it by item, or leave out columns"
    )


def _part(cells: list[str], widths: list[int], first_row: int, name: str) -> Grid:
    """The grid of some lines, whose cells are in one list."""
    width = max(widths)
    if len(widths) * width > MAX_CELLS:
        raise too_many_cells(name)
    padded = np.full((len(widths), width), "", object)
    padded[np.arange(width) < np.array(widths)[:, None]] = trimmed(cells)
    return Grid.from_cells(padded, first_row, name, stored_fractions(cells))


def _trim(cell: str) -> str:
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFC", cell))
    return _BLANK.sub(" ", visible).strip()


def _sharing_texts(part: Grid) -> Grid:
    """The part, with equal cells sharing their memory."""
    seen: dict[str, str] = {}
    cells = part.cells.ravel().tolist()
    shared = np.fromiter(map(seen.setdefault, cells, cells), object, len(cells))
    return replace(part, cells=shared.reshape(part.cells.shape))
