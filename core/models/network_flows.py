"""One period of a supply network, written against the array API, so that it runs on NumPy and on torch.

Arrays here have the episodes as their last axis, `[point, row]`, which keeps each point's numbers together in memory.
An observation's columns are each point's net stock, and then each point's `lead_time - 1` shipments on the road, oldest
first. A state also ends with the last period's shipments, for `info` and for pictures.
"""

from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.models.tree import Tree

HALF_UP = 1e-8
"""Added before rounding, so that every half goes the same way."""


class Shipments(NamedTuple):
    """What leaves in a period, as `[point, row]`."""

    to_point: Any
    from_point: Any


class Closing(NamedTuple):
    """The end of a period."""

    columns: Any
    """`[column, row]`: the next state."""
    holding: Any
    """`[row]`: the cost of the stock, and of the goods on the road."""
    shortage: Any
    """`[row]`: the cost of the units that wait, or were lost."""


class Flows:
    """The dynamics of one network. In each method, `xp` is the namespace of the arrays.

    Args:
        tree: Its shape.
        lead_time: `[point]`.
        holding: `[point]`: the local rate.
        penalty: `[point]`.
        lost_sales: Whether unmet demand is lost.
    """

    def __init__(self, tree: Tree, lead_time: Ints, holding: Floats, penalty: Floats, lost_sales: bool) -> None:
        self.tree = tree
        self.lost_sales = lost_sales
        self.shown = int(lead_time.sum())
        """How many columns an observation has."""
        points = np.arange(tree.size)
        self.destination: Ints = np.repeat(points, lead_time - 1)
        """`[place on the road]`: the point that its shipment goes to."""
        self.first_place: Ints = np.cumsum(lead_time - 1) - (lead_time - 1)
        """`[point]`: the place of its oldest shipment on the road, if it has any."""

        # These are rows of the queue, which is the road followed by the new shipments.
        places = len(self.destination)
        self._arriving = np.where(lead_time > 1, self.first_place, places + points)
        is_newest = np.diff(self.destination, append=tree.size) > 0
        self._staying = np.where(is_newest, places + self.destination, np.arange(places) + 1)

        # With the points sorted by parent, the root comes first, and each point's children are a run.
        self._by_parent = np.argsort(tree.parent, kind="stable")
        self._rank = np.argsort(self._by_parent)
        self._supplier = tree.parent[self._by_parent[1:]]
        self._before_children = self._supplier.searchsorted(points, "left")
        self._last_child = self._supplier.searchsorted(points, "right")

        self._holding = holding[:, None]
        self._penalty = np.where(tree.is_leaf, penalty, 0)[:, None]
        self._road_holding = tree.of_parents(holding)[self.destination, None]

    def ship(self, xp: Any, stock: Any, requests: Any) -> Shipments:
        """Meet the requests, or cut them in proportion where a parent has too little.

        The running total of the children's shares is rounded. So the shares are whole, add up to the parent's stock,
        and are each less than a unit from the exact proportion.

        Args:
            xp: The arrays' namespace.
            stock: `[point, row]`.
            requests: `[point, row]`: whole numbers.
        """
        ordered = _rows(xp, requests, self._by_parent)
        available = _rows(xp, stock, self._supplier)
        if self.tree.is_chain:
            shipped = xp.minimum(ordered[1:], available)
            sent = _rows(xp, xp.concat([shipped, xp.zeros_like(stock[:1])]), self._before_children)
            sent[int(self.tree.leaves[0])] = 0
            return Shipments(_rows(xp, xp.concat([ordered[:1], shipped]), self._rank), sent)

        running = ordered.cumsum(0)
        before = _rows(xp, running, self._before_children)
        asked = _rows(xp, running, self._last_child) - before
        asked_of_parent = _rows(xp, asked, self._supplier)
        is_short = asked_of_parent > available
        share = available / xp.where(is_short, asked_of_parent, 1.0)
        so_far = running[1:] - _rows(xp, before, self._supplier)
        cut = xp.round(so_far * share + HALF_UP) - xp.round((so_far - ordered[1:]) * share + HALF_UP)
        shipped = xp.where(is_short, cut, ordered[1:])
        sent = xp.minimum(asked, _positive_part(xp, stock))
        return Shipments(_rows(xp, xp.concat([ordered[:1], shipped]), self._rank), sent)

    def close(self, xp: Any, columns: Any, shipments: Shipments, demand: Any) -> Closing:
        """Move the goods on, meet `demand[point, row]`, and count the costs, from the state `columns[column, row]`."""
        size = self.tree.size
        queue = xp.concat([columns[size : self.shown], shipments.to_point])
        road = _rows(xp, queue, self._staying)
        net = columns[:size] - shipments.from_point + _rows(xp, queue, self._arriving) - demand
        on_hand = _positive_part(xp, net)
        return Closing(
            columns=xp.concat([on_hand if self.lost_sales else net, road, shipments.to_point]),
            holding=_charged(xp, self._holding, on_hand) + _charged(xp, self._road_holding, road),
            shortage=_charged(xp, self._penalty, on_hand - net),
        )

    def on_the_road(self, state: Floats) -> Floats:
        """`[row, point]`: all that is on its way to each point, from NumPy's states or observations."""
        road = np.zeros((len(state), self.tree.size))
        places = state[:, self.tree.size : self.shown]
        waiting = np.unique(self.destination)
        if len(waiting):
            road[:, waiting] = np.add.reduceat(places, self.first_place[waiting], axis=1)
        return road


def _rows(xp: Any, values: Any, which: Ints) -> Any:
    return values[xp.asarray(which)]


def _positive_part(xp: Any, values: Any) -> Any:
    return xp.maximum(values, xp.zeros_like(values))


def _charged(xp: Any, rates: Floats, units: Any) -> Any:
    return xp.sum(xp.asarray(rates) * units, axis=0)
