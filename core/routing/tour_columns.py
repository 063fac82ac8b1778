"""Tours within a program, and the proven shortest tour."""

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled
from stockgym.routing.program import Program, unit_near

VIOLATION = 0.02
"""A cut is added only if the flow falls short by this much. A whole solution's falls short by 2, or not at all."""


class TourColumns:
    """A tour from node 0 through the nodes visited, or none at all. Subtours are cut off as they turn up."""

    def __init__(self, program: Program, distance: Floats) -> None:
        self.program, self.size = program, len(distance)
        self.ends = np.triu_indices(self.size, 1)
        self.most = np.where(self.ends[0] == 0, 2, 1)
        self.visit = program.columns((self.size,), upper=1)
        self.edge = program.columns(self.most.shape, distance[self.ends], upper=self.most)
        for node in range(self.size):
            program.row(0, 0, (1, self.edge[(self.ends[0] == node) | (self.ends[1] == node)]), (-2, self.visit[node]))
            if node:
                program.row(0, np.inf, (1, self.visit[0]), (-1, self.visit[node]))

    def _weights(self, solution: Floats) -> Floats:
        weights = np.zeros((self.size, self.size))
        weights[self.ends] = solution[self.edge]
        return weights + weights.T

    def cut_subtours(self, solution: Floats) -> int:
        """Two units must be able to flow from node 0 for each unit of a visit. Returns how many cuts were added."""
        sets, anchors = _unreached_sets(self._weights(solution), solution[self.visit])
        for inside, anchor in zip(sets, anchors, strict=True):
            edges = self.edge[inside[self.ends[0]] & inside[self.ends[1]]]
            self.program.row(0, np.inf, (1, self.visit[inside & (np.arange(self.size) != anchor)]), (-1, edges))
        return len(sets)

    def cut_overloads(self, solution: Floats, load: Ints, vehicle: float) -> None:
        """The tour must enter any set of customers by at least the share of the vehicle that they get."""
        room = np.zeros((self.size + 1,) * 2)
        room[:-1, :-1], room[1:-1, -1] = self._weights(solution), 2 * solution[load] / vehicle
        flow, inside = _least_cut(room, self.size)
        if flow < room[:, -1].sum() - VIOLATION:
            crossing = self.edge[inside[self.ends[0]] != inside[self.ends[1]]]
            self.program.row(0, np.inf, (1, crossing), (-2 / vehicle, load[inside[1:-1]]))

    def read(self, solution: Floats) -> Ints | None:
        """The tour of a solution in whole numbers, from node 0; None if it has subtours."""
        linked, tour = self._weights(solution) > 0.5, [0]
        while len(ahead := np.setdiff1d(np.flatnonzero(linked[tour[-1]]), tour)):
            tour.append(int(ahead[0]))
        return np.array(tour) if len(tour) == 1 + np.count_nonzero(solution[self.visit[1:]] > 0.5) else None

    def fix(self, tour: Ints) -> None:
        used: Array = np.zeros((self.size, self.size))
        np.add.at(used, (tour, np.roll(tour, 1)), 1)
        visit, edge = np.isin(np.arange(self.size), tour) & (len(tour) > 1), (used + used.T)[self.ends]
        self.program.bound(self.visit, visit, visit)
        self.program.bound(self.edge, edge, edge)


def shortest_tour(distance: Floats) -> Ints:
    """A proven optimum, from node 0. Seconds for 50 nodes, and it can be minutes from 100."""
    if len(distance) <= 3:
        return np.arange(len(distance))
    program = Program(money=unit_near(distance.max() / 512))
    columns = TourColumns(program, distance)
    program.bound(columns.visit, 1, 1)
    while (solution := program.run()[1]) is not None and columns.cut_subtours(solution):
        pass
    while (tour := columns.read(solution := program.run_whole(columns.edge))) is None:
        columns.cut_subtours(solution)
    return tour


@compiled
def _least_cut(room: Floats, sink: int) -> tuple[float, Array]:
    """The most flow from node 0, by shortest augmenting paths, and the nodes that can still send to the sink."""
    size, left, flow = len(room), room.copy(), 0.0
    onward, queue = np.empty(size, np.int64), np.empty(size, np.int64)
    while True:
        onward[:] = -1
        onward[sink], queue[0], done, queued = sink, sink, 0, 1
        while done < queued and onward[0] < 0:
            for node in range(size):
                if onward[node] < 0 and left[node, queue[done]] > 1e-9:
                    onward[node], queue[queued], queued = queue[done], node, queued + 1
            done += 1
        if onward[0] < 0:
            return flow, onward >= 0
        amount, node = np.inf, 0
        while node != sink:
            amount, node = min(amount, left[node, onward[node]]), onward[node]
        flow, node = flow + amount, 0
        while node != sink:
            left[node, onward[node]] -= amount
            left[onward[node], node] += amount
            node = onward[node]


@compiled
def _unreached_sets(weights: Floats, visit: Floats) -> tuple[Array, Ints]:
    """Sets that too little can flow into, each with the visit that shows it. The fullest visits are tried first."""
    size, found, waiting = len(visit), 0, visit.copy()
    sets, anchors = np.empty((size, size), np.bool_), np.empty(size, np.int64)
    waiting[0] = 0
    while waiting.max() > VIOLATION:
        anchor = int(waiting.argmax())
        flow, inside = _least_cut(weights, anchor)
        waiting[anchor] = 0
        if flow < 2 * visit[anchor] - VIOLATION:
            for node in range(size):
                sets[found, node], waiting[node] = inside[node], 0 if inside[node] else waiting[node]
            anchors[found], found = anchor, found + 1
    return sets[:found], anchors[:found]
