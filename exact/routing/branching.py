"""Branch and cut on one linear program, which HiGHS solves again from its last basis at every node.

HiGHS's own branching takes no cuts on the way, and both subtours and the L-shaped method need them. Nodes are taken by
their bound, with a dive from each. Columns are branched on by tiers, and within one by their *pseudo-costs*: how much
branching on them has raised the bound so far.
"""

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from stockgym import clock
from stockgym.arrays import Floats, Ints
from stockgym.routing.program import Program

WHOLE = 1e-6
NOISE = 1e-13
"""A solution that looks whole and yet did not close its node is split on whatever is further than this from whole."""
TRIALS = 4
"""How many columns without a record are tried at one node, both ways."""
GUESS_EVERY = 25


class Problem(Protocol):
    program: Program

    def cutoff(self) -> float:
        """The bound from which a node is not worth opening."""

    def relax(self, whole: Ints, deadline: float) -> tuple[float, Floats | None]:
        """Solve the program with cuts: a bound, and the solution unless there is none. If it is whole, it is a plan."""

    def guess(self, solution: Floats, deadline: float) -> None:
        """Make a plan from a solution that is not whole. This may change the columns' bounds."""


class Node(NamedTuple):
    bound: float
    number: int
    changes: tuple[tuple[int, float, float], ...]
    """The place, lower bound and upper bound of each column that was branched on."""
    step: tuple[int, float] = (0, 0)
    """Which way the last of them went, 0 for down, and how far."""


class Tree:
    def __init__(self, problem: Problem, tiers: Sequence[Ints], most: Floats, bound: float) -> None:
        """`most` is the upper bound of each column of all the tiers, and `bound` one on the cost."""
        self.problem, self.columns, self.most = problem, np.concatenate(tiers), most
        self.tier = np.repeat(np.arange(len(tiers)), list(map(len, tiers)))
        self.gains, self.counts = np.zeros((2, 2, len(self.columns)))
        self.numbers, self.open, self.closed = count(1), [Node(bound, 0, ())], np.inf

    def search(self, deadline: float) -> float:
        """Returns the least bound of all nodes, open or closed."""
        node: Node | None = None
        visits = count()
        while (node or self.open) and clock.now() < deadline:
            node = node or heapq.heappop(self.open)
            value, solution = node.bound, None
            if value < self.problem.cutoff():
                self._bound(node.changes)
                value, solution = self.problem.relax(self.columns, deadline)
                if node.changes and solution is not None:
                    self._record(node.changes[-1][0], *node.step, value - node.bound)
                value = max(value, node.bound)
            children = (
                []
                if solution is None or value >= self.problem.cutoff()
                else self._split(node, value, solution, deadline)
            )
            if not children:
                self.closed = min(self.closed, value)
            elif solution is not None and next(visits) % GUESS_EVERY == 0:
                self.problem.guess(solution, deadline)
            node = children[0] if children else None
            for other in children[1:]:
                heapq.heappush(self.open, other)
        return min([self.closed, *(left.bound for left in (node, *self.open[:1]) if left)])

    def _bound(self, changes: Sequence[tuple[int, float, float]]) -> None:
        lower, upper = np.zeros(len(self.most)), self.most.copy()
        for place, low, high in changes:
            lower[place], upper[place] = max(lower[place], low), min(upper[place], high)
        self.problem.program.bound(self.columns, lower, upper)

    def _record(self, place: int, way: int, distance: float, gain: float) -> None:
        if distance > WHOLE and np.isfinite(gain):
            self.gains[way, place] += max(gain, 0) / distance
            self.counts[way, place] += 1

    def _split(self, node: Node, value: float, solution: Floats, deadline: float) -> list[Node]:
        """Its two children, with the more promising first; or none, if the solution is whole."""
        found = solution[self.columns]
        distances = np.array([found - np.floor(found), np.ceil(found) - found])
        apart = distances.min(axis=0)
        places = np.flatnonzero(apart > (WHOLE if apart.max() > WHOLE else NOISE))
        if not len(places):
            return []
        places = places[self.tier[places] == self.tier[places].min()]

        def child(place: int, way: int) -> Node:
            low, high = (np.ceil(found[place]), np.inf) if way else (0, np.floor(found[place]))
            return Node(value, next(self.numbers), (*node.changes, (place, low, high)), (way, distances[way, place]))

        untried = places[self.counts[:, places].min(axis=0) == 0]
        for place in untried[np.argsort(-distances[:, untried].min(axis=0))[:TRIALS]] if len(places) > 1 else ():
            for way in (0, 1):
                self._bound(child(place, way).changes)
                reached, _ = self.problem.program.run(deadline, self.problem.cutoff())
                self._record(place, way, distances[way, place], min(reached, self.problem.cutoff()) - value)
        usual = self.gains.sum(axis=1, keepdims=True) / self.counts.sum(axis=1, keepdims=True).clip(min=1)
        hopes = (distances * np.where(self.counts, self.gains / self.counts.clip(min=1), usual))[:, places]
        pick = (hopes + 1e-6).prod(axis=0).argmax()
        return [child(places[pick], way) for way in np.argsort(hopes[:, pick]).tolist()]
