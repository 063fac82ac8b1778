"""A long-run average that differs between states, as when an episode ends up in one of several closed classes.

Odoni's bounds then span all those averages. These are bounds from the start alone. For any v, let d = T v - v. A
policy's average is at most the long-run mean of d over its states. So any u >= d that no action can raise on average,

    u(s) >= max over a of E[u(next state)],

bounds the best average from each state. The largest d that can be reached from each state is such a u. Replacing u by
the larger of d and that right-hand side keeps both properties, and lowers it.
"""

from dataclasses import replace

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.exact.reachable.iteration import backup
from stockgym.exact.reachable.listing import Table
from stockgym.exact.solution import ROUNDING

MAX_ENTRIES = 2**29
"""The most of the table that each of the two stages may read."""
MAX_SWEEPS = 10_000
FAR = 1e6
"""How many periods a far-sighted choice looks ahead."""


def average_from_start(table: Table, values: Floats) -> float:
    """An upper bound on the best long-run average from the start, from any relative `values[state]`."""
    every = slice(0, len(values))
    change = backup(table, every, values, 1)[0] - values
    sweeps = min(MAX_ENTRIES // table.following.size, MAX_SWEEPS)

    bound = change
    for _ in range(sweeps):
        reachable = np.maximum(bound, bound[table.following].max(axis=(1, 2)))
        if np.array_equal(reachable, bound):
            break
        bound = reachable
    else:
        return float(change.max())

    without_rewards = replace(table, rewards=np.zeros_like(table.rewards))
    rounding = ROUNDING * float(abs(change).max())
    for _ in range(sweeps):
        lowered = np.maximum(change, backup(without_rewards, every, bound, 1)[0])
        is_settled = (bound - lowered).max() <= rounding
        bound = lowered
        if is_settled:
            break
    return float(table.start @ bound[: len(table.start)]) + sweeps * rounding


def far_sighted_choices(table: Table, values: Floats) -> Array:
    """`[state]`: the greedy actions far ahead, where a class's average outweighs any reward on the way to it."""
    every = slice(0, len(values))
    change = backup(table, every, values, 1)[0] - values
    return backup(table, every, values + FAR * change, 1)[1]
