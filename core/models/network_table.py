"""Reading a supply network from a table with a row for each stock point."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from stockgym.checked import Checked
from stockgym.errors import InputError
from stockgym.formats.spreadsheet import Sheet, plain_name, read_sheet
from stockgym.models.base import Money
from stockgym.models.network_demand import WITH_DEVIATION
from stockgym.models.tree import OUTSIDE, Tree, TreeError

MAX_POINTS = 10_000
MAX_LEAD_TIME = 100
MAX_MEAN = 10_000
MAX_SHIPMENT = 2**22
"""Float32 actions can ask for each whole number up to this."""

HEADINGS = {
    "names": ("name", "names", "point", "stock_point", "id", "node", "location"),
    "parent": ("parent", "supplier", "supplied_by"),
    "lead_time": ("lead_time", "leadtime"),
    "holding": ("holding", "holding_cost"),
    "mean": ("mean", "mean_demand", "demand"),
    "penalty": ("penalty", "penalty_cost", "shortage_cost"),
    "deviation": ("deviation", "standard_deviation", "sd", "std"),
    "max_shipment": ("max_shipment",),
    "start": ("start", "stock"),
}
"""For each key, the plain names that its column may have. Of two columns of names, the earlier here counts."""
REQUIRED = ("parent", "lead_time", "holding", "mean", "penalty")
AT_LEAVES = ("mean", "penalty", "deviation")
NO_PARENT = ("", "-1", "-", "none", "na", "n/a", "nan", "null")


class Point(Checked):
    """The numbers in one row."""

    noun: ClassVar[str] = "column"

    lead_time: int = Field(ge=1, le=MAX_LEAD_TIME)
    holding: Money
    mean: float = Field(default=0, ge=0, le=MAX_MEAN)
    penalty: Money = 0
    deviation: float = Field(default=0, ge=0, le=MAX_MEAN)
    max_shipment: int | None = Field(default=None, ge=1, le=MAX_SHIPMENT)
    start: int = Field(default=0, ge=-MAX_SHIPMENT, le=MAX_SHIPMENT)


def with_table(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, with `points` replaced by those in its table. One that is given too wins over its column."""
    others = {key: value for key, value in keys.items() if key != "points"}
    source = keys.get("points")
    if source is None:
        return others
    if not isinstance(source, str | PathLike):
        raise InputError("points should be a file with a row for each point; or give parent and the other lists")
    table = read_points(Path(source))
    if "deviation" in table and "distribution" not in others:
        raise InputError(f"{source} has deviations, so give distribution={' or '.join(WITH_DEVIATION)} too")
    return table | others


def read_points(path: Path) -> dict[str, list[Any]]:
    """The keys that a table gives, each as a list by point. Any fault is refused, with its row.

    A parent is given by its name; or if the table has no names, by its number, with the first row as 0.
    """
    sheet = read_sheet(path, lambda name: any(name in HEADINGS[key] for key in REQUIRED))
    columns = _find_columns(sheet, path)
    if not sheet.rows:
        raise InputError(f"{path} has a header, but no stock points")
    rows = list(sheet.rows)
    names = _names(sheet, columns)
    number_of = {_plain(name): point for point, name in enumerate(names)}
    parents = [_parent(sheet, row, columns, number_of) for row in rows]
    try:
        tree = Tree(parents, [f"{name} (row {row})" for name, row in zip(names, rows, strict=True)])
    except TreeError as error:
        raise sheet.error(rows[error.point], sheet.headings[columns["parent"]], error.problem) from None

    points = [_point(sheet, row, columns, is_leaf) for row, is_leaf in zip(rows, tree.is_leaf, strict=True)]
    for point, row in enumerate(rows):
        below = sum(points[own].mean for own in tree.at_or_below(point) if tree.is_leaf[own])
        if points[point].mean and abs(points[point].mean - below) > 1e-6 * below:
            problem = f"{names[point]} supplies other points, and demand comes only at the ends of the tree"
            mend = "leave it empty, and give its own customers a row with it as their parent"
            raise sheet.error(row, sheet.headings[columns["mean"]], f"{problem}; {mend}")
    keys = {key: [getattr(point, key) for point in points] for key in Point.model_fields if key in columns}
    return keys | {"parent": parents} | ({"names": names} if "names" in columns else {})


def _find_columns(sheet: Sheet, path: Path) -> dict[str, int]:
    """The place of each key's column. Columns that name no key are skipped."""
    plain = [plain_name(heading) for heading in sheet.headings]
    columns = {}
    for key, headings in HEADINGS.items():
        places = [place for heading in headings for place, name in enumerate(plain) if name == heading]
        if len(places) > 1 and (key != "names" or plain[places[0]] == plain[places[1]]):
            first, second = (sheet.headings[place] for place in places[:2])
            raise InputError(f"{path} has two columns for {key}, {first} and {second}; keep one")
        if places:
            columns[key] = places[0]
        elif key in REQUIRED:
            raise InputError(f"{path} has no column {key} in its header, row {sheet.header}; add one")
    return columns


def _plain(name: str) -> str:
    """A name without its case and spacing. A column with blanks may be saved as floats, so `2.0` is `2`."""
    words = " ".join(name.casefold().split())
    whole = words.removesuffix(".0").removesuffix(",0")
    return whole if whole.removeprefix("-").isdigit() else words


def _names(sheet: Sheet, columns: dict[str, int]) -> list[str]:
    if "names" not in columns:
        return [str(point) for point in range(len(sheet.rows))]
    heading = sheet.headings[columns["names"]]
    row_of: dict[str, int] = {}
    for row, cells in sheet.rows.items():
        name = cells[columns["names"]]
        if not name:
            raise sheet.error(row, heading, "it is empty; give the point a name")
        if row_of.setdefault(_plain(name), row) != row:
            problem = f"{name} is in row {row_of[_plain(name)]} too; a point has one row, and one parent"
            raise sheet.error(row, heading, problem)
    return [cells[columns["names"]] for cells in sheet.rows.values()]


def _parent(sheet: Sheet, row: int, columns: dict[str, int], number_of: dict[str, int]) -> int:
    cell = sheet.rows[row][columns["parent"]]
    if _plain(cell) in number_of:
        return number_of[_plain(cell)]
    if _plain(cell) in NO_PARENT:
        return OUTSIDE
    if "names" in columns:
        problem = f"no row has the {sheet.headings[columns['names']]} {cell!r}"
    else:
        problem = f"there is no point {cell!r}: without a column name, they count from 0 to {len(number_of) - 1}"
    raise sheet.error(row, sheet.headings[columns["parent"]], f"{problem}; for the root, leave it empty")


def _point(sheet: Sheet, row: int, columns: dict[str, int], is_leaf: bool) -> Point:
    """One row's numbers, or an error that names the cell."""
    numbers: dict[str, Any] = {key: sheet.number(row, columns[key]) for key in Point.model_fields if key in columns}
    for key, number in numbers.items():
        is_needed = is_leaf if key in AT_LEAVES else key in REQUIRED
        if number is None and is_needed:
            raise sheet.error(row, sheet.headings[columns[key]], "it is empty; give a number")
    if is_leaf and numbers["mean"] == 0:
        raise sheet.error(row, sheet.headings[columns["mean"]], "a point that supplies no other needs a demand above 0")
    try:
        return Point(**{key: number for key, number in numbers.items() if number is not None})
    except InputError as error:
        key, _, problem = str(error).partition(" ")
        raise sheet.error(row, sheet.headings[columns[key]], f"it {problem.removesuffix('.0')}") from None
