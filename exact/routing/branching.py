"""Branch and cut on one linear program, which HiGHS solves again from its last basis at every node.

HiGHS's own branching takes no cuts on the way, and both subtours and the L-shaped method need them. Nodes are taken by
their bound, with a dive from each. Columns are branched on by tiers, and within one by their *pseudo-costs*: how much
branching on them has raised the bound so far. Strong branching gives a column its first record.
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
"""A value this near to a whole number counts as one."""
NOISE = 1e-13
"""A solution that looks whole and yet did not close its node is split on whatever is further than this from whole."""
TRIALS = 4
"""How many columns without a record are tried at one node, both ways."""
GUESS_EVERY = 25
"""A solution is rounded to a plan at one in this many of the nodes that are split."""
LEAST_GAIN = 1e-6
"""Added to the gain of each way, so that a way that gains nothing does not hide the other in their product."""
DOWN = 0
UP = 1


class Problem(Protocol):
    """What `Tree` minimises. It keeps the best plan so far itself."""

    program: Program

    def cutoff(self) -> float:
        """The bound from which a node is not worth opening."""

    def relax(self, whole: Ints, deadline: float) -> tuple[float, Floats | None]:
        """Solve the program with cuts: a bound, and the solution unless there is none. If it is whole, it is a plan."""

    def guess(self, solution: Floats, deadline: float) -> None:
        """Make a plan from a solution that is not whole. This may change the columns' bounds."""


class Branch(NamedTuple):
    """The rounding of one column, down or up."""

    place: int
    """Among the tree's columns."""
    way: int
    value: float
    """What the column was in the parent's solution."""

    @property
    def distance(self) -> float:
        """How far the column must move."""
        return float(np.ceil(self.value) - self.value if self.way == UP else self.value - np.floor(self.value))


class Node(NamedTuple):
    """A part of the search. Nodes are ordered by their bound, and then by their age."""

    bound: float
    number: int
    branches: tuple[Branch, ...]
    """All from the root down."""


class Tree:
    """The search tree of one problem.

    Args:
        problem: What is minimised.
        tiers: The columns that must be whole. A tier is branched on only when all before it are whole.
        most: The upper bound of each of those columns, tier after tier.
        bound: A lower bound on the cost.
    """

    def __init__(self, problem: Problem, tiers: Sequence[Ints], most: Floats, bound: float) -> None:
        self.problem = problem
        self.columns = np.concatenate(tiers)
        self.most = most
        self.tier = np.repeat(np.arange(len(tiers)), [len(tier) for tier in tiers])
        self.gains = np.zeros((2, len(self.columns)))
        """[way, place]: the sum of the bound's rises for each unit of distance."""
        self.counts = np.zeros((2, len(self.columns)))
        """[way, place]: how many rises are in that sum."""
        self.numbers = count(1)
        self.open = [Node(bound=bound, number=0, branches=())]
        self.least_closed = np.inf

    def search(self, deadline: float) -> float:
        """Search until no node is open, or until the deadline. Returns the least bound of all nodes, open or closed."""
        diving: Node | None = None
        splits = 0
        while (diving or self.open) and clock.now() < deadline:
            node = diving or heapq.heappop(self.open)
            diving = None
            bound, solution = self._solve(node, deadline)
            if solution is None or bound >= self.problem.cutoff():
                self.least_closed = min(self.least_closed, bound)
                continue
            children = self._split(node, bound, solution, deadline)
            if not children:
                self.least_closed = min(self.least_closed, bound)
                continue
            if splits % GUESS_EVERY == 0:
                self.problem.guess(solution, deadline)
            splits += 1
            diving, other = children
            heapq.heappush(self.open, other)
        unfinished = [node.bound for node in (diving, *self.open[:1]) if node]
        return min([self.least_closed, *unfinished])

    def _solve(self, node: Node, deadline: float) -> tuple[float, Floats | None]:
        """The node's bound, and its solution unless it has none of interest."""
        if node.bound >= self.problem.cutoff():
            return node.bound, None
        self._restrict_to(node.branches)
        bound, solution = self.problem.relax(self.columns, deadline)
        if node.branches and solution is not None:
            self._record(node.branches[-1], bound - node.bound)
        return max(bound, node.bound), solution

    def _restrict_to(self, branches: Sequence[Branch]) -> None:
        lower = np.zeros(len(self.most))
        upper = self.most.copy()
        for place, way, value in branches:
            if way == UP:
                lower[place] = max(lower[place], np.ceil(value))
            else:
                upper[place] = min(upper[place], np.floor(value))
        self.problem.program.bound(self.columns, lower, upper)

    def _record(self, branch: Branch, gain: float) -> None:
        if branch.distance > WHOLE and np.isfinite(gain):
            self.gains[branch.way, branch.place] += max(gain, 0) / branch.distance
            self.counts[branch.way, branch.place] += 1

    def _split(self, node: Node, bound: float, solution: Floats, deadline: float) -> list[Node]:
        """The node's two children, with the more promising first; or none, if the solution is whole."""
        values = solution[self.columns]
        distances = np.array([values - np.floor(values), np.ceil(values) - values])
        from_whole = distances.min(axis=0)
        places = np.flatnonzero(from_whole > (WHOLE if from_whole.max() > WHOLE else NOISE))
        if not len(places):
            return []
        places = places[self.tier[places] == self.tier[places].min()]

        if len(places) > 1:
            untried = places[self.counts[:, places].min(axis=0) == 0]
            most_fractional = untried[np.argsort(-from_whole[untried])[:TRIALS]]
            for place in most_fractional:
                for way in (DOWN, UP):
                    self._try(node, bound, Branch(place=place, way=way, value=values[place]), deadline)

        expected_gains = (distances * self._pseudo_costs())[:, places]
        pick = (expected_gains + LEAST_GAIN).prod(axis=0).argmax()
        place = places[pick]
        children = []
        for way in np.argsort(expected_gains[:, pick]).tolist():
            branch = Branch(place=place, way=way, value=values[place])
            children.append(Node(bound=bound, number=next(self.numbers), branches=(*node.branches, branch)))
        return children

    def _try(self, node: Node, bound: float, branch: Branch, deadline: float) -> None:
        """Strong branching: solve one child without new cuts, only to record its gain."""
        self._restrict_to((*node.branches, branch))
        reached, _ = self.problem.program.run(deadline, self.problem.cutoff())
        self._record(branch, min(reached, self.problem.cutoff()) - bound)

    def _pseudo_costs(self) -> Floats:
        """[way, place]: the mean gain for a unit of distance. A column without a record gets the mean of all."""
        usual = self.gains.sum(axis=1, keepdims=True) / self.counts.sum(axis=1, keepdims=True).clip(min=1)
        return np.asarray(np.where(self.counts, self.gains / self.counts.clip(min=1), usual))
