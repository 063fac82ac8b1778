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

ADAM_EPSILON = 1e-5


class SB3Learner(Learner):
    """A learner that trains an algorithm of Stable-Baselines3 on shaped rewards and the family's features.

    As a policy, it takes its best or likeliest action. It decides whole periods, even on a sequential form.
    """

    uses_masks: ClassVar[bool] = False

    def __init__(self, model: Model, options: SB3Options, seed: int) -> None:
        model = options.form_of(model)
        self.model = model
        self.family = family_of(model)
        self.options = options
        self.seed = seed
        self.episode_steps = model.horizon or options.episode_steps
        self.whole_periods: Policy | None = None
        """The policy that puts a period's steps together, if the model is a sequential form."""
        if self.family.is_sequential:
            one_step = FunctionPolicy(lambda observations: self._step(observations, None)[0])
            self.whole_periods = self.family.deciding_whole_periods(one_step)
        self.observation = model.observation
        self.observation_space = (self.whole_periods or model).observation_space

        plain = InventoryVectorEnv(self.family.for_training(), options.n_envs, self.episode_steps)
        self.envs = Shaped(plain, model, options.joint_actions)
        self.envs.calibrate(options.reward_scale)

        network = {
            "net_arch": [options.width] * options.depth,
            "activation_fn": torch.nn.ReLU,
            "optimizer_kwargs": {"eps": ADAM_EPSILON, "fused": True},
        }
        with seeded(np.random.SeedSequence(seed)):
            self.algorithm = self._build(network, gamma=self.family.learning_discount, device="cpu")
        self.algorithm.set_logger(Logger(None, []))
        found = [getattr(part, "optimizer", None) for part in self.algorithm.policy.modules()]
        optimizers = [optimizer for optimizer in found if optimizer is not None]
        self.weights = Weights(dict(self.algorithm.policy.named_parameters()), optimizers)

    @abstractmethod
    def _build(self, network: dict[str, Any], **settings: Any) -> BaseAlgorithm:
        """The library's algorithm on `envs`, with `network` as its `policy_kwargs`."""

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
        """Prepare for a stage, and return how many rollouts it has."""
        return math.ceil(self.episode_steps / self.options.n_steps)

    @property
    def steps(self) -> int:
        return self.algorithm.num_timesteps

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        if self.whole_periods:
            return self.whole_periods.act(observations, memory)
        return self._step(observations, memory)

    def _step(self, observations: Observations, memory: Any) -> tuple[Array, Any]:
        """The actions for one step of the form that it learns on, and the memory for the next."""
        with torch.no_grad(), one_thread():
            chosen, memory = self._outputs(observations, memory)
            if self.envs.outputs:
                parts = torch.split(chosen, self.envs.outputs, dim=1)
                chosen = torch.stack([scores.argmax(dim=1) for scores in parts], dim=1)
        return self.envs.actions(chosen.numpy()), memory

    def _features(self, observations: Observations) -> torch.Tensor:
        return torch.from_numpy(self.family.features(observations))

    def train_stage(self) -> dict[str, float]:
        """Train on one batch of whole episodes or more, and return the last update's statistics."""
        options = self.options
        algorithm = self.algorithm
        with seeded(np.random.SeedSequence(self.seed, spawn_key=(self.steps,))) as env_seed:
            self.envs.seed(env_seed)
            algorithm.action_space.seed(env_seed + 1)
            algorithm.set_env(self.envs, force_reset=True)
            for _ in range(self._begin_stage()):
                left = 1 - self.steps / options.steps
                if left <= 0:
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
