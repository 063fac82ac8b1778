"""A period of a small network as a series of stages, each of which touches only a few axes of the table.

Forwards, each point gets its shipment, children before parents, so that a parent ships only what it began with. Then
the leaves meet their demands. A backup goes through these in reverse, so no transition matrix is ever built, and the
shipments are never listed together.
"""

import math
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.network.balance import balance, newsvendor
from stockgym.exact.network.layout import Layout
from stockgym.policy import Policy

CALL_SECONDS = 1e-4
ENTRY_SECONDS = 7e-9
"""Nominal seconds in a backup: for each point, and for each point and entry of the table."""


def nominal_backup_seconds(layout: Layout) -> float:
    """The work in one backup."""
    return (layout.model.tree.size + 1) * (CALL_SECONDS + ENTRY_SECONDS * layout.size)


class Stages:
    """The backup of a table.

    Args:
        layout: Its axes.
        charges_cuts: Whether backlog that is cut off is charged more than it would have cost, and not forgiven.
    """

    def __init__(self, layout: Layout, charges_cuts: bool = False) -> None:
        self._charges_cuts = charges_cuts
        self.layout = layout
        self.model = layout.model
        self.is_valid = layout.is_valid()
        self._costs = np.where(self.is_valid, self._period_costs(), np.inf)
        self._sales = {leaf: self._sales_matrix(leaf) for leaf in self.model.tree.leaves.tolist()}

    def _period_costs(self) -> Floats:
        """The expected cost of the period, for each entry that the shipments and arrivals lead to."""
        model = self.model
        layout = self.layout
        costs = np.zeros(layout.shape)
        road_rates = model.tree.of_parents(np.array(model.holding))
        for point, (first, *road) in layout.axes.items():
            units = np.arange(layout.shape[first]) - layout.cuts.backlog[point]
            if layout.is_merged[point]:
                own = balance(model).functions.of_position[point](units)
                own += road_rates[point] * (model.lead_time[point] - 1) * model.mean_demand[point]
                own += self._cut_costs(point) if self._charges_cuts else 0
            elif model.tree.is_leaf[point]:
                own = newsvendor(model.demand_laws[point], model.holding[point], model.penalty[point])(units)
            else:
                own = units * float(model.holding[point])
            costs += layout.along(first, own)
            for axis in road:
                costs += layout.along(axis, road_rates[point] * np.arange(layout.shape[axis]))
        return costs

    def _cut_costs(self, leaf: int) -> Floats:
        """Along a leaf's axis: a generous price for the backlog that this period's demand takes beyond the cut.

        Each such unit waits for the whole lead time, and for all the backlog before it, at the pace that the limits on
        shipments leave to spare. It pays the dearest rates meanwhile, and all of that is doubled.
        """
        model = self.model
        law = model.demand_laws[leaf]
        size = self.layout.shape[self.layout.axes[leaf][0]]
        spare = (np.minimum(model.shipment_limit, self.layout.cuts.order) - model.mean_below).min()
        beyond = np.arange(1, len(law))
        waiting = model.total_lead_time + (self.layout.cuts.backlog[leaf] + beyond) / spare
        prices = 2 * (model.penalty[leaf] + max(model.holding)) * beyond * waiting
        return np.array([law[place + 1 :] @ prices[: max(len(law) - place - 1, 0)] for place in range(size)])

    def _sales_matrix(self, leaf: int) -> Floats:
        """`[before, after]`: the chances of a leaf's first axis. What would fall below it stays at its bottom."""
        size = self.layout.shape[self.layout.axes[leaf][0]]
        law = np.pad(self.model.demand_laws[leaf], (0, size))
        taken = np.subtract.outer(np.arange(size), np.arange(size))
        chances = np.where(taken >= 0, law[taken], 0)
        chances[:, 0] = law[::-1].cumsum()[::-1][:size]
        return chances

    def backup(self, values: Floats, kept: dict[int, Floats] | None = None) -> Floats:
        """The Bellman operator. Entries that are not valid must be finite, and come out as 0.

        Args:
            values: The relative values.
            kept: If given, it gets for each point the values just after its shipment.
        """
        layout = self.layout
        for leaf, chances in self._sales.items():
            values = _along_axis(chances, values, layout.axes[leaf][0])
        values = values + self._costs
        for point in self.model.tree.top_down.tolist():
            if kept is not None:
                kept[point] = values
            values = self._to_stock(values, point) if len(layout.axes[point]) == 1 else self._to_road(values, point)
        return np.where(self.is_valid, values, 0)

    def most_shipped(self, point: int) -> int:
        """The largest shipment that the table allows."""
        return min(int(self.model.shipment_limit[point]), self.layout.shape[self.layout.axes[point][-1]] - 1)

    def _to_stock(self, values: Floats, point: int) -> Floats:
        """The least over a shipment that adds to the point's one axis. Each pass doubles the range that is covered."""
        best = values.copy()
        view = self._moved(best, point)
        most = self.most_shipped(point)
        covered = 1
        while covered <= most:
            units = min(covered, most + 1 - covered)
            before, after = self._parent_slices(point, units)
            np.minimum(view[before, :-units], view[after, units:], out=view[before, :-units])
            covered += units
        return best

    def _to_road(self, values: Floats, point: int) -> Floats:
        """The least over a shipment that joins the road, while the oldest there arrives."""
        axes = self.layout.axes[point]
        best = np.take(values, [0], axes[-1])
        view = self._moved(best, point)[:, 0]
        for units in range(1, self.most_shipped(point) + 1):
            before, after = self._parent_slices(point, units)
            np.minimum(view[before], self._moved(values, point)[after, units], out=view[before])
        stocks, arrivals = np.ogrid[: self.layout.shape[axes[0]], : self.layout.shape[axes[1]]]
        return np.take(best.squeeze(axes[-1]), stocks + arrivals, axes[0], mode="clip")

    def _moved(self, values: Floats, point: int) -> Floats:
        """A view whose first axes are the parent's stock, which has one entry for the root, and the point's last."""
        parent = self.model.parent[point]
        last = self.layout.axes[point][-1]
        if parent < 0:
            return np.moveaxis(values, last, 0)[None]
        return np.moveaxis(values, (self.layout.axes[parent][0], last), (0, 1))

    def _parent_slices(self, point: int, units: int) -> tuple[slice, slice]:
        """The parent's stocks that can ship this many units, and what they are left with."""
        if self.model.parent[point] < 0:
            return slice(None), slice(None)
        return slice(units, None), slice(None, -units)


