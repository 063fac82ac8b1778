"""The lower bound: the value of a finite controller.

A node chooses its level. On each branch it hands over to its child, and when the hidden state is revealed, to the
best node for that state. Since every child is itself a node, acting greedily on the nodes' gamma vectors is worth at
least as much as the vectors say.
"""

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import helper, lean
from stockgym.exact.bracket.law import Law
from stockgym.exact.bracket.points import Index, Mixes, Nodes, Points, dot, fill_successor, highest
from stockgym.exact.bracket.upper import Ceiling, bound_successor


@lean
def back_up_nodes(
    law: Law, level: Ints, child: Ints, after: Nodes, vectors: Floats, scratch: tuple[Floats, Floats, Floats]
) -> None:
    """Fill `vectors` with the values of nodes that have these levels and children."""
    settled, known, future = scratch
    _settle(law, after, settled, known)
    size = vectors.shape[1]
    for node in range(len(level)):
        own = level[node]
        for slot in range(len(future)):
            for later in range(size):
                future[slot, later] = 0
        for branch in range(child.shape[1]):
            follower, slot = child[node, branch], law.slot[own, branch]
            entry = law.entry[law.stock[own, branch], after.level[follower]]
            for later in range(size):
                future[slot, later] += law.likelihood[own, branch, later] * (entry + after.vector[follower, later])
        for hidden in range(size):
            vectors[node, hidden] = settled[own, hidden]
        for slot in range(len(future)):
            move = law.slots[own, slot]
            for later in range(size):
                value = law.discount * future[slot, later]
                if value != 0:
                    for hidden in range(size):
                        vectors[node, hidden] += value * law.moves[move, later, hidden]


@helper
def _settle(law: Law, after: Nodes, settled: Floats, known: Floats) -> None:
    """Fill `settled[level, hidden]` with the reward plus the value of the outcomes that reveal the hidden state."""
    levels, size = settled.shape
    corners = settled  # the same memory: these are done with before the result is written
    for level in range(levels):
        for hidden in range(size):
            corners[level, hidden] = -np.inf
    for node in range(len(after.level)):
        level = after.level[node]
        for hidden in range(size):
            corners[level, hidden] = max(corners[level, hidden], after.vector[node, hidden])
    for stock in range(len(known)):
        for hidden in range(size):
            known[stock, hidden] = -np.inf
        for level in range(levels):
            entry = law.entry[stock, level]
            if entry > -np.inf:
                for hidden in range(size):
                    known[stock, hidden] = max(known[stock, hidden], entry + corners[level, hidden])
    for level in range(levels):
        for hidden in range(size):
            total = 0.0
            for k in range(law.reveal_start[level * size + hidden], law.reveal_start[level * size + hidden + 1]):
                total += law.reveal_chance[k] * known[law.reveal_stock[k], law.reveal_hidden[k]]
            settled[level, hidden] = law.reward[level, hidden] + law.discount * total


@lean
def worth_of_children(
    law: Law, points: Points, which: Ints, child: Ints, after: Nodes, worth: Floats, successor: Floats
) -> None:
    """Fill `worth` with what `child[row, branch]` is worth at that successor of the point `which[row]`."""
    for row in range(len(which)):
        for branch in range(child.shape[1]):
            chance, node = fill_successor(law, points, which[row], branch, successor), child[row, branch]
            entry = law.entry[law.stock[points.level[which[row]], branch], after.level[node]]
            worth[row, branch] = chance * entry + dot(successor, after.vector, node)


@lean
def survey(
    law: Law,
    points: Points,
    mixes: Mixes,
    ceiling: Ceiling,
    which: Ints,
    widths: tuple[Floats, Floats],
    index: Index,
    found: tuple[Floats, Ints, Ints, Floats],
    scores: Floats,
) -> int:
    """Compare the two bounds at each successor of the points in `which`, and fill in `found`, by row and branch:

    - the worth of the best child, and that child. Both start as the present child's.
    - the best node at the level that the optimistic policy goes on with.
    - the *doubt*: how much more the mix at that level would promise than that node, even if the points in it had no
      width. Weighted by the optimistic policy's visits, the doubts add up to the width of the bracket, or more.

    `widths` holds each corner's upper less lower value, and for each point how much wider it is than its corners.
    Returns about how many multiplications that took.
    """
    (worth, child, nearest, doubt), (corner_width, extra_width) = found, widths
    successor, bounds = ceiling.successor, ceiling.bounds
    work = 0
    for row in range(len(which)):
        point = which[row]
        for branch in range(law.slot.shape[1]):
            chance = bound_successor(law, points, mixes, ceiling, point, branch)
            if chance <= 0:
                continue
            level = pick = highest(bounds, len(bounds))
            while bounds[level] > worth[row, branch]:
                first, last = index.first[level], index.first[level + 1]
                work += (len(successor) + 4) * (last - first + 16)
                for k in range(last - first):
                    scores[k] = 0
                for hidden in range(len(successor)):
                    mass, entries = successor[hidden], index.table[hidden, first:last]
                    if mass > 0:
                        for k in range(len(entries)):
                            scores[k] += mass * entries[k]
                top = highest(scores, last - first)
                best = scores[top] + chance * law.entry[law.stock[points.level[point], branch], level]
                if best > worth[row, branch]:
                    worth[row, branch], child[row, branch] = best, index.source[first + top]
                if level == pick:
                    width = dot(successor, corner_width, pick)
                    for k in range(points.mix[point, branch, 0], points.mix[point, branch, 1]):
                        if ceiling.level[mixes.point[k]] == pick:
                            width += mixes.weight[k] * extra_width[mixes.point[k]]
                    nearest[row, branch], doubt[row, branch] = index.source[first + top], bounds[pick] - best - width
                bounds[level] = -np.inf
                level = highest(bounds, len(bounds))
    return work
