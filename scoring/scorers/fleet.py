"""Scores on direct deliveries. The control variate is the Lagrangian bound."""

from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.fleet.factored import Factored, bytes_needed
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.optimum import policy_values
from stockgym.exact.reference import solved_reference
from stockgym.models.direct import DirectDelivery
from stockgym.policy import Policy
from stockgym.scoring.scorers.base import Exact, Regret, Scorer
from stockgym.simulation import Period

TABLE_BYTES = 2**28
"""A policy is asked in every state if the tables fit in this."""


class FleetScorer(Scorer):
    """A value is exact if there are few enough states to ask the policy in all of them."""

    model: DirectDelivery
    has_law: ClassVar[bool] = True

    def __init__(self, model: DirectDelivery) -> None:
        super().__init__(model)
        fleet = model.fleet
        self.bound = lagrangian_bound(model)
        self.start = self.bound.start
        deliveries = abs(fleet.revenue) * fleet.capacity + abs(fleet.trip_cost) * fleet.trips(fleet.capacity)
        by_customer = (np.abs(fleet.worth).max(axis=1) + deliveries)[fleet.kind]
        self.largest_reward = float(by_customer.sum())
        self.largest_for_one = float(by_customer.max())
        """The most that one customer adds to `largest_reward`."""

    def surprise_cost(self) -> float:
        """Customers' demands are independent, so a rare event is one customer's. It may cost all that one is worth."""
        return 2 * self.largest_for_one / (1 - self.model.discount)

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        return -self.bound.regret(period.number, period.state, period.actions)

    def regret(self, sees_rewards: bool) -> Regret:
        """Against the optimal values where their table fits, and otherwise against the Lagrangian bound."""
        if not self.can_be_exact():
            return Regret(self.start, lambda period: -self.gains(period, False))
        model = self.model.showing("stocks")
        table = Factored(model.fleet)
        values = policy_values(model, solved_reference(model).policy)
        assert values is not None
        now = values.ravel()
        later = table.later(now)

        def regret(period: Period) -> Floats:
            stock = model.stocks(period.state)
            level = stock + model.repaired(stock, period.actions)
            earned = model.fleet.profits(stock, level).sum(axis=1)
            return np.asarray(now[table.index(stock)] - earned - later[table.index(level)])

        return Regret(float(values[tuple(model.fleet.start)]), regret)

    def can_be_exact(self) -> bool:
        return bytes_needed(self.model.fleet) <= TABLE_BYTES

    def exact(self, policy: Policy) -> Exact | None:
        values = policy_values(self.model, policy)
        return None if values is None else self.discounted(float(values[tuple(self.model.fleet.start)]))

    def episodes(self, effort: int) -> int:
        return self.bound.episodes(effort)
