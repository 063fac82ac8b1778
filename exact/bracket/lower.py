"""The lower bound: the alpha vectors of a finite-state controller.

A node chooses its level y. On each branch o it hands over to its child, and when the hidden state is revealed, to the
best node for that state. With n(o) for the node that follows o, its alpha vector is

    alpha(i) = reward(y, i) + discount * sum_o sum_j P(o, j | i, y) * (entry(stock_o, level of n(o)) + alpha_n(o)(j)).

A point-based backup has two halves: `compare_bounds` finds the best child at each successor of a point, and
`back_up_nodes` applies this formula. Since every child is itself a node, acting greedily on the alpha vectors is worth
at least as much as they say.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import helper, lean
from stockgym.exact.bracket.law import Law
from stockgym.exact.bracket.points import BEGIN, END, Index, Mixes, Nodes, Points, argmax, dot, fill_successor, row_dots
from stockgym.exact.bracket.upper import UpperBound, bound_successor


class Comparison(NamedTuple):
    """How the two bounds compare at the successors of some points.

    A successor's *residual* is the part of its gap that arises there: the upper less the lower bound, at the level that
    the optimistic policy chooses, less the gaps of the points and corners in its mix. Weighted by that policy's
    discounted visits, the residuals add up to the width of the bracket, or more.

    Where the present child already reaches the upper bound, it stands as the optimistic node, and the residual is 0.
    """

    which: Ints  # [row]: the point
    child: Ints  # [row, branch]: the best node at any level
    optimistic_node: Ints  # [row, branch]: the best node at the level that the optimistic policy chooses
    residual: Floats  # [row, branch]


class Gaps(NamedTuple):
    """The upper less the lower bound at the next period's points."""

    corners: Floats  # [level, hidden]
    extra: Floats  # [point]: how far its gap is above the plane through its corners' gaps


class BackupRoom(NamedTuple):
    """The working arrays of `back_up_nodes`."""

    common: Floats  # [level, hidden]: the part of the alpha vector that all nodes of a level share
    revealed: Floats  # [stock, hidden]: the next period's value once the hidden state is revealed
    future: Floats  # [slot, next hidden]: one node's children, weighted by their branches' likelihoods


def make_gaps(law: Law, points: Points, nodes: Nodes) -> Gaps:
    """The gap between each point's upper value and its own node's value there."""
    gap = points.upper - row_dots(points.belief, nodes.alpha[points.node])
    corners = gap[: law.reward.size].reshape(law.reward.shape)
    return Gaps(corners=corners, extra=gap - row_dots(points.belief, corners[points.level]))


def make_backup_room(law: Law) -> BackupRoom:
    """Working arrays that fit this law."""
    levels, size = law.reward.shape
    return BackupRoom(
        common=np.empty((levels, size)),
        revealed=np.empty((len(law.entry), size)),
        future=np.empty((law.slot_move.shape[1], size)),
    )


@lean
def back_up_nodes(law: Law, levels: Ints, children: Ints, next_nodes: Nodes, alpha: Floats, room: BackupRoom) -> None:
    """Fill `alpha[node, hidden]` for nodes that have `levels[node]` and `children[node, branch]`."""
    common, revealed, future = room
    _fill_common(law, next_nodes, common, revealed)
    size = alpha.shape[1]
    for node in range(len(levels)):
        level = levels[node]

        # Branches that share a move are added up first, so that each move is applied once.
        for slot in range(len(future)):
            for later in range(size):
                future[slot, later] = 0
        for branch in range(children.shape[1]):
            child = children[node, branch]
            slot = law.slot[level, branch]
            entry = law.entry[law.stock[level, branch], next_nodes.level[child]]
            for later in range(size):
                future[slot, later] += law.likelihood[level, branch, later] * (entry + next_nodes.alpha[child, later])

        for hidden in range(size):
            alpha[node, hidden] = common[level, hidden]
        for slot in range(len(future)):
            move = law.slot_move[level, slot]
            for later in range(size):
                value = law.discount * future[slot, later]
                if value != 0:
                    for hidden in range(size):
                        alpha[node, hidden] += value * law.moves[move, later, hidden]


