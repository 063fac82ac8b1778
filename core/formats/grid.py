"""A CSV file, a workbook's sheet or a DataFrame, as a grid of text. Nothing is converted, so `007` stays `007`."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stockgym.arrays import Array, Ints
from stockgym.errors import InputError, TooLargeError, unknown
from stockgym.formats.dates import SERIAL_ZERO, SERIAL_ZERO_1904
from stockgym.formats.numbers import may_be_thousands, parse_number
from stockgym.formats.text import MAX_BYTES, decoded, find_encoding, read_bytes
from stockgym.formats.workbook import awaits_calculation, uncalculated_formulas, unescaped

DELIMITERS = "\t;|,"
"""In a tie the earlier wins, since a comma may be a decimal one."""
MAX_CELLS, MAX_SHEET_CELLS = 10_000_000, 2_000_000
UNCALCULATED = "(uncalculated formula)"
"""The cell of a formula that has no stored result."""
CALCULATE = "open the workbook in Excel or LibreOffice and save it, or write values in place of formulas"


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    cells: Array
    """[row, column] of trimmed text. Empty rows and comments are left out."""
    rows: Ints
    """Their numbers in the file, from 1."""
    usual_decimal: str = "."
    """The mark that such a file would have."""
    stored: frozenset[str] = frozenset()
    """The fractions that were stored as numbers, whose point is surely a decimal one."""
    guessed_encoding: str | None = None
    serial_zero: int = SERIAL_ZERO
    """The ordinal of the day from which the file counts its dates."""

    def is_doubtful(self, cell: str) -> bool:
        return cell not in self.stored and may_be_thousands(cell)

    def number(self, cell: str, decimal: str | None = None) -> float | None:
        return parse_number(cell, "." if cell in self.stored else decimal or self.usual_decimal)


def read_grids(path: Path, encoding: str | None = None, sheet: str | None = None) -> Iterator[Grid]:
    """A text file's one grid, or one for each visible sheet of a workbook, or for the sheet named."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked workbook; save it as .xlsx without a password, or as CSV")
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(data, path, sheet)
        return
    encoding, is_guess = (encoding, False) if encoding else find_encoding(data)
    text = decoded(data, encoding, path)
    if declared := re.match(r'"?sep=([\t;|,])"?[\t;|,]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else max(DELIMITERS, key=lambda mark: _evenness(text[: 2**20], mark))
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise _too_many_cells(path, MAX_CELLS)
    grid = _tidied(_csv_rows(text, delimiter, path), path, MAX_CELLS)
    yield replace(grid, usual_decimal="," if delimiter == ";" else ".", guessed_encoding=encoding if is_guess else None)


def frame_grid(frame: Any, name: str) -> Grid:
    """A DataFrame's header is row 1. Its index is a column too, unless it only numbers the rows."""
    if frame.size > MAX_CELLS:
        raise _too_many_cells(name, MAX_CELLS)
    if frame.index.name not in frame.columns and (any(frame.index.names) or frame.index.dtype.kind not in "iu"):
        frame = frame.reset_index(allow_duplicates=True)
    body = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    lines = ([*map(_text, line)] for part in ([frame.columns], body) for line in part)
    return _tidied(lines, name, 2 * MAX_CELLS)


def _evenness(text: str, delimiter: str) -> int:
    """How many of the first lines it parts into the same number of cells."""
    lines = islice(filter(str.strip, text.split("\n", 500)[:500]), 60)
    widths = Counter(re.sub(r'"[^"]*"', "", line).count(delimiter) for line in lines)
    return max((count for width, count in widths.items() if width), default=0)


def _csv_rows(text: str, delimiter: str, path: Path) -> Iterator[list[str]]:
    reader, number, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1, 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and any(
                "\n" in cell and cell.count(delimiter) >= max(len(row), 2) for cell in row
            ):
                raise csv.Error
            yield row
            number, line = number + 1, reader.line_num
    except csv.Error:
        raise InputError(f"{path}, row {number}: a cell runs on and on; a quotation mark may not be closed") from None


def _sheets(data: bytes, path: Path, wanted: str | None) -> Iterator[Grid]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > 2 * MAX_BYTES:
            raise TooLargeError(f"{path} unpacks to more than the limit of {MAX_BYTES // 2**19} MB; save it as CSV")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        names = [sheet.title for sheet in book.worksheets]
        if wanted is not None and wanted not in names:
            raise unknown("sheet", wanted, names)
        for sheet in book.worksheets:
            if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs write them wrong
                name = f"{path}, sheet {sheet.title}" if len(names) > 1 else str(path)
                formulas = uncalculated_formulas(sheet, doubt_zeros=awaits_calculation(archive))
                with warnings.catch_warnings(action="ignore"):
                    lines = ([_sheet_text(cell, formulas) for cell in row] for row in sheet.iter_rows())
                    grid = _tidied(lines, name, MAX_SHEET_CELLS)
                yield replace(grid, serial_zero=SERIAL_ZERO_1904) if book.epoch.year == 1904 else grid
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip or XML readers
        raise InputError(f"{path} is not a workbook that can be read ({error}); save it as .xlsx or CSV") from None


def _sheet_text(cell: Any, uncalculated: set[str]) -> str:
    """A cell as text. A number shown with leading zeros keeps them."""
    if uncalculated and getattr(cell, "coordinate", None) in uncalculated:  # a gap in a row has no coordinate
        return UNCALCULATED
    if isinstance(cell.value, str):
        return unescaped(cell.value)
    if type(cell.value) is int and re.fullmatch("0{2,30}", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return _text(cell.value)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ") if value.time() != time() else value.date().isoformat()
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 2**63:
        return str(int(value))
    return "" if value is None else _Fraction(value) if isinstance(value, float | np.floating) else str(value)


class _Fraction(str):
    """Text that was stored as a number."""


def _tidied(lines: Iterable[list[str]], name: object, limit: int) -> Grid:
    stored = set()

    @lru_cache(maxsize=None, typed=True)  # equal cells then share their memory
    def tidy(cell: str) -> str:
        if isinstance(cell, _Fraction):
            stored.add(str(cell))
        visible = re.sub("[\u200b\ufeff\ufffe\uffff\ud800-\udfff]", "", unicodedata.normalize("NFC", cell))
        return re.sub("[\0-\x1f\x7f-\x9f\xa0]", " ", visible).strip()

    kept, numbers, width, met = [], [], 0, 0
    for number, line in enumerate(lines, 1):
        row, met = [*map(tidy, line)], met + max(len(line), 1)
        while row and not row[-1]:
            row.pop()
        if len(row) > 1 or (row and not row[0].startswith("#")):
            kept.append(row)
            numbers.append(number)
        if max(met, len(kept) * (width := max(width, len(row)))) > limit:
            raise _too_many_cells(name, limit)
    cells = np.full((len(kept), width), "", object)
    for place, row in enumerate(kept):
        cells[place, : len(row)] = row
    return Grid(str(name), cells, np.array(numbers, np.int64), stored=frozenset(stored))


def _too_many_cells(name: object, limit: int) -> TooLargeError:
    return TooLargeError(f"{name} has more cells than the limit of {limit:,}; split it by item, or leave out columns")
