"""The law of customers who are independent but for a shared fleet: all that the solvers know about such a model."""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints


class Fleet(NamedTuple):
    """Bringing a customer's stock x to a level y takes ceil((y - x) / load) trips, and a day has `vehicles` trips.

    The expected profit on that customer is `worth[y] - revenue * x - trip_cost * trips`. Customers of one *kind* share
    their tables, which are padded to the largest capacity.
    """

    kind: Ints  # [customer]
    start: Ints  # [customer]: the first day's stock
    capacity: Ints  # [kind]
    worth: Floats  # [kind, level]
    closing: Floats  # [kind, level, closing stock]: its law
    short: Floats  # [kind, level]: the chance that some demand is not met
    revenue: Floats  # [kind]
    trip_cost: Floats  # [kind]
    load: int
    vehicles: int
    discount: float

    @property
    def sizes(self) -> list[int]:
        """How many stocks each customer can have."""
        sizes: list[int] = (self.capacity[self.kind] + 1).tolist()
        return sizes

    @property
    def most_trips(self) -> int:
        """To one customer in one day."""
        return min(int(self.trips(self.capacity.max())), self.vehicles)

    def trips(self, units: Ints) -> Ints:
        return (units + self.load - 1) // self.load

    def profits(self, stock: Ints, level: Ints, worth: Floats | None = None) -> Floats:
        """[row, customer]: expected, for the day. With another `worth`, such as one that adds later days, by that."""
        kind, worth = self.kind, self.worth if worth is None else worth
        return np.asarray(
            worth[kind, level] - self.revenue[kind] * stock - self.trip_cost[kind] * self.trips(level - stock)
        )

    def looking_ahead(self, values: Floats) -> Floats:
        """[..., kind, level]: the day's worth, plus the discounted mean of tomorrow's `values[..., kind, stock]`."""
        return np.asarray(self.worth + self.discount * np.einsum("kyx,...kx->...ky", self.closing, values))
