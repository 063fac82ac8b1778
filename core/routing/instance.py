"""An instance: a depot, its customers and one vehicle. It comes from a file, a table or a generator."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stockgym.arrays import Array, Floats
from stockgym.checked import Checked
from stockgym.probability import MAX_REWARD

MAX_CUSTOMERS = 1000
MAX_PERIODS = 1000
MAX_QUANTITY = 10**6
PAST = 50
"""How many past demands each customer has in Coelho's instances."""
SIDE = 500
"""Of the square in which generated nodes lie."""
SEASONAL_SWING = 0.6

Quantity = Annotated[float, Field(ge=0, le=MAX_QUANTITY)]
Bulk = Annotated[float, Field(ge=0, le=MAX_QUANTITY * MAX_CUSTOMERS)]
Rate = Annotated[float, Field(ge=0, le=MAX_REWARD)]
Coordinate = Annotated[float, Field(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]


class Depot(Checked):
    """Where every tour starts. `production` arrives at the start of each period, and `holding` is for a unit."""

    noun: ClassVar[str] = "entry"

    x: Coordinate
    y: Coordinate
    stock: Bulk
    production: tuple[Bulk, ...] = Field(min_length=1, max_length=MAX_PERIODS)
    holding: Rate


class Site(Checked):
    """A customer. `past` has its demands before the first period, and `demand` one for each period."""

    noun: ClassVar[str] = "entry"

    x: Coordinate
    y: Coordinate
    stock: Quantity
    capacity: Quantity
    holding: Rate
    penalty: Rate = 0.0
    past: tuple[Quantity, ...] = ()
    demand: tuple[Quantity, ...]

    @model_validator(mode="after")
    def _stock_fits(self) -> Self:
        if self.stock > self.capacity:
            raise ValueError(f"the stock, {self.stock:g}, is above the capacity, {self.capacity:g}")
        return self


class Instance(Checked):
    """A depot, its customers and the capacity of the one vehicle."""

    noun: ClassVar[str] = "entry"

    vehicle_capacity: Bulk
    depot: Depot
    customers: tuple[Site, ...] = Field(min_length=1, max_length=MAX_CUSTOMERS)

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        past = len(self.customers[0].past)
        periods = len(self.depot.production)
        for place, site in enumerate(self.customers):
            if len(site.past) != past or len(site.demand) != periods:
                raise ValueError(f"customers[{place}] needs {past} past demands, and {periods} to come")
        return self

    def column(self, name: str) -> Floats:
        """One entry of every customer, with the customers along the last axis."""
        return np.array([getattr(site, name) for site in self.customers], float).T

    @cached_property
    def places(self) -> Floats:
        """[node, 2]: the depot is node 0."""
        return np.array([(self.depot.x, self.depot.y), *((site.x, site.y) for site in self.customers)])

    def distance(self, rounded: bool) -> Floats:
        """[node, node]: Euclidean distances, which `rounded` rounds half up."""
        across = np.sqrt(((self.places[:, None] - self.places) ** 2).sum(axis=2))
        return np.asarray(np.floor(across + 0.5) if rounded else across)


def coelho_instance(customers: int, periods: int, seed: int, season: int = 1) -> Instance:
    """A random instance, by the recipe in section 4.1 of Roldán, Basagoiti and Coelho (2016).

    `season` is the length of a cycle in which demand swings by up to 60%, or 1 for none.
    """
    rng = np.random.default_rng(seed)
    mean, deviation, days_of_capacity = rng.integers([10, 2, 2], [101, 11, 5], (customers, 3)).T
    holding = rng.integers(2, 11, customers) / 100
    swing = 1 + SEASONAL_SWING * np.sin(2 * np.pi * np.arange(PAST + periods) / season)[:, None]
    drawn = rng.normal(mean, deviation, (PAST + periods, customers))
    demand = (swing * drawn).round().clip(min=0)
    production = round(rng.uniform(2, 3) * mean.sum())
    sites = {
        "stock": (days_of_capacity - 1) * mean,
        "capacity": days_of_capacity * mean,
        "holding": holding,
        "penalty": (200 * holding).round(),
        "past": demand[:PAST].T,
        "demand": demand[PAST:].T,
    }
    depot = {"stock": int(days_of_capacity @ mean), "production": [production] * periods, "holding": 0.01}
    return _place_at_random(rng, vehicle=int(1.5 * mean.sum()), depot=depot, sites=sites)


def archetti_instance(customers: int, periods: int, seed: int, dear_holding: bool = True) -> Instance:
    """A random instance, with the ranges of the files of Archetti, Bertazzi, Laporte and Speranza (2007).

    Without `dear_holding`, holding costs are a tenth as high.
    """
    rng = np.random.default_rng(seed)
    divisor = 100 if dear_holding else 1000
    mean, days_of_capacity, holding = rng.integers([10, 2, 10], [101, 4, 51], (customers, 3)).T
    sites = {
        "stock": (days_of_capacity - 1) * mean,
        "capacity": days_of_capacity * mean,
        "holding": (holding / divisor).round(2),
        "demand": np.tile(mean[:, None], periods),
    }
    depot = {"stock": int(days_of_capacity @ mean), "production": [int(mean.sum())] * periods, "holding": 30 / divisor}
    return _place_at_random(rng, vehicle=int(1.5 * mean.sum()), depot=depot, sites=sites)


def _place_at_random(
    rng: np.random.Generator, vehicle: int, depot: dict[str, Any], sites: dict[str, Array]
) -> Instance:
    """An instance from all entries but the coordinates. Those of `sites` are by customer."""
    nodes = 1 + len(sites["stock"])
    places = [{"x": x, "y": y} for x, y in rng.integers(SIDE + 1, size=(nodes, 2)).tolist()]
    customers = []
    for n, place in enumerate(places[1:]):
        entries = {name: column[n] for name, column in sites.items()}
        customers.append(Site(**place, **entries))
    return Instance(vehicle_capacity=vehicle, depot=Depot(**places[0], **depot), customers=tuple(customers))