def _along_axis(matrix: Floats, values: Floats, axis: int) -> Floats:
    """The product of a matrix with one axis of a table."""
    later = math.prod(values.shape[axis + 1 :])
    if later == 1:
        return (values.reshape(-1, len(matrix)) @ matrix.T).reshape(values.shape)
    return np.asarray(matrix @ values.reshape(-1, len(matrix), later)).reshape(values.shape)


class GreedyPolicy(Policy):
    """The shipments that are best under some relative values. A state beyond the cuts counts as the nearest within."""

    deterministic = True

    def __init__(self, stages: Stages, values: Floats) -> None:
        self._layout = stages.layout
        self._most = [stages.most_shipped(point) for point in range(stages.model.tree.size)]
        self._after: dict[int, Floats] = {}
        stages.backup(values, self._after)
        self.observation_space = stages.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        model = self._layout.model
        index = self._layout.locate(observations.astype(float))
        shipments = np.zeros((len(observations), model.tree.size))
        for point in model.tree.top_down[::-1].tolist():
            shipments[:, point] = self._ship(index, point)
        return model.actions_for(shipments), None

    def _ship(self, index: Ints, point: int) -> Ints:
        """Choose a point's shipment, and move `index[axis, row]` on to where it leads."""
        layout = self._layout
        axes = layout.axes[point]
        parent = layout.model.parent[point]
        if len(axes) > 1:
            index[axes[0]] += index[axes[1]]
            index[axes[1:-1]] = index[axes[2:]]
            index[axes[-1]] = 0
        move = np.zeros(len(index), np.int64)
        move[axes[-1]] = 1
        most = np.minimum(layout.shape[axes[-1]] - 1 - index[axes[-1]], self._most[point])
        if parent >= 0:
            move[layout.axes[parent][0]] = -1
            most = np.minimum(most, index[layout.axes[parent][0]])
        strides = np.cumprod([1, *layout.shape[:0:-1]])[::-1]
        tried = np.minimum(np.arange(self._most[point] + 1), most[:, None])
        entries = (strides @ index)[:, None] + strides @ move * tried
        units: Ints = self._after[point].take(entries).argmin(axis=1)
        index += np.outer(move, units)
        return units
