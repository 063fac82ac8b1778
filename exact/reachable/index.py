"""Numbering rows of floats in the order in which they first come, by a hash table with linear probing."""

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.compiled import compiled, exact_helper

ABSENT = -1
FIRST_SLOTS = 2**10
MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""2 ** 64 over the golden ratio, which spreads nearby keys far apart."""
HALF = np.uint64(32)


class RowIndex:
    """A set of rows with `columns` floats each. Two rows are the same only if they are exactly equal."""

    def __init__(self, columns: int) -> None:
        self.size = 0
        self._keys = np.empty((FIRST_SLOTS // 2, columns), np.uint64)
        self._slots = np.full(FIRST_SLOTS, ABSENT, np.int32)

    @property
    def rows(self) -> Floats:
        """`[number, column]`: a view of the rows so far."""
        return self._keys[: self.size].view(float)

    def add(self, rows: Array) -> Array:
        """`[row]`: the number of each row. Those that are new get the next numbers."""
        keys = _bits(rows)
        numbers = np.empty(len(keys), np.int32)
        done = 0
        while done < len(keys):
            if self.size == len(self._keys):
                self._grow()
            done, self.size = _add(keys, done, numbers, self._keys, self.size, self._slots)
        return numbers

    def find(self, rows: Array) -> Array:
        """`[row]`: the number of each row, or `ABSENT`."""
        return _find(_bits(rows), self._keys, self._slots)

    def _grow(self) -> None:
        """Double the room. At most half of the slots are ever taken, so that probes stay short."""
        old = self._keys
        self._keys = np.empty((2 * len(old), old.shape[1]), np.uint64)
        self._slots = np.full(2 * len(self._keys), ABSENT, np.int32)
        _add(old, 0, np.empty(len(old), np.int32), self._keys, 0, self._slots)


def _bits(rows: Array) -> Array:
    """Adding 0 turns -0.0 into 0.0, so that equal floats have equal bits."""
    return np.asarray(np.add(rows, 0.0, dtype=float, order="C").view(np.uint64))


@exact_helper
def _slot_of(wanted: Array, row: int, keys: Array, slots: Array) -> int:
    """The slot that holds `wanted[row]`, or the empty one where it belongs."""
    mixed = np.uint64(0)
    for column in range(wanted.shape[1]):
        bits = wanted[row, column]
        mixed = (mixed ^ bits ^ (bits >> HALF)) * MULTIPLIER
        mixed ^= mixed >> HALF
    last = len(slots) - 1
    slot = int(np.int64((mixed * MULTIPLIER) >> HALF)) & last
    while slots[slot] != ABSENT:
        is_same = True
        for column in range(wanted.shape[1]):
            is_same &= keys[slots[slot], column] == wanted[row, column]
        if is_same:
            break
        slot = (slot + 1) & last
    return slot


@compiled
def _add(wanted: Array, first: int, numbers: Array, keys: Array, size: int, slots: Array) -> tuple[int, int]:
    """Number the rows from `first` on, until `keys` is full. Returns how many rows are done, and the new size."""
    for row in range(first, len(wanted)):
        slot = _slot_of(wanted, row, keys, slots)
        if slots[slot] == ABSENT:
            if size == len(keys):
                return row, size
            for column in range(wanted.shape[1]):
                keys[size, column] = wanted[row, column]
            slots[slot] = size
            size += 1
        numbers[row] = slots[slot]
    return len(wanted), size


@compiled
def _find(wanted: Array, keys: Array, slots: Array) -> Array:
    numbers = np.empty(len(wanted), np.int32)
    for row in range(len(wanted)):
        numbers[row] = slots[_slot_of(wanted, row, keys, slots)]
    return numbers
