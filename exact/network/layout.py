"""The axes of a table over a small network's states, and where it is cut off.

Each point has an axis for its stock and one for each shipment on the road, and its parent's come before its own. A leaf
with backlog needs only one, for its position: its cost a lead time later follows from that alone.
"""

import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.models.network import Network

FIRST_MARGIN = 1.5
"""In deviations of demand."""
GROWTH = 1.4


class Cuts(NamedTuple):
    """The limits of a table, each `[point]`."""

    position: Ints
    """The most that a point holds and has on the road."""
    order: Ints
    """The most in one shipment on the road."""
    backlog: Ints
    """Beyond this, a leaf's backlog is forgiven."""


def cuts_around(model: Network, levels: Ints, widenings: int) -> Cuts:
    """Limits around echelon levels. Each widening moves every one that is not the model's own by at least a unit."""
    tree = model.tree
    margin = FIRST_MARGIN * GROWTH**widenings
    deviation = model.deviation_below
    own_level = tree.local_parts(levels).clip(min=0)
    room = np.where(tree.is_leaf, 0.5, np.sqrt(model.lead_time)) * margin * deviation
    position = np.ceil(np.maximum(own_level, model.mean_below * model.lead_time) + room) + widenings
    order = np.ceil(model.mean_below + (1 + margin) * deviation) + widenings
    backlog = np.ceil(margin * deviation[tree.root] * model.total_lead_time**0.5) + widenings
    return Cuts(
        position=position.astype(int),
        order=np.minimum(order, np.minimum(position, model.shipment_limit)).astype(int),
        backlog=np.where(model.can_owe, backlog, 0).astype(int),
    )


class Layout:
    """Where a state lies in a table with these cuts."""

    def __init__(self, model: Network, cuts: Cuts) -> None:
        self.model = model
        self.cuts = cuts
        self.is_merged = model.can_owe
        """`[point]`: whether its one axis is its position."""
        self.axes: dict[int, range] = {}
        """For each point: that of its stock, and then those of the road, oldest first."""
        shape: list[int] = []
        for point in model.tree.top_down.tolist():
            on_road = 0 if self.is_merged[point] else model.lead_time[point] - 1
            self.axes[point] = range(len(shape), len(shape) + 1 + on_road)
            shape.append(int(cuts.backlog[point] + cuts.position[point]) + 1)
            shape += [int(cuts.order[point]) + 1] * on_road
        self.shape = tuple(shape)
        self.size = math.prod(shape)

    def along(self, axis: int, values: Array) -> Array:
        """A vector as an array that broadcasts along one axis of the table."""
        return values.reshape([-1 if own == axis else 1 for own in range(len(self.shape))])

    def is_valid(self) -> Array:
        """For each entry of the table, whether all its positions are within the cuts."""
        valid = np.ones(self.shape, bool)
        for axes in self.axes.values():
            held = sum(self.along(axis, np.arange(self.shape[axis])) for axis in axes)
            valid &= held < self.shape[axes[0]]
        return valid

    def locate(self, state: Floats) -> Ints:
        """`[axis, row]`: the valid entry that is nearest to each of `state[row, column]`."""
        model = self.model
        on_the_road = model.flows.on_the_road(state)
        index = np.zeros((len(self.shape), len(state)), np.int64)
        for point, axes in self.axes.items():
            stock = state[:, point] + self.is_merged[point] * on_the_road[:, point] + self.cuts.backlog[point]
            first = model.tree.size + model.flows.first_place[point]
            room = np.full(len(state), self.shape[axes[0]] - 1)
            for axis, units in zip(axes, [stock, *state[:, first : first + len(axes) - 1].T], strict=True):
                index[axis] = units.clip(0, np.minimum(room, self.shape[axis] - 1))
                room -= index[axis]
        return index
