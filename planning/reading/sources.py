"""From a file or a DataFrame to a table. Of a workbook's sheets, one is chosen."""

from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from stockgym.errors import InputError
from stockgym.formats.dates import looks_like_date
from stockgym.formats.frames import frame_grid
from stockgym.formats.grid import Grid, Progress
from stockgym.formats.headers import HEADER_WITHIN
from stockgym.formats.spreadsheet import file_grids
from stockgym.formats.text import open_bytes
from stockgym.planning.reading.names import role_of
from stockgym.planning.reading.table import Table, header_place
from stockgym.planning.settings import Settings

Source = str | PathLike[str] | Any
"""A file, or a DataFrame."""

SALES_ROLES = frozenset({"date", "sales", "item"})
ITEMS_ROLES = frozenset({"item", "price", "cost", "holding"})
MAY_BE_LONG = "sales", "in_stock", "sold_out"
"""The tables that are read a part at a time."""


def read_table(
    source: Source,
    what: str,
    settings: Settings,
    notes: list[str],
    open_files: ExitStack,
    progress: Progress | None = None,
) -> Table:
    """Read one of the planner's tables.

    Args:
        source: The file or the DataFrame.
        what: Which table it is: `sales`, `in_stock`, `sold_out`, `dates`, `items` or `open_orders`.
        settings: What the planner said about the files.
        notes: Where the table adds what it read, assumed and skipped.
        open_files: What closes the file. The rest of a long one is read later.
        progress: Called as that rest is read.
    """
    grids: Iterable[Grid]
    if isinstance(source, str | PathLike):
        name = str(source)
        file = open_files.enter_context(open_bytes(Path(source)))
        sheet = settings.sheet if what == "sales" else None
        grids = file_grids(file, Path(source), settings.encoding, sheet, progress)
    elif isinstance(source, pd.DataFrame | pd.Series):
        name = f"the table of {what}"
        grids = [frame_grid(pd.DataFrame(source), name)]
    else:
        raise InputError(f"the {what} should be a file or a DataFrame, not a {type(source).__name__}")

    sheets = [grid for grid in grids if grid.cells.size]
    if not sheets:
        raise InputError(f"{name} is empty")
    grid = sheets[0] if len(sheets) == 1 else _choose_sheet(sheets, what == "items", settings, notes)
    return Table(grid if what in MAY_BE_LONG else grid.whole(), settings, notes, is_sales=what == "sales")


def _choose_sheet(sheets: list[Grid], is_items: bool, settings: Settings, notes: list[str]) -> Grid:
    """The first sheet with the most headings that such a table has. Dates count as one, except for the items."""
    wanted = ITEMS_ROLES if is_items else SALES_ROLES

    def score(grid: Grid) -> int:
        top = grid.cells[:HEADER_WITHIN, :50]
        roles = max(len(wanted.intersection(map(role_of, row))) for row in top)
        has_dates = not is_items and sum(map(looks_like_date, top.ravel())) > 3
        return roles + has_dates

    best = max(sheets, key=score)
    headings = [*filter(None, best.cells[header_place(best, settings)])]
    for other in sheets:
        if other is best:
            continue
        if any([*filter(None, row)] == headings for row in other.cells[:HEADER_WITHIN]):
            raise InputError(f"{best.name} and {other.name} have the same header; join them, or choose with --sheet")
        notes.append(f"Not used: {other.name}.")
    return best
