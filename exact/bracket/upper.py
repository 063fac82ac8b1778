"""The upper bound: interpolation between points, and the finite MDP that it defines.

A point's *depth* is how far its upper value lies below the plane through its level's corners:

    depth_n = belief_n . corners(level) - upper_n.

A *mix* gives weights to one level's points such that sum_n weight_n * belief_n <= successor, and leaves the rest of the
successor to the corners. Q is convex, so for any mix

    Q(successor, level) <= successor . corners(level) - sum_n weight_n * depth_n.

Whether weights are a mix does not depend on the values, so mixes are kept from round to round. Put in Bellman's
equation, they make a finite MDP whose states are the points, and whose optimal values bound Q from above.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import helper, lean
from stockgym.exact.bracket.hull import Simplex, best_mix, make_simplex, sawtooth_mix
from stockgym.exact.bracket.law import Law
from stockgym.exact.bracket.points import (
    BEGIN,
    END,
    NO_POINT,
    Index,
    Mixes,
    Points,
    argmax,
    dot,
    fill_successor,
    index_by_level,
    row_dots,
)

UNTRIED, KEPT, REPLACED = range(3)
"""What has become of a successor's mix at one level."""
TIE = 1e-13
"""A new mix must beat the old one by this share of the value."""


class UpperBound(NamedTuple):
    """The next period's points, in the form of the inequality above, with room to apply it to one successor."""

    corners: Floats  # [hidden, level]
    depth: Floats  # [point]
    level: Ints  # [point]
    belief: Floats  # [point, hidden]
    successor: Floats  # [hidden]
    by_level: Floats  # [level]: the entry reward plus the bound on Q, for that successor


class Columns(NamedTuple):
    """The next period's points other than corners, as the columns of the linear program."""

    beliefs: Index
    depth: Floats  # [column]
    of_point: Ints  # [point]: its column


class Step(NamedTuple):
    """One period under the optimistic policy: rewards, and discounted transition probabilities as a CSR matrix."""

    reward: Floats  # [row]
    starts: Array  # [row]: where its entries start in the next two
    targets: Array  # a point of the next period
    chances: Floats


class CornerSums(NamedTuple):
    """Room to add up one row's chances of reaching each corner. Between rows, all are 0."""

    chance: Floats  # [corner]
    touched: Ints  # the corners whose chance is not 0


def make_upper_bound(law: Law, points: Points) -> UpperBound:
    """The bound that these points give, with their present values."""
    levels, size = law.reward.shape
    corners = points.upper[: levels * size].reshape(levels, size)
    return UpperBound(
        corners=corners.T.copy(),
        depth=row_dots(points.belief, corners[points.level]) - points.upper,
        level=points.level,
        belief=points.belief,
        successor=np.empty(size),
        by_level=np.empty(levels),
    )


def make_program(bound: UpperBound) -> tuple[Simplex, Columns]:
    """The linear program that mixes the bound's points: its working arrays, and its columns."""
    size, levels = bound.corners.shape
    inner = np.arange(levels * size, len(bound.level))
    beliefs = index_by_level(inner, bound.level, bound.belief, levels)
    of_point = np.zeros(len(bound.level), np.int64)
    of_point[beliefs.source] = np.arange(len(inner))
    columns = Columns(beliefs=beliefs, depth=bound.depth[beliefs.source], of_point=of_point)
    return make_simplex(size, len(inner)), columns


@helper
def bound_successor(law: Law, points: Points, mixes: Mixes, bound: UpperBound, point: int, branch: int) -> float:
    """Fill `bound.successor` and `bound.by_level` for one branch of a point. Returns the branch's chance."""
    successor = bound.successor
    by_level = bound.by_level
    chance = fill_successor(law, points, point, branch, successor)
    if chance > 0:
        stock = law.stock[points.level[point], branch]
        for level in range(len(by_level)):
            by_level[level] = chance * law.entry[stock, level]
        for hidden in range(len(successor)):
            mass = successor[hidden]
            if mass > 0:
                for level in range(len(by_level)):
                    by_level[level] += mass * bound.corners[hidden, level]
        for k in range(points.mix[point, branch, BEGIN], points.mix[point, branch, END]):
            source = mixes.point[k]
            by_level[bound.level[source]] -= mixes.weight[k] * bound.depth[source]
    return chance


