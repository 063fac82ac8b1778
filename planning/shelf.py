"""An ageing shelf, simulated on paths of demand. The oldest stock is sold first, and unmet demand is lost.

Units leave in the order in which they came, so three running totals tell all: what has `arrived`, what has `expired`,
sold or not, and what is `gone`. A demand D makes

    gone = max(min(gone + D, arrived), expired).

Later orders follow a `Rule`, in the manner of Broekmeulen and van Donselaar (2009): it orders up to a level, and does
not count the stock that is expected to expire first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled
from stockgym.planning.later_orders import Schedule
from stockgym.planning.limits import Limits
from stockgym.planning.shelf_forecast import MOST_PATHS, DemandPaths, Laws, cut_time
from stockgym.planning.terms import DIGITS

FEWEST_PATHS = 128
WORK = 600_000
"""About how many steps one run over all paths may take."""
BY_RULE = -1.0
"""In the place of the next order: it follows the rule too."""


class Lot(NamedTuple):
    """Some stock, or an open order, in counts. Times are in periods from now."""

    quantity: float
    arrives: float
    expires: float


class Rule(NamedTuple):
    """An order is the least that reaches: the demand that it covers + `safety` * spread - `reliance` * stock.

    The demand is the mean, the spread is about its standard deviation, and the stock is what will still be there to
    sell if demand runs at its mean.
    """

    safety: float
    reliance: float = 1.0
    lax: float = 0.0
    chance: float = 0.0
    """The chance with which `lax` takes the place of `safety`, for each order."""


class Outcome(NamedTuple):
    """The means over the paths."""

    lost: Floats
    """[piece]: the demand that is not met."""
    wasted: Floats
    """[piece]: what expires at its end."""
    held: Floats
    """[piece]: what is kept beyond its end."""
    order: float
    """The next order."""


class _Totals(NamedTuple):
    """By piece: the running totals of the lots, and the numbers of orders that add to them."""

    arrived: Floats
    expired: Floats
    orders_arrived: Ints
    orders_expired: Ints


class _Orders(NamedTuple):
    """By order: the pieces at whose start something happens to it, and what the rule needs."""

    placed: Ints
    arrives: Ints
    ends: Ints
    """When the next one arrives, or this one expires, if that is sooner."""
    expected: Floats
    """[order, piece from its placing, path]: the mean demand."""
    spread: Floats


class Shelf:
    """An item's stock from now to a horizon.

    Args:
        laws: The forecast.
        belief: [state], in the first period.
        lots: The stock and the open orders.
        schedule: When the next order arrives, and those after it.
        life: The periods from an order's arrival to its expiry.
        limits: The orders that can be placed.
        horizon: When the simulation ends. It is no sooner than the next order's expiry, or the end of its cycle.

    Attributes:
        edges: [piece + 1], the times between the pieces.
        paths: The demand.
    """

    def __init__(
        self,
        *,
        laws: Laws,
        belief: Floats,
        lots: Sequence[Lot],
        schedule: Schedule,
        life: float,
        limits: Limits,
        horizon: float,
    ) -> None:
        self.lots = lots
        self.schedule = schedule
        self.life = life
        self.limits = limits
        arrivals = np.arange(schedule.arrival, horizon - 10**-DIGITS, schedule.cycle)
        placings = np.append(0, arrivals[1:] - schedule.lead_time)
        quantities, comes, goes = np.array(lots, float).reshape(-1, 3).T
        self.edges = cut_time([*arrivals, *placings, *(arrivals + life), *comes, *goes], horizon)

        pieces = np.arange(len(self.edges) - 1)
        self._totals = _Totals(
            arrived=_running_total(self.piece(comes), quantities, len(pieces)),
            expired=_running_total(np.searchsorted(self.edges[1:], goes.round(DIGITS)), quantities, len(pieces)),
            orders_arrived=np.searchsorted(self.piece(arrivals), pieces, side="right"),
            orders_expired=np.searchsorted((arrivals + life).round(DIGITS), self.edges[1:], side="right"),
        )

        placed = self.piece(placings)
        covered_until = arrivals + min(schedule.cycle, life)
        ends = self.piece(covered_until)
        span = int((ends - placed).max())
        steps = len(pieces) * (1 + len(belief) ** 2 / 50) + len(placed) * span
        count = int(np.clip(2 ** np.floor(np.log2(WORK / steps)), FEWEST_PATHS, MOST_PATHS))
        self.paths = DemandPaths(laws, belief, self.edges, count)
        expected = self.paths.expected(placed, span)
        # Demand before the oldest stock that could still be there has no bearing on the shelf.
        since = np.maximum(self.piece(covered_until - life), placed)
        spread = np.empty(len(placed))
        for order, (start, first, stop) in enumerate(zip(placed, since, ends, strict=True)):
            errors = self.paths.demands[first:stop] - expected[order, first - start : stop - start]
            spread[order] = errors.sum(axis=0).std() + limits.least / 4
        self._orders = _Orders(placed=placed, arrives=self.piece(arrivals), ends=ends, expected=expected, spread=spread)
        self._draws = np.random.default_rng(0).random((len(placed), count))

    @property
    def count(self) -> int:
        """The number of paths."""
        return int(self.paths.demands.shape[1])

    @property
    def spread(self) -> float:
        """The scale of the doubt about the next order, in counts."""
        return float(self._orders.spread[0])

    def piece(self, times: Floats) -> Ints:
        """The pieces that begin at some times. Beyond the horizon, it is the number of pieces."""
        return np.minimum(np.searchsorted(self.edges, times.round(DIGITS)), len(self.edges) - 1)

    def between(self, start: float, stop: float) -> slice:
        """The pieces of a span of time."""
        return slice(*self.piece(np.array([start, stop])).tolist())

    def run(self, order: float, rule: Rule | None = None, count: int = MOST_PATHS) -> Outcome:
        """Simulate the shelf.

        Args:
            order: The next order, or `BY_RULE`.
            rule: That of the later orders. Without one there are none, which changes nothing about the next one.
            count: The most paths to use.
        """
        rule = rule or Rule(safety=-np.inf)
        count = min(count, self.count)
        safety = np.where(self._draws[:, :count] < rule.chance, rule.lax, rule.safety)
        sums, first = _simulated(
            self.paths.demands, self._totals, self._orders, safety, float(rule.reliance), self.limits, float(order)
        )
        lost, wasted, held = sums / count
        return Outcome(lost=lost, wasted=wasted, held=held, order=first)


def _running_total(places: Ints, quantities: Floats, pieces: int) -> Floats:
    """[piece]: the sum of the quantities whose place is this piece, or an earlier one."""
    return np.bincount(places, quantities, pieces)[:pieces].cumsum(dtype=float)


@compiled
def _simulated(
    demands: Floats, totals: _Totals, orders: _Orders, safety: Floats, reliance: float, limits: Limits, first: float
) -> tuple[Floats, float]:
    """What is lost, wasted and held in each piece, summed over the paths of `safety[order, path]`; and the order."""
    count = safety.shape[1]
    sums = np.zeros((3, len(demands)))
    ordered = np.zeros((len(safety) + 1, count))  # the running total of the orders
    gone = np.zeros(count)
    order = 0
    for piece in range(len(demands)):
        while order < len(safety) and orders.placed[order] == piece:
            if order == 0 and first != BY_RULE:
                ordered[1] = first
            else:
                _place(order, totals, orders, safety[order], reliance, limits, gone, ordered)
            order += 1

        come = ordered[totals.orders_arrived[piece]]
        aged = ordered[totals.orders_expired[piece]]
        lost = 0.0
        wasted = 0.0
        held = 0.0
        for path in range(count):
            arrived = totals.arrived[piece] + come[path]
            wanted = gone[path] + demands[piece, path]
            sold = min(wanted, arrived)
            gone[path] = max(sold, totals.expired[piece] + aged[path])
            lost += wanted - sold
            wasted += gone[path] - sold
            held += arrived - gone[path]
        sums[0, piece] = lost
        sums[1, piece] = wasted
        sums[2, piece] = held
    return sums, ordered[1, 0]


@compiled
def _place(
    order: int,
    totals: _Totals,
    orders: _Orders,
    safety: Floats,
    reliance: float,
    limits: Limits,
    gone: Floats,
    ordered: Floats,
) -> None:
    """Add an order by the rule to the running total `ordered[order + 1, path]`."""
    projected = gone.copy()
    covered = np.zeros(len(gone))
    stock = np.zeros(len(gone))
    last = orders.ends[order] - 1
    for piece in range(orders.placed[order], last + 1):
        expected = orders.expected[order, piece - orders.placed[order]]
        come = ordered[min(totals.orders_arrived[piece], order)]
        aged = ordered[min(totals.orders_expired[piece], order)]
        is_covered = piece >= orders.arrives[order]
        for path in range(len(gone)):
            arrived = totals.arrived[piece] + come[path]
            sold = arrived if piece == last else min(projected[path] + expected[path], arrived)
            covered[path] += is_covered * expected[path]
            stock[path] += is_covered * (sold - projected[path])
            projected[path] = max(sold, totals.expired[piece] + aged[path])

    for path in range(len(gone)):
        need = covered[path] + safety[path] * orders.spread[order] - reliance * stock[path]
        quantity = max(np.ceil(need / limits.pack) * limits.pack, limits.least)
        ordered[order + 1, path] = ordered[order, path] + (quantity if need > 0 and covered[path] > 0 else 0.0)
