"""Compiled parts that the models' kernels share. Indices are unsigned, which spares each loop a test for negatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import exact_helper, kernel

GUIDE_SIZE = 256
"""Into how many equal parts a guide table cuts [0, 1)."""


def drawn(
    loop: Callable[..., None], state: Floats, actions: Ints, uniforms: Floats, constants: tuple[Any, ...]
) -> Ints:
    """Write `Model.draw` as a compiled loop.

    Args:
        loop: Called as `loop(state, actions, uniforms, shocks, *constants)`. It fills in `shocks`, which begin as 0.
        state: `[row, column]`.
        actions: `[row, ...]`.
        uniforms: `[row, ...]`: a number in [0, 1) for each shock.
        constants: The model's numbers and tables.

    Returns:
        The shocks, in the shape of `uniforms`.
    """
    shocks = np.zeros(uniforms.shape, np.int64)
    loop(state, actions, uniforms, shocks, *constants)
    return shocks


def advanced(
    loop: Callable[..., None], state: Floats, actions: Ints, shocks: Array, constants: tuple[Any, ...]
) -> tuple[Floats, Floats]:
    """Write `Model.advance` as a compiled loop.

    Args:
        loop: Called as `loop(state, actions, shocks, after, rewards, *constants)`. It fills in `after` and `rewards`,
            which begin as 0.
        state: `[row, column]`.
        actions: `[row, ...]`.
        shocks: `[row, ...]`.
        constants: The model's numbers and tables.

    Returns:
        The next state, `[row, column]`, and the rewards, `[row]`.
    """
    after = np.zeros(state.shape)
    rewards = np.zeros(len(state))
    loop(state, actions, shocks, after, rewards, *constants)
    return after, rewards


@exact_helper
def inverse(sums: Floats, row: int, uniform: float) -> int:
    """Sample by inversion: the first value whose cumulative probability, `sums[row, value]`, is above `uniform`.

    It counts the sums that are not, since counting has no branch for the processor to guess wrong.
    """
    value = 0
    for place in range(np.uint64(sums.shape[1])):
        value += sums[np.uint64(row), place] <= uniform
    return value


def guided(sums: Floats) -> tuple[Floats, Ints]:
    """Make a guide table for `guided_inverse`.

    Args:
        sums: `[row, value]`: cumulative probabilities.

    Returns:
        `sums`, and the guide, `[row, GUIDE_SIZE]`: where the search for a number in each part of [0, 1) may begin.
    """
    edges = np.arange(GUIDE_SIZE) / GUIDE_SIZE
    return sums, np.array([np.searchsorted(row, edges, side="right") for row in sums])


@exact_helper
def guided_inverse(sums: Floats, guide: Ints, row: int, uniform: float) -> int:
    """Sample by inversion with a guide table. It gives the value that `inverse` does, and is faster for a long row."""
    value: int = guide[np.uint64(row), np.uint64(uniform * GUIDE_SIZE)]
    while sums[np.uint64(row), np.uint64(value)] <= uniform:
        value += 1
    return value


@exact_helper
def add_row(
    into: Floats, row: int, offset: int, weight: float, table: Floats, line: int, first: int, stop: int
) -> None:
    """Add `weight * table[line, first:stop]` to `into[row, offset + first : offset + stop]`."""
    for place in range(np.uint64(first), np.uint64(stop)):
        into[np.uint64(row), np.uint64(offset) + place] += weight * table[np.uint64(line), place]


@exact_helper
def normalise(state: Floats, row: int, first: int, stop: int) -> None:
    """Scale `state[row, first:stop]` in place, so that it sums to 1."""
    total = 0.0
    for place in range(np.uint64(first), np.uint64(stop)):
        total += state[np.uint64(row), place]
    for place in range(np.uint64(first), np.uint64(stop)):
        state[np.uint64(row), place] /= total


@kernel
def show(state: Floats, runs: Ints, observations: Observations) -> None:
    """Copy the shown columns of `state[row, column]` into `observations[row, entry]`.

    Each row of `runs` is a first column of the state, a first entry of the observation, and a length.
    """
    for run in range(len(runs)):
        source = np.uint64(runs[run, 0])
        target = np.uint64(runs[run, 1])
        for row in range(len(state)):
            for place in range(np.uint64(runs[run, 2])):
                observations[row, target + place] = state[row, source + place]


@kernel
def are_within(actions: Ints, tops: Ints) -> bool:
    """Whether all of `actions[row, part]` are at least 0 and below `tops[part]`."""
    within = True
    for part in range(len(tops)):
        for row in range(len(actions)):
            within &= (actions[row, part] >= 0) & (actions[row, part] < tops[part])
    return within
