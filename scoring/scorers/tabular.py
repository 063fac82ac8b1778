"""Scores on a model with tables. The control variate is the completely observed optimum."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.observed import solve_observed
from stockgym.exact.problem import is_built_in
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy
from stockgym.scoring.players import Player
from stockgym.scoring.scorers.base import Estimate, Exact, Scorer, estimated
from stockgym.scoring.scorers.chain import exact_loss, zero_memory_rule
from stockgym.simulation import Period

STANDARD_ERRORS = 4
"""A policy that does this much better on the true hidden state than on its posterior is taken to know more."""


class TabularScorer(Scorer):
    """Regret is averaged over the posterior of the hidden state, where the policy can know no more than that."""

    model: Tabular
    has_law: ClassVar[bool] = True

    def __init__(self, model: Tabular) -> None:
        super().__init__(model)
        tables = model.tables
        self.values = solve_observed(tables)
        self.start = self.values.start
        entry = tables.entry[np.isfinite(tables.entry)]
        self.largest_reward = float(abs(entry).max() + abs(tables.reward).max() + abs(tables.final).max())

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        stock, hidden, belief = self.model.locate(period.state)
        regret = self.values.regret(period.number, stock, self.model.levels(period.state, period.actions))
        if sees_rewards:
            return np.asarray(-regret[np.arange(len(regret)), hidden])
        return np.asarray(-np.einsum("nh,nh->n", belief, regret))

    def simulate(self, player: Player, episodes: int, seed: int) -> Estimate:
        """Averaging over the posterior takes out much noise, and is biased if the policy knows better.

        So it is used behind wrappers only where rewards reveal nothing, and the run itself shows no such knowledge.
        """
        if not is_built_in(self.model):  # nothing has checked its posterior
            return super().simulate(replace(player, sees_rewards=True), episodes, seed)
        if not player.sees_rewards or self.model.rewards_reveal:
            return super().simulate(player, episodes, seed)
        advantages: list[Floats] = []

        def add_advantage(period: Period) -> None:
            if not period.number:
                advantages.append(np.zeros(len(period.state)))
            advantages[-1] += self.model.discount**period.number * (
                self.gains(period, True) - self.gains(period, False)
            )

        averaged = super().simulate(replace(player.watched_by(add_advantage), sees_rewards=False), episodes, seed)
        advantage = estimated(advantages, player)
        if abs(advantage.profit) <= STANDARD_ERRORS * advantage.stderr + 1e-9 * self.largest_reward:
            return averaged
        return super().simulate(player, episodes, seed)

    def can_be_exact(self) -> bool:
        return True

    def exact(self, policy: Policy) -> Exact | None:
        rule = zero_memory_rule(self.model, policy)
        if rule is not None:
            return self.discounted(ZeroMemory(self.model).value(rule))
        loss = exact_loss(self.model, policy, self.values)
        return None if loss is None else self.discounted(self.start - loss)
