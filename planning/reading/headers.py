"""Finding the header among a grid's rows, and the sheet among a workbook's."""

from collections.abc import Iterable, Mapping

import numpy as np

from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.formats.dates import looks_like_date
from stockgym.formats.grid import Grid
from stockgym.formats.numbers import parse_number
from stockgym.planning.reading.names import NAMES, key, role_of

HEADER_WITHIN = 30


def choose_sheet(grids: Iterable[Grid], is_items: bool, named: Mapping[str, str], notes: list[str]) -> Grid | None:
    """The first with the most headings that such a table has."""
    wanted = {"item", "price", "cost", "holding"} if is_items else {"date", "sales", "item"}

    def merit(grid: Grid) -> int:
        top = grid.cells[:HEADER_WITHIN, :50]
        dated = not is_items and sum(map(looks_like_date, top.ravel())) > 3
        return max(len({*map(role_of, row)} & wanted) for row in top) + dated

    if len(sheets := [grid for grid in grids if grid.cells.size]) < 2:
        return next(iter(sheets), None)
    best = max(sheets, key=merit)
    headings = [*filter(None, best.cells[find_header(best, named)])]
    for other in [grid for grid in sheets if grid is not best]:
        if any([*filter(None, row)] == headings for row in other.cells[:HEADER_WITHIN]):
            raise InputError(f"{best.name} and {other.name} have the same header; join them, or choose with --sheet")
        notes.append(f"Not used: {other.name}.")
    return best


def find_header(grid: Grid, named: Mapping[str, str]) -> int:
    """Among the rows about as wide as the table, the first with the most known headings."""
    widths = (grid.cells[: 10 * HEADER_WITHIN] != "").sum(axis=1)
    usual, known, merits = np.median(widths[len(widths) // 2 :]), NAMES.keys() | map(key, named.values()), {}
    for place, row in enumerate(grid.cells[:HEADER_WITHIN, :1000]):
        dates = sum(map(looks_like_date, row))
        if widths[place] > 0.6 * usual:
            names = sum(key(cell) in known and len(key(cell)) > 1 for cell in row)
            merits[place] = names + dates * (dates > max(widths[place] / 2, 1))
    best = max(merits, key=merits.__getitem__, default=0)
    if merits.get(best, 0) < 2:  # one known word may be an item's name, so it is the last row of words above the data
        data = next((place for place in merits if _holds_data(grid.cells[place])), None)
        above = [place for place in merits if data is None or place < data]
        if not (above or merits.get(0) or (len(grid.cells) and not grid.cells[0, 0])):
            raise InputError(f"{grid.name} has no header; add a first row such as date,item,sales,closing_stock")
        best = max(above or [0], key=lambda place: (merits.get(place), widths[place], place if data else -place))
    return best


def _holds_data(row: Array) -> bool:
    cells = [cell for cell in row[:1000] if cell]
    figures = sum(looks_like_date(cell) or parse_number(cell, ".") is not None for cell in cells)
    return bool(row[0] and figures >= len(cells) / 2 and key(row[0]) not in NAMES)
