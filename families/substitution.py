"""The `substitution` scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.families.base import Presets
from stockgym.families.demand import MarkovDemandFamily
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.substitution import BELIEF, SALES, STOCK, Substitution
from stockgym.policy import Policy

if TYPE_CHECKING:
    from torch import Tensor


class SubstitutionFamily(MarkovDemandFamily):
    """Two items, where some who miss the first buy the second."""

    model: Substitution
    masks_class = Substitution
    presets: ClassVar[Presets] = {
        "ppo": {"joint_actions": True},
        "recurrent-ppo": {"joint_actions": True},
        "maskable-ppo": {
            "steps": 1_500_000,
            "episode_steps": 128,
            "n_steps": 16,
            "gae_lambda": 0.4,
            "joint_actions": True,
        },
        "a2c": {"joint_actions": True},
    }

    def masks_in_torch(self, observations: Tensor) -> Tensor:
        return self.levels_from_in_torch(observations)

    def stock_worth(self, observations: Observations) -> Floats:
        return np.asarray(observations[:, :2] @ np.subtract(self.model.cost, self.model.holding))

    def reward_baseline(self, observations: Observations) -> Floats:
        return self.margin_on_demand(observations, self.model.price[0] - self.model.cost[0])

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        stock = state[STOCK].astype(int).tolist()
        sales = state[SALES].astype(int).tolist()
        top = max(sum(self.model.max_demand), 1)
        units = Bars("stock", labels=["item 1", "item 2"], heights=state[STOCK], top=top)
        demand, belief = self.describe_belief(state[BELIEF:])
        return f"stock {stock}, last sales {sales}, item 1's {demand}", [units, belief]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {
            "item 1's believed last demand": state[:, BELIEF:] @ np.arange(self.model.demands),
            "both levels": np.maximum(state[:, STOCK], actions).sum(axis=1),
        }

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        model = self.model
        state = model.knowing(*np.divmod(np.arange(model.choices.prod()), model.demands))
        actions, _ = policy.act(model.observe(state), None)
        levels = np.maximum(state[:, STOCK], actions).reshape(-1, model.demands, 2)
        axes = "item 2's opening stock", "item 1's last demand"
        return [PolicyMap(f"item {item + 1}'s level", *axes, levels[:, :, item]) for item in (0, 1)]
