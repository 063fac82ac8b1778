"""Tours: one network says what a visit with each load gains at any customer, and a knapsack shares out the vehicle.

A gain includes what the visit adds to the tour. So the network sees how near the customers are who need one anyway.
"""

from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.rollout.view import View
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import compiled
from stockgym.models.routing import Routing
from stockgym.routing.instance import Instance

SMALL = 10
"""The most customers that it learns on at a time. Their tours are few enough to be remembered."""
COVERS = np.array([(1, 0), (1, 1.3), (1, 2.6), (2, 0), (2, 1.3), (2, 2.6), (3, 0), (3, 2), (4, 2), (1000, 2)])
"""The levels that a visit can bring: the mean demand of so many periods, plus so many of its deviations."""
NEIGHBOURS = 8
NOISE = 0.1, 1.0
"""What makes the closest call and the long shot, against a customer's unit of money."""
DROPPED = 0.4
"""How often a rival to a visit is no visit, rather than whatever looks next best."""
LEAST_LOAD = 1e-3
"""A smaller one is not worth a visit."""
SLACK = 1e-6
"""By how much rounding may overfill the vehicle."""


class TourView(View):
    """A choice is 0 for a customer without a visit, or 1 plus a row of `COVERS`."""

    model: Routing
    outputs = len(COVERS)

    def __init__(self, model: Routing) -> None:
        self.model = model = model.showing("stocks")
        mean, variance = (
            np.vstack([np.zeros(model.size), part.cumsum(axis=0)])
            for part in (model.usual_demand, model.demand_deviation**2)
        )
        begin = np.arange(model.horizon)[:, None]
        end = np.minimum(begin + COVERS[:, 0].astype(int), model.horizon)
        self.needs, self.spreads = mean[end] - mean[begin], np.sqrt(variance[end] - variance[begin]) + 1e-6
        levels = self.needs + COVERS[:, 1:] * self.spreads
        self.levels = np.minimum(levels.round() if model.whole_units else levels, model.capacity).transpose(0, 2, 1)
        """[period, customer, cover]"""

        apart = model.distance[1:] + np.diag(np.full(model.size + 1, np.inf))[1:]
        self.near = np.argsort(apart, axis=1, kind="stable")[:, : min(NEIGHBOURS, model.size)].copy()
        self.daily = np.maximum(model.usual_demand.mean(axis=0), 1e-3)
        self.units = (
            np.sort(apart, axis=1)[:, : min(3, model.size)].mean(axis=1) + 2 * model.holding * self.daily + 1e-9
        )
        self.inputs = self._features(model.observe(model.begin(1))).shape[2]

    def _features(self, observations: Observations) -> Tensor:
        """[row, customer, feature]. None has a unit, or grows with the number of customers."""
        model, daily = self.model, self.daily
        period, depot, stock, last, _ = model.read(observations)
        now, left = period.clip(max=model.horizon - 1), model.horizon - period[:, None]
        today, two_days = self.needs[now, 0], self.needs[now, 3]
        safety = [((stock - self.needs[now, k]) / self.spreads[now, k]).clip(-3, 3) / 2 for k in (0, 3)]
        due = [part < 0.5 for part in safety]
        room = np.maximum(np.minimum(depot, model.vehicle), 1e-9)[:, None]
        surprise = (last - self.needs[now - 1, 0]) / self.spreads[now - 1, 0] * (period > 0)[:, None]
        at_risk = np.log1p(model.penalties * daily / self.units)
        parts = [
            *safety,
            *(np.minimum(part / daily, 6) - 1.5 for part in (stock, model.capacity, today, two_days)),
            np.minimum(model.penalties * (today + self.spreads[now, 0] - stock).clip(min=0) / self.units, 20) / 5,
            np.minimum(5 * self.spreads[now, 0] / daily, 3),
            surprise.clip(-3, 3) / 2,
            at_risk - 1.5,
            4 * model.holding * daily / self.units,
            np.minimum(4 * model.data.depot.holding * daily / self.units, 4),
            *(np.minimum(_detours(part, self.near, model.distance) / self.units, 6) - 1 for part in due),
            *(4 * part.mean(axis=1, keepdims=True) - 2 for part in due),
            *(
                np.minimum(((model.capacity - stock) * part).sum(axis=1, keepdims=True) / room, 3) * 2 - 2
                for part in due
            ),
            np.minimum(daily.sum() / room, 3),
            *(left <= periods for periods in range(1, 5)),
            np.minimum(left, 10) / 10,
        ]
        features = np.empty((len(parts), *stock.shape), np.float32)
        for row, part in zip(features, parts, strict=True):
            row[:] = part
        return torch.from_numpy(features).permute(1, 2, 0).contiguous()

    def _gains(self, actor: nn.Module, observations: Observations) -> Tensor:
        """[row, customer, choice]"""
        gains = actor(self._features(observations)) * torch.from_numpy(self.units).float()[:, None]
        return nn.functional.pad(gains, (1, 0))

    def _share(self, observations: Observations, gains: Array) -> Ints:
        period, depot, stock, _, _ = self.model.read(observations)
        return _fill(gains, self.levels, period, np.ascontiguousarray(stock), np.minimum(depot, self.model.vehicle))

    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        return self._share(observations, self._gains(actor, observations).numpy())

    def rivals(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The knapsack's answers when one customer must choose otherwise, and its gains are blurred."""
        gains, rows = self._gains(actor, observations).numpy(), np.arange(len(observations))
        rivals = [self._share(observations, gains)]
        for noise in np.geomspace(*NOISE, count - 1):
            customer, blurred = rng.integers(self.model.size, size=len(rows)), gains.copy()
            blurred[rows, customer] += noise * self.units[customer, None] * rng.normal(size=(len(rows), gains.shape[2]))
            own, dropped = rivals[0][rows, customer], rng.random(len(rows)) < DROPPED
            blurred[rows, customer, own] -= 100 * self.units[customer]
            blurred[rows, customer, 0] += 100 * self.units[customer] * ((own > 0) & dropped)
            rivals.append(self._share(observations, blurred))
        return np.array(rivals)

    def actions(self, observations: Observations, choices: Ints) -> Array:
        period, _, stock, _, _ = self.model.read(observations)
        levels = self.levels[period[:, None], np.arange(self.model.size), choices - 1]
        return self.model.actions_for(stock, (levels - stock) * (choices > 0))

    def worth(self, actor: nn.Module, observations: Observations, rivals: Ints) -> Tensor:
        return self._gains(actor, observations).gather(2, torch.from_numpy(rivals).permute(1, 2, 0)).sum(dim=1).T

    def value(self, critic: nn.Module, observations: Observations) -> Tensor:
        values: Tensor = critic(self._features(observations))[..., 0]
        return values @ torch.from_numpy(self.units).float()

    def practice(self, variety: float, rng: np.random.Generator) -> Self:
        model = self.model
        if rng.random() < variety:
            # Seeds that nobody would type, so that a generated scenario stays unseen.
            sizes = {"customers": int(5 * 40 ** rng.random()), "instance_seed": int(rng.integers(2**32, 2**62))}
            model = model.replace(instance=None, vehicle_capacity=None, periods=min(model.horizon, 12), **sizes)
        if model.size > SMALL:
            model = model.replace(instance=_neighbourhood(model, int(rng.integers(model.size))), vehicle_capacity=None)
        return self if (model := model.for_training()) is self.model else type(self)(model)


def _neighbourhood(model: Routing, centre: int) -> Instance:
    """The customers near one, with their share of the vehicle and the depot, which moves to the next nearest."""
    *near, beyond = np.argsort(model.distance[1 + centre, 1:], kind="stable")[: SMALL + 1]
    depot, there = model.data.depot, model.data.customers[beyond]
    share = model.usual_demand[:, near].sum() / max(model.usual_demand.sum(), 1e-9)
    amounts = {"stock": round(share * depot.stock), "production": (share * np.array(depot.production)).round()}
    return Instance(
        vehicle_capacity=round(share * model.vehicle),
        depot=type(depot)(x=there.x, y=there.y, holding=depot.holding, **amounts),
        customers=tuple(model.data.customers[place] for place in near),
    )


@compiled
def _detours(due: Array, near: Ints, distance: Floats) -> Floats:
    """The way to each customer from between its two nearest neighbours who are due. The depot always is."""
    detours = np.empty(due.shape)
    for row, customer in np.ndindex(len(due), len(near)):
        first, second, found = 0, 0, 0
        for node in near[customer]:
            if found < 2 and (node == 0 or due[row, node - 1]):
                first, second, found = second, node, found + 1
        if found < 2 and second:
            first = second if distance[0, second] > 4 * distance[customer + 1, second] else 0
        detours[row, customer] = (
            distance[customer + 1, first] + distance[customer + 1, second] - distance[first, second]
        )
    return detours


@compiled
def _fill(gains: Array, levels: Floats, period: Ints, stock: Floats, room: Floats) -> Ints:
    """Each customer's best choice; then, until they fit, the cut that loses least for each unit that it frees."""
    count, size, options = gains.shape
    chosen, loads = np.zeros((count, size), np.int64), np.zeros((size, options))
    for row in range(count):
        own, total = chosen[row], 0.0
        for n in range(size):
            for option in range(1, options):
                loads[n, option] = levels[period[row], n, option - 1] - stock[row, n]
                if loads[n, option] > LEAST_LOAD and gains[row, n, option] > gains[row, n, own[n]]:
                    own[n] = option
            total += loads[n, own[n]]
        while total > room[row] + SLACK:
            least, who, what = np.inf, 0, 0
            for n in range(size):
                for option in range(options if own[n] else 0):
                    freed = loads[n, own[n]] - loads[n, option]
                    if freed > 0 and (option == 0 or loads[n, option] > LEAST_LOAD):
                        loss = (gains[row, n, own[n]] - gains[row, n, option]) / min(freed, total - room[row])
                        if loss < least:
                            least, who, what = loss, n, option
            total, own[who] = total - loads[who, own[who]] + loads[who, what], what
    return chosen
