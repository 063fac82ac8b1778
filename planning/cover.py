"""What an order brings in the periods that it *covers*: from its arrival to that of the next order.

The joint law of the hidden state and the stock is carried forwards to the arrival, and what each stock will lose and
hold is worked out backwards to it. Neither depends on later orders, so the figures are exact under the forecast.
"""

import math
from functools import cached_property

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.later_orders import Schedule
from stockgym.planning.limits import Limits
from stockgym.planning.myopic import MarkovForecast, by_order
from stockgym.planning.splitting import coarsened, moments
from stockgym.planning.timeline import Costs, Timeline, reach, shares

MOST_ORDERS = 600
MOST_HELD = 800
"""The most steps in an order, and in the stock with what is on order."""
MET = 1e-9
"""The share of demand below which none is taken to be lost."""


class Cover:
    """The expected figures for any order. Quantities are in counts.

    Args:
        forecast: From now until the next order's arrival, or beyond.
        fine_step: The counts in one step of its laws.
        schedule: When the orders arrive.
        supplies: What is due at each time, with the stock at 0.

    Attributes:
        step: The counts in one step of `timeline`, which is `stride` fine steps.
        uncounted: What the stock and the orders that are due by the arrival lose by being counted in steps.
        demand: The mean demand in the cover.
        deviation: Its standard deviation, if periods were independent.
    """

    def __init__(
        self, forecast: MarkovForecast, fine_step: int, schedule: Schedule, supplies: dict[float, float]
    ) -> None:
        self.schedule = schedule
        self.fine_step = fine_step
        times = np.array(sorted(time for time in supplies if time < schedule.end))
        quantities = np.array([supplies[time] for time in times])

        # What no demand can reach is left out of the laws.
        totals = np.minimum(quantities.cumsum(), fine_step * reach(forecast, 0, schedule.end))
        largest = reach(forecast, schedule.arrival, schedule.end)
        self.stride = math.ceil(max(largest / MOST_ORDERS, totals.max(initial=0) / fine_step / MOST_HELD, 1))
        self.step = fine_step * self.stride
        if self.stride > 1:
            laws = np.apply_along_axis(coarsened, 2, forecast.laws, self.stride)
            forecast = MarkovForecast(belief=forecast.belief, chain=forecast.chain, laws=laws)
        counted = np.diff(np.rint(totals / self.step), prepend=0)
        self.timeline = Timeline(forecast, dict(zip(times.tolist(), counted.tolist(), strict=True)))

        is_early = times <= schedule.arrival
        rests = quantities - self.step * counted
        self.uncounted = float(rests[is_early].sum())
        self._late_rest_held = float(rests[~is_early] @ (schedule.end - times[~is_early]))
        self._supplied_before = float(counted[times < schedule.arrival].sum())
        self._supplied_within = float(quantities.sum()) - self.step * self._supplied_before
        self._room = int(counted[times >= schedule.arrival].sum())
        self._steps = np.arange(math.ceil(largest / self.stride) + 2)

        self._means, variances = moments(forecast.marginals)
        within = shares(len(variances), schedule.arrival, schedule.end)
        self.demand = self.step * float(within @ self._means)
        self.deviation = self.step * math.sqrt(within @ variances)

    @property
    def missed(self) -> float:
        """The demand that goes unmet before the order arrives."""
        wanted = shares(len(self._means), 0, self.schedule.arrival) @ self._means
        return self.step * max(float(wanted) - self._supplied_before + self._mean_stock, 0)

    @property
    def is_met(self) -> bool:
        """Whether the demand is all but sure to be met without an order."""
        return bool(self.lost(np.zeros(1))[0] <= MET * self.demand or self.demand <= MET)

    def orders(self, limits: Limits) -> Floats:
        """The orders that are worth trying, rising from 0: one for each step, as far as the limits allow."""
        levels = self.step * self._steps
        return limits.near(np.concatenate([levels - self.uncounted, limits.least + levels[:-1]]))

    def least_order(self, shortfall: float, limits: Limits) -> float:
        """The least order under which no more than this share of the demand is expected to be lost."""
        allowed = shortfall * self.demand
        if self.lost(np.zeros(1))[0] <= allowed:
            return 0.0
        steps = np.interp(-allowed / self.step, -np.minimum.accumulate(self._lost), self._steps)
        return max(limits.at_least(self.step * float(steps) - self.uncounted), limits.least)

    def lost(self, orders: Floats) -> Floats:
        """[order]: the demand that is not met."""
        return self._at(self._lost, orders, slope=0).clip(0, self.demand)

    def left(self, orders: Floats) -> Floats:
        """[order]: the stock at the end."""
        supplied = self.step * self._mean_stock + self._supplied_within + orders
        return np.maximum(supplied - self.demand + self.lost(orders), 0)

    def held(self, orders: Floats) -> Floats:
        """[order]: the closing stock, summed over the periods."""
        if self.schedule.cycle == 1 and self.schedule.arrival % 1 == 0 and not self._room:
            return self.left(orders)
        return np.maximum(self._at(self._held, orders, slope=self.schedule.cycle) + self._late_rest_held, 0)

    def cost(self, orders: Floats, costs: Costs) -> Floats:
        """[order]: the cost of what is lost and held, as of the arrival."""
        if costs.discount == 1:
            return costs.lost * self.lost(orders) + costs.holding * self.held(orders)
        by_step = self._by_step(costs)
        return self._at(by_step, orders, slope=by_step[-1] - by_step[-2])

    def stock_at(self, time: float) -> Floats:
        """[step]: the law of the stock at a time up to the arrival, before what is due then."""
        joint = self._on_arrival if time == self.schedule.arrival else self._joint_at(time)
        return np.asarray(joint.sum(axis=0))

    def _joint_at(self, time: float) -> Floats:
        belief = self.timeline.forecast.belief
        joint = np.zeros((len(belief), int(self._supplied_before) + 1))
        joint[:, 0] = belief
        return self.timeline.stock_after(joint, 0, time)

    @cached_property
    def _on_arrival(self) -> Floats:
        """[state, step]: the law just before the order arrives."""
        return self._joint_at(self.schedule.arrival)

    @cached_property
    def _mean_stock(self) -> float:
        return float(self._on_arrival.sum(axis=0) @ np.arange(self._on_arrival.shape[1]))

    @cached_property
    def _lost(self) -> Floats:
        return self._by_step(Costs(lost=1, holding=0))

    @cached_property
    def _held(self) -> Floats:
        return self._by_step(Costs(lost=0, holding=1))

    def _by_step(self, costs: Costs) -> Floats:
        """[step]: the cover's cost, for an order of each whole number of steps."""
        levels = self._on_arrival.shape[1] + len(self._steps) - 1
        values = self.timeline.cost(self.schedule.arrival, self.schedule.end, levels + self._room, costs)
        return by_order(self._on_arrival, values[:, :levels])

    def _at(self, by_step: Floats, orders: Floats, slope: float) -> Floats:
        """[order]: a figure between the steps, and beyond them, where each unit more adds `slope`."""
        steps = (orders + self.uncounted) / self.step
        beyond = np.maximum(steps - self._steps[-1], 0)
        return np.asarray(self.step * (np.interp(steps, self._steps, by_step) + slope * beyond))
