"""The one loop that plays a policy on a model's kernel. Scores, simulated bounds and tuned rules all run on it."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.models import Model
from stockgym.policy import Policy

# Spawn keys of a length that no learner uses, so that no policy is scored on numbers that it was trained on.
SCORE_STREAM = (1, 0)
SOLVER_STREAM = (2, 0)
CHECK_STREAM = (4, 0)


class Period(NamedTuple):
    """One period of a batch of episodes. Each array has a row for each episode."""

    number: int
    """From 0."""
    state: Floats
    actions: Array
    rewards: Floats
    after: Floats
    """The next period's state."""

    def rows(self, which: Ints) -> "Period":
        """This period of only the episodes `which`."""
        return Period(
            number=self.number,
            state=self.state[which],
            actions=self.actions[which],
            rewards=self.rewards[which],
            after=self.after[which],
        )


def generator(seed: int, stream: tuple[int, ...]) -> np.random.Generator:
    """The random numbers of one seed, for one purpose."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))


def play(model: Model, policy: Policy, state: Floats, rng: np.random.Generator) -> Iterator[Period]:
    """The periods that follow from `state[episode, column]`: up to the model's horizon, or without an end."""
    observations = model.observations_of(state)
    memory = None
    numbers = range(model.horizon) if model.horizon else count()
    for number in numbers:
        actions, memory = model.decide(policy, observations, memory)
        after, observations, rewards, _ = model.play(state, actions, rng)
        yield Period(number=number, state=state, actions=actions, rewards=rewards, after=after)
        state = after
