"""What the periods after this order's cover will cost, if later orders are chosen well, within the same limits.

It is dynamic programming over order cycles, on the stock x and the orders q_1..q_j that are still on their way
(Zipkin 2008). In a cycle, a *head* passes with demand D, then q_1 arrives, and then a *tail* passes with demand D':

    V(k, x, q_1..q_j) = min over q of  cost of head(x) + E G(k, (x - D)+ + q_1, q_2..q_j, q),
    G(k, y, q_2..q_j, q) = cost of tail(y) + E V(k + 1, (y - D')+, q_2..q_j, q).

With j = 0, it is q itself that arrives. For independent periods this is exact, but for three economies. Large
quantities are counted in coarse steps. Where the table would be too large, later orders are taken to have a shorter
lead time. And after the last cycle, stock is valued as if demand ran at its mean rate.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled
from stockgym.planning.limits import Limits
from stockgym.planning.myopic import expected_after
from stockgym.planning.splitting import coarsened, moments
from stockgym.planning.terms import DIGITS
from stockgym.planning.timeline import Costs, Timeline, reach

MOST_LEVELS = 256
MOST_SIZES = 24
"""The most values of the stock, and of a later order."""
LEVELS_PER_DEVIATION = 4
SIZES_PER_DEVIATION = 2
"""How many of them it takes to span the standard deviation of a cycle's demand."""
MOST_ROWS = 4000
"""The most combinations of orders on their way."""
MOST_CODE = 2**62
"""A combination is numbered by an int64."""
MOST_OVERSTOCK = 3
"""The most that open orders add to the table's stock, as a multiple of what an order may need."""
NEGLIGIBLE = 1e-9
"""The chance of a demand that is left out of a law."""


class Schedule(NamedTuple):
    """When orders arrive. Times are in periods from now."""

    arrival: float
    """When this order does."""
    cycle: int
    """The time from one to the next."""
    lead_time: float

    @property
    def end(self) -> float:
        """When the next order arrives."""
        return round(self.arrival + self.cycle, DIGITS)

    @property
    def on_their_way(self) -> int:
        """How many earlier orders are still to come when one is placed, besides any that is due at that moment."""
        return max(math.ceil(self.lead_time / self.cycle) - 1, 0)

    def head(self, on_their_way: int) -> float:
        """The time from an order to the next arrival, at the longest lead time that leaves so many on their way."""
        return min(round(self.lead_time - on_their_way * self.cycle, DIGITS), self.cycle)


class _Leg(NamedTuple):
    """A time in which nothing arrives, on the table's grid."""

    law: Floats
    """[1, demand]"""
    cost: Floats
    """[stock]"""
    discount: float


class _Pipelines(NamedTuple):
    """Each combination of j orders on their way and a new one, as a row. A *state* is a combination of j orders."""

    waiting: int
    """j"""
    codes: Ints
    """[row]: its orders' places among the sizes, as the digits of a number, from the oldest. They rise."""
    oldest: Floats
    """[row]: the size of the order that arrives next."""
    following: Ints
    """[row]: the state once that has arrived."""
    starts: Ints
    """[state]: the first of the rows that add a new order to it."""
    totals: Floats
    """[state]: the sum of its orders."""


