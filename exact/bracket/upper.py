"""The upper bound.

Call a point's *gain* the amount by which its value lies below the plane through its level's corners. By convexity,

    Q(successor, level) <= successor . corners[level] - sum_n weight_n * gain_n

for any *mix*: weights on that level's points that fit within the successor. A mix stays valid when the values
change. With the mixes fixed, the points are the states of a finite MDP whose optimum bounds Q from above.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import helper, lean
from stockgym.exact.bracket.hull import Simplex, best_mix, lone_mix
from stockgym.exact.bracket.law import Law
from stockgym.exact.bracket.points import Index, Mixes, Points, dot, fill_successor, highest

UNTRIED, KEPT, REPLACED = range(3)


class Ceiling(NamedTuple):
    """The next period's points, in the form of the inequality above, with room to apply it to one successor."""

    corners: Floats  # [hidden, level]
    gain: Floats  # [point]
    level: Ints  # [point]
    belief: Floats  # [point, hidden]
    successor: Floats  # [hidden]
    bounds: Floats  # [level]: the entry reward plus the bound on Q, for that successor


def make_ceiling(law: Law, points: Points) -> Ceiling:
    levels, size = law.reward.shape
    corners = points.upper[: levels * size].reshape(levels, size)
    gain = np.einsum("nh,nh->n", points.belief, corners[points.level]) - points.upper
    return Ceiling(corners.T.copy(), gain, points.level, points.belief, np.empty(size), np.empty(levels))


@helper
def bound_successor(law: Law, points: Points, mixes: Mixes, ceiling: Ceiling, point: int, branch: int) -> float:
    """Fill in the ceiling's `successor` and `bounds`. Returns the branch's chance."""
    successor, bounds = ceiling.successor, ceiling.bounds
    chance = fill_successor(law, points, point, branch, successor)
    if chance > 0:
        stock = law.stock[points.level[point], branch]
        for level in range(len(bounds)):
            bounds[level] = chance * law.entry[stock, level]
        for hidden in range(len(successor)):
            mass = successor[hidden]
            if mass > 0:
                for level in range(len(bounds)):
                    bounds[level] += mass * ceiling.corners[hidden, level]
        for k in range(points.mix[point, branch, 0], points.mix[point, branch, 1]):
            bounds[ceiling.level[mixes.point[k]]] -= mixes.weight[k] * ceiling.gain[mixes.point[k]]
    return chance


@lean
def optimistic_step(
    law: Law,
    points: Points,
    mixes: Mixes,
    ceiling: Ceiling,
    known: Ints,
    which: Ints,
    reward: Floats,
    chain: tuple[Array, Array, Floats],
    scratch: tuple[Floats, Ints],
) -> bool:
    """The finite MDP's greedy policy at the points in `which`, as rewards and a CSR matrix, both discounted.

    `known[stock, hidden]` is the best level when the hidden state is known. Returns False if `chain` is too short.
    """
    (starts, targets, chances), (on_corner, touched) = chain, scratch
    size, used = len(ceiling.successor), 0
    for row in range(len(which)):
        point, count = which[row], 0
        if used + len(on_corner) + law.slot.shape[1] * size > len(targets):
            return False
        level, entries = points.level[point], 0.0
        for hidden in range(size):
            mass = points.belief[point, hidden]
            if mass > 0:
                for k in range(law.reveal_start[level * size + hidden], law.reveal_start[level * size + hidden + 1]):
                    stock, later = law.reveal_stock[k], law.reveal_hidden[k]
                    chance, pick = mass * law.reveal_chance[k], known[stock, later]
                    entries += chance * law.entry[stock, pick]
                    count = _put(on_corner, touched, count, pick * size + later, chance)
        for branch in range(law.slot.shape[1]):
            chance = bound_successor(law, points, mixes, ceiling, point, branch)
            if chance > 0:
                pick = highest(ceiling.bounds, len(ceiling.bounds))
                entries += chance * law.entry[law.stock[level, branch], pick]
                for k in range(points.mix[point, branch, 0], points.mix[point, branch, 1]):
                    source, weight = mixes.point[k], mixes.weight[k]
                    if ceiling.level[source] == pick:
                        targets[used], chances[used], used = source, law.discount * weight, used + 1
                        for hidden in range(size):
                            ceiling.successor[hidden] -= weight * ceiling.belief[source, hidden]
                for hidden in range(size):
                    count = _put(on_corner, touched, count, pick * size + hidden, ceiling.successor[hidden])
        for k in range(count):
            targets[used], chances[used], used = touched[k], law.discount * on_corner[touched[k]], used + 1
            on_corner[touched[k]] = 0
        reward[row], starts[row + 1] = dot(points.belief[point], law.reward, level) + law.discount * entries, used
    return True


