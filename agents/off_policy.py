"""DQN and SAC. A stage begins with an empty replay buffer and ends when it is full, so no buffer need be stored."""

import math
from typing import Any

import torch
from stable_baselines3 import DQN, SAC

from stockgym.agents.sb3_learner import SB3Learner
from stockgym.agents.sb3_options import DQNOptions, ReplayOptions, SACOptions
from stockgym.arrays import Observations


class _OffPolicyLearner(SB3Learner):
    """A learner with a replay buffer."""

    options: ReplayOptions
    algorithm: DQN | SAC

    def _replay_settings(self) -> dict[str, Any]:
        settings = self.options.model_dump(include={"buffer_size", "batch_size", "gradient_steps"})
        return settings | {"train_freq": self.options.n_steps, "learning_starts": 0}

    def _begin_stage(self) -> int:
        assert self.algorithm.replay_buffer is not None
        self.algorithm.replay_buffer.reset()
        to_fill_buffer = math.ceil(self.options.buffer_size / self.options.rollout)
        return max(super()._begin_stage(), to_fill_buffer)


class DQNLearner(_OffPolicyLearner):
    """The agent `dqn`: deep Q-learning, with epsilon-greedy exploration."""

    options: DQNOptions
    algorithm: DQN

    def _build(self, network: dict[str, Any], **settings: Any) -> DQN:
        settings |= self._replay_settings() | {"target_update_interval": self.options.rollout}
        return DQN("MlpPolicy", self.envs, policy_kwargs=network, **settings)

    def network(self) -> torch.nn.Module:
        return self.algorithm.q_net.q_net

    def _outputs(self, observations: Observations, memory: Any) -> tuple[torch.Tensor, Any]:
        return self.algorithm.q_net(self._features(observations)), None

    def _explore(self, left: float) -> None:
        first = self.options.exploration_initial_eps
        last = self.options.exploration_final_eps
        epsilon = last + (first - last) * left
        self.algorithm.exploration_rate = epsilon
        self.algorithm.exploration_schedule = lambda _: epsilon


class SACLearner(_OffPolicyLearner):
    """The agent `sac`: soft actor-critic, with a weight of entropy that falls to 0."""

    options: SACOptions
    algorithm: SAC

    def _build(self, network: dict[str, Any], **settings: Any) -> SAC:
        settings |= self._replay_settings() | self.options.model_dump(include={"tau", "ent_coef"})
        return SAC("MlpPolicy", self.envs, policy_kwargs=network, **settings)

    def network(self) -> torch.nn.Module:
        actor = self.algorithm.actor
        return torch.nn.Sequential(actor.latent_pi, actor.mu, torch.nn.Tanh())

    def _outputs(self, observations: Observations, memory: Any) -> tuple[torch.Tensor, Any]:
        return self.algorithm.actor(self._features(observations), deterministic=True), None

    def _explore(self, left: float) -> None:
        self.algorithm.ent_coef_tensor = torch.tensor(self.options.ent_coef * left)
