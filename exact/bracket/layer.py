"""One period's points and nodes, and the array work around the compiled loops."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stockgym.arrays import Floats, Ints
from stockgym.clock import now, spend
from stockgym.exact.bracket import lower, upper, work
from stockgym.exact.bracket.hull import make_simplex
from stockgym.exact.bracket.law import Law
from stockgym.exact.bracket.points import Mixes, Nodes, index_by_level, joined, make_points

NEGLIGIBLE = 1e-10
"""A new point drops probabilities below this, which would keep it out of every mix that lacks them."""


class Survey(NamedTuple):
    """What `lower.survey` found, with a row for each point in `which` and a column for each branch."""

    which: Ints
    child: Ints
    nearest: Ints
    doubt: Floats


class Layer:
    """The points and nodes of one period. `after` holds the next period's; without a horizon, it is this layer."""

    def __init__(self, law: Law, bounds: Floats, deadline: float) -> None:
        """Start with the corners, whose values are at most `bounds[level, hidden]`, and a node for each."""
        levels, size = law.reward.shape
        self.law, self.deadline, self.after, self.corners = law, deadline, self, levels * size
        level, hidden = np.divmod(np.arange(self.corners), size)
        self.points = make_points(law, level, np.eye(size)[hidden], bounds.flatten(), np.arange(self.corners))
        # The first controller carries on as if the hidden state had stayed. Its vectors are a guess until evaluated.
        child = self._known_levels(bounds)[law.stock[level], hidden[:, None]] * size + hidden[:, None]
        self.nodes = Nodes(level, child, bounds[level])
        self.mixes, self.used, self.chain_length = Mixes(np.empty(0, np.int32), np.empty(0)), 0, 0
        self.flow = np.zeros(self.corners)
        """Each point's discounted visits under the optimistic policy."""
        self.scratch = np.empty((levels, size)), np.empty((len(law.entry), size)), np.empty((law.slots.shape[1], size))

    def __len__(self) -> int:
        return len(self.points.level)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.points, *self.nodes, *self.mixes))

    def add(self, belief: Floats, like: Ints, flow: Floats) -> Ints:
        """Add points, each with a copy of the node `like`, and on the plane of its corners. Returns their indices."""
        level, new = self.nodes.level[like], np.arange(len(like))
        plane = np.einsum("nh,nh->n", belief, self.points.upper[: self.corners].reshape(self.law.reward.shape)[level])
        self.points = joined(self.points, make_points(self.law, level, belief, plane, len(self.nodes.level) + new))
        self.nodes = joined(self.nodes, Nodes._make(array[like] for array in self.nodes))
        self.flow = np.concatenate([self.flow, flow])
        spend(work.CALL + work.STREAMED * self.nbytes)
        return len(self) - len(new) + new

    def extend(self, survey: Survey, row: Ints, branch: Ints) -> Ints:
        """Make points, in the next layer, of these successors. Returns their indices there."""
        law, point, like = self.law, survey.which[row], survey.nearest[row, branch]
        level = self.points.level[point]
        belief = self.points.ahead[point, law.slot[level, branch]] * law.likelihood[level, branch]
        chance = belief.sum(axis=1)
        belief[belief < NEGLIGIBLE * chance[:, None]] = 0
        belief /= belief.sum(axis=1, keepdims=True)
        # Many branches can lead to one belief. A sum with unrelated weights tells the others apart.
        signature = self.after.nodes.level[like] + (belief @ np.cos(np.arange(belief.shape[1])) / 4).round(12)
        _, distinct, inverse = np.unique(signature, return_index=True, return_inverse=True)
        flow = np.bincount(inverse, law.discount * self.flow[point] * chance).astype(float)
        new = self.after.add(belief[distinct], like[distinct], flow)
        self.points.fresh[point, branch] = new[inverse]
        return new

    def remix(self, which: Ints) -> None:
        """Find better mixes for these points' successors, as far as time allows."""
        (levels, size), after = self.law.reward.shape, self.after.points
        ceiling = upper.make_ceiling(self.law, after)
        index = index_by_level(np.arange(self.corners, len(after.level)), after.level, after.belief, levels)
        column = np.zeros(len(after.level), np.int64)
        column[index.source] = np.arange(len(index.source))
        simplex = make_simplex(size, len(index.source))
        scratch = simplex, ceiling.gain[index.source], column, np.empty(levels, np.int8)
        spend(work.CALL)
        floors = self.worth(which, self.nodes.child[self.points.node[which]])
        for rows in self._batches(len(which)):
            batch, floor = which[rows], floors[rows]
            while len(batch):
                simplex.work[0] = 0
                finished, self.used = upper.remix(
                    self.law, self.points, self.mixes, ceiling, batch, self.used, floor, index, scratch
                )
                spend(work.SCATTERED * int(simplex.work[0]) + self._bounding_cost(finished))
                batch, floor = batch[finished:], floor[finished:]
                if len(batch):
                    self._compact_mixes()

    def optimistic_step(self, which: Ints) -> tuple[Floats, Any]:
        """Rewards and a sparse matrix such that `reward + matrix @ after.points.upper` backs up these points."""
        ceiling = upper.make_ceiling(self.law, self.after.points)
        known, reward = self._known_levels(ceiling.corners.T), np.empty(len(which))
        starts, scratch = np.zeros(len(which) + 1, np.int32), (np.zeros(self.corners), np.empty(self.corners, np.int64))
        while True:
            chain = starts, np.empty(self.chain_length, np.int32), np.empty(self.chain_length)
            if upper.optimistic_step(self.law, self.points, self.mixes, ceiling, known, which, reward, chain, scratch):
                spend(work.CALL + work.WRITTEN * int(starts[-1]) + self._bounding_cost(len(which)))
                return reward, sparse.csr_array(chain[::-1], shape=(len(which), len(self.after)))
            self.chain_length = 4 * self.chain_length + 16 * self.corners

    def survey(self, which: Ints) -> Survey:
        """Compare the bounds at these points' successors, as far as time allows."""
        after, nodes = self.after.points, self.after.nodes
        ceiling = upper.make_ceiling(self.law, after)
        index = index_by_level(after.node, nodes.level, nodes.vector, len(self.law.reward))
        width = after.upper - np.einsum("nh,nh->n", after.belief, nodes.vector[after.node])
        corners = width[: self.corners].reshape(self.law.reward.shape)
        widths = corners, width - np.einsum("nh,nh->n", after.belief, corners[after.level])
        child = self.nodes.child[self.points.node[which]]
        worth, nearest, doubt, scores = (
            self.worth(which, child),
            child.copy(),
            np.zeros(child.shape),
            np.empty(len(width)),
        )
        for rows in self._batches(len(which)):
            found = worth[rows], child[rows], nearest[rows], doubt[rows]
            multiplications = lower.survey(
                self.law, self.points, self.mixes, ceiling, which[rows], widths, index, found, scores
            )
            spend(work.STREAMED * multiplications + self._bounding_cost(len(which[rows])))
        spend(work.CALL + work.SPARSE * (nodes.vector.size + after.belief.size))
        return Survey(which, child, nearest, doubt)

    def worth(self, which: Ints, child: Ints) -> Floats:
        """[row, branch]: what each child is worth at that successor of the point `which[row]`."""
        worth, successor = np.empty(child.shape), np.empty(self.law.reward.shape[1])
        lower.worth_of_children(self.law, self.points, which, child, self.after.nodes, worth, successor)
        spend(child.size * (work.BRANCH + work.SCATTERED * len(successor)))
        return worth

    def vectors(self, level: Ints, child: Ints) -> Floats:
        """The gamma vectors of nodes with these levels and children."""
        vectors = np.empty((len(level), self.law.reward.shape[1]))
        lower.back_up_nodes(self.law, level, child, self.after.nodes, vectors, self.scratch)
        size = vectors.shape[1]
        moving = work.STREAMED * vectors.size * size * self.law.slots.shape[1]
        branching = work.SCATTERED * child.size * size
        settling = work.SPARSE * (self.after.nodes.vector.size + len(self.law.reveal_chance))
        spend(work.CALL / 5 + moving + branching + settling)
        return vectors

    def back_up(self, which: Ints) -> tuple[Survey, Any]:
        """Improve both bounds at points whose nodes are nobody's children in this layer."""
        self.remix(which)
        reward, chain = self.optimistic_step(which)
        self.points.upper[which] = reward + chain @ self.after.points.upper
        survey, node = self.survey(which), self.points.node[which]
        self.nodes.vector[node] = self.vectors(self.nodes.level[node], survey.child)
        self.nodes.child[node] = survey.child
        return survey, chain

    def _bounding_cost(self, points: int) -> float:
        """The nominal seconds to bound every level at each successor of this many points."""
        return work.STREAMED * points * len(self.law.slot[0]) * self.law.reward.size

    def _known_levels(self, corners: Floats) -> Ints:
        """[stock, hidden]: the best level when the hidden state is known, given `corners[level, hidden]`."""
        return np.asarray((self.law.entry[:, None, :] + corners.T).argmax(axis=2))

    def _compact_mixes(self) -> None:
        """Move the mixes still in use to the front of a larger pool."""
        begin, end = self.points.mix.reshape(-1, 2).T
        lengths = end - begin
        self.used, ends = int(lengths.sum()), lengths.cumsum()
        source = np.arange(self.used) + np.repeat(end - ends, lengths)
        self.points.mix[:] = np.column_stack([ends - lengths, ends]).reshape(self.points.mix.shape)
        capacity = 5 * self.used // 2 + 4 * self.corners
        mixes = Mixes(np.empty(capacity, np.int32), np.empty(capacity))
        mixes.point[: self.used], mixes.weight[: self.used] = self.mixes.point[source], self.mixes.weight[source]
        self.mixes = mixes

    def _batches(self, count: int) -> Iterator[slice]:
        """Pieces of `range(count)` that are short enough to watch the clock between. They end at the deadline."""
        start, size = 0, 64
        while start < count and now() < self.deadline:
            began = now()
            yield slice(start, start + size)
            start += size
            if now() - began < 0.01:
                size *= 4
