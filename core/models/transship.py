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
from stockgym.errors import InputError
from stockgym.models import transship_loops as loops
from stockgym.models.base import Model, Money
from stockgym.models.routing import HOLDING_COST, DemandLaw, DepotCharges, Routing
from stockgym.models.starting import StartOption
from stockgym.probability import cumulative
from stockgym.routing.instance import MAX_PERIODS, Instance, archetti_instance

MAX_SCENARIOS = 200
PLANNING_STREAM = (3, 0)
"""The spawn key of the draws that are planned on, which differs from those in `stockgym.simulation`."""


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
        penalty = self.penalty
        if penalty is None:
            penalty = 2 * self.rate * self.distance.max() + 1
        return np.full(self.size, penalty)

    @cached_property
    def usual_demand(self) -> Floats:
        return self.data.column("demand")

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """What demand can be scaled by, and the chance of each: both [scenario]."""
        places = np.arange(self.scenarios)
        weights = 1.0 + np.minimum(places, places[::-1])
        offsets = np.linspace(-1, 1, self.scenarios) if self.scenarios > 1 else np.zeros(1)
        return 1 + self.variation * offsets, weights / weights.sum()

    @cached_property
    def demand_deviation(self) -> Floats:
        factors, chances = self.factors
        return np.asarray(self.usual_demand * np.sqrt(chances @ (factors - 1) ** 2))

    def paths(self) -> tuple[Floats, Floats] | None:
        if self.samples:
            return None
        factors, chances = self.factors
        return factors[:, None, None] * self.usual_demand, chances

    def planned_paths(self) -> tuple[Floats, Floats]:
        """The scenarios of the two-stage problem: demands, [scenario, period, customer], and their chances."""
        paths = self.paths()
        if paths is not None:
            return paths
        count = self.samples or 1
        rng = np.random.default_rng(np.random.SeedSequence(self.sample_seed, spawn_key=PLANNING_STREAM))
        return self.sample(count, rng), np.full(count, 1 / count)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shape = (count, *self.usual_demand.shape) if self.samples else (count, 1, 1)
        factors, chances = self.factors
        scenario = cumulative(chances).searchsorted(rng.random(shape), "right")
        return np.asarray(factors[scenario] * self.usual_demand)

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
        depot = self.data.depot
        initial_holding = float(self.data.column("stock") @ self.holding) + depot.stock * depot.holding
        return DepotCharges(stock=depot.holding, load=0, constant=initial_holding, least=initial_holding)

    @cached_property
    def transshipment_costs(self) -> Floats | None:
        return self.rate * self.distance if self.transshipment else None

    def start_options(self) -> dict[str, StartOption]:
        """No options, since the first period's holding cost is fixed by the instance's stocks."""
        return {}

    def lost(self, depot: Floats, balance: Floats) -> Floats:
        nodes = np.column_stack([depot, balance])
        if self.transshipment_costs is not None:
            loops.cover_shortages(nodes, self.transshipment_costs, self.penalties[0])
        return np.maximum(-nodes[:, 1:], 0)

    def settle(self, period: Ints, depot: Floats, balance: Floats, loads: Floats, paid: Floats) -> None:
        costs = self.transshipment_costs
        if costs is None:
            costs = np.full((self.size + 1, self.size + 1), np.inf)
        loops.settle(depot, balance, paid, costs, self.penalties[0], self.holding, self.data.depot.holding)
        paid[:, HOLDING_COST] += (period == 0) * self.depot_charges.constant


def transship(model: Model, user: str) -> Transship:
    """The model, or an error for the method or rule that needs the `transship` scenario."""
    if not isinstance(model, Transship):
        raise InputError(f"{user} needs the transship scenario, not {model.name}")
    return model
