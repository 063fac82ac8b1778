"""An instance: a depot, its customers and one vehicle. It comes from a file, a table or a generator."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stockgym.arrays import Array, Floats
from stockgym.checked import Checked
from stockgym.probability import MAX_REWARD

MAX_CUSTOMERS, MAX_PERIODS, MAX_QUANTITY, PAST = 1000, 1000, 10**6, 50

Quantity = Annotated[float, Field(ge=0, le=MAX_QUANTITY)]
Bulk = Annotated[float, Field(ge=0, le=MAX_QUANTITY * MAX_CUSTOMERS)]
Rate = Annotated[float, Field(ge=0, le=MAX_REWARD)]
Coordinate = Annotated[float, Field(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]


class Depot(Checked):
    noun: ClassVar[str] = "entry"

    x: Coordinate
    y: Coordinate
    stock: Bulk
    production: tuple[Bulk, ...] = Field(min_length=1, max_length=MAX_PERIODS)
    holding: Rate


class Site(Checked):
    """A customer."""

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
    noun: ClassVar[str] = "entry"

    vehicle_capacity: Bulk
    depot: Depot
    customers: tuple[Site, ...] = Field(min_length=1, max_length=MAX_CUSTOMERS)

    @model_validator(mode="after")
    def _lengths_agree(self) -> Self:
        wanted = len(self.customers[0].past), len(self.depot.production)
        for place, site in enumerate(self.customers):
            if (len(site.past), len(site.demand)) != wanted:
                raise ValueError(f"customers[{place}] needs {wanted[0]} past demands, and {wanted[1]} to come")
        return self

    def column(self, name: str) -> Floats:
        """One entry of every customer, with the customers along the last axis."""
        return np.array([getattr(site, name) for site in self.customers], float).T

    @cached_property
    def places(self) -> Floats:
        """[node, 2]: the depot is node 0."""
        return np.array([(self.depot.x, self.depot.y), *((site.x, site.y) for site in self.customers)])

    def distance(self, rounded: bool) -> Floats:
        across = np.sqrt(((self.places[:, None] - self.places) ** 2).sum(axis=2))
        return np.asarray(np.floor(across + 0.5) if rounded else across)


def coelho_instance(customers: int, periods: int, seed: int, season: int = 1) -> Instance:
    """By the recipe in section 4.1 of Roldán, Basagoiti and Coelho. With a season, demand swings by up to 60%."""
    rng = np.random.default_rng(seed)
    mean, deviation, times = rng.integers([10, 2, 2], [101, 11, 5], (customers, 3)).T
    holding = rng.integers(2, 11, customers) / 100
    swing = 1 + 0.6 * np.sin(2 * np.pi * np.arange(PAST + periods) / season)[:, None]
    demand = (swing * rng.normal(mean, deviation, (PAST + periods, customers))).round().clip(min=0)
    sites = {
        "stock": (times - 1) * mean,
        "capacity": times * mean,
        "holding": holding,
        "penalty": (200 * holding).round(),
    }
    production = [round(rng.uniform(2, 3) * mean.sum())] * periods
    depot = {"stock": int(times @ mean), "production": production, "holding": 0.01}
    return _assemble(rng, int(1.5 * mean.sum()), depot, sites | {"past": demand[:PAST].T, "demand": demand[PAST:].T})


def archetti_instance(customers: int, periods: int, seed: int, dear_holding: bool = True) -> Instance:
    """With the ranges of Archetti, Bertazzi, Laporte and Speranza's files."""
    rng, unit = np.random.default_rng(seed), 100 if dear_holding else 1000
    mean, times, holding = rng.integers([10, 2, 10], [101, 4, 51], (customers, 3)).T
    sites = {"stock": (times - 1) * mean, "capacity": times * mean, "holding": (holding / unit).round(2)}
    depot = {"stock": int(times @ mean), "production": [int(mean.sum())] * periods, "holding": 30 / unit}
    return _assemble(rng, int(1.5 * mean.sum()), depot, sites | {"demand": np.tile(mean[:, None], periods)})


def _assemble(rng: np.random.Generator, vehicle: int, depot: dict[str, Any], sites: dict[str, Array]) -> Instance:
    places = [{"x": x, "y": y} for x, y in rng.integers(501, size=(1 + len(sites["stock"]), 2)).tolist()]
    rows = [Site(**place, **{name: sites[name][n] for name in sites}) for n, place in enumerate(places[1:])]
    return Instance(vehicle_capacity=vehicle, depot=Depot(**places[0], **depot), customers=tuple(rows))
