"""The environment as a learner sees it."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from stockgym.arrays import Array, Observations
from stockgym.envs import InventoryVectorEnv
from stockgym.envs.sb3 import SB3VecEnv
from stockgym.family import family_of
from stockgym.models import Model


def box_scale(model: Model) -> tuple[Array, Array]:
    """The middle and half the range of each continuous action. A learner's own actions run from -1 to 1."""
    space = model.action_space
    assert isinstance(space, spaces.Box)
    return (space.low + space.high) / 2, (space.high - space.low) / 2


class Shaped(SB3VecEnv):
    """What the learner sees: the model's features, and rewards that are shaped and scaled.

    Stock counts at its book value, so an order is no loss and a sale earns its margin. And the luck of high
    demand is taken out, since it drowns the effect of the actions. Both come from observations alone, and change all
    policies' values by the same amount.
    """

    def __init__(self, envs: InventoryVectorEnv, model: Model, joint_actions: bool = False) -> None:
        self.family = family_of(model)
        width = self.family.features(model.observations_of(model.begin(1))).shape[1]
        self.outputs: list[int] = []
        """How many values each part of the learner's action can take; empty if it is continuous."""
        if not isinstance(model.action_space, spaces.Box):
            self.outputs = [int(model.choices.prod())] if joint_actions else model.choices.ravel().tolist()
        super().__init__(envs)
        if not self.outputs:
            self.action_space = spaces.Box(-1, 1, model.action_space.shape)
        self.observation_space = spaces.Box(-np.inf, np.inf, (width,))
        if joint_actions:
            self.action_space = spaces.Discrete(self.outputs[0])
        self.form = model
        """The model whose features the learner sees. `envs` may run its form for training."""
        self.scale = 1.0
        self.seen = model.observations_of(model.begin(1))
        self.worth = np.zeros(envs.num_envs)

    def masks(self, observations: Observations) -> Array:
        """For the learner's actions."""
        return (self.form.joint_masks if len(self.outputs) == 1 else self.form.masks)(observations)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.masks(self.seen))
        return super().env_method(method_name, *args, indices=indices, **kwargs)

    def actions(self, chosen: Array) -> Array:
        """The model's actions, from the learner's."""
        if not self.outputs:
            middle, half_range = box_scale(self.form)
            return np.asarray(middle + half_range * chosen.clip(-1, 1))
        if len(self.outputs) < self.form.choices.size:
            return np.column_stack(np.unravel_index(chosen.ravel(), self.form.choices.tolist()))
        return chosen.reshape(-1, *self.form.choices.shape)

    def step_async(self, actions: Array) -> None:
        super().step_async(self.actions(actions))

    def reset(self) -> Observations:
        self.seen = observations = super().reset()
        self.worth = self.family.stock_worth(observations)
        return self.family.features(observations)

    def step_wait(self) -> VecEnvStepReturn:
        """An `info` for each episode would cost more than the step does, so they share one where they can."""
        reached, rewards, terminated, truncated, _ = self.envs.step(self._actions)
        worth, features = self.family.stock_worth(reached), self.family.features(reached)
        gain = self.family.learning_discount * (not terminated[0]) * worth - self.worth
        shaped = self.scale * (rewards.astype(np.float32) + gain - self.family.reward_baseline(reached))
        self.seen, self.worth, infos = reached, worth, [dict[str, Any]()] * self.num_envs
        if truncated[0] and not terminated[0]:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": True} for last in features]
        done = terminated | truncated
        return self.reset() if done[0] else features, shaped.astype(np.float32), done, infos

    def calibrate(self, deviation: float) -> None:
        """Scale rewards to this standard deviation under random actions, so that the unit of money does not matter."""
        self.scale = 1.0
        self.seed(0)
        self.action_space.seed(0)
        self.reset()
        actions = [np.array([self.action_space.sample() for _ in range(self.num_envs)]) for _ in range(32)]
        self.scale = deviation / (float(np.std([self.step(batch)[1] for batch in actions], dtype=float)) or 1.0)
