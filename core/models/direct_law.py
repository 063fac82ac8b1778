"""The law of direct deliveries: customers who are independent but for a shared fleet. The solvers read only this."""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints


class Fleet(NamedTuple):
    """The customers' profits and demands as tables, and the vehicles that they share.

    Bringing a customer's stock x to a level y takes ceil((y - x) / load) trips, and a day has `vehicles` trips. The
    day's expected profit on that customer is `worth[y] - revenue * x - trip_cost * trips`. Customers of one *kind*
    share their tables, which are padded to the largest capacity.
    """

    kind: Ints
    """[customer]: its row in the other tables."""
    start: Ints
    """[customer]: the first day's stock."""
    capacity: Ints
    """[kind]: the highest level."""
    worth: Floats
    """[kind, level]: the part of the day's expected profit that depends on the level alone."""
    closing: Floats
    """[kind, level, closing stock]: the probability of ending the day with that stock."""
    short: Floats
    """[kind, level]: the probability that some demand is not met."""
    revenue: Floats
    """[kind]: what a unit earns when it is delivered."""
    trip_cost: Floats
    """[kind]: the cost of one trip."""
    load: int
    """The most that one trip delivers."""
    vehicles: int
    """How many trips a day has."""
    discount: float

    @property
    def sizes(self) -> list[int]:
        """How many different stocks each customer can have."""
        sizes: list[int] = (self.capacity[self.kind] + 1).tolist()
        return sizes

    @property
    def most_trips(self) -> int:
        """The most trips that one customer can get in a day."""
        return min(int(self.trips(self.capacity.max())), self.vehicles)

    def trips(self, units: Ints) -> Ints:
        """How many trips it takes to deliver each number of units."""
        return (units + self.load - 1) // self.load

    def profits(self, stock: Ints, level: Ints, worth: Floats | None = None) -> Floats:
        """The day's expected profit on each customer.

        Args:
            stock: [row, customer]: before the deliveries.
            level: [row, customer]: after them.
            worth: [kind, level]: a table to use in place of `self.worth`, such as one from `looking_ahead`.

        Returns:
            [row, customer]
        """
        if worth is None:
            worth = self.worth
        kind = self.kind
        trips = self.trips(level - stock)
        return np.asarray(worth[kind, level] - self.revenue[kind] * stock - self.trip_cost[kind] * trips)

    def looking_ahead(self, values: Floats) -> Floats:
        """[..., kind, level]: the day's worth, plus the discounted mean of tomorrow's `values[..., kind, stock]`."""
        tomorrow = np.einsum("kyx,...kx->...ky", self.closing, values)
        return np.asarray(self.worth + self.discount * tomorrow)
