"""Finding a table's header, below any titles and remarks."""

from collections.abc import Callable

import numpy as np

from stockgym.arrays import Array
from stockgym.formats.dates import looks_like_date
from stockgym.formats.grid import Grid
from stockgym.formats.numbers import parse_number

HEADER_WITHIN = 30
"""The rows among which the header must be."""
MOST_COLUMNS = 1000
"""The columns that are looked at."""
LEAST_WIDTH = 0.6
"""The share of the table's usual width that a header must pass."""


def find_header(grid: Grid, is_known: Callable[[str], bool]) -> int | None:
    """The header's place in `grid.cells`, or None if the grid is empty or begins with data.

    Among the rows about as wide as the table, it is the first with the most known headings. Dates count as known in a
    row that mostly holds them. A single known word may be an item's name, so failing two, the header is sought among
    the rows of words above the data.

    Args:
        grid: The table.
        is_known: Whether a cell's text is a heading that the caller expects.
    """
    if not grid.cells.size:
        return None
    widths = (grid.cells[: 10 * HEADER_WITHIN] != "").sum(axis=1)
    usual_width = np.median(widths[len(widths) // 2 :])
    top = grid.cells[:HEADER_WITHIN, :MOST_COLUMNS]
    known = {
        place: _count_known(row, widths[place], is_known)
        for place, row in enumerate(top)
        if widths[place] > LEAST_WIDTH * usual_width
    }
    if max(known.values(), default=0) >= 2:
        return max(known, key=known.__getitem__)

    first_data = next((place for place in known if _holds_data(top[place], is_known)), None)
    above = [place for place in known if first_data is None or place < first_data]
    if above:
        # In a tie: the nearest to the data, or without any data the first.
        return max(above, key=lambda place: (known[place], widths[place], place if first_data else -place))
    has_empty_corner = not top[0, 0]
    if known.get(0) or has_empty_corner:
        return 0
    # A header that is far too narrow is still the header, so that the caller can say what is wrong with it.
    return next((place for place, row in enumerate(top) if sum(map(is_known, row)) >= 2), None)


def _count_known(row: Array, width: int, is_known: Callable[[str], bool]) -> int:
    names = sum(map(is_known, row))
    dates = sum(map(looks_like_date, row))
    return names + dates if dates > max(width / 2, 1) else names


def _holds_data(row: Array, is_known: Callable[[str], bool]) -> bool:
    cells = [cell for cell in row if cell]
    figures = sum(looks_like_date(cell) or parse_number(cell, ".") is not None for cell in cells)
    return bool(row[0]) and figures >= len(cells) / 2 and not is_known(row[0])
