"""The `censored` scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.families.base import Presets
from stockgym.families.demand import MarkovDemandFamily
from stockgym.models.censored import BELIEF, SALES, STOCK, Censored
from stockgym.models.charts import Bars, PolicyMap
from stockgym.policy import Policy

if TYPE_CHECKING:
    from torch import Tensor

SELL_OUTS = 8
"""The longest run of them that is drawn."""


class CensoredFamily(MarkovDemandFamily):
    """One item whose demand is seen only through its sales."""

    model: Censored
    masks_class = Censored
    presets: ClassVar[Presets] = {
        "maskable-ppo": {"steps": 1_500_000, "episode_steps": 128, "n_steps": 16, "gae_lambda": 0.4},
    }

    def masks_in_torch(self, observations: Tensor) -> Tensor:
        return self.levels_from_in_torch(observations)

    def stock_worth(self, observations: Observations) -> Floats:
        return np.asarray((self.model.cost - self.model.holding) * observations[:, 0].astype(float))

    def reward_baseline(self, observations: Observations) -> Floats:
        return self.margin_on_demand(observations, self.model.price - self.model.cost)

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        demand, belief = self.describe_belief(state[BELIEF:])
        top = max(self.model.max_demand, 1)
        units = Bars("units", labels=["stock", "last sales"], heights=state[[STOCK, SALES]], top=top)
        return f"stock {state[STOCK]:.0f}, last sales {state[SALES]:.0f}, {demand}", [units, belief]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {
            "believed last demand": state[:, BELIEF:] @ np.arange(self.model.demands),
            "level": self.model.levels(state, actions),
        }

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        return [self._after_seen_demand(policy), self._after_sell_outs(policy)]

    def _after_seen_demand(self, policy: Policy) -> PolicyMap:
        model = self.model
        size = model.max_demand + 1
        stock, demand = np.divmod(np.arange(size * size), size)
        actions, _ = policy.act(model.observe(model.knowing(stock, demand)), None)
        levels = np.where(stock + demand < size, np.maximum(stock, actions), np.nan)
        return PolicyMap("level when demand was seen", "opening stock", "last demand", levels.reshape(size, size))

    def _after_sell_outs(self, policy: Policy) -> PolicyMap:
        """It follows each last demand through a run of sell-outs, in each of which the likeliest demand comes."""
        model = self.model
        size = model.max_demand + 1
        state = model.knowing(np.zeros(size, int), np.arange(size))
        memory = None
        going = np.ones(size, bool)
        run = np.full((min(SELL_OUTS, model.horizon or SELL_OUTS), size), np.nan)
        for levels in run:
            actions, memory = policy.act(model.observe(state), memory)
            levels[going] = actions[going]
            law = np.einsum("ni,zij->njz", state[:, BELIEF:], model.joint)
            law[np.arange(size) < actions[:, None]] = 0
            going &= law.any(axis=(1, 2))
            likeliest = law.reshape(size, -1).argmax(axis=1)
            shocks = np.column_stack(np.divmod(likeliest, len(model.joint)))
            state[going] = model.step(state[going], actions[going].astype(np.int64), shocks[going])[0]
        return PolicyMap("level after sell-outs", "sell-outs in a row", "last demand seen", run)
