"""A table as a grid of text, whatever it was stored in. Nothing is converted, so `007` stays `007`."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache
from itertools import chain
from typing import Any, Self

import numpy as np

from stockgym.arrays import Array, Ints
from stockgym.errors import TooLargeError
from stockgym.formats.dates import SERIAL_ZERO
from stockgym.formats.numbers import may_be_thousands, parse_number

MAX_CELLS = 10_000_000

_INVISIBLE = re.compile("[\u200b\ufeff\ufffe\uffff\ud800-\udfff]")
_BLANK = re.compile("[\0-\x1f\x7f-\x9f\xa0]")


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

    @classmethod
    def from_lines(cls, lines: Iterable[list[str]], name: str, limit: int) -> Self:
        """Trim the cells, drop empty lines and comments, and pad the rest to one width, within `limit` cells."""
        stored = set()

        @lru_cache(maxsize=None, typed=True)  # equal cells then share their memory
        def trim(cell: str) -> str:
            if isinstance(cell, _StoredFraction):
                stored.add(str(cell))
            visible = _INVISIBLE.sub("", unicodedata.normalize("NFC", cell))
            return _BLANK.sub(" ", visible).strip()

        kept = []
        numbers = []
        width = 0
        cells_read = 0
        for number, line in enumerate(lines, 1):
            cells_read += max(len(line), 1)
            row = [*map(trim, line)]
            while row and not row[-1]:
                row.pop()
            is_comment = len(row) == 1 and row[0].startswith("#")
            if row and not is_comment:
                kept.append(row)
                numbers.append(number)
            width = max(width, len(row))
            if max(cells_read, len(kept) * width) > limit:
                raise too_many_cells(name, limit)

        cells = np.full((len(kept), width), "", object)
        for place, row in enumerate(kept):
            cells[place, : len(row)] = row
        return cls(name=name, cells=cells, rows=np.array(numbers, np.int64), stored=frozenset(stored))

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


def frame_grid(frame: Any, name: str) -> Grid:
    """The grid of a DataFrame, whose header is row 1. Its index is a column too, unless it only numbers the rows."""
    if frame.size > MAX_CELLS:
        raise too_many_cells(name, MAX_CELLS)
    index_is_data = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if frame.index.name not in frame.columns and index_is_data:
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    lines = ([*map(cell_text, line)] for line in chain([frame.columns], body))
    return Grid.from_lines(lines, name, 2 * MAX_CELLS)


def cell_text(value: object) -> str:
    """A stored value as text: dates in ISO form, and whole numbers without a point."""
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ") if value.time() != time() else value.date().isoformat()
    if isinstance(value, float | np.floating):
        is_whole = float(value).is_integer() and abs(float(value)) < 2**63
        return str(int(value)) if is_whole else _StoredFraction(value)
    return str(value)


def too_many_cells(name: object, limit: int) -> TooLargeError:
    """The error for a table that is too large."""
    return TooLargeError(f"{name} has more cells than the limit of {limit:,}; split it by item, or leave out columns")
