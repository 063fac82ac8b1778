"""Users' own tables of numbers and probabilities: checking them, and sampling from them."""

from typing import Any

import numpy as np

from stockgym.arrays import Floats

ROW_TOLERANCE = 1.001e-5
"""How far from 1 a row of probabilities may sum, so that 0.33333 three times passes. Rows are then rescaled."""
MAX_ENTRIES = 2_000_000
MAX_REWARD = 10**9


def number_table(key: str, value: Any, axes: tuple[int, ...], longest: int = MAX_ENTRIES) -> Floats:
    """A user's table as an array, or a ValueError unless it has a fitting shape and is within limits.

    Args:
        key: What messages call it.
        value: The table, as nested sequences or an array.
        axes: The numbers of axes that it may have.
        longest: The most entries along any axis.
    """
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{key} must be a table of numbers whose rows have the same length") from None
    if table.ndim not in axes or not table.size:
        raise ValueError(f"{key} must be a table with {' or '.join(map(str, axes))} axes, not of shape {table.shape}")
    if max(table.shape) > longest:
        raise ValueError(f"{key} has shape {table.shape}, and the limit is {longest:,} along each axis")
    if table.size > MAX_ENTRIES:
        raise ValueError(f"{key} has {table.size:,} entries, and the limit is {MAX_ENTRIES:,}")
    return table


def probability_table(key: str, value: Any, axes: tuple[int, ...], longest: int = MAX_ENTRIES) -> Any:
    """A user's table as nested tuples, or a ValueError unless its last axis holds probabilities that sum to 1.

    Its arguments are those of `number_table`.
    """
    table = number_table(key, value, axes, longest)
    wrong = np.argwhere(~((table >= 0) & (table <= 1 + ROW_TOLERANCE)))
    if len(wrong):
        raise ValueError(f"{key}{_place(wrong[0])} is {table[*wrong[0]]:g}; a probability is between 0 and 1")
    sums = np.asarray(table.sum(axis=-1))
    wrong = np.argwhere(abs(sums - 1) > ROW_TOLERANCE)
    if len(wrong):
        raise ValueError(f"row {key}{_place(wrong[0])} sums to {sums[*wrong[0]]:g}; each row must sum to 1")
    return as_tuples(table)


def rescaled(table: Any) -> Floats:
    """The table as an array whose rows sum to 1."""
    array = np.array(table, dtype=float)
    return np.asarray(array / array.sum(axis=-1, keepdims=True))


def cumulative(table: Floats) -> Floats:
    """Running sums along the last axis that end at exactly 1, so that no draw lands on an impossible value."""
    sums = table.cumsum(axis=-1)
    return np.asarray(sums / sums[..., -1:])


def _place(index: Any) -> str:
    return "".join(f"[{position}]" for position in index)


def as_tuples(table: Floats) -> Any:
    """An array as nested tuples, which can be compared and hashed."""
    return tuple(table.tolist()) if table.ndim == 1 else tuple(as_tuples(part) for part in table)
