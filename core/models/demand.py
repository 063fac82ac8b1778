"""Markov demand and noisy signals of it (Ortiz 2008, sections 3.3 and 3.7), and checks on users' own tables."""

from typing import Any

import numpy as np

from stockgym.arrays import Floats

ROW_TOLERANCE = 1e-5
"""How far from 1 a row of probabilities may sum, so that 0.333333 three times passes. Rows are then rescaled."""


def drifting_chain(max_demand: int, persistence: float, spread: int) -> Floats:
    """Demand stays with probability `persistence` (zeta), or else moves by up to `spread` (r).

    The sides that have room are equally likely, and on each the chance of a step falls linearly with its length.
    """
    chain = np.zeros((max_demand + 1, max_demand + 1))
    for demand, row in enumerate(chain):
        sides = [(sign, min(spread, room)) for sign, room in ((-1, demand), (1, max_demand - demand)) if room]
        row[demand] = persistence if sides else 1
        for sign, reach in sides:
            steps = np.arange(1, reach + 1)
            row[demand + sign * steps] = (1 - persistence) / len(sides) * steps[::-1] / steps.sum()
    return chain


def noisy_signal(max_demand: int, error: float) -> Floats:
    """[demand, signal]: the true demand, or with probability `error` one of the other values, uniformly."""
    if max_demand == 0:
        return np.ones((1, 1))
    return np.where(np.eye(max_demand + 1, dtype=bool), 1 - error, error / max_demand)


def probability_table(key: str, value: Any, axes: tuple[int, ...], most: int) -> Any:
    """A user's table as nested tuples, or a ValueError unless its last axis holds probabilities that sum to 1."""
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{key} must be a table of numbers whose rows have the same length") from None
    if table.ndim not in axes or not table.size:
        raise ValueError(f"{key} must be a table with {' or '.join(map(str, axes))} axes, not of shape {table.shape}")
    if max(table.shape) > most:
        raise ValueError(f"{key} has shape {table.shape}, and the limit is {most} along each axis")
    if len(wrong := np.argwhere(~((table >= 0) & (table <= 1 + ROW_TOLERANCE)))):
        raise ValueError(f"{key}{_place(wrong[0])} is {table[*wrong[0]]:g}; a probability is between 0 and 1")
    sums = table.sum(axis=-1)
    if len(wrong := np.argwhere(abs(sums - 1) > ROW_TOLERANCE)):
        raise ValueError(f"row {key}{_place(wrong[0])} sums to {sums[*wrong[0]]:g}; each row must sum to 1")
    return _as_tuples(table)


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


def _as_tuples(table: Floats) -> Any:
    return tuple(table.tolist()) if table.ndim == 1 else tuple(_as_tuples(part) for part in table)
