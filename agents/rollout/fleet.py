"""Direct deliveries: one network says what each level is worth to any customer, and the knapsack shares the fleet.

A *level* is a customer's stock after its delivery, and a *kind* is a customer and all its copies. With the actor's
worth w and the critic's value v, both scaled by the customer's unit of money:

    Q(stocks, levels) = sum over customers of w(kind, level) - trips * trip cost
    V(stocks)         = sum over customers of v(kind, stock)
"""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.rollout.view import View
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.fleet.knapsack import share_fleet
from stockgym.models.direct import DirectDelivery

SMALL = 8
"""The most customers in an instance that is trained on."""
NOISE = 0.02, 0.3
"""The noise's standard deviation in the first and the last alternative, as shares of a customer's unit of money."""
PERTURBED = 2
"""How many customers' worths get that noise."""
LARGEST_RATIO = 20
"""Features that are ratios are cut off here."""


class FleetView(View):
    """The view of direct deliveries. A choice is each customer's level, and a network scores one customer's level."""

    model: DirectDelivery
    outputs = 1

    def __init__(self, model: DirectDelivery) -> None:
        self.model = model = model.showing("stocks")
        self.fleet = model.fleet
        self.revenue = model.column("revenue")[model.fleet.kind]
        self.units, features = _units_and_features(model)
        self.features = torch.from_numpy(features).float()
        self.inputs = features.shape[2]

    def _table(self, network: nn.Module) -> Tensor:
        """[kind, level]: the network's outputs, in money."""
        table: Tensor = network(self.features)[..., 0]
        return table * torch.from_numpy(self.units).float()[:, None]

    def _total(self, network: nn.Module, levels: Array) -> Tensor:
        """The sum over customers of the network's outputs at `levels[..., customer]`, in money."""
        places = torch.from_numpy(self.fleet.kind * self.features.shape[1] + levels.astype(np.int64))
        return self._table(network).take(places).sum(dim=-1)

    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        worth = self._table(actor).double().numpy()
        levels, _ = share_fleet(self.fleet, observations.astype(np.int64), worth)
        return levels

    def candidates(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The knapsack's answer, and then its answers with ever more noise on a few customers' worths."""
        kind = self.fleet.kind
        rows = len(observations)
        worth = self._table(actor).double().numpy()
        kinds, size = worth.shape

        perturbed = rng.integers(len(kind), size=(count - 1, rows, PERTURBED))
        deviation = np.geomspace(*NOISE, count - 1)[:, None, None] * self.units[kind[perturbed]]
        noisy_worth = worth[kind[perturbed]] + deviation[..., None] * rng.normal(size=(*perturbed.shape, size))

        # Each perturbed customer gets a table of its own, after those of the kinds.
        tables = np.vstack([worth, noisy_worth.reshape(-1, size)])
        table = np.tile(kind, (count, rows, 1))
        own_table = kinds + np.arange(perturbed.size).reshape(perturbed.shape)
        np.put_along_axis(table[1:], perturbed, own_table, axis=2)

        stock = np.tile(observations.astype(np.int64), (count, 1))
        levels, _ = share_fleet(self.fleet, stock, tables, np.concatenate(table))
        return levels.reshape(table.shape)

    def actions(self, observations: Observations, choices: Ints) -> Array:
        return choices - observations.astype(np.int64)

    def action_values(self, actor: nn.Module, observations: Observations, candidates: Ints) -> Tensor:
        trips = self.fleet.trips(self.actions(observations, candidates))
        trip_costs = trips @ self.fleet.trip_cost[self.fleet.kind].astype(float)
        return self._total(actor, candidates) - torch.from_numpy(trip_costs).float()

    def state_values(self, critic: nn.Module, observations: Observations) -> Tensor:
        return self._total(critic, observations)

    def potential(self, observations: Observations) -> Floats:
        """Minus the stock's revenue: that comes with the delivery, so a unit in stock is a unit less to earn on."""
        return np.asarray(-observations.astype(float) @ self.revenue)

    def for_training(self, variety: float, rng: np.random.Generator) -> Self:
        model = self.model
        if rng.random() < variety:
            keys = _generated_instance(rng)
        elif model.size > SMALL:
            keys = _sampled_instance(model, rng)
        else:
            return self
        return type(self)(model.replace(copies=1, start=None, **keys))


def _units_and_features(model: DirectDelivery) -> tuple[Floats, Floats]:
    """Describe each level of each kind of customer to a network. No feature has a unit, or grows with the fleet.

    Stored weights depend on the features and on their order.

    Returns:
        Each kind's unit of money, as [kind]: a trip's cost, plus revenue, penalty and holding on a day's mean demand.
        And the features, as [kind, level, feature].
    """
    capacity = model.column("capacity")[:, None]
    revenue = model.column("revenue")[:, None]
    penalty = model.column("penalty")[:, None]
    holding = model.column("holding")[:, None]
    trip_cost = model.column("trip_cost")[:, None]
    law = model.demand_law

    level = np.arange(capacity.max() + 1)
    demand = np.arange(law.shape[1])[:, None]
    shortage = np.maximum(demand - level, 0)
    mean_demand = np.maximum(law @ shortage[:, :1], 1e-3)
    lost = law @ shortage
    left = level - mean_demand + lost
    load = np.minimum(model.vehicle_capacity, np.maximum(capacity, 1))
    unit = np.maximum((revenue + penalty + holding) * mean_demand + trip_cost, 1e-9)
    vehicles_per_trip_needed = model.vehicles / (mean_demand / load).sum()
    trip_margin = np.maximum((revenue + penalty) * load - trip_cost, 0)
    # What is left over frees a part of a vehicle tomorrow, which is worth more where vehicles are scarce.
    vehicle_freed = trip_margin.mean() * left / load / (1 + vehicles_per_trip_needed**2)

    money = {
        "revenue of the sales": revenue * (mean_demand - lost),
        "penalty": penalty * lost,
        "holding cost": holding * level,
        "trip cost": trip_cost,
        "trip cost saved tomorrow": trip_cost * left / load,
        "worth of the vehicle freed": np.minimum(vehicle_freed, 3 * unit),
    }
    ratios = {
        "days of demand left": left / mean_demand,
        "loads left": left / load,
        "days of demand in the capacity": capacity / mean_demand,
        "days of demand in a load": load / mean_demand,
        "vehicles for each trip needed": vehicles_per_trip_needed,
        "margin of a trip, against the mean": trip_margin / max(trip_margin.mean(), 1e-9),
    }
    shares = {
        "share of demand lost": lost / mean_demand,
        "chance of a shortage": law @ (shortage > 0),
        "share of the capacity filled": level / np.maximum(capacity, 1),
    }
    features = [3 * amount / unit for amount in money.values()]
    features += [2 * np.log1p(np.minimum(ratio, LARGEST_RATIO)) - 1 for ratio in ratios.values()]
    features += shares.values()
    return unit[:, 0], np.stack(np.broadcast_arrays(*features), axis=2)


def _sampled_instance(model: DirectDelivery, rng: np.random.Generator) -> dict[str, Any]:
    """The keys of a few of the model's customers, with their share of the fleet, which is rounded at random."""
    picked = rng.choice(model.fleet.kind, SMALL, replace=False)
    vehicles = int(model.fleet.vehicles * SMALL / model.size + rng.random())
    return {"customers": [model.customers[kind] for kind in picked], "vehicles": vehicles}


def _generated_instance(rng: np.random.Generator) -> dict[str, Any]:
    """The keys of a small instance, drawn from wide ranges."""
    largest_capacity = int(rng.integers(4, 17))
    load = int(rng.integers(max(largest_capacity // 3, 2), largest_capacity + 1))
    customers = []
    trips_needed = 0.0
    for _ in range(rng.integers(4, SMALL + 1)):
        capacity = int(rng.integers(largest_capacity // 2, largest_capacity + 1))
        demands = rng.integers(capacity // 3 + 2, capacity + 2)
        concentration = rng.choice([0.3, 1, 5])
        law = rng.dirichlet(np.full(demands, concentration))
        customer = {
            "capacity": capacity,
            "demand": law,
            "trip_cost": rng.uniform(5, 25 * load),
            "revenue": rng.uniform(20, 140),
            "penalty": rng.uniform(0, 100),
            "holding": rng.uniform(0, 16),
        }
        customers.append(customer)
        mean_demand = float(law @ np.arange(demands))
        trips_needed += mean_demand / min(load, capacity)
    vehicles = max(round(trips_needed * rng.uniform(0.6, 2)), 1)
    return {"customers": customers, "vehicle_capacity": load, "vehicles": vehicles}
