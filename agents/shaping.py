"""The environment as a learner sees it."""

from itertools import repeat
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from stockgym.arrays import Array, Observations
from stockgym.models import Model


class Shaped(VecEnvWrapper):
    """What the learner sees: the model's features, and rewards that are shaped and scaled.

    Stock counts at its book value, so an order is no loss and a sale earns its margin. And the windfall of high
    demand is taken out, since it drowns the effect of the actions. Both come from observations alone, and change all
    policies' values by the same amount.
    """

    def __init__(self, envs: VecEnv, model: Model, joint_actions: bool = False) -> None:
        self.width = width = model.features(model.observe(model.begin(1))).shape[1]
        self.outputs: list[int] = []
        """How many values each part of the learner's action can take; empty if it is continuous."""
        if not isinstance(model.action_space, spaces.Box):
            self.outputs = [int(model.choices.prod())] if joint_actions else model.choices.ravel().tolist()
        actions = spaces.Discrete(self.outputs[0]) if joint_actions else None
        super().__init__(envs, spaces.Box(-np.inf, np.inf, (width,)), actions)
        self.model, self.scale, self.seen = model, 1.0, model.observe(model.begin(1))
        self.worth = np.zeros(envs.num_envs)

    def masks(self, observations: Observations) -> Array:
        """For the learner's actions."""
        return (self.model.joint_masks if len(self.outputs) == 1 else self.model.masks)(observations)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.masks(self.seen))
        return super().env_method(method_name, *args, indices=indices, **kwargs)

    def actions(self, chosen: Array) -> Array:
        """The model's actions, from the learner's."""
        if not self.outputs:
            return chosen.clip(-1, 1)
        if len(self.outputs) < self.model.choices.size:
            return np.column_stack(np.unravel_index(chosen.ravel(), self.model.choices.tolist()))
        return chosen.reshape(-1, *self.model.choices.shape)

    def step_async(self, actions: Array) -> None:
        self.venv.step_async(self.actions(actions))

    def reset(self) -> Observations:
        self.seen = observations = np.asarray(self.venv.reset())
        self.worth = self.model.stock_worth(observations)
        return self.model.features(observations)

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, done, infos = self.venv.step_wait()
        self.seen = observations = np.asarray(seen)
        reached, discount = observations, self.model.learning_discount
        if done[0]:
            reached = np.array([info["terminal_observation"] for info in infos])
            discount *= infos[0]["TimeLimit.truncated"]
            # After a true ending nothing is valued, so any features of the right shape will do.
            last = self.model.features(reached) if discount else repeat(np.zeros(self.width, np.float32))
            for info, features in zip(infos, last, strict=False):
                info["terminal_observation"] = features
        gain = discount * self.model.stock_worth(reached) - self.worth
        shaped = self.scale * (rewards + gain - self.model.windfall(reached))
        self.worth = self.model.stock_worth(observations)
        return self.model.features(observations), shaped.astype(np.float32), done, infos

    def calibrate(self, deviation: float) -> None:
        """Scale rewards to this standard deviation under random actions, so that the unit of money does not matter."""
        self.scale = 1.0
        self.seed(0)
        self.action_space.seed(0)
        self.reset()
        actions = [np.array([self.action_space.sample() for _ in range(self.num_envs)]) for _ in range(32)]
        self.scale = deviation / (float(np.std([self.step(batch)[1] for batch in actions], dtype=float)) or 1.0)
