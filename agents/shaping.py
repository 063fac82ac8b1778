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

CALIBRATION_STEPS = 32


class Shaped(SB3VecEnv):
    """An environment that shows the family's features, and whose rewards are shaped and scaled.

    A step from the observation o to o' with the reward r gives the learner

        scale * (r + gamma Phi(o') - Phi(o) - b(o'))

    This is potential-based shaping (Ng, Harada and Russell, 1999). The potential Phi is the book value of the stock, so
    an order is no loss and a sale earns its margin; it is 0 once an episode has terminated. The reward baseline b takes
    out the luck of high demand, which drowns the effect of the actions. Both come from observations alone, and change
    all policies' values by the same amount. Where an action shows late, r is the family's `learning_rewards`.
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
        self._observations = model.observations_of(model.begin(1))
        self._potential = np.zeros(envs.num_envs)

    def masks(self, observations: Observations) -> Array:
        """The model's masks, laid out like the learner's actions."""
        if len(self.outputs) == 1:
            return self.form.joint_masks(observations)
        return self.form.masks_of(observations)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.masks(self._observations))
        return super().env_method(method_name, *args, indices=indices, **kwargs)

    def actions(self, chosen: Array) -> Array:
        """The model's actions, from the learner's."""
        if not self.outputs:
            middle, half_range = self.family.action_range()
            return np.asarray(middle + half_range * chosen.clip(-1, 1))
        if len(self.outputs) < self.form.choices.size:
            return np.column_stack(np.unravel_index(chosen.ravel(), self.form.choices.tolist()))
        return chosen.reshape(-1, *self.form.choices.shape)

    def step_async(self, actions: Array) -> None:
        super().step_async(self.actions(actions))

    def reset(self) -> Observations:
        observations = super().reset()
        self._observations = observations
        self._potential = self.family.stock_worth(observations)
        return self.family.features(observations)

    def step_wait(self) -> VecEnvStepReturn:
        """Finish a step. All episodes end together, so the first speaks for them all."""
        observations, rewards, terminated, truncated, _ = self.envs.step(self._actions)
        rewards = self.family.learning_rewards(self._observations, self._actions, rewards)
        features = self.family.features(observations)
        potential = self.family.stock_worth(observations)
        discount = 0.0 if terminated[0] else self.family.learning_discount
        shaping = discount * potential - self._potential
        shaped = self.scale * (rewards.astype(np.float32) + shaping - self.family.reward_baseline(observations))
        self._observations = observations
        self._potential = potential

        # An `info` for each episode would cost more than the step does, so they share one where they can.
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        if truncated[0] and not terminated[0]:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": True} for last in features]
        done = terminated | truncated
        if done[0]:
            features = self.reset()
        return features, shaped.astype(np.float32), done, infos

    def calibrate(self, deviation: float) -> None:
        """Scale rewards to this standard deviation under random actions, so that the unit of money does not matter."""
        self.scale = 1.0
        self.seed(0)
        self.action_space.seed(0)
        self.reset()
        rewards = []
        for _ in range(CALIBRATION_STEPS):
            actions = np.array([self.action_space.sample() for _ in range(self.num_envs)])
            rewards.append(self.step(actions)[1])
        measured = float(np.std(rewards, dtype=float)) or 1.0
        self.scale = deviation / measured
