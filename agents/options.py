"""The learners' options and presets, apart from the learners so that they are checked before torch loads."""

import math
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, Self

from gymnasium import spaces
from pydantic import Field, model_validator

from stockgym.errors import TooLargeError, unknown
from stockgym.exact.fleet.kleywegt import Kleywegt, KleywegtOptions
from stockgym.learner import Learner, Options
from stockgym.models import Model
from stockgym.models.direct import direct

MAX_ROLLOUT, MAX_OUTPUTS, MAX_NUMBERS = 2**20, 10_000, 2**28


class PPOOptions(Options):
    """Proximal policy optimisation, from Stable-Baselines3. Options that it has keep its names."""

    steps: int = Field(ge=1, le=10**12)
    """Environment steps in all, rounded up to whole rollouts."""
    n_envs: int = Field(ge=1)
    """Episodes that run side by side."""
    episode_steps: int = Field(ge=1, le=10**4)
    """Where training episodes are truncated, if the problem has no horizon."""
    n_steps: int = Field(ge=2)
    """Steps of each episode in one rollout."""
    batch_size: int = Field(ge=2)
    """Steps in one gradient update. It divides a rollout."""
    n_epochs: int = Field(ge=1, le=1000)
    """Passes over each rollout."""
    learning_rate: float = Field(gt=0, le=1)
    """Adam's step at the start. It falls linearly to 0."""
    gae_lambda: float = Field(ge=0, le=1)
    """How far advantages look ahead. Demand is noisy, so a short look is better."""
    clip_range: float = Field(gt=0, le=10)
    """How far one rollout may move the odds of an action."""
    ent_coef: float = Field(ge=0, le=100)
    """The weight of entropy in the loss at the start. It falls linearly to 0."""
    vf_coef: float = Field(ge=0, le=100)
    """The weight of the value's error in the loss."""
    max_grad_norm: float = Field(gt=0)
    """Where gradients are clipped."""
    reward_scale: float = Field(gt=0, le=1000)
    """The standard deviation that rewards are scaled to, as measured under random actions."""
    width: int = Field(ge=1, le=2048)
    """Units in each hidden layer of the policy and value networks."""
    depth: int = Field(ge=1, le=8)
    """Hidden layers in each."""
    joint_actions: bool = False
    """One output for each whole action, not for each part, so that two levels can be traded off in one step."""

    @property
    def rollout(self) -> int:
        return self.n_envs * self.n_steps

    def check_fit(self, model: Model) -> None:
        if isinstance(model.action_space, spaces.Box):
            outputs = MAX_OUTPUTS + 1 if self.joint_actions else model.action_space.low.size
        else:
            outputs = math.prod(model.choices.ravel().tolist()) if self.joint_actions else int(model.choices.sum())
        if self.joint_actions and outputs > MAX_OUTPUTS:
            raise TooLargeError(f"{model.name} has too many whole actions for an output each; set joint_actions=false")
        if (fitting := MAX_NUMBERS // (model.features(model.observe(model.begin(1))).size + outputs)) < self.rollout:
            raise TooLargeError(f"a rollout of this scenario would not fit; give n_envs * n_steps at most {fitting:,}")

    @model_validator(mode="after")
    def _rollout_fits(self) -> Self:
        if self.rollout > MAX_ROLLOUT:
            raise ValueError(f"n_envs * n_steps is {self.rollout}, and the limit is {MAX_ROLLOUT}")
        if self.rollout % self.batch_size:
            raise ValueError(f"batch_size {self.batch_size} must divide n_envs * n_steps, which is {self.rollout}")
        return self


class RecurrentPPOOptions(PPOOptions):
    """PPO with an LSTM, from sb3-contrib: for observation=raw."""

    memory: int = Field(ge=1, le=1024)
    """Units in the LSTM. The policy and the value have one each, trained through n_steps periods."""


class MaskablePPOOptions(PPOOptions):
    """PPO with action masks, from sb3-contrib: for direct deliveries, with a step for each customer."""


class RolloutOptions(Options):
    """Ours: policy iteration by rollouts that try the close calls on the same demands."""

    steps: int = Field(ge=1, le=10**12)
    """Simulated periods in all rollouts, rounded up to whole rounds."""
    walks: int = Field(ge=1, le=1000)
    """Batches of episodes in a round. In routing, each may be on another instance."""
    episode_steps: int = Field(ge=1, le=10**4)
    """The length of a walk, if the problem has no horizon."""
    batches: int = Field(ge=1, le=10**4)
    """How many batches of states a walk gives."""
    batch_size: int = Field(ge=2, le=10**5)
    """States in a batch, and episodes in a walk."""
    exploration: float = Field(ge=0, le=1)
    """The chance that a step of a walk takes a rival's choice."""
    rivals: int = Field(ge=2, le=100)
    """Choices tried in a state: the best, the closest calls, and a long shot."""
    samples: int = Field(ge=1, le=10**4)
    """Rollouts of each."""
    periods: int = Field(ge=1, le=1000)
    """The length of a rollout. The critic values the rest."""
    closeness: float = Field(gt=0, le=1000)
    """Differences below this share of the usual one are fitted most closely."""
    epochs: int = Field(ge=1, le=1000)
    """Passes over a round's batches."""
    learning_rate: float = Field(gt=0, le=1)
    """Adam's step at the start. It falls linearly to 0."""
    width: int = Field(ge=1, le=2048)
    """Units in each hidden layer of the actor and the critic."""
    depth: int = Field(ge=1, le=8)
    """Hidden layers in each."""
    variety: float = Field(ge=0, le=1)
    """In routing, the share of walks on generated instances, which teach it to serve other customers."""

    @property
    def rollout(self) -> int:
        return self.walks * self.batches * self.batch_size * self.rivals * self.samples * self.periods


AGENTS: dict[str, type[Options]] = {
    "ppo": PPOOptions,
    "recurrent-ppo": RecurrentPPOOptions,
    "maskable-ppo": MaskablePPOOptions,
    "rollout": RolloutOptions,
    "kleywegt": KleywegtOptions,
}
FOR_FLEETS = ("maskable-ppo", "kleywegt")


def options_class(agent: str) -> type[Options]:
    if agent not in AGENTS:
        raise unknown("agent", agent, AGENTS)
    return AGENTS[agent]


def preset(agent: str, model: Model, changes: Mapping[str, Any]) -> Options:
    """The agent's tuned options for a scenario, with `changes`. Raises `InputError` if it does not apply."""
    presets = tomllib.loads(files("stockgym.agents").joinpath("presets.toml").read_text(encoding="utf-8")).get(
        agent, {}
    )
    options = options_class(agent)(**presets.get("default", {}) | presets.get(model.family, {}) | dict(changes))
    if agent in FOR_FLEETS:
        direct(model, agent)
    options.check_fit(model)
    return options


def make_learner(model: Model, options: Options, seed: int) -> Learner:
    if isinstance(options, KleywegtOptions):
        return Kleywegt(model, options, seed)
    if isinstance(options, RolloutOptions):
        from stockgym.agents.rollout.learner import RolloutLearner

        return RolloutLearner(model, options, seed)
    from stockgym.agents.ppo import LEARNERS

    assert isinstance(options, PPOOptions)
    return LEARNERS[type(options)](model, options, seed)
