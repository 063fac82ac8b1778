"""Scores on a simulator whose states are listed. The control variate is the optimum with the whole state in view."""

from typing import ClassVar

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.clock import counting_work
from stockgym.exact.reachable.listing import Table, listing_of
from stockgym.exact.reachable.optimum import optimal_values
from stockgym.exact.reachable.policies import moves_of, policy_value
from stockgym.models.simulator import Simulator
from stockgym.policy import Policy
from stockgym.scoring.scorers.base import Estimate, Exact, Regret, Scorer
from stockgym.simulation import Period

VALUES_GAP = 1e-6
VALUES_SECONDS = 20
"""Any values give an unbiased score. Better ones give one with less noise."""
MAX_TRIAL_ENTRIES = 2**22
"""A larger chain's long-run average is not compared with a trial, since foretelling that would take too long."""


class SimulatorScorer(Scorer):
    """Regret is taken in the true state, so it is unbiased whatever the policy knows."""

    model: Simulator
    has_law: ClassVar[bool] = True

    def __init__(self, model: Simulator) -> None:
        super().__init__(model)
        self.listing = listing_of(model)
        table = self.listing.table
        with counting_work():
            self.optimum = optimal_values(self.listing, VALUES_GAP, VALUES_SECONDS)
        if not self.is_average:
            self.start = float(table.start @ self.optimum.values[0][: len(table.start)])
        self.largest_reward = float(max(table.rewards.max(), -table.rewards.min()))

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        """The advantage of each action: its expected reward, and the expected change in the values."""
        table = self.listing.table
        states = self.listing.numbers(period.state)
        actions = self.listing.action_numbers(period.actions)
        later = self._values(period.number + 1, table.following[states, actions]) @ table.probabilities
        return np.asarray(
            table.rewards[states, actions] + self.model.discount * later - self._values(period.number, states)
        )

    def _values(self, period: int, states: Array) -> Floats:
        if not self.model.horizon:
            return np.asarray(self.optimum.values[0][states])
        if period == self.model.horizon:
            return np.zeros(states.shape)
        return np.asarray(self.optimum.values[period][states - self.listing.periods[period].start])

    def regret(self, sees_rewards: bool) -> Regret:
        return self.regret_from_gains(sees_rewards)

    def can_be_exact(self) -> bool:
        return True

    def exact(self, policy: Policy) -> Exact | None:
        found = policy_value(self.model, self.listing, policy)
        if found is None:
            return None
        profit = (found.lower + found.upper) / 2
        if not self.is_average or found.chain is None:
            return self.discounted(profit)
        return Exact(Estimate(profit), self._trial_mean(found.chain))

    def _trial_mean(self, chain: Table) -> float | None:
        if chain.following.size > MAX_TRIAL_ENTRIES:
            return None
        moves = moves_of(chain)
        values = np.zeros(len(chain.rewards))
        for weight in self.trial_weights()[::-1]:
            values = weight * chain.rewards[:, 0] + moves @ values
        return float(chain.start @ values[: len(chain.start)])
