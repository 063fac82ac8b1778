"""The solver's points, nodes and mixes, as parallel arrays that compiled loops can read."""

from typing import NamedTuple, TypeVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import helper
from stockgym.exact.bracket.law import Law

BEGIN = 0
END = 1
"""The last axis of `Points.mix`."""
NO_POINT = -1


class Points(NamedTuple):
    """Beliefs, each at one level. The corners come first: corner (level, hidden) is row `level * size + hidden`.

    A branch's successor is `predicted[point, slot] * likelihood`: the next belief, times the branch's chance.
    """

    level: Ints  # [point]
    belief: Floats  # [point, hidden]
    predicted: Floats  # [point, slot, next hidden]: the belief after each move, before anything is observed
    upper: Floats  # [point]: an upper bound on Q
    node: Ints  # [point]: its node in the controller
    mix: Ints  # [point, branch, 2]: where the successor's mixes, for all levels, begin and end in `Mixes`
    fresh: Ints  # [point, branch]: a point just made of the successor, which its mix is yet to use; or NO_POINT


class Nodes(NamedTuple):
    """A finite-state controller. A node chooses its level, and on each branch hands over to a child."""

    level: Ints  # [node]
    child: Ints  # [node, branch]: a node of the next period
    alpha: Floats  # [node, hidden]: its alpha vector, a lower bound on its value from each hidden state


class Mixes(NamedTuple):
    """A pool of the next period's points, with weights. What a mix leaves of its successor falls on the corners."""

    point: Array
    weight: Floats


class Index(NamedTuple):
    """Beliefs or alpha vectors, sorted by level and stored by column, so that a scan of one level runs along memory."""

    first: Ints  # level k has the columns from first[k] up to first[k + 1]
    source: Ints  # [column]: the point or node
    table: Floats  # [hidden, column]


Rows = TypeVar("Rows", Points, Nodes)


def make_points(law: Law, level: Ints, belief: Floats, upper: Floats, node: Ints) -> Points:
    """Points whose successors have no mixes yet. The arguments are as in `Points`."""
    count, size = belief.shape
    branches = law.slot.shape[1]
    predicted = np.empty((count, law.slot_move.shape[1], size))
    for slot, move_by_level in enumerate(law.slot_move.T):
        for move in set(move_by_level.tolist()):
            rows = move_by_level[level] == move
            predicted[rows, slot] = belief[rows] @ law.moves[move].T
    return Points(
        level=level,
        belief=belief,
        predicted=predicted,
        upper=upper,
        node=node,
        mix=np.zeros((count, branches, 2), np.int64),
        fresh=np.full((count, branches), NO_POINT),
    )


def joined(rows: Rows, more: Rows) -> Rows:
    """Two sets of points, or of nodes, as one."""
    arrays: list[Array] = [np.concatenate(pair) for pair in zip(rows, more, strict=True)]
    return type(rows)(*arrays)


def empty_mixes(capacity: int) -> Mixes:
    """A pool with room for this many weighted points."""
    return Mixes(point=np.empty(capacity, np.int32), weight=np.empty(capacity))


def compact_mixes(points: Points, mixes: Mixes, spare: int) -> tuple[Mixes, int]:
    """Copy the mixes still in use to the front of a new pool, and make `points.mix` refer to that.

    Returns:
        The pool, with room for 2.5 times those and `spare` more entries; and how much of it is used.
    """
    old_begin, old_end = points.mix.reshape(-1, 2).T
    lengths = old_end - old_begin
    new_end = lengths.cumsum()
    used = int(lengths.sum())
    source = np.arange(used) + np.repeat(old_end - new_end, lengths)
    points.mix[:] = np.column_stack([new_end - lengths, new_end]).reshape(points.mix.shape)

    pool = empty_mixes(5 * used // 2 + spare)
    pool.point[:used] = mixes.point[source]
    pool.weight[:used] = mixes.weight[source]
    return pool, used


def index_by_level(sources: Ints, level: Ints, rows: Floats, levels: int) -> Index:
    """An index of `rows[sources]`, whose levels are `level[sources]`."""
    order = sources[np.argsort(level[sources], kind="stable")]
    return Index(
        first=np.searchsorted(level[order], np.arange(levels + 1)),
        source=order,
        table=np.ascontiguousarray(rows[order].T),
    )


def row_dots(left: Floats, right: Floats) -> Floats:
    """The dot product of each row of `left` with the same row of `right`."""
    return np.asarray(np.einsum("nh,nh->n", left, right))


@helper
def fill_successor(law: Law, points: Points, point: int, branch: int, successor: Floats) -> float:
    """Fill `successor` by Bayes' rule, without normalising. Returns its sum, which is the branch's chance."""
    level = points.level[point]
    slot = law.slot[level, branch]
    chance = 0.0
    for hidden in range(len(successor)):
        successor[hidden] = points.predicted[point, slot, hidden] * law.likelihood[level, branch, hidden]
        chance += successor[hidden]
    return chance


@helper
def dot(values: Floats, table: Floats, row: int) -> float:
    """`values @ table[row]`."""
    total = 0.0
    for k in range(len(values)):
        total += values[k] * table[row, k]
    return total


@helper
def argmax(values: Floats, count: int) -> int:
    """The position of the largest of the first `count` values."""
    best = values[0]
    found = 0
    for k in range(1, count):
        if values[k] > best:
            best = values[k]
            found = k
    return found