@helper
def _put(on_corner: Floats, touched: Ints, count: int, corner: int, chance: float) -> int:
    if chance > 0:
        if on_corner[corner] == 0:
            touched[count] = corner
            count += 1
        on_corner[corner] += chance
    return count


@lean
def remix(
    law: Law,
    points: Points,
    mixes: Mixes,
    ceiling: Ceiling,
    which: Ints,
    used: int,
    floors: Floats,
    index: Index,
    scratch: tuple[Simplex, Floats, Ints, Array],
) -> tuple[int, int]:
    """Find better mixes for the successors of the points in `which`, and append them to the pool from `used`.

    Only the highest bound counts, so levels are taken from the top until the top one is done. No level need go below
    `floors[row, branch]`, a lower bound on the best. Returns how many points were finished before the pool filled
    up, and how much of it is used.
    """
    lp, gains, column, done = scratch
    successor, bounds = ceiling.successor, ceiling.bounds
    for row in range(len(which)):
        point = which[row]
        for branch in range(law.slot.shape[1]):
            if used + len(bounds) * len(successor) > len(mixes.point):
                return row, used
            if bound_successor(law, points, mixes, ceiling, point, branch) <= 0:
                continue
            begin, end, fresh = points.mix[point, branch, 0], points.mix[point, branch, 1], points.fresh[point, branch]
            points.mix[point, branch, 0], points.fresh[point, branch] = used, -1
            for level in range(len(done)):
                done[level] = UNTRIED
            level = ceiling.level[fresh] if fresh >= 0 else highest(bounds, len(bounds))
            while done[level] == UNTRIED:
                seeds, old, new = 0, 0.0, 0.0
                for k in range(begin, end):
                    if ceiling.level[mixes.point[k]] == level:
                        lp.listed[seeds], seeds = column[mixes.point[k]], seeds + 1
                        old += mixes.weight[k] * ceiling.gain[mixes.point[k]]
                plane = bounds[level] + old
                if fresh >= 0:
                    count = lone_mix(lp, successor, index.table, column[fresh])
                else:
                    first, last = index.first[level], index.first[level + 1]
                    count = best_mix(lp, successor, index.table, gains, first, last, seeds, plane - floors[row, branch])
                for k in range(count):
                    new += lp.values[k] * gains[lp.basis[k]]
                # A new point may pay off only through its own successors, so it is taken on a tie, and kept on one.
                done[level] = REPLACED if fresh >= 0 or new > old + 1e-13 * abs(plane) else KEPT
                if done[level] == REPLACED:
                    bounds[level] = plane - new
                    for k in range(count):
                        mixes.point[used], mixes.weight[used], used = index.source[lp.basis[k]], lp.values[k], used + 1
                level, fresh = highest(bounds, len(bounds)), -1
            for k in range(begin, end):
                if done[ceiling.level[mixes.point[k]]] != REPLACED:
                    mixes.point[used], mixes.weight[used], used = mixes.point[k], mixes.weight[k], used + 1
            points.mix[point, branch, 1] = used
    return len(which), used
