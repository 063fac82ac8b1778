"""Inventory routing with transshipment as the recourse (Chrysochoou and Ziliaskopoulos).

In the paper's two-stage problem, all tours and loads are fixed before any demand is known. Then a scenario is revealed
whole, and any node may send any amount to any retailer, at `rate` times the distance for each unit. `solve` is about
that problem. The environment is its counterpart in which demand is revealed a period at a time.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled
from stockgym.errors import InputError
from stockgym.models.base import Model, Money
from stockgym.models.routing import DemandLaw, DepotCharges, Routing
from stockgym.models.starting import StartOption
from stockgym.probability import cumulative
from stockgym.routing.instance import MAX_PERIODS, Instance, archetti_instance

MAX_SCENARIOS = 200
TINY = 1e-9


class Transship(Routing):
    """One vehicle keeps retailers stocked, and a carrier covers their shortages from wherever stock is left.

    Actions
        As in `Tours`, but loads are not rounded.
    Observations
        As in `Tours`. The last demands are 0 at the start.
    Rewards
        The period's cost, negated. After demand, the cheapest transshipment covers the shortages, and the rest is lost
        at `penalty`. The first period also pays holding on the initial stock.
    Start
        The instance's stocks.
    Episode end
        Termination after the instance's last period.
    Arguments
        The keys below and those of `Routing`.
    """

    name: ClassVar[str] = "transship"
    declared_by = "stockgym.families.transship:TransshipFamily"
    whole_units: ClassVar[bool] = False
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "instance": ("customers", "periods", "instance_seed", "holding_costs")
    }

    customers: int = Field(default=5, ge=1, le=200)
    """How many to generate."""
    periods: int = Field(default=3, ge=1, le=MAX_PERIODS)
    """How many to generate."""
    holding_costs: Literal["high", "low"] = "high"
    """Those of a generated instance: high, or low for a tenth of them."""
    scenarios: int = Field(default=3, ge=1, le=MAX_SCENARIOS)
    """How many factors demand can be scaled by. They are evenly spaced, with triangular weights."""
    variation: float = Field(default=0.2, ge=0, le=1)
    """The factors run from 1 less this to 1 plus this."""
    samples: int | None = Field(default=None, ge=1, le=MAX_SCENARIOS)
    """Draw a factor for each customer and period, and plan on this many draws. None is one factor for all."""
    sample_seed: int = Field(default=0, ge=0)
    """Which draws to plan on."""
    rate: Money = 0.1
    """The cost of transshipping a unit, for each unit of distance."""
    transshipment: bool = True
    """Whether it is allowed."""
    penalty: Money | None = None
    """For a unit lost in the environment. None is twice the longest distance's rate, plus 1."""

    def generate(self) -> Instance:
        return archetti_instance(self.customers, self.periods, self.instance_seed, self.holding_costs == "high")

    @cached_property
    def penalties(self) -> Floats:
        return np.full(self.size, 2 * self.rate * self.distance.max() + 1 if self.penalty is None else self.penalty)

    @cached_property
    def usual_demand(self) -> Floats:
        return self.data.column("demand")

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """What demand can be scaled by, and the chance of each."""
        weights = 1.0 + np.minimum(np.arange(self.scenarios), np.arange(self.scenarios)[::-1])
        return 1 + self.variation * np.linspace(-1, 1, self.scenarios) * (self.scenarios > 1), weights / weights.sum()

    @cached_property
    def demand_deviation(self) -> Floats:
        factors, chances = self.factors
        return np.asarray(self.usual_demand * np.sqrt(chances @ (factors - 1) ** 2))

    def paths(self) -> tuple[Floats, Floats] | None:
        return None if self.samples else (self.factors[0][:, None, None] * self.usual_demand, self.factors[1])

    def planned_paths(self) -> tuple[Floats, Floats]:
        """The scenarios of the two-stage problem."""
        count = self.samples or 1
        rng = np.random.default_rng(np.random.SeedSequence(self.sample_seed, spawn_key=(3, 0)))
        return self.paths() or (self.sample(count, rng), np.full(count, 1 / count))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shape = (count, *self.usual_demand.shape) if self.samples else (count, 1, 1)
        factors, chances = self.factors
        return np.asarray(factors[cumulative(chances).searchsorted(rng.random(shape), "right")] * self.usual_demand)

    @property
    def has_demand_law(self) -> bool:
        return self.paths() is None and not self.overrides(Transship, "sample")

    def demand_law(self, customer: int) -> DemandLaw:
        factors, chances = self.factors
        demands = self.usual_demand[:, customer, None] * factors
        return DemandLaw(demands=demands, chances=np.tile(chances, (self.horizon, 1)))

    def demand_outcomes(self) -> Floats:
        return np.full(self.size, float(self.scenarios))

    @cached_property
    def depot_charges(self) -> DepotCharges:
        initial = float(self.data.column("stock") @ self.holding) + self.data.depot.stock * self.data.depot.holding
        return DepotCharges(self.data.depot.holding, 0, initial, initial)

    @cached_property
    def transshipment_costs(self) -> Floats | None:
        return self.rate * self.distance if self.transshipment else None

    def start_options(self) -> dict[str, StartOption]:
        """None, since the first period's holding cost is fixed by the instance's stocks."""
        return {}

    def lost(self, depot: Floats, balance: Floats) -> Floats:
        nodes = np.column_stack([depot, balance])
        if self.transshipment_costs is not None:
            _transship(nodes, self.transshipment_costs, self.penalties[0])
        return np.maximum(-nodes[:, 1:], 0)

    def settle(self, period: Ints, depot: Floats, balance: Floats, loads: Floats, paid: Floats) -> None:
        costs, depot_holding = self.transshipment_costs, self.data.depot.holding
        moving = np.full((self.size + 1,) * 2, np.inf) if costs is None else costs
        _settle(depot, balance, paid, moving, self.penalties[0], self.holding, depot_holding)
        paid[:, 0] += (period == 0) * self.depot_charges.constant


