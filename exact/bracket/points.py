"""The solver's points and nodes, as parallel arrays."""

from typing import NamedTuple, TypeVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import helper
from stockgym.exact.bracket.law import Law


class Points(NamedTuple):
    """Beliefs, each at one level. The corners come first: corner (level, hidden) is row `level * size + hidden`.

    A branch's *successor* is `ahead[point, slot] * likelihood`: the next belief, times the branch's chance.
    """

    level: Ints
    belief: Floats  # [point, hidden]
    ahead: Floats  # [point, slot, next hidden]: the belief after each move
    upper: Floats  # a bound on Q at the point
    node: Ints  # the controller's node for the point
    mix: Ints  # [point, branch, 2]: where the successor's mixes, for all levels, begin and end in `Mixes`
    fresh: Ints  # [point, branch]: a point just made of the successor, which its mix is yet to use; or -1


class Nodes(NamedTuple):
    """A controller. A node chooses its level, and on each branch hands over to a child, a node of the next period."""

    level: Ints
    child: Ints  # [node, branch]
    vector: Floats  # [node, hidden]: its gamma vector, a lower bound on its value from each hidden state


class Mixes(NamedTuple):
    """A pool of the next period's points, with weights. What a mix leaves of its successor falls on the corners."""

    point: Array
    weight: Floats


class Index(NamedTuple):
    """Beliefs or vectors, sorted by level and stored by column, so that a scan of one level runs along memory."""

    first: Ints  # level k has the columns first[k] to first[k + 1]
    source: Ints  # [column]: the point or node
    table: Floats  # [hidden, column]


Rows = TypeVar("Rows", Points, Nodes)


def make_points(law: Law, level: Ints, belief: Floats, upper: Floats, node: Ints) -> Points:
    """Points whose successors have no mixes yet."""
    ahead = np.empty((len(level), law.slots.shape[1], belief.shape[1]))
    for slot, moves in enumerate(law.slots.T):
        for move in set(moves.tolist()):
            rows = moves[level] == move
            ahead[rows, slot] = belief[rows] @ law.moves[move].T
    shape = len(level), law.slot.shape[1]
    return Points(level, belief, ahead, upper, node, np.zeros((*shape, 2), np.int64), np.full(shape, -1))


def joined(rows: Rows, more: Rows) -> Rows:
    arrays: list[Array] = [np.concatenate(pair) for pair in zip(rows, more, strict=True)]
    return type(rows)(*arrays)


def index_by_level(sources: Ints, level: Ints, rows: Floats, levels: int) -> Index:
    order = sources[np.argsort(level[sources], kind="stable")]
    return Index(np.searchsorted(level[order], np.arange(levels + 1)), order, np.ascontiguousarray(rows[order].T))


@helper
def fill_successor(law: Law, points: Points, point: int, branch: int, successor: Floats) -> float:
    """Returns the branch's chance."""
    level, chance = points.level[point], 0.0
    slot = law.slot[level, branch]
    for hidden in range(len(successor)):
        successor[hidden] = points.ahead[point, slot, hidden] * law.likelihood[level, branch, hidden]
        chance += successor[hidden]
    return chance


@helper
def dot(values: Floats, table: Floats, row: int) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k] * table[row, k]
    return total


@helper
def highest(values: Floats, count: int) -> int:
    """The position of the largest of the first `count` values."""
    best, found = values[0], 0
    for k in range(1, count):
        if values[k] > best:
            best, found = values[k], k
    return found
