"""The options of `rollout`, apart from the learner so that they are checked before torch loads."""

import math

from gymnasium import spaces
from pydantic import Field

from stockgym.errors import InputError, TooLargeError
from stockgym.family import family_of
from stockgym.learner import Options
from stockgym.models import Model

MAX_OUTPUTS = 10_000
MAX_NUMBERS = 2**27
"""The most that a round may hold in memory."""


class RolloutOptions(Options):
    """Ours: policy iteration by rollouts that try the close calls on the same demands."""

    steps: int = Field(ge=1, le=10**12)
    """Simulated periods in all rollouts, rounded up to whole rounds."""
    walks: int = Field(ge=1, le=1000)
    """How often a round runs episodes to collect states. In routing, each time may be on another instance."""
    episode_steps: int = Field(ge=1, le=10**4)
    """The length of those episodes, if the problem has no horizon."""
    batches: int = Field(ge=1, le=10**4)
    """Batches of states that are collected each time."""
    batch_size: int = Field(ge=2, le=10**5)
    """States in a batch, and episodes that run side by side."""
    exploration: float = Field(ge=0, le=1)
    """The chance that a step of those episodes takes a candidate other than the best."""
    rivals: int = Field(ge=2, le=100)
    """Candidate actions tried in a state: the best, the closest calls, and a long shot."""
    samples: int = Field(ge=1, le=10**4)
    """Rollouts of each candidate."""
    periods: int = Field(ge=1, le=1000)
    """The length of a rollout. The critic values the rest."""
    closeness: float = Field(gt=0, le=1000)
    """Advantages below this share of the usual one are fitted most closely."""
    epochs: int = Field(ge=1, le=1000)
    """Passes over a round's batches."""
    learning_rate: float = Field(gt=0, le=1)
    """Adam's step at the start. It falls to 0, with the square of the share of steps left."""
    width: int = Field(ge=1, le=2048)
    """Units in each hidden layer of the actor and the critic."""
    depth: int = Field(ge=1, le=8)
    """Hidden layers in each network."""
    variety: float = Field(ge=0, le=1)
    """In routing, the share of episodes on generated instances, which teach it to serve other customers."""

    @property
    def rollout(self) -> int:
        return self.walks * self.batches * self.batch_size * self.rivals * self.samples * self.periods

    def check_fit(self, model: Model) -> None:
        family = family_of(model)
        if model.observation == "raw" and not family.shows_all:
            raise InputError(
                "rollout has no memory, so it needs observation=belief or state; on raw, use recurrent-ppo"
            )
        numbers = family.rollout_row_size() or _listed_row_size(model)
        rows = max(self.rivals * self.samples, model.horizon or self.episode_steps, self.walks * self.batches)
        fitting = MAX_NUMBERS // (rows * numbers)
        if fitting < self.batch_size:
            raise TooLargeError(f"these batches would not fit; give batch_size at most {fitting:,}, or fewer samples")


def _listed_row_size(model: Model) -> int:
    """The numbers held for a state, with an output for each action. Raises `InputError` if those are too many."""
    if isinstance(model.action_space, spaces.Box):
        raise InputError(f"rollout tries actions from a list, and those of {model.name} are continuous; use sac or ppo")
    if math.prod(model.choices.ravel().tolist()) > MAX_OUTPUTS:
        raise InputError(f"rollout needs at most {MAX_OUTPUTS:,} actions, or routing; for {model.name}, use ppo")
    return model.begin(1).size + int(model.choices.prod())
