"""A study's table of cases, as a list of dictionaries: making, filtering and grouping its rows."""

from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from typing import Any

Row = dict[str, Any]

TOLERANCE = 1e-9
"""A change of less than this share of a value is put down to rounding."""


def grid(**values: Iterable[Any]) -> list[Row]:
    """Every combination of the values, with the last key changing fastest."""
    return [dict(zip(values, case, strict=True)) for case in product(*values.values())]


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    """The rows with these values. A tuple stands for any of its entries."""
    allowed = {key: value if isinstance(value, tuple) else (value,) for key, value in wanted.items()}
    return [row for row in rows if all(row[key] in values for key, values in allowed.items())]


def groups(rows: Iterable[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their values of these keys, in the order in which those first come."""
    found: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        values = tuple(row[key] for key in keys)
        found.setdefault(values, []).append(row)
    return found


def stacked(rows: list[Row], name: str, columns: Sequence[str]) -> list[Row]:
    """Several columns as one, `value`, with the column's own name under `name`: so that each gets a line in a plot."""
    return [row | {name: column, "value": row[column]} for column in columns for row in rows]


def rises(rows: Iterable[Row], column: str, along: str) -> bool:
    """Whether a column never falls, but for rounding, as the column `along` rises."""
    return _never_falls(_in_order(rows, column, along))


def falls(rows: Iterable[Row], column: str, along: str) -> bool:
    """Whether a column never rises, but for rounding, as the column `along` rises."""
    return _never_falls([-value for value in _in_order(rows, column, along)])


def _in_order(rows: Iterable[Row], column: str, along: str) -> list[float]:
    return [row[column] for row in sorted(rows, key=lambda row: row[along])]


def _never_falls(values: list[float]) -> bool:
    return all(later >= earlier - TOLERANCE * max(abs(earlier), 1) for earlier, later in pairwise(values))
