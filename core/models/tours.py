"""Dynamic inventory routing with one vehicle (Roldán, Basagoiti and Coelho 2016).

A period runs: the depot's production arrives; one tour delivers; demand comes, and what is not met is lost at the
customer's penalty; holding is paid on closing stock, at the customers and at the depot.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled
from stockgym.errors import InputError
from stockgym.laws.seasonal import LONGEST_SEASON, SeasonalForecast, seasonal_forecast
from stockgym.models.base import Model
from stockgym.models.routing import HOLDING_COST, SHORTAGE_COST, DemandLaw, DepotCharges, Routing
from stockgym.routing.instance import MAX_QUANTITY, Instance, coelho_instance

REACH = 13
"""Normal demand is listed up to this many deviations from its mean. The chance of the rest is below 1e-38."""
SHORTAGE_REACH = 9
"""An expected shortage is summed up to this many deviations from the mean. The chance of the rest is below 1e-18."""


class Tours(Routing):
    """One vehicle keeps customers stocked, whose demand is known only from its past.

    Actions
        A number from -1 to 1 for each customer. 0 or less is no visit, and more is that share of its room, rounded
        half up. Loads that exceed the vehicle or the depot's stock are all scaled down to fit, and rounded down. The
        environment finds the tour. `info` has the `loads`, the `tour`, whether they were `repaired`, and the costs.
    Observations
        `stocks`: the depot's stock with today's production, each customer's stock, each one's last demand, and the
        number of periods left. `foresight` also shows today's demands, before the periods left.
    Rewards
        The period's cost, negated.
    Start
        The instance's stocks. `past` has the demands before it.
    Episode end
        Termination after the instance's last period.
    Arguments
        The keys below and those of `Routing`.
    """

    name: ClassVar[str] = "tours"
    declared_by = "stockgym.families.tours:ToursFamily"
    whole_units: ClassVar[bool] = True
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "instance": ("customers", "periods", "instance_seed", "season")
    }

    season: int = Field(default=1, ge=1, le=LONGEST_SEASON)
    """The length of a cycle in generated demand; 1 for none."""
    demand: Literal["recorded", "sampled"] | None = None
    """recorded, or sampled from the forecast. None is recorded for a given instance, and otherwise sampled."""
    accounting: Literal["standard", "roldan"] = "standard"
    """standard, or roldan for the paper's tables: exact distances, and the depot pays on each period's surplus."""

    @model_validator(mode="after")
    def _instance_fits(self) -> Self:
        if self.instance is not None:
            if len(self.instance.customers[0].past) < 2:
                raise ValueError("a tours instance needs at least 2 past demands for each customer")
            for name in ("stock", "capacity", "demand"):
                wrong = np.argwhere(self.instance.column(name) % 1)
                if len(wrong):
                    raise ValueError(f"tours counts whole units, but customer {wrong[0, -1] + 1}'s {name} is not whole")
        return self

    def generate(self) -> Instance:
        return coelho_instance(self.customers, self.periods, self.instance_seed, self.season)

    @property
    def recorded(self) -> bool:
        """Whether episodes replay the instance's own demands, and do not sample them from the forecast."""
        return self.instance is not None if self.demand is None else self.demand == "recorded"

    @cached_property
    def past(self) -> Floats:
        """[period, customer]: the demands before the first period."""
        return self.data.column("past")

    @cached_property
    def _forecast(self) -> SeasonalForecast:
        return seasonal_forecast(self.past, self.horizon)

    @cached_property
    def distance(self) -> Floats:
        return self.data.distance(rounded=self.accounting == "standard")

    @cached_property
    def penalties(self) -> Floats:
        return self.data.column("penalty")

    @property
    def usual_demand(self) -> Floats:
        return self._forecast.mean

    @property
    def demand_deviation(self) -> Floats:
        return self._forecast.deviation

    @cached_property
    def depot_charges(self) -> DepotCharges:
        depot = self.data.depot
        if self.accounting == "standard":
            return DepotCharges(stock=depot.holding, load=0, constant=0, least=0)
        rate = 2 * depot.holding  # on each period's production less its loads
        return DepotCharges(stock=0, load=-rate, constant=rate * self.production.sum(), least=-rate * depot.stock)

    def paths(self) -> tuple[Floats, Floats] | None:
        return (self.data.column("demand")[None], np.ones(1)) if self.recorded else None

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self.recorded:
            return self.data.column("demand")[None].repeat(count, axis=0)
        drawn = rng.normal(*self._forecast, (count, self.horizon, self.size))
        return np.asarray(drawn.clip(0, MAX_QUANTITY).round())

    @property
    def has_demand_law(self) -> bool:
        return self.paths() is None and not self.overrides(Tours, "sample")

    def demand_law(self, customer: int) -> DemandLaw:
        from scipy.special import ndtr

        mean = self.usual_demand[:, customer, None]
        deviation = self.demand_deviation[:, customer, None]
        mean = np.where(deviation > 0, mean, mean.round())  # a certain half goes to the even side, as in `sample`
        deviation = np.maximum(deviation, 1e-100)
        count = int(np.ceil(2 * REACH * deviation.max())) + 3
        units = np.floor(mean - REACH * deviation).clip(min=0) + np.arange(count)
        # A draw is rounded, and all draws below the first unit count as that.
        above = (units + 0.5 - mean) / deviation
        below = np.hstack([np.full(mean.shape, -np.inf), above[:, :-1]])
        chances = np.where(below > 0, ndtr(-below) - ndtr(-above), ndtr(above) - ndtr(below))  # exact in both tails
        return DemandLaw(demands=units.clip(max=MAX_QUANTITY), chances=chances)

    def demand_outcomes(self) -> Floats:
        return np.asarray(np.ceil(2 * REACH * self.demand_deviation.max(axis=0)) + 3)

    def bad_luck(self, period: int, level: Floats, demand: Floats) -> Floats:
        if self.recorded or type(self).sample is not Tours.sample:  # a subclass's own law has another mean
            return np.zeros(len(level))
        expected = _expected_shortage(level, self._forecast.mean[period], self._forecast.deviation[period])
        shortage = (demand - level).clip(min=0)
        return np.asarray((shortage - expected) @ self.penalties)

    def settle(self, period: Ints, depot: Floats, balance: Floats, loads: Floats, paid: Floats) -> None:
        paid[:, SHORTAGE_COST] = np.maximum(-balance, 0) @ self.penalties
        np.maximum(balance, 0, out=balance)
        charged = depot if self.accounting == "standard" else 2 * (self.production[period] - loads.sum(axis=1))
        paid[:, HOLDING_COST] = balance @ self.holding + self.data.depot.holding * charged


def tours(model: Model, user: str) -> Tours:
    """The model, or an error for the method or rule that needs the `tours` scenario."""
    if not isinstance(model, Tours):
        raise InputError(f"{user} needs the tours scenario, not {model.name}")
    return model


@compiled
def _expected_shortage(level: Floats, mean: Floats, deviation: Floats) -> Floats:
    """[row, customer]: the mean shortage of a rounded normal demand, E(D - level)+ = sum_{u > level} P(D >= u)."""
    short = np.zeros(level.shape)
    for row, customer in np.ndindex(len(level), len(mean)):
        reach = SHORTAGE_REACH * deviation[customer]
        certain = round(float(max(mean[customer] - reach, level[row, customer])))
        highest = min(round(float(mean[customer] + reach)), MAX_QUANTITY)
        short[row, customer] = certain - level[row, customer]
        for unit in range(certain + 1, highest + 1):
            z_score = (unit - 0.5 - mean[customer]) / deviation[customer]
            short[row, customer] += math.erfc(z_score / math.sqrt(2)) / 2
    return short
