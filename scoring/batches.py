"""Batches of observations or actions. Behind wrappers, a batch can be a dictionary or a tuple of arrays or tensors."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stockgym.arrays import Floats, Ints


def _combined(parts: Sequence[Any], combine: Callable[[Sequence[Any]], Any]) -> Any:
    """What `combine` makes of the arrays that stand in the same place of each part."""
    first = parts[0]
    if isinstance(first, Mapping):
        return {key: _combined([part[key] for part in parts], combine) for key in first}
    if isinstance(first, tuple):
        return tuple(_combined(alike, combine) for alike in zip(*parts, strict=True))
    return combine(parts)


def _library(array: Any) -> Any:
    """torch for a tensor, and NumPy for anything else."""
    torch = sys.modules.get("torch")
    return torch if torch is not None and isinstance(array, torch.Tensor) else np


def _array(values: Any) -> Any:
    return np.asarray(values) if _library(values) is np else values


def stacked(rows: Sequence[Any]) -> Any:
    """The batch with these rows."""
    return _combined(rows, lambda alike: _library(alike[0]).stack(alike))


def joined(batches: Sequence[Any]) -> Any:
    """The batch with the rows of all of these."""
    return _combined(batches, lambda alike: _library(alike[0]).concatenate(alike))


def taken(batch: Any, rows: Ints | slice | int) -> Any:
    """Some rows of a batch, or one. Rows that are given by their numbers are copied."""
    return _combined([batch], lambda alike: _array(alike[0])[rows])


def _arrays(batch: Any) -> list[Any]:
    found: list[Any] = []
    _combined([batch], found.extend)
    return [_array(values) for values in found]


def length(batch: Any) -> int | None:
    """The number of rows. None if it is not a batch."""
    try:
        lengths = {len(array) for array in _arrays(batch)}
    except (TypeError, ValueError):
        return None
    return lengths.pop() if len(lengths) == 1 else None


def flattened(batch: Any) -> Floats:
    """[row, number]: all the numbers of each row, as a new array."""
    arrays = [array if _library(array) is np else array.detach().cpu().numpy() for array in _arrays(batch)]
    return np.hstack([array.reshape(len(array), -1).astype(float) for array in arrays])
