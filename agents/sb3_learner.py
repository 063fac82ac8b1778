"""An algorithm of Stable-Baselines3, on the batched environment.

Training goes in *stages* of whole episodes. Each stage seeds every generator from the run's seed and the steps so
far. So the weights and the optimiser's moments are all that a run must store to go on exactly as if never stopped.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from stockgym.agents.networks import Weights, one_thread, seeded
from stockgym.agents.sb3_options import SB3Options
from stockgym.agents.shaping import Shaped
from stockgym.arrays import Array, Observations
from stockgym.envs import InventoryVectorEnv
from stockgym.family import family_of
from stockgym.learner import Learner, check_arrays
from stockgym.models import Model
from stockgym.policy import FunctionPolicy, Policy


class SB3Learner(Learner):
    """As a policy, it takes its best or likeliest action. On the sequential form too, it decides whole days."""

    uses_masks: ClassVar[bool] = False

    def __init__(self, model: Model, options: SB3Options, seed: int) -> None:
        self.model = model = options.form_of(model)
        self.options, self.seed, self.episode_steps = options, seed, model.horizon or options.episode_steps
        self.whole_periods: Policy | None = None
        self.family = family_of(model)
        if self.family.is_sequential:
            self.whole_periods = self.family.deciding_whole_periods(
                FunctionPolicy(lambda seen: self._step(seen, None)[0])
            )
        self.observation, self.observation_space = model.observation, (self.whole_periods or model).observation_space

        plain = InventoryVectorEnv(self.family.for_training(), options.n_envs, self.episode_steps)
        self.envs = Shaped(plain, model, options.joint_actions)
        self.envs.calibrate(options.reward_scale)
        network = {
            "net_arch": [options.width] * options.depth,
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": 1e-5, "fused": True},
        }
        with seeded(np.random.SeedSequence(seed)):
            self.algorithm = self._build(network, gamma=self.family.learning_discount, device="cpu")
        self.algorithm.set_logger(Logger(None, []))
        parts = self.algorithm.policy.modules()
        adams = [adam for part in parts if (adam := getattr(part, "optimizer", None)) is not None]
        self.weights = Weights(dict(self.algorithm.policy.named_parameters()), adams)

    @abstractmethod
    def _build(self, network: dict[str, Any], **settings: Any) -> BaseAlgorithm: ...

    @abstractmethod
    def network(self) -> torch.nn.Module:
        """The layers that decide, from the features on, or from an LSTM's output on."""

    @abstractmethod
    def _outputs(self, observations: Observations, memory: Any) -> tuple[torch.Tensor, Any]:
        """A continuous action, or a score for each value of each part of one; and the memory for the next period."""

    @abstractmethod
    def _explore(self, left: float) -> None:
        """Set the exploration for when this share of the steps is left."""

    def _begin_stage(self) -> int:
        """Returns how many rollouts it has."""
        return math.ceil(self.episode_steps / self.options.n_steps)

    @property
    def steps(self) -> int:
        return self.algorithm.num_timesteps

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        return (self.whole_periods.act if self.whole_periods else self._step)(observations, memory)

    def _step(self, observations: Observations, memory: Any) -> tuple[Array, Any]:
        with torch.no_grad(), one_thread():
            chosen, memory = self._outputs(observations, memory)
            if self.envs.outputs:
                chosen = torch.stack([part.argmax(dim=1) for part in torch.split(chosen, self.envs.outputs, 1)], dim=1)
        return self.envs.actions(chosen.numpy()), memory

    def _features(self, observations: Observations) -> torch.Tensor:
        return torch.from_numpy(self.family.features(observations))

    def train_stage(self) -> dict[str, float]:
        """Returns the last update's statistics."""
        options, algorithm = self.options, self.algorithm
        with seeded(np.random.SeedSequence(self.seed, spawn_key=(self.steps,))) as env_seed:
            self.envs.seed(env_seed)
            algorithm.action_space.seed(env_seed + 1)
            algorithm.set_env(self.envs, force_reset=True)
            for _ in range(self._begin_stage()):
                if (left := 1 - self.steps / options.steps) <= 0:
                    break
                algorithm.lr_schedule = lambda _, rate=options.learning_rate * left: rate  # type: ignore[misc]
                self._explore(left)
                algorithm.learn(options.rollout, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return {name: float(value) for name, value in algorithm.logger.name_to_value.items()}

    def checkpoint(self) -> dict[str, Array]:
        return {"steps": np.array(self.steps)} | self.weights.arrays()

    def restore(self, arrays: Mapping[str, Array]) -> None:
        check_arrays(arrays, self.checkpoint())
        self.weights.load(arrays)
        self.algorithm.num_timesteps = int(arrays["steps"])
