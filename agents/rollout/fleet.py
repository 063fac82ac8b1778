"""Direct deliveries: one network says what each level is worth to any customer, and the knapsack shares the fleet."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.rollout.view import View
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.fleet.knapsack import share_fleet
from stockgym.models.direct import DirectDelivery

SMALL = 8
"""The most customers that it learns on at a time."""
NOISE = 0.02, 0.3
"""What makes the closest call and the long shot, against a customer's unit of money."""


class FleetView(View):
    """A choice is each customer's level."""

    model: DirectDelivery
    outputs = 1

    def __init__(self, model: DirectDelivery) -> None:
        self.model = model = model.showing("stocks")
        self.fleet, self.revenue = model.fleet, model.column("revenue")[model.fleet.kind]
        self.units, features = _describe(model)
        self.features, self.inputs = torch.from_numpy(features).float(), features.shape[2]

    def _table(self, network: nn.Module) -> Tensor:
        """[kind, level]"""
        table: Tensor = network(self.features)[..., 0]
        return table * torch.from_numpy(self.units).float()[:, None]

    def _total(self, network: nn.Module, levels: Array) -> Tensor:
        places = torch.from_numpy(self.fleet.kind * self.features.shape[1] + levels.astype(np.int64))
        return self._table(network).take(places).sum(dim=-1)

    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        return share_fleet(self.fleet, observations.astype(np.int64), self._table(actor).double().numpy())[0]

    def rivals(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The knapsack's answers when two customers' worths are blurred."""
        kind, rows = self.fleet.kind, len(observations)
        table, owner = self._table(actor).double().numpy(), np.tile(kind, (count, rows, 1))
        blurred = rng.integers(len(kind), size=(count - 1, rows, 2))
        noise = np.geomspace(*NOISE, count - 1)[:, None, None] * self.units[kind[blurred]]
        extra = table[kind[blurred]] + noise[..., None] * rng.normal(size=(*blurred.shape, table.shape[1]))
        np.put_along_axis(owner[1:], blurred, len(table) + np.arange(blurred.size).reshape(blurred.shape), axis=2)
        stock, worth = (
            np.tile(observations.astype(np.int64), (count, 1)),
            np.vstack([table, *extra.reshape(1, -1, table.shape[1])]),
        )
        return share_fleet(self.fleet, stock, worth, np.concatenate(owner))[0].reshape(owner.shape)

    def actions(self, observations: Observations, choices: Ints) -> Array:
        return choices - observations.astype(np.int64)

    def worth(self, actor: nn.Module, observations: Observations, rivals: Ints) -> Tensor:
        paid = self.fleet.trips(self.actions(observations, rivals)) @ self.fleet.trip_cost[self.fleet.kind].astype(
            float
        )
        return self._total(actor, rivals) - torch.from_numpy(paid).float()

    def value(self, critic: nn.Module, observations: Observations) -> Tensor:
        return self._total(critic, observations)

    def book_value(self, observations: Observations) -> Floats:
        """Revenue comes with the delivery, so a unit in stock is a unit less to earn on."""
        return np.asarray(-observations.astype(float) @ self.revenue)

    def practice(self, variety: float, rng: np.random.Generator) -> Self:
        model = self.model
        if rng.random() < variety:
            keys = _generated(rng)
        elif model.size > SMALL:
            picked = rng.choice(self.fleet.kind, SMALL, replace=False)
            vehicles = int(self.fleet.vehicles * SMALL / model.size + rng.random())
            keys = {"customers": [model.customers[kind] for kind in picked], "vehicles": vehicles}
        else:
            return self
        return type(self)(model.replace(copies=1, start=None, **keys))


def _describe(model: DirectDelivery) -> tuple[Floats, Floats]:
    """Each kind's unit of money, and `[kind, level, feature]`. No feature has a unit, or grows with the fleet."""
    names = "capacity", "revenue", "penalty", "holding", "trip_cost"
    capacity, revenue, penalty, holding, trip_cost = (model.column(name)[:, None] for name in names)
    law, level = model.demand_law, np.arange(capacity.max() + 1)
    short = np.maximum(np.arange(law.shape[1])[:, None] - level, 0)
    mean = np.maximum(law @ short[:, :1], 1e-3)
    lost, load = law @ short, np.minimum(model.vehicle_capacity, np.maximum(capacity, 1))
    left = level - mean + lost
    unit = np.maximum((revenue + penalty + holding) * mean + trip_cost, 1e-9)
    supply = model.vehicles / (mean / load).sum()
    per_trip = np.maximum((revenue + penalty) * load - trip_cost, 0)
    money = [revenue * (mean - lost), penalty * lost, holding * level, trip_cost, trip_cost * left / load]
    money += [np.minimum(per_trip.mean() * left / load / (1 + supply**2), 3 * unit)]
    ratios = [left / mean, left / load, capacity / mean, load / mean, supply, per_trip / max(per_trip.mean(), 1e-9)]
    parts = [3 * part / unit for part in money] + [2 * np.log1p(np.minimum(part, 20)) - 1 for part in ratios]
    parts += [lost / mean, law @ (short > 0), level / np.maximum(capacity, 1)]
    return unit[:, 0], np.stack(np.broadcast_arrays(*parts), axis=2)


def _generated(rng: np.random.Generator) -> dict[str, Any]:
    """A small instance, from wide ranges."""
    customers, top, need = [], int(rng.integers(4, 17)), 0.0
    load = int(rng.integers(max(top // 3, 2), top + 1))
    for _ in range(rng.integers(4, SMALL + 1)):
        capacity = int(rng.integers(top // 2, top + 1))
        law = rng.dirichlet(np.full(rng.integers(capacity // 3 + 2, capacity + 2), rng.choice([0.3, 1, 5])))
        money = rng.uniform([5, 20, 0, 0], [25 * load, 140, 100, 16])
        customers.append(
            {"capacity": capacity, "demand": law}
            | dict(zip(("trip_cost", "revenue", "penalty", "holding"), money, strict=True))
        )
        need += float(law @ np.arange(len(law))) / min(load, capacity)
    return {"customers": customers, "vehicle_capacity": load, "vehicles": max(round(need * rng.uniform(0.6, 2)), 1)}
