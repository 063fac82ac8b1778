"""One period's points and nodes. Its methods prepare the arrays for the compiled loops, and count their work."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from stockgym.arrays import Floats, Ints
from stockgym.clock import now, spend
from stockgym.exact.bracket import lower, upper, work
from stockgym.exact.bracket.law import Law
from stockgym.exact.bracket.lower import Comparison
from stockgym.exact.bracket.points import (
    Nodes,
    compact_mixes,
    empty_mixes,
    index_by_level,
    joined,
    make_points,
    row_dots,
)

NEGLIGIBLE = 1e-10
"""A new point drops probabilities below this, which would keep it out of every mix that lacks them."""
FIRST_BATCH = 64
"""How many points are handled before the first look at the clock."""
SHORT_BATCH_SECONDS = 0.01
"""After a batch that took less, the next is four times as large."""


class Layer:
    """The points and nodes of one period. It starts with the corners, and a node for each.

    In the methods, `which` lists some of the points, and a *row* is a place in that list.

    Args:
        law: The period's law.
        corner_bounds: [level, hidden]: upper bounds on Q at the corners.
        deadline: The time at which long operations stop early.

    Attributes:
        next: The next period's layer. Without a horizon, it is this one.
        corners: How many of the points are corners.
        occupancy: [point]: its discounted visits under the optimistic policy.
    """

    def __init__(self, law: Law, corner_bounds: Floats, deadline: float) -> None:
        levels, size = law.reward.shape
        self.law = law
        self.deadline = deadline
        self.next = self
        self.corners = levels * size

        corner = np.arange(self.corners)
        level, hidden = np.divmod(corner, size)
        self.points = make_points(law, level, np.eye(size)[hidden], upper=corner_bounds.flatten(), node=corner)
        self.occupancy = np.zeros(self.corners)
        self.mixes = empty_mixes(0)

        # The first controller carries on as if the hidden state had stayed. Its vectors are a guess until evaluated.
        child_level = self._corner_policy(corner_bounds)[law.stock[level], hidden[:, None]]
        self.nodes = Nodes(level=level, child=child_level * size + hidden[:, None], alpha=corner_bounds[level])

        self._mixes_used = 0
        self._step_capacity = 0
        self._backup_room = lower.make_backup_room(law)

    def __len__(self) -> int:
        return len(self.points.level)

    @property
    def nbytes(self) -> int:
        """The memory that its points, nodes and mixes take."""
        return sum(array.nbytes for array in (*self.points, *self.nodes, *self.mixes))

    def add_points(self, belief: Floats, like: Ints, occupancy: Floats) -> Ints:
        """Add points, whose upper values start on the plane through their corners.

        Args:
            belief: [new point, hidden].
            like: [new point]: a node. The point takes that node's level, and a copy of the node as its own.
            occupancy: [new point].

        Returns:
            The new points' indices.
        """
        level = self.nodes.level[like]
        corner_bounds = self.points.upper[: self.corners].reshape(self.law.reward.shape)
        plane = row_dots(belief, corner_bounds[level])
        new_points = len(self) + np.arange(len(like))
        new_nodes = len(self.nodes.level) + np.arange(len(like))

        self.points = joined(self.points, make_points(self.law, level, belief, upper=plane, node=new_nodes))
        self.nodes = joined(self.nodes, Nodes._make(array[like] for array in self.nodes))
        self.occupancy = np.concatenate([self.occupancy, occupancy])
        spend(work.CALL + work.STREAMED * self.nbytes)
        return new_points

    def expand(self, comparison: Comparison, row: Ints, branch: Ints) -> Ints:
        """Make points of these successors, at the optimistic policy's levels. Returns their indices in `next`."""
        law = self.law
        point = comparison.which[row]
        level = self.points.level[point]
        like = comparison.optimistic_node[row, branch]

        belief = self.points.predicted[point, law.slot[level, branch]] * law.likelihood[level, branch]
        chance = belief.sum(axis=1)
        belief[belief < NEGLIGIBLE * chance[:, None]] = 0
        belief /= belief.sum(axis=1, keepdims=True)

        # Many branches can lead to one point, so they are merged by a hash: the level, plus a fraction for the belief.
        unrelated_weights = np.cos(np.arange(belief.shape[1]))
        key = self.next.nodes.level[like] + (belief @ unrelated_weights / 4).round(12)
        _, distinct, inverse = np.unique(key, return_index=True, return_inverse=True)
        occupancy = np.bincount(inverse, law.discount * self.occupancy[point] * chance).astype(float)

        new = self.next.add_points(belief[distinct], like[distinct], occupancy)
        self.points.fresh[point, branch] = new[inverse]
        return new

    def back_up(self, which: Ints) -> tuple[Comparison, Any]:
        """Back up both bounds once, at points whose nodes are nobody's children in this layer.

        Returns:
            What `compare_bounds` found, and the matrix of `optimistic_step`.
        """
        self.improve_mixes(which)
        reward, chain = self.optimistic_step(which)
        self.points.upper[which] = reward + chain @ self.next.points.upper

        comparison = self.compare_bounds(which)
        node = self.points.node[which]
        self.nodes.alpha[node] = self.alpha_vectors(self.nodes.level[node], comparison.child)
        self.nodes.child[node] = comparison.child
        return comparison, chain

    def improve_mixes(self, which: Ints) -> None:
        """Find better mixes for these points' successors, as far as time allows."""
        bound = upper.make_upper_bound(self.law, self.next.points)
        lp, columns = upper.make_program(bound)
        status = np.empty(len(self.law.reward), np.int8)
        spend(work.CALL)
        all_floors = self.child_values(which, self._children(which))

        for rows in self._batches(len(which)):
            batch = which[rows]
            floors = all_floors[rows]
            while len(batch):
                lp.work[0] = 0
                finished, self._mixes_used = upper.improve_mixes(
                    self.law, self.points, self.mixes, bound, batch, floors, self._mixes_used, columns, lp, status
                )
                spend(work.SCATTERED * int(lp.work[0]) + self._bounding_cost(finished))
                batch = batch[finished:]
                floors = floors[finished:]
                if len(batch):  # the pool is full
                    self.mixes, self._mixes_used = compact_mixes(self.points, self.mixes, spare=4 * self.corners)

    def optimistic_step(self, which: Ints) -> tuple[Floats, Any]:
        """One period under the policy that is greedy on the upper bound.

        Returns:
            `reward[row]`, and the sparse, discounted `chain[row, next point]`. The points' backed-up upper values are
            `reward + chain @ next.points.upper`.
        """
        bound = upper.make_upper_bound(self.law, self.next.points)
        corner_policy = self._corner_policy(bound.corners.T)
        sums = upper.CornerSums(chance=np.zeros(self.corners), touched=np.empty(self.corners, np.int64))
        while True:
            step = upper.Step(
                reward=np.empty(len(which)),
                starts=np.zeros(len(which) + 1, np.int32),
                targets=np.empty(self._step_capacity, np.int32),
                chances=np.empty(self._step_capacity),
            )
            if upper.optimistic_step(self.law, self.points, self.mixes, bound, corner_policy, which, step, sums):
                break
            self._step_capacity = 4 * self._step_capacity + 16 * self.corners

        spend(work.CALL + work.WRITTEN * int(step.starts[-1]) + self._bounding_cost(len(which)))
        chain = sparse.csr_array((step.chances, step.targets, step.starts), shape=(len(which), len(self.next)))
        return step.reward, chain

    def compare_bounds(self, which: Ints) -> Comparison:
        """Find the best child and the residual at these points' successors, as far as time allows."""
        next_points = self.next.points
        next_nodes = self.next.nodes
        bound = upper.make_upper_bound(self.law, next_points)
        alphas = index_by_level(next_points.node, next_nodes.level, next_nodes.alpha, len(self.law.reward))
        gaps = lower.make_gaps(self.law, next_points, next_nodes)
        scores = np.empty(len(self.next))

        child = self._children(which)
        values = self.child_values(which, child)
        found = Comparison(which=which, child=child, optimistic_node=child.copy(), residual=np.zeros(child.shape))
        for rows in self._batches(len(which)):
            batch = Comparison._make(array[rows] for array in found)
            multiplications = lower.compare_bounds(
                self.law, self.points, self.mixes, bound, gaps, alphas, batch, values[rows], scores
            )
            spend(work.STREAMED * multiplications + self._bounding_cost(len(batch.which)))
        spend(work.CALL + work.SPARSE * (next_nodes.alpha.size + next_points.belief.size))
        return found

    def child_values(self, which: Ints, child: Ints) -> Floats:
        """[row, branch]: what `child[row, branch]` is worth at that successor of the point `which[row]`."""
        size = self.law.reward.shape[1]
        values = np.empty(child.shape)
        lower.fill_child_values(self.law, self.points, which, child, self.next.nodes, values, np.empty(size))
        spend(child.size * (work.BRANCH + work.SCATTERED * size))
        return values

    def alpha_vectors(self, level: Ints, child: Ints) -> Floats:
        """[node, hidden]: the alpha vectors of nodes that have `level[node]` and `child[node, branch]`."""
        size = self.law.reward.shape[1]
        alpha = np.empty((len(level), size))
        lower.back_up_nodes(self.law, level, child, self.next.nodes, alpha, self._backup_room)
        moving = work.STREAMED * alpha.size * size * self.law.slot_move.shape[1]
        branching = work.SCATTERED * child.size * size
        revealing = work.SPARSE * (self.next.nodes.alpha.size + len(self.law.reveal_chance))
        spend(work.LIGHT_CALL + moving + branching + revealing)
        return alpha

    def _children(self, which: Ints) -> Ints:
        """[row, branch]: a copy of the children of these points' nodes."""
        return self.nodes.child[self.points.node[which]]

    def _corner_policy(self, corners: Floats) -> Ints:
        """[stock, hidden]: the best level when the hidden state is known, given Q as `corners[level, hidden]`."""
        return np.asarray((self.law.entry[:, None, :] + corners.T).argmax(axis=2))

    def _bounding_cost(self, points: int) -> float:
        """The nominal seconds to bound every level at each successor of this many points."""
        return work.STREAMED * points * len(self.law.slot[0]) * self.law.reward.size

    def _batches(self, count: int) -> Iterator[slice]:
        """Pieces of `range(count)` that are short enough to watch the clock between. They end at the deadline."""
        start = 0
        size = FIRST_BATCH
        while start < count and now() < self.deadline:
            began = now()
            yield slice(start, start + size)
            start += size
            if now() - began < SHORT_BATCH_SECONDS:
                size *= 4
