"""Compiled parts that the models' kernels share. Indices are unsigned, which spares each loop a test for negatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import exact_helper, kernel


def drawn(
    loop: Callable[..., None], state: Floats, actions: Ints, uniforms: Floats, constants: tuple[Any, ...]
) -> Ints:
    """A shock for each uniform number, as a compiled loop fills them in."""
    shocks = np.zeros(uniforms.shape, np.int64)
    loop(state, actions, uniforms, shocks, *constants)
    return shocks


def advanced(
    loop: Callable[..., None], state: Floats, actions: Ints, shocks: Array, constants: tuple[Any, ...]
) -> tuple[Floats, Floats]:
    """The next state and the rewards, as a compiled loop fills them in. Both begin as zeros."""
    after, rewards = np.zeros(state.shape), np.zeros(len(state))
    loop(state, actions, shocks, after, rewards, *constants)
    return after, rewards


@exact_helper
def inverse(sums: Floats, row: int, uniform: float) -> int:
    """The value whose running sum, in that row, is the first above `uniform`. Counting has no branch to guess wrong."""
    value = 0
    for place in range(np.uint64(sums.shape[1])):
        value += sums[np.uint64(row), place] <= uniform
    return value


def guided(sums: Floats) -> tuple[Floats, Ints]:
    """Rows of running sums, with where the search for a number in each of 256 equal parts of [0, 1) may begin."""
    return sums, np.array([np.searchsorted(row, np.arange(256) / 256, side="right") for row in sums])


@exact_helper
def guided_inverse(sums: Floats, guide: Ints, row: int, uniform: float) -> int:
    """As `inverse`, but faster for a long row."""
    value: int = guide[np.uint64(row), np.uint64(uniform * 256)]
    while sums[np.uint64(row), np.uint64(value)] <= uniform:
        value += 1
    return value


@exact_helper
def add_row(
    into: Floats, row: int, offset: int, weight: float, table: Floats, line: int, first: int, stop: int
) -> None:
    """into[row, offset + first : offset + stop] += weight * table[line, first:stop]"""
    for place in range(np.uint64(first), np.uint64(stop)):
        into[np.uint64(row), np.uint64(offset) + place] += weight * table[np.uint64(line), place]


@exact_helper
def normalise(state: Floats, row: int, first: int, stop: int) -> None:
    total = 0.0
    for place in range(np.uint64(first), np.uint64(stop)):
        total += state[np.uint64(row), place]
    for place in range(np.uint64(first), np.uint64(stop)):
        state[np.uint64(row), place] /= total


@kernel
def show(state: Floats, runs: Ints, observations: Observations) -> None:
    """Each of `runs` is a first column of the state, a first column of the observation, and a length."""
    for run in range(len(runs)):
        source, target = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for row in range(len(state)):
            for place in range(np.uint64(runs[run, 2])):
                observations[row, target + place] = state[row, source + place]


@kernel
def are_within(actions: Ints, tops: Ints) -> bool:
    """[row, part] against [part]."""
    within = True
    for part in range(len(tops)):
        for row in range(len(actions)):
            within &= (actions[row, part] >= 0) & (actions[row, part] < tops[part])
    return within
