"""Reading an Excel workbook, with what its XML says and openpyxl does not pass on: missing results, and escapes."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree.ElementTree import iterparse

from stockgym.errors import InputError, TooLargeError, unknown
from stockgym.formats.dates import SERIAL_ZERO_1904
from stockgym.formats.grid import Grid, cell_text, line_parts
from stockgym.formats.text import MAX_BYTES, SAMPLE_BYTES

MAX_UNPACKED_BYTES = 2**30
MAX_HELD_BYTES = 2 * MAX_BYTES
"""The limit on all but the sheets, such as the shared texts, which are held in memory whole."""
MAX_ROWS = 2**20
"""The rows that a sheet can have."""
UNCALCULATED = "(uncalculated formula)"
"""The cell of a formula that has no stored result."""
CALCULATE = "open the workbook in Excel or LibreOffice and save it, or write values in place of formulas"

_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F)_", re.IGNORECASE)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def workbook_grids(file: BinaryIO, path: Path, wanted: str | None = None) -> Iterator[Grid]:
    """A grid for each visible sheet in an open workbook, or for the one whose name is `wanted`."""
    import openpyxl

    with _reading(path):
        archive = zipfile.ZipFile(file)
        _refuse_too_large(archive, path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        doubt_zeros = _awaits_calculation(archive)
    names = [sheet.title for sheet in book.worksheets]
    if wanted is not None and wanted not in names:
        raise unknown("sheet", wanted, names)
    for sheet in book.worksheets:
        if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible"):
            name = f"{path}, sheet {sheet.title}" if len(names) > 1 else str(path)
            grid = Grid.from_parts(_sheet_parts(sheet, name, path, doubt_zeros), name)
            yield replace(grid, serial_zero=SERIAL_ZERO_1904) if book.epoch.year == 1904 else grid


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any failure into an InputError, and hide warnings about styles and extensions, which hold no data."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the zip or XML readers
        raise InputError(f"{path} is not a workbook that can be read ({error}); save it as .xlsx or CSV") from None


def _refuse_too_large(archive: zipfile.ZipFile, path: Path) -> None:
    unpacked = sum(part.file_size for part in archive.infolist())
    held = sum(part.file_size for part in archive.infolist() if "worksheets/" not in part.filename)
    for size, limit in ((unpacked, MAX_UNPACKED_BYTES), (held, MAX_HELD_BYTES)):
        if size > limit:
            raise TooLargeError(f"{path} unpacks to more than the limit of {limit // 2**20:,} MB; save it as CSV")


def _sheet_parts(sheet: Any, name: str, path: Path, doubt_zeros: bool) -> Iterator[Grid]:
    with _reading(path):
        sheet.reset_dimensions()  # some programs write them wrong
        uncalculated = _uncalculated_formulas(sheet, doubt_zeros)
    parts = line_parts(([_shown_text(cell, uncalculated) for cell in row] for row in _rows(sheet)), name)
    while True:
        with _reading(path):
            part = next(parts, None)
        if part is None:
            return
        yield part


def _rows(sheet: Any) -> Iterator[Any]:
    """A sheet's rows. openpyxl fills the gap before a damaged row number with empty ones, however many that takes."""
    for count, row in enumerate(sheet.iter_rows(), 1):
        if count > MAX_ROWS:
            raise ValueError(f"it has a row beyond number {MAX_ROWS:,}")
        yield row


def _shown_text(cell: Any, uncalculated: set[str]) -> str:
    """A cell as text. A number shown with leading zeros keeps them."""
    if uncalculated and getattr(cell, "coordinate", None) in uncalculated:  # a gap in a row has no coordinate
        return UNCALCULATED
    if isinstance(cell.value, str):
        return _unescaped(cell.value)
    if type(cell.value) is int and re.fullmatch("0{2,30}", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell_text(cell.value)


def _unescaped(text: str) -> str:
    """Text with its control characters restored. Excel stores a carriage return as `_x000D_`."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the program that wrote a workbook asked Excel to calculate it on opening."""
    parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(_CALCULATE_ON_OPENING.search(archive.read(name)) for name in parts)


def _uncalculated_formulas(sheet: Any, doubt_zeros: bool) -> set[str]:
    """The cells of a read-only sheet, such as `C2`, that hold a formula without a stored result.

    Libraries that write workbooks calculate nothing: openpyxl stores no result, and XlsxWriter stores 0. So with
    `doubt_zeros`, zeros count as no result if no formula of the sheet has another.
    """
    if not _has_formulas(sheet):
        return set()
    blank = set()
    zeros = set()
    for element in _elements(sheet):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            element.clear()
        if tag != "c" or element.find("{*}f") is None:
            continue
        result = element.findtext("{*}v")
        if not result and element.get("t") not in ("str", "inlineStr"):  # text may well be empty
            blank.add(element.get("r", ""))
        elif result == "0":
            zeros.add(element.get("r", ""))
        else:
            doubt_zeros = False
    return blank | zeros if doubt_zeros else blank


def _has_formulas(sheet: Any) -> bool:
    with sheet._get_source() as source:
        before = b""
        for block in iter(lambda: source.read(SAMPLE_BYTES), b""):
            if _FORMULA.search(before + block):
                return True
            before = block[-100:]  # a tag may lie across two blocks
    return False


def _elements(sheet: Any) -> Iterator[Any]:
    with sheet._get_source() as source:
        for _, element in iterparse(source):
            yield element
