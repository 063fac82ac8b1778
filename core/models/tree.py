"""The shape of a supply network: a tree, given by each point's parent."""

from collections.abc import Sequence

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.errors import InputError

OUTSIDE = -1
"""The root's parent: a supplier that never runs out."""


class TreeError(InputError):
    """Parents that do not make one tree.

    Args:
        point: The one at fault.
        problem: What is wrong with its parent, and the mend.
    """

    def __init__(self, point: int, problem: str) -> None:
        super().__init__(f"parent[{point}]: {problem}")
        self.point = point
        self.problem = problem


class Tree:
    """Points that are numbered from 0, in any order.

    Args:
        parent: For each point, the one that supplies it, or `OUTSIDE`.
        labels: What errors call the points.

    Raises:
        TreeError: If a parent is missing, there are two roots, or there is a cycle.
    """

    def __init__(self, parent: Sequence[int], labels: Sequence[str]) -> None:
        self.size = len(parent)
        self.children: list[list[int]] = [[] for _ in parent]
        roots: list[int] = []
        for point, supplier in enumerate(parent):
            if not OUTSIDE <= supplier < self.size:
                raise TreeError(point, f"there is no point {supplier}; they count from 0 to {self.size - 1}")
            (roots if supplier == OUTSIDE else self.children[supplier]).append(point)
        if len(roots) > 1:
            first, second = (labels[root] for root in roots[:2])
            raise TreeError(roots[1], f"{second} is a second root, after {first}; give one of the two a parent")

        order = []
        waiting = roots.copy()
        while waiting:
            order.append(waiting.pop())
            waiting += reversed(self.children[order[-1]])
        if len(order) < self.size:
            cycle = _cycle(parent, min(set(range(self.size)) - set(order)))
            round_trip = " <- ".join(labels[point] for point in [*cycle, cycle[0]])
            raise TreeError(cycle[0], f"the supply runs in a cycle, {round_trip}; each point must lead to the root")

        self.parent: Ints = np.array(parent)
        self.root = roots[0]
        self.top_down: Ints = np.array(order)
        """The points in depth-first order, so each is followed by all that are below it."""
        self.is_leaf = np.array([not own for own in self.children])
        self.leaves: Ints = np.flatnonzero(self.is_leaf)
        self.is_chain = len(self.leaves) == 1
        self.depth: Ints = self.along_paths(np.ones(self.size)).astype(int) - 1

        sizes = np.ones(self.size, int)
        for point in self.top_down[:0:-1]:
            sizes[self.parent[point]] += sizes[point]
        self.begins = np.argsort(self.top_down)
        self.ends = self.begins + sizes
        """`[point]` each: the run of `top_down` that is at or below it."""

    def at_or_below(self, point: int) -> Ints:
        """The point, and all that it supplies, directly or not."""
        return self.top_down[self.begins[point] : self.ends[point]]

    def echelon_sums(self, values: Floats) -> Floats:
        """`[..., point]`: the sum of `values[..., point]` at and below each point."""
        running = np.zeros((*values.shape[:-1], self.size + 1))
        np.cumsum(values[..., self.top_down], axis=-1, out=running[..., 1:])
        return np.asarray(running[..., self.ends] - running[..., self.begins])

    def local_parts(self, sums: Ints) -> Ints:
        """`[point]`: the whole numbers whose `echelon_sums` are `sums[point]`."""
        of_children = np.bincount(self.parent + 1, sums, self.size + 1)[1:]
        return np.asarray(sums - of_children, np.int64)

    def along_paths(self, values: Floats) -> Floats:
        """`[point]`: the sum of `values[point]` from the root down to each point, with both ends."""
        sums = np.array(values, float)
        for point in self.top_down[1:]:
            sums[point] += sums[self.parent[point]]
        return sums

    def of_parents(self, values: Floats) -> Floats:
        """`[point]`: its parent's entry in `values[point]`, and 0 for the root."""
        return np.append(values, 0)[self.parent]


def _cycle(parent: Sequence[int], point: int) -> list[int]:
    """The cycle that the parents lead into from a point, beginning with its lowest."""
    seen = set()
    while point not in seen:
        seen.add(point)
        point = parent[point]
    cycle = [point]
    while parent[cycle[-1]] != point:
        cycle.append(parent[cycle[-1]])
    lowest = cycle.index(min(cycle))
    return cycle[lowest:] + cycle[:lowest]
