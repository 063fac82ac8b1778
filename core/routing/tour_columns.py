"""Tours within a linear program, and the proven shortest tour.

The formulation is that of Dantzig, Fulkerson and Johnson (1954), with optional visits. With x for the edges and z for
the visits, the edges at node i sum to 2 z_i. For any set S without node 0, and any k in it,

    sum of x within S <= sum of z over S - z_k.

These subtour constraints are too many to list, so they are added as they are violated.
"""

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.routing.min_cut import VIOLATION, min_cut, subtours
from stockgym.routing.program import Program, unit_near

LONGEST_EDGE = 512
"""About how many units of cost HiGHS sees in the longest edge, in `shortest_tour`."""


class TourColumns:
    """The columns and rows of a tour from node 0 through the nodes visited, or of no tour at all.

    Args:
        program: It gets them, with the tour's length as their cost.
        distance: [node, node], symmetric.
    """

    def __init__(self, program: Program, distance: Floats) -> None:
        self.program = program
        self.size = len(distance)
        self.tails, self.heads = np.triu_indices(self.size, 1)
        self.most_uses = np.where(self.tails == 0, 2, 1)
        """[edge]: a tour of one stop takes the same edge out and back."""
        self.visit = program.columns((self.size,), upper=1)
        self.edge = program.columns(self.most_uses.shape, distance[self.tails, self.heads], upper=self.most_uses)
        for node in range(self.size):
            incident = self.edge[(self.tails == node) | (self.heads == node)]
            program.row(0, 0, (1, incident), (-2, self.visit[node]))
            if node:
                program.row(0, np.inf, (1, self.visit[0]), (-1, self.visit[node]))

    def cut_subtours(self, solution: Floats) -> int:
        """Add subtour constraints that this solution violates. Returns how many."""
        sets, anchors = subtours(self._weights(solution), solution[self.visit])
        for inside, anchor in zip(sets, anchors, strict=True):
            edges = self.edge[inside[self.tails] & inside[self.heads]]
            visits = self.visit[inside & (np.arange(self.size) != anchor)]
            self.program.row(0, np.inf, (1, visits), (-1, edges))
        return len(sets)

    def cut_overloads(self, solution: Floats, load: Ints, vehicle: float) -> None:
        """Add the fractional capacity cut that this solution violates most, if there is one.

        The tour must enter any set of customers by at least the share of the vehicle that they get.

        Args:
            solution: Of the program.
            load: [customer]: the columns of this tour's loads.
            vehicle: Its capacity.
        """
        sink = self.size  # an extra node, to which each customer can pass twice its share
        capacity = np.zeros((self.size + 1, self.size + 1))
        capacity[:sink, :sink] = self._weights(solution)
        capacity[1:sink, sink] = 2 * solution[load] / vehicle
        flow, inside = min_cut(capacity, sink)
        if flow < capacity[:, sink].sum() - VIOLATION:
            crossing = self.edge[inside[self.tails] != inside[self.heads]]
            self.program.row(0, np.inf, (1, crossing), (-2 / vehicle, load[inside[1:sink]]))

    def read(self, solution: Floats) -> Ints | None:
        """The tour of a solution in whole numbers, from node 0; None if it has subtours."""
        linked = self._weights(solution) > 0.5
        tour = [0]
        while True:
            ahead = np.setdiff1d(np.flatnonzero(linked[tour[-1]]), tour)
            if not len(ahead):
                break
            tour.append(int(ahead[0]))
        stops = np.count_nonzero(solution[self.visit[1:]] > 0.5)
        return np.array(tour) if len(tour) == 1 + stops else None

    def fix(self, tour: Ints) -> None:
        """Bound the columns to this tour, which starts at node 0."""
        driven: Array = np.zeros((self.size, self.size))
        np.add.at(driven, (tour, np.roll(tour, 1)), 1)
        edge = (driven + driven.T)[self.tails, self.heads]
        visit = np.isin(np.arange(self.size), tour) & (len(tour) > 1)
        self.program.bound(self.visit, visit, visit)
        self.program.bound(self.edge, edge, edge)

    def _weights(self, solution: Floats) -> Floats:
        """[node, node]: how much each edge is used."""
        weights = np.zeros((self.size, self.size))
        weights[self.tails, self.heads] = solution[self.edge]
        return weights + weights.T


def shortest_tour(distance: Floats) -> Ints:
    """A proven shortest tour through all nodes, from node 0. It takes seconds for 50, and can take minutes from 100."""
    if len(distance) <= 3:
        return np.arange(len(distance))
    program = Program(money=unit_near(distance.max() / LONGEST_EDGE))
    columns = TourColumns(program, distance)
    program.bound(columns.visit, 1, 1)

    while True:  # cuts are much cheaper to find on the linear relaxation
        _, relaxed = program.run()
        if relaxed is None or not columns.cut_subtours(relaxed):
            break
    while True:
        solution = program.run_whole(columns.edge)
        tour = columns.read(solution)
        if tour is not None:
            return tour
        columns.cut_subtours(solution)
