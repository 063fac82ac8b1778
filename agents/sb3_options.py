"""The options of the agents from Stable-Baselines3. Those that the library has keep its names."""

import math
from typing import Self

from gymnasium import spaces
from pydantic import Field, model_validator

from stockgym.errors import InputError, TooLargeError
from stockgym.family import family_of
from stockgym.learner import Options
from stockgym.models import Model

MAX_ROLLOUT = 2**20
MAX_OUTPUTS = 10_000
MAX_NUMBERS = 2**28
"""The most that a rollout or a replay buffer may hold."""


class SB3Options(Options):
    """The options that all agents from Stable-Baselines3 have."""

    steps: int = Field(ge=1, le=10**12)
    """Environment steps in all, rounded up to whole rollouts."""
    n_envs: int = Field(ge=1)
    """Episodes that run side by side."""
    episode_steps: int = Field(ge=1, le=10**4)
    """Where training episodes are truncated, if the problem has no horizon."""
    n_steps: int = Field(ge=2)
    """Steps of each episode in one rollout, after which the networks are updated."""
    learning_rate: float = Field(gt=0, le=1)
    """Adam's step at the start. It falls linearly to 0."""
    reward_scale: float = Field(gt=0, le=1000)
    """The standard deviation that rewards are scaled to, as measured under random actions."""
    width: int = Field(ge=1, le=2048)
    """Units in each hidden layer of each network."""
    depth: int = Field(ge=1, le=8)
    """Hidden layers in each network."""
    joint_actions: bool = False
    """One output for each whole action, not for each part, so that two levels can be traded off in one step."""

    @property
    def rollout(self) -> int:
        return self.n_envs * self.n_steps

    def form_of(self, model: Model) -> Model:
        """The form of the model that the agent learns on."""
        return model

    def check_fit(self, model: Model) -> None:
        model = self.form_of(model)
        if isinstance(model.action_space, spaces.Box):
            outputs = MAX_OUTPUTS + 1 if self.joint_actions else model.action_space.low.size
        elif self.joint_actions:
            outputs = math.prod(model.choices.ravel().tolist())
        else:
            outputs = int(model.choices.sum())
        if self.joint_actions and outputs > MAX_OUTPUTS:
            raise TooLargeError(f"{model.name} has too many whole actions for an output each; set joint_actions=false")
        inputs = family_of(model).features(model.observations_of(model.begin(1))).size
        fitting = MAX_NUMBERS // (inputs + outputs)
        for name, held in (("n_envs * n_steps", self.rollout), ("buffer_size", getattr(self, "buffer_size", 0))):
            if fitting < held:
                raise TooLargeError(f"so many steps of this scenario would not fit; give {name} at most {fitting:,}")

    @model_validator(mode="after")
    def _rollout_fits(self) -> Self:
        if self.rollout > MAX_ROLLOUT:
            raise ValueError(f"n_envs * n_steps is {self.rollout}, and the limit is {MAX_ROLLOUT}")
        return self


class A2COptions(SB3Options):
    """Advantage actor-critic, from Stable-Baselines3, with Adam."""

    gae_lambda: float = Field(ge=0, le=1)
    """How far advantages look ahead. Demand is noisy, so a short look is better."""
    ent_coef: float = Field(ge=0, le=100)
    """The weight of entropy in the loss at the start. It falls linearly to 0."""
    vf_coef: float = Field(ge=0, le=100)
    """The weight of the value's error in the loss."""
    max_grad_norm: float = Field(gt=0)
    """Where gradients are clipped."""


class PPOOptions(A2COptions):
    """Proximal policy optimisation, from Stable-Baselines3."""

    batch_size: int = Field(ge=2)
    """Steps in one gradient update. It divides a rollout."""
    n_epochs: int = Field(ge=1, le=1000)
    """Passes over each rollout."""
    clip_range: float = Field(gt=0, le=10)
    """How far one rollout may move the odds of an action."""

    @model_validator(mode="after")
    def _batches_fit(self) -> Self:
        if self.rollout % self.batch_size:
            raise ValueError(f"batch_size {self.batch_size} must divide n_envs * n_steps, which is {self.rollout}")
        return self


class RecurrentPPOOptions(PPOOptions):
    """PPO with an LSTM, from sb3-contrib: for observation=raw."""

    memory: int = Field(ge=1, le=1024)
    """Units in the LSTM. The policy and the value have one each, trained through n_steps periods."""


class MaskablePPOOptions(PPOOptions):
    """PPO with action masks, from sb3-contrib. In direct deliveries it takes a step for each customer."""

    def form_of(self, model: Model) -> Model:
        return _in_turns(model)

    def check_fit(self, model: Model) -> None:
        _needs_whole_numbers(model, "maskable-ppo")
        if not model.overrides(Model, "masks"):
            raise InputError(f"{model.name} has no action to mask, so maskable-ppo would be ppo; use that")
        super().check_fit(model)


class ReplayOptions(SB3Options):
    """The options of the agents with a replay buffer."""

    buffer_size: int = Field(ge=1, le=10**7)
    """Steps that are kept for replay. The buffer is emptied when it is full."""
    batch_size: int = Field(ge=2, le=MAX_ROLLOUT)
    """Steps in one gradient update."""
    gradient_steps: int = Field(ge=1, le=10**5)
    """Updates after each rollout."""


class DQNOptions(ReplayOptions):
    """Deep Q-learning, from Stable-Baselines3. In direct deliveries it takes a step for each customer."""

    exploration_initial_eps: float = Field(ge=0, le=1)
    """The chance of random actions at the start."""
    exploration_final_eps: float = Field(ge=0, le=1)
    """The chance of random actions at the end. It moves there in a straight line."""

    def form_of(self, model: Model) -> Model:
        return _in_turns(model)

    def check_fit(self, model: Model) -> None:
        _needs_whole_numbers(model, "dqn")
        if self.form_of(model).choices.ndim and not self.joint_actions:
            raise InputError("dqn needs an output for each whole action; set joint_actions=true")
        super().check_fit(model)


class SACOptions(ReplayOptions):
    """Soft actor-critic, from Stable-Baselines3: for continuous actions."""

    tau: float = Field(gt=0, le=1)
    """How far the target networks move at each update."""
    ent_coef: float = Field(ge=0, le=100)
    """The weight of entropy at the start. It falls linearly to 0."""

    def check_fit(self, model: Model) -> None:
        if not isinstance(model.action_space, spaces.Box):
            raise InputError(
                f"sac needs continuous actions, and those of {model.name} are whole numbers; use dqn or ppo"
            )
        super().check_fit(model)


def _in_turns(model: Model) -> Model:
    return family_of(model).sequential_form() or model


def _needs_whole_numbers(model: Model, agent: str) -> None:
    if isinstance(model.action_space, spaces.Box):
        raise InputError(
            f"{agent} needs actions that can be listed, and those of {model.name} are continuous; use sac or ppo"
        )
