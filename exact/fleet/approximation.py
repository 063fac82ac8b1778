"""The value function of Kleywegt, Nori and Savelsbergh 1998, section 3, and the policy that is greedy for it.

    V(x) = w_0 + sum_i w_i V_i(x_i, k_i)    (equation 5)

V_i(x, k) is customer i's value in an MDP of its own, with k vehicles today. The k_i share out the fleet so as to
maximise sum_i V_i(x_i, k_i) (equation 3). The policy maximises today's profit plus the discounted next V (equation 4).

Where all states fit in a table, that maximum is exact, by the factored operator. Otherwise a few tomorrows are drawn,
and in each the knapsack's price of a vehicle stands in for the other customers. That leaves a knapsack for today too.
"""

from functools import cached_property, partial

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.fleet.customers import solve_customers
from stockgym.exact.fleet.factored import Factored, bytes_needed, every_state, expectation
from stockgym.exact.fleet.knapsack import LevelPolicy, share_fleet
from stockgym.exact.fleet.optimum import evaluate_table, table_policy
from stockgym.models.direct import DirectDelivery

TABLE_BYTES = 2**28
"""The look-ahead is exact if its tables fit in this."""
MAX_WEIGHTS = 64
"""Beyond this many kinds of customer, kinds share their weights in groups."""
BATCH = 2**21
"""About the most numbers that a step of the sampled look-ahead holds."""


class Approximation:
    """The features of the value function, and the greedy policy for any weights.

    Args:
        model: The problem.
        offer: [kind, stock, k]: the chance that a customer with that stock is sent k vehicles.
        samples: How many tomorrows are drawn, if there are too many states for a table.
    """

    def __init__(self, model: DirectDelivery, offer: Floats, samples: int) -> None:
        self.model = model
        self.fleet = fleet = model.fleet
        self.worth = fleet.looking_ahead(solve_customers(fleet, offer=offer).values)
        """[kind, level]: what a level is worth in the customer's own MDP."""
        self.group = np.arange(len(self.worth)) % MAX_WEIGHTS
        """[kind]: which feature it adds to."""
        self.table = Factored(fleet) if bytes_needed(fleet) <= TABLE_BYTES else None
        self.demands = model.draw(np.empty((samples, 0)), fleet.kind, np.random.default_rng(0))
        """[sample, customer]: the same for every decision, so that the policy is a function of the stocks."""

    def features(self, stock: Ints) -> Floats:
        """[row, group]: the sum of V_i(x_i, k_i) over each group's customers, for `stock[row, customer]`."""
        level, _ = share_fleet(self.fleet, stock, self.worth)
        values = self.fleet.profits(stock, level, self.worth)
        membership = np.eye(self.group.max() + 1)[self.group[self.fleet.kind]]
        return np.asarray(values @ membership)

    def mean_features(self, level: Ints) -> Floats:
        """[row, group]: the mean of tomorrow's features, after today's `level[row, customer]`."""
        if self.table is not None:
            return np.asarray(self._mean_feature_table[self.table.index(level)])
        sampled = [self.features((level - demand).clip(min=0)) for demand in self.demands]
        return np.asarray(np.mean(sampled, axis=0))

    def policy(self, weights: Floats) -> tuple[LevelPolicy, float | None]:
        """The greedy policy for these weights, of which the first is the constant.

        Returns:
            The policy; and the mean of its exact values over all states, or None if there is no table.
        """
        if self.table is None:
            return LevelPolicy(self.model, partial(self._sampled_look_ahead, weights[1:][self.group])), None
        later = self.table.later(weights[0] + self._feature_table @ weights[1:])
        best, chosen = self.table.maximise(later)
        values = evaluate_table(best - later[chosen], chosen, self.table.laws, self.fleet, guess=best)
        return table_policy(self.model, chosen), float(values.mean())

    @cached_property
    def _feature_table(self) -> Floats:
        """[stocks, group]: `features` of every state."""
        return np.vstack([self.features(stock) for stock in every_state(self.fleet.sizes)])

    @cached_property
    def _mean_feature_table(self) -> Floats:
        """[levels, group]: `mean_features` of all levels."""
        assert self.table is not None
        return np.column_stack([expectation(column.copy(), self.table.laws) for column in self._feature_table.T])

    @cached_property
    def _values_by_trips(self) -> Floats:
        """[trips, kind, stock]: V_i with just that many trips, or -inf where there is no room for them."""
        fleet = self.fleet
        stock = np.arange(self.worth.shape[1])
        units = stock - stock[:, None]
        allowed = (units >= 0) & (stock <= fleet.capacity[:, None, None])
        worth = np.where(allowed, self.worth[:, None], -np.inf)
        counts = np.arange(fleet.most_trips + 1)
        best = np.array([np.where(fleet.trips(units) == trips, worth, -np.inf).max(axis=2) for trips in counts])
        best[0] = self.worth
        forgone_revenue = np.outer(fleet.revenue, stock)
        trip_costs = np.outer(counts, fleet.trip_cost)[..., None]
        return np.asarray(best - forgone_revenue - trip_costs)

    def _sampled_look_ahead(self, weight: Floats, stock: Ints) -> Ints:
        """[row, customer]: the levels that equation 4 chooses, with a `weight[kind]` and sampled tomorrows."""
        fleet = self.fleet
        rows, customers = stock.shape
        kinds, size = self.worth.shape
        if rows > 1 and rows * max(self._values_by_trips.size, customers) > BATCH:
            return np.vstack([self._sampled_look_ahead(weight, half) for half in np.array_split(stock, 2)])

        likely_level, _ = share_fleet(fleet, stock, self.worth)
        values = np.zeros((rows, kinds, size))
        for demand in self.demands:
            likely_stock = (likely_level - demand).clip(min=0)
            _, price = share_fleet(fleet, likely_stock, self.worth)
            values += self._values_at_price(weight, price)

        worth = fleet.looking_ahead(values / len(self.demands))
        own_table = kinds * np.arange(rows)[:, None] + fleet.kind
        level, _ = share_fleet(fleet, stock, worth.reshape(-1, size), own_table)
        return level

    def _values_at_price(self, weight: Floats, price: Floats) -> Floats:
        """[row, kind, stock]: what a customer adds to V, if it hires vehicles at `price[row]`."""
        by_trips = self._values_by_trips
        choices, kinds, size = by_trips.shape
        rent = price[:, None, None, None] * np.arange(choices)[:, None, None]
        hired = (by_trips - rent).argmax(axis=1)
        own = by_trips[hired, np.arange(kinds)[:, None], np.arange(size)]
        # A vehicle hired is lost to another customer, whose weight is about the mean.
        lost_to_others = weight.mean() * price[:, None, None] * hired
        return np.asarray(weight[:, None] * own - lost_to_others)