@helper
def _fill_common(law: Law, next_nodes: Nodes, common: Floats, revealed: Floats) -> None:
    """Fill `common[level, hidden]` with the reward plus the value of the outcomes that reveal the hidden state."""
    levels, size = common.shape

    # Q at the corners. It borrows the result's memory, and is done with before the result is written.
    corners = common
    for level in range(levels):
        for hidden in range(size):
            corners[level, hidden] = -np.inf
    for node in range(len(next_nodes.level)):
        level = next_nodes.level[node]
        for hidden in range(size):
            corners[level, hidden] = max(corners[level, hidden], next_nodes.alpha[node, hidden])

    # V at the corners.
    for stock in range(len(revealed)):
        for hidden in range(size):
            revealed[stock, hidden] = -np.inf
        for level in range(levels):
            entry = law.entry[stock, level]
            if entry > -np.inf:
                for hidden in range(size):
                    revealed[stock, hidden] = max(revealed[stock, hidden], entry + corners[level, hidden])

    for level in range(levels):
        for hidden in range(size):
            corner = level * size + hidden
            total = 0.0
            for k in range(law.reveal_start[corner], law.reveal_start[corner + 1]):
                total += law.reveal_chance[k] * revealed[law.reveal_stock[k], law.reveal_hidden[k]]
            common[level, hidden] = law.reward[level, hidden] + law.discount * total


@lean
def fill_child_values(
    law: Law, points: Points, which: Ints, children: Ints, next_nodes: Nodes, values: Floats, successor: Floats
) -> None:
    """Fill `values` with what `children[row, branch]` is worth at that successor of the point `which[row]`."""
    for row in range(len(which)):
        for branch in range(children.shape[1]):
            point = which[row]
            chance = fill_successor(law, points, point, branch, successor)
            child = children[row, branch]
            stock = law.stock[points.level[point], branch]
            entry = law.entry[stock, next_nodes.level[child]]
            values[row, branch] = chance * entry + dot(successor, next_nodes.alpha, child)


@lean
def compare_bounds(
    law: Law,
    points: Points,
    mixes: Mixes,
    bound: UpperBound,
    gaps: Gaps,
    alphas: Index,
    found: Comparison,
    values: Floats,
    scores: Floats,
) -> int:
    """Fill in `found` for the points in `found.which`.

    `found.child` starts as the present children, and `values[row, branch]` as what they are worth. Levels are searched
    for a better child in falling order of their upper bounds, until those rule one out. `scores` is room for a number
    for each of the next period's `alphas`.

    Returns:
        About how many multiplications that took.
    """
    successor = bound.successor
    by_level = bound.by_level
    work = 0
    for row in range(len(found.which)):
        point = found.which[row]
        for branch in range(law.slot.shape[1]):
            chance = bound_successor(law, points, mixes, bound, point, branch)
            if chance <= 0:
                continue
            stock = law.stock[points.level[point], branch]
            optimistic = argmax(by_level, len(by_level))
            level = optimistic
            while by_level[level] > values[row, branch]:
                first = alphas.first[level]
                last = alphas.first[level + 1]
                work += (len(successor) + 4) * (last - first + 16)
                top = _best_column(successor, alphas.table, first, last, scores)
                node = alphas.source[first + top]
                value = scores[top] + chance * law.entry[stock, level]
                if value > values[row, branch]:
                    values[row, branch] = value
                    found.child[row, branch] = node

                if level == optimistic:
                    inherited_gap = dot(successor, gaps.corners, optimistic)
                    for k in range(points.mix[point, branch, BEGIN], points.mix[point, branch, END]):
                        if bound.level[mixes.point[k]] == optimistic:
                            inherited_gap += mixes.weight[k] * gaps.extra[mixes.point[k]]
                    found.optimistic_node[row, branch] = node
                    found.residual[row, branch] = by_level[optimistic] - value - inherited_gap

                by_level[level] = -np.inf
                level = argmax(by_level, len(by_level))
    return work


@helper
def _best_column(successor: Floats, table: Floats, first: int, last: int, scores: Floats) -> int:
    """Put `successor @ table[:, first:last]` at the front of `scores`. Returns the position of the largest."""
    for k in range(last - first):
        scores[k] = 0
    for hidden in range(len(successor)):
        mass = successor[hidden]
        entries = table[hidden, first:last]
        if mass > 0:
            for k in range(len(entries)):
                scores[k] += mass * entries[k]
    return argmax(scores, last - first)
