"""A2C and PPO, plain or with memory or masks."""

import math
from typing import Any, ClassVar

import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, PPO

from stockgym.agents.sb3_learner import SB3Learner
from stockgym.agents.sb3_options import A2COptions, RecurrentPPOOptions
from stockgym.arrays import Observations

SHARED = {"n_steps", "batch_size", "n_epochs", "gae_lambda", "clip_range", "vf_coef", "max_grad_norm"}
"""The options that go to the library as they are."""

OnPolicy = A2C | PPO | RecurrentPPO | MaskablePPO


class PPOLearner(SB3Learner):
    """The agent `ppo`, and the base of the other on-policy agents."""

    library: ClassVar[type[OnPolicy]] = PPO
    architecture: ClassVar[str] = "MlpPolicy"
    options: A2COptions
    algorithm: OnPolicy

    def _build(self, network: dict[str, Any], **settings: Any) -> OnPolicy:
        settings |= self.options.model_dump(include=SHARED)
        return self.library(self.architecture, self.envs, policy_kwargs=network, **settings)

    def _outputs(self, observations: Observations, memory: Any) -> tuple[torch.Tensor, Any]:
        return self._head(self._features(observations)), None

    def network(self) -> torch.nn.Module:
        policy = self.algorithm.policy
        return torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)

    def _head(self, inputs: torch.Tensor) -> torch.Tensor:
        """The actor's outputs, from the features or from an LSTM's output."""
        network = self.algorithm.policy
        outputs: torch.Tensor = network.action_net(network.mlp_extractor.forward_actor(inputs))
        return outputs

    def _explore(self, left: float) -> None:
        self.algorithm.ent_coef = self.options.ent_coef * left


class A2CLearner(PPOLearner):
    """The agent `a2c`, with Adam and normalised advantages."""

    library = A2C

    def _build(self, network: dict[str, Any], **settings: Any) -> OnPolicy:
        return super()._build(network, use_rms_prop=False, normalize_advantage=True, **settings)


class RecurrentLearner(PPOLearner):
    """The agent `recurrent-ppo`, with an LSTM before the hidden layers.

    A stage's episodes all start afresh, so a checkpoint need hold no memory.
    """

    library = RecurrentPPO
    architecture = "MlpLstmPolicy"
    options: RecurrentPPOOptions

    def _build(self, network: dict[str, Any], **settings: Any) -> OnPolicy:
        return super()._build(network | {"lstm_hidden_size": self.options.memory}, **settings)

    def _outputs(self, observations: Observations, memory: Any) -> tuple[torch.Tensor, Any]:
        lstm = self.algorithm.policy.get_submodule("lstm_actor")
        output, memory = lstm(self._features(observations)[None], memory)
        return self._head(output[0]), memory


class MaskableLearner(PPOLearner):
    """The agent `maskable-ppo`, which never takes an action that the model masks."""

    library = MaskablePPO
    uses_masks = True

    def _outputs(self, observations: Observations, memory: Any) -> tuple[torch.Tensor, Any]:
        barred = torch.from_numpy(~self.envs.masks(observations))
        return self._head(self._features(observations)).masked_fill(barred, -math.inf), None
