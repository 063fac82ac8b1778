"""Writing tables as an Excel workbook that is ready to use, and in which a name stays text whatever it holds."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stockgym.errors import StockgymError

GENERAL = "General"
NARROWEST = 11
WIDEST = 60
"""The limits on a column's width, in characters."""
BUTTON_WIDTH = 4
"""The room that a filter's button takes in a heading."""
HEADER_HEIGHT = 48
"""In points: three lines."""
HEADER_COLOUR = "E3E9F0"

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Column(NamedTuple):
    """How a column looks."""

    heading: str
    number_format: str = GENERAL
    """Excel's code, such as `0.0%` or `yyyy-mm-dd`."""
    wraps: bool = False
    """Whether long text takes several lines."""


class Worksheet(NamedTuple):
    """One sheet: a table under a frozen header, with filters."""

    title: str
    columns: Mapping[str, Column]
    """By their keys in the rows."""
    rows: Sequence[Mapping[str, Any]]
    keeps_keys: bool = False
    """Whether the header holds the keys, for programs. Its cells' number formats then show the headings."""


def workbook_bytes(sheets: Sequence[Worksheet]) -> bytes:
    """Sheets as an Excel workbook, which opens at the first. No text becomes a formula."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    data = io.BytesIO()
    try:
        for sheet in sheets:
            _fill(book.create_sheet(sheet.title), sheet)
        book.save(data)
    except OSError as error:
        raise StockgymError(f"cannot write a workbook's temporary file: {error.strerror}") from None
    return data.getvalue()


def _fill(target: Any, sheet: Worksheet) -> None:
    """Write a sheet into one of openpyxl's, which takes its layout before its rows."""
    from openpyxl.utils import get_column_letter

    for place, (key, column) in enumerate(sheet.columns.items(), 1):
        target.column_dimensions[get_column_letter(place)].width = _width(column, [row.get(key) for row in sheet.rows])
    target.row_dimensions[1].height = HEADER_HEIGHT
    target.freeze_panes = "B2"
    target.auto_filter.ref = f"A1:{get_column_letter(len(sheet.columns))}{len(sheet.rows) + 1}"
    target.print_title_rows = "1:1"
    target.page_setup.orientation = "landscape"
    target.page_setup.fitToHeight = 0
    target.sheet_properties.pageSetUpPr.fitToPage = not sheet.keeps_keys

    target.append([_heading_cell(target, key, column, sheet.keeps_keys) for key, column in sheet.columns.items()])
    cells = {key: _Cells(target, column) for key, column in sheet.columns.items()}
    for row in sheet.rows:
        target.append([own.holding(row.get(key)) for key, own in cells.items()])


def _heading_cell(target: Any, key: str, column: Column, keeps_key: bool) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    cell = WriteOnlyCell(target, key if keeps_key else column.heading)
    cell.font = Font(name="Calibri", size=11, bold=True)
    cell.fill = PatternFill("solid", fgColor=HEADER_COLOUR)
    cell.alignment = Alignment(wrap_text=True, vertical="top")
    if keeps_key:
        cell.number_format = f';;;"{column.heading}"'  # the fourth part of a format is for text
    return cell


class _Cells:
    """A column's cells. Styling one is slow and a row is written at once, so the same two serve for every row."""

    def __init__(self, target: Any, column: Column) -> None:
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Alignment

        self.figure = WriteOnlyCell(target)
        self.figure.number_format = column.number_format
        self.text = WriteOnlyCell(target)
        self.text.quotePrefix = True
        self.text.alignment = Alignment(wrap_text=column.wraps, horizontal="left", indent=1)

    def holding(self, value: Any) -> Any:
        """The cell for a value, or None for no value."""
        if value is None or value == "":
            return None
        if isinstance(value, str):
            self.text.value = _NOT_IN_XML.sub("\ufffd", value)
            self.text.data_type = "s"
            return self.text
        self.figure.value = value
        return self.figure


def _width(column: Column, values: Sequence[Any]) -> int:
    """Room for the longest value, and for the heading on three lines."""
    lengths = [len(f"{value:,.2f}" if isinstance(value, float) else str(value or "")) for value in values]
    heading = max(*map(len, column.heading.split()), len(column.heading) // 2) + BUTTON_WIDTH
    return min(max(max(lengths, default=0) + 2, heading, NARROWEST), WIDEST)