def transship(model: Model, user: str) -> Transship:
    """The model, or an error for the method or rule that needs the `transship` scenario."""
    if not isinstance(model, Transship):
        raise InputError(f"{user} needs the transship scenario, not {model.name}")
    return model


@compiled
def _settle(
    depot: Floats, balance: Floats, paid: Floats, cost: Floats, penalty: float, holding: Floats, depot_holding: float
) -> None:
    nodes = np.empty((len(depot), len(cost)))
    for row in range(len(depot)):
        for node in range(len(cost)):
            nodes[row, node] = balance[row, node - 1] if node else depot[row]
    moved = _transship(nodes, cost, penalty)
    for row in range(len(depot)):
        depot[row] = max(nodes[row, 0], 0)
        paid[row, 0], paid[row, 3] = depot_holding * depot[row], moved[row]
        for n in range(len(holding)):
            balance[row, n] = max(nodes[row, n + 1], 0)
            paid[row, 0] += holding[n] * balance[row, n]
            paid[row, 2] += penalty * max(-nodes[row, n + 1], 0)


@compiled
def _transship(balances: Floats, cost: Floats, penalty: float) -> Floats:
    """Move surpluses to shortages in place, by successive shortest paths, while a unit costs less than the penalty."""
    size, paid = balances.shape[1], np.zeros(len(balances))
    sent, reach, before = np.empty((size, size)), np.empty(size), np.empty(size, np.int64)
    for row in range(len(balances)):
        balance = balances[row]
        short, sent[:] = balance < 0, 0
        while balance.min() < -TINY:
            for node in range(size):
                reach[node], before[node] = (0.0 if balance[node] > TINY else np.inf), -1
            changed = True
            while changed:  # Bellman-Ford, since taking back what was sent has a negative cost
                changed = False
                for sink in range(size):
                    for source in range(size if short[sink] else 0):
                        if not short[source] and reach[source] + cost[source, sink] < reach[sink] - TINY:
                            reach[sink], before[sink], changed = reach[source] + cost[source, sink], source, True
                        if sent[source, sink] > TINY and reach[sink] - cost[source, sink] < reach[source] - TINY:
                            reach[source], before[source], changed = reach[sink] - cost[source, sink], sink, True
            end = -1
            for node in range(size):
                if balance[node] < -TINY and reach[node] < (penalty if end < 0 else reach[end]):
                    end = node
            if end < 0:
                break
            amount, node = -balance[end], end
            while before[node] >= 0:
                amount, node = (amount if short[node] else min(amount, sent[node, before[node]])), before[node]
            amount = min(amount, balance[node])
            balance[node] -= amount
            balance[end] += amount
            paid[row] += amount * reach[end]
            while before[end] >= 0:
                if short[end]:
                    sent[before[end], end] += amount
                else:
                    sent[end, before[end]] -= amount
                end = before[end]
    return paid