@lean
def optimistic_step(
    law: Law,
    points: Points,
    mixes: Mixes,
    bound: UpperBound,
    corner_policy: Ints,
    which: Ints,
    step: Step,
    sums: CornerSums,
) -> bool:
    """Fill `step` with the finite MDP's greedy policy, a row for each point in `which`.

    After each outcome, that policy chooses the level with the highest upper bound. Where the outcome reveals the hidden
    state, that is `corner_policy[stock, hidden]`.

    Returns:
        False if `step` has too little room.
    """
    successor = bound.successor
    size = len(successor)
    branches = law.slot.shape[1]
    used = 0
    for row in range(len(which)):
        if used + len(sums.chance) + branches * size > len(step.targets):
            return False
        point = which[row]
        level = points.level[point]
        entry_reward = 0.0  # expected, at the next period's decision
        touched = 0

        # An outcome that reveals the hidden state leads to a corner.
        for hidden in range(size):
            mass = points.belief[point, hidden]
            if mass > 0:
                corner = level * size + hidden
                for k in range(law.reveal_start[corner], law.reveal_start[corner + 1]):
                    stock = law.reveal_stock[k]
                    revealed = law.reveal_hidden[k]
                    chance = mass * law.reveal_chance[k]
                    chosen = corner_policy[stock, revealed]
                    entry_reward += chance * law.entry[stock, chosen]
                    touched = _add_to_corner(sums, touched, chosen * size + revealed, chance)

        # A branch leads to the points of the chosen level's mix, and with what they leave, to that level's corners.
        for branch in range(branches):
            chance = bound_successor(law, points, mixes, bound, point, branch)
            if chance > 0:
                chosen = argmax(bound.by_level, len(bound.by_level))
                entry_reward += chance * law.entry[law.stock[level, branch], chosen]
                for k in range(points.mix[point, branch, BEGIN], points.mix[point, branch, END]):
                    source = mixes.point[k]
                    weight = mixes.weight[k]
                    if bound.level[source] == chosen:
                        step.targets[used] = source
                        step.chances[used] = law.discount * weight
                        used += 1
                        for hidden in range(size):
                            successor[hidden] -= weight * bound.belief[source, hidden]
                for hidden in range(size):
                    touched = _add_to_corner(sums, touched, chosen * size + hidden, successor[hidden])

        for k in range(touched):
            corner = sums.touched[k]
            step.targets[used] = corner
            step.chances[used] = law.discount * sums.chance[corner]
            used += 1
            sums.chance[corner] = 0
        step.reward[row] = dot(points.belief[point], law.reward, level) + law.discount * entry_reward
        step.starts[row + 1] = used
    return True


@helper
def _add_to_corner(sums: CornerSums, touched: int, corner: int, chance: float) -> int:
    """Add to the chance of a corner. Takes and returns how many corners have been touched."""
    if chance > 0:
        if sums.chance[corner] == 0:
            sums.touched[touched] = corner
            touched += 1
        sums.chance[corner] += chance
    return touched


@lean
def improve_mixes(
    law: Law,
    points: Points,
    mixes: Mixes,
    bound: UpperBound,
    which: Ints,
    floors: Floats,
    used: int,
    columns: Columns,
    lp: Simplex,
    status: Array,
) -> tuple[int, int]:
    """Find better mixes for the successors of the points in `which`, and append them to the pool from `used`.

    Only a successor's highest bound counts, so levels are taken from the top until the top one has been tried. No
    level's bound need go below `floors[row, branch]`, a lower bound on the successor's value. `status` is room for a
    mark on each level.

    Returns:
        How many points were finished before the pool filled up, and how much of it is used.
    """
    successor = bound.successor
    by_level = bound.by_level
    beliefs = columns.beliefs
    for row in range(len(which)):
        point = which[row]
        for branch in range(law.slot.shape[1]):
            if used + len(by_level) * len(successor) > len(mixes.point):
                return row, used
            if bound_successor(law, points, mixes, bound, point, branch) <= 0:
                continue
            old_begin = points.mix[point, branch, BEGIN]
            old_end = points.mix[point, branch, END]
            fresh = points.fresh[point, branch]
            points.mix[point, branch, BEGIN] = used
            points.fresh[point, branch] = NO_POINT
            for level in range(len(status)):
                status[level] = UNTRIED

            level = bound.level[fresh] if fresh >= 0 else argmax(by_level, len(by_level))
            while status[level] == UNTRIED:
                # The old mix is the linear program's warm start.
                listed = 0
                old_depth = 0.0
                for k in range(old_begin, old_end):
                    source = mixes.point[k]
                    if bound.level[source] == level:
                        lp.shortlist[listed] = columns.of_point[source]
                        listed += 1
                        old_depth += mixes.weight[k] * bound.depth[source]
                plane = by_level[level] + old_depth

                if fresh >= 0:
                    count = sawtooth_mix(lp, successor, beliefs.table, columns.of_point[fresh])
                else:
                    first = beliefs.first[level]
                    last = beliefs.first[level + 1]
                    enough = plane - floors[row, branch]
                    count = best_mix(lp, successor, beliefs.table, columns.depth, first, last, listed, enough)
                new_depth = 0.0
                for k in range(count):
                    new_depth += lp.values[k] * columns.depth[lp.basis[k]]

                # A new point may pay off only through its own successors, so it is taken on a tie, and kept on one.
                if fresh >= 0 or new_depth > old_depth + TIE * abs(plane):
                    status[level] = REPLACED
                    by_level[level] = plane - new_depth
                    for k in range(count):
                        used = _append(mixes, used, beliefs.source[lp.basis[k]], lp.values[k])
                else:
                    status[level] = KEPT
                level = argmax(by_level, len(by_level))
                fresh = NO_POINT

            # The other levels' mixes are copied, so that all of a successor's lie together.
            for k in range(old_begin, old_end):
                if status[bound.level[mixes.point[k]]] != REPLACED:
                    used = _append(mixes, used, mixes.point[k], mixes.weight[k])
            points.mix[point, branch, END] = used
    return len(which), used


@helper
def _append(mixes: Mixes, used: int, point: int, weight: float) -> int:
    """Put a weighted point in the pool. Takes and returns how much of the pool is used."""
    mixes.point[used] = point
    mixes.weight[used] = weight
    return used + 1