class LaterOrders:
    """The table for one order. Quantities are in the timeline's steps.

    Args:
        timeline: With one hidden state. It reaches a whole number of cycles beyond this order's arrival.
        schedule: When orders arrive.
        limits: The orders that can be placed.
        costs: With a holding cost above 0.
        cycles: How many to look ahead. Beyond the timeline's end, its cycles are repeated.
        work: About how many multiplications may be spent.
    """

    def __init__(
        self, timeline: Timeline, schedule: Schedule, limits: Limits, costs: Costs, cycles: int, work: float
    ) -> None:
        self.timeline = timeline
        self.schedule = schedule
        self.limits = limits
        self.costs = costs
        self.cycles = cycles
        self._legs: dict[tuple[float, float, bool], _Leg] = {}
        self._stride = 1
        self._stocks = np.zeros(1, np.int64)

        means, variances = moments(timeline.forecast.laws[:, 0])
        self._times = np.arange(len(means) + 1)
        self._sold_by = np.append(0, means.cumsum())
        self._forecast_cycles = int((len(means) - schedule.arrival) // schedule.cycle)
        arrivals = schedule.arrival + schedule.cycle * np.arange(self._forecast_cycles + 1)
        cycle_means = np.diff(np.interp(arrivals, self._times, self._sold_by))
        cycle_variances = np.diff(np.interp(arrivals, self._times, np.append(0, variances.cumsum())))
        self._rate = float(cycle_means.mean()) / schedule.cycle
        self._variance = float(cycle_variances.mean()) / schedule.cycle

        ratio = costs.lost / (costs.lost + costs.holding * schedule.cycle)
        safety = max(float(special.ndtri(ratio)), 0) + 1
        deviation = math.sqrt(cycle_variances.mean())
        lead_cycles = schedule.lead_time / schedule.cycle
        largest = float((cycle_means + safety * np.sqrt(cycle_variances)).max()) + limits.least
        self._most_on_hand = largest + (safety + 1) * deviation * math.sqrt(lead_cycles) + deviation
        most_on_order = self._most_on_hand + lead_cycles * cycle_means.max()

        spacing = max(deviation / SIZES_PER_DEVIATION, (largest - limits.least) / MOST_SIZES, 1)
        self.sizes = limits.near(np.arange(limits.least, largest + spacing, math.floor(spacing)))
        self._finest = max(int(deviation / LEVELS_PER_DEVIATION), 1)
        stride = max(self._finest, self._most_on_hand / MOST_LEVELS)
        levels = self._most_on_hand / stride + 2
        demands = min(levels, 8 * deviation / stride + 2)
        rows = min(work / (cycles * levels * demands), MOST_ROWS)
        self.pipelines = _pipelines(self.sizes, most_on_order, schedule.on_their_way, rows)

    @property
    def start(self) -> float:
        """The time at which the table begins."""
        return round(self.schedule.arrival - self.pipelines.waiting * self.schedule.cycle, DIGITS)

    def cost(self, stock: Floats, orders: Floats) -> Floats:
        """[order]: the expected cost from the next order's arrival on, given the law of the stock at `start`."""
        schedule = self.schedule
        pipelines = self.pipelines
        waiting = pipelines.waiting
        self._lay_grid(stock, orders.max())
        head = schedule.head(waiting)
        oldest = pipelines.oldest / self._stride
        least_slope = self.costs.holding * schedule.cycle * self._stride

        values = self._last_values(head + waiting * schedule.cycle)  # [state, stock], and then [order and state, stock]
        for cycle in range(waiting + self.cycles, -1, -1):
            arrival = self.start + cycle * schedule.cycle
            values = self._before(values, arrival, arrival + schedule.cycle - head)
            # At first, the orders on their way are open orders, which the timeline has, and then this one.
            rows = len(oldest) if cycle > waiting else int(np.searchsorted(pipelines.codes, len(self.sizes) ** cycle))
            sources = pipelines.following[:rows]
            arriving = oldest[:rows]
            if cycle == waiting:
                sources = np.tile(sources, len(orders))
                arriving = np.repeat(orders / self._stride, rows)
            elif cycle < waiting:
                sources = (np.arange(0, len(values), len(values) // len(orders))[:, None] + sources).ravel()
                arriving = np.zeros(len(sources))
            values = _after_arrival(values, sources, arriving, least_slope)
            if cycle:
                values = self._before(values, arrival - head, arrival)
                values = _least(values, pipelines.starts[pipelines.starts < rows], rows)

        law = coarsened(stock, self._stride)
        at_start = np.take(values, np.arange(len(law)), axis=1, mode="clip") @ law
        return np.asarray(self.costs.discount**schedule.cycle * at_start)

    def _lay_grid(self, stock: Floats, order: float) -> None:
        """Choose the table's levels, with room for the stock that there is, the open orders and this one."""
        level = float(stock @ np.arange(len(stock)))
        peak = level
        time = self.start
        for due, quantity in sorted([*self.timeline.arrivals.items(), (self.schedule.arrival, order)]):
            if due >= time:
                sold = np.interp([time, due], self._times, self._sold_by)
                level = max(level - sold[1] + sold[0], 0) + quantity
                peak = max(peak, level)
                time = due
        surplus = peak - self._rate * self.schedule.cycle - self.limits.least
        most = self._most_on_hand + min(max(surplus, 0), MOST_OVERSTOCK * self._most_on_hand)
        self._stride = max(self._finest, math.ceil(most / MOST_LEVELS))
        self._stocks = self._stride * np.arange(math.ceil(most / self._stride) + 2)
        self._legs.clear()

    def _last_values(self, lead_time: float) -> Floats:
        """[state, stock]: the relative cost of a position p, if demand runs at its mean rate from then on.

        Selling it costs holding * p * (p + variance / rate) / (2 rate), and saves the long run's cost for a time of
        p / rate. That is least in the middle of the range through which the position falls, or lower, if it is best
        never to order.
        """
        costs = self.costs
        rate = max(self._rate, NEGLIGIBLE)
        middle = self.limits.least / 2 + rate * (lead_time + self.schedule.cycle / 2)
        never = costs.lost * rate / costs.holding + rate * lead_time - self._variance / (2 * rate)
        best = min(middle, never)
        positions = self.pipelines.totals[:, None] + self._stocks
        return np.asarray(costs.holding / (2 * rate) * (positions - best) ** 2)

    def _before(self, values: Floats, start: float, stop: float) -> Floats:
        """[row, stock]: the values at `start`, from those at `stop`, with the open orders that arrive in between."""
        start = round(start, DIGITS)
        stop = round(stop, DIGITS)
        arrivals = self.timeline.arrivals
        cuts = sorted({start, stop, *(time for time in arrivals if start < time < stop)})
        for last, first in pairwise(reversed(cuts)):
            leg = self._leg(first, last)
            values = expected_after(values, leg.law)
            if leg.discount < 1:
                values *= leg.discount
            values += leg.cost
            if first in arrivals:
                arriving = np.full(len(values), arrivals[first] / self._stride)
                values = _after_arrival(values, np.arange(len(values)), arriving, 0.0)
        return values

    def _leg(self, start: float, stop: float) -> _Leg:
        schedule = self.schedule
        is_counted = start >= schedule.end
        repeated = self._forecast_cycles * schedule.cycle
        back = max(round(start - schedule.arrival, DIGITS) // repeated, 0) * repeated
        key = round(start - back, DIGITS), round(stop - back, DIGITS), is_counted
        if key not in self._legs:
            self._legs[key] = self._new_leg(*key)
        return self._legs[key]

    def _new_leg(self, start: float, stop: float, is_counted: bool) -> _Leg:
        costs = self.costs
        top = min(int(self._stocks[-1]), reach(self.timeline.forecast, start, stop) + 1)
        total = np.zeros(top + 1)
        total[0] = 1
        cost = np.zeros(len(total))
        weight = 1.0
        for piece in self.timeline.pieces(start, stop):
            total = _add_piece(total, cost, piece.laws[0], weight * costs.lost, weight * costs.holding * piece.length)
            weight *= costs.discount**piece.length
        law = coarsened(total, self._stride)[None]
        if not is_counted:
            return _Leg(law=law, cost=np.zeros(len(self._stocks)), discount=1.0)
        beyond = (cost[-1] - cost[-2]) * np.maximum(self._stocks - top, 0)
        return _Leg(law=law, cost=cost.take(self._stocks, mode="clip") + beyond, discount=weight)


def _pipelines(sizes: Floats, most: float, waiting: int, most_rows: float) -> _Pipelines:
    """The combinations of orders whose sum is at most `most`: with `waiting` on their way, or as many as fit."""
    base = len(sizes)
    states = np.zeros(1, np.int64)
    totals = np.zeros(1)
    codes = np.arange(base)
    sums = sizes
    count = 0
    while count < waiting and base ** (count + 2) < MOST_CODE:
        longer = (sums[:, None] + sizes).ravel()
        is_allowed = longer <= max(most, sizes[-1])
        if is_allowed.sum() > most_rows:
            break
        states = codes
        totals = sums
        codes = (base * codes[:, None] + np.arange(base)).ravel()[is_allowed]
        sums = longer[is_allowed]
        count += 1
    return _Pipelines(
        waiting=count,
        codes=codes,
        oldest=sizes[codes // base**count],
        following=np.searchsorted(states, codes % base**count),
        starts=np.searchsorted(codes, base * states),
        totals=totals,
    )


@compiled
def _add_piece(total: Floats, cost: Floats, law: Floats, lost: float, holding: float) -> Floats:
    """The law of a total demand with one more piece's, whose cost is added to `cost[stock]`. Both are cut alike."""
    top = len(total) - 1
    after = np.zeros(top + 1)
    mean = 0.0
    for demand in range(len(law)):
        mean += demand * law[demand]
        if law[demand] > NEGLIGIBLE and demand < top:
            shifted = after[demand:top]
            for level in range(len(shifted)):
                shifted[level] += law[demand] * total[level]
    after[top] = max(1 - after.sum(), 0.0)

    left_before = 0.0
    left = 0.0
    chance_before = 0.0
    chance = 0.0
    for stock in range(top + 1):
        cost[stock] += lost * (mean - left_before + left) + holding * left
        chance_before += total[stock]
        chance += after[stock]
        left_before += chance_before
        left += chance
    return after


@compiled
def _after_arrival(values: Floats, sources: Ints, arriving: Floats, least_slope: float) -> Floats:
    """[row, stock]: `values[sources[row], stock + arriving[row]]`, on straight lines between and beyond its levels."""
    top = values.shape[1] - 1
    shifted = np.empty((len(sources), top + 1))
    for row in range(len(sources)):
        source = values[sources[row]]
        target = shifted[row]
        whole = int(min(arriving[row], top))
        part = arriving[row] - whole
        lower = source[whole:top]
        upper = source[whole + 1 :]
        for stock in range(len(lower)):
            target[stock] = lower[stock] + part * (upper[stock] - lower[stock])
        slope = max(source[top] - source[top - 1], least_slope)
        for stock in range(top - whole, top + 1):
            target[stock] = source[top] + slope * (stock + arriving[row] - top)
    return shifted


@compiled
def _least(values: Floats, starts: Ints, rows: int) -> Floats:
    """[group, stock]: the least of each group of rows. Each block of `rows` has groups that begin at `starts`."""
    blocks = len(values) // rows
    least = np.full((blocks * len(starts), values.shape[1]), np.inf)
    for block in range(blocks):
        group = 0
        for row in range(rows):
            if group + 1 < len(starts) and row == starts[group + 1]:
                group += 1
            source = values[block * rows + row]
            target = least[block * len(starts) + group]
            for stock in range(len(source)):
                target[stock] = min(target[stock], source[stock])
    return least
