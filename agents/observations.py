"""Which arrays could have come from a model's environment. It tells an agent that was trained on changed ones."""

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from stockgym.arrays import Array, Observations
from stockgym.models import Model
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import CHECK_STREAM, generator, play

EPISODES = 128
PERIODS = 32
MAX_NUMBERS = 2**18
"""In the states of one period. A large model gets fewer episodes."""
ROUNDING = 1e-6
"""How far past the top of its space a sum of fractions may land, as a share of that top."""


def could_be_observations(model: Model, rows: ArrayLike) -> bool:
    """Whether the model's environment might have shown all of `rows[row, column]`, or that one row.

    False is strong evidence of a change such as normalisation: a row is outside the observation space, or has a
    fraction in a column that counts whole units. True proves nothing, since a change can leave a row as it was.
    """
    space = model.observation_space
    try:
        batch = np.atleast_2d(np.asarray(rows, float))
    except (TypeError, ValueError):
        return False
    if batch.shape[1:] != space.shape:
        return False
    inside = (batch >= space.low) & (batch <= space.high + ROUNDING * abs(space.high))
    if not inside.all():
        return False
    has_fractions = (batch != batch.round()).any(axis=0)
    # A column that ends at 1 may be a probability, however rarely it is neither 0 nor 1.
    suspect = has_fractions & (space.high > 1)
    return not (suspect.any() and (suspect & whole_columns(model)).any())


def whole_columns(model: Model) -> Array:
    """[column]: whether a column of the observations holds only whole numbers under random actions."""
    seen = np.concatenate(visited(model, random_policy(model)))
    whole: Array = (seen == seen.round()).all(axis=0)
    return whole


def visited(model: Model, policy: Policy) -> list[Observations]:
    """The observations that a batch of episodes meets in each of its first periods. They are the same in every call."""
    rng = generator(0, CHECK_STREAM)
    episodes = int(np.clip(MAX_NUMBERS // model.begin(1).size, 2, EPISODES))
    periods = play(model, policy, model.begin(episodes, rng), rng)
    return [model.observations_of(period.state) for _, period in zip(range(PERIODS), periods, strict=False)]


def random_policy(model: Model) -> Policy:
    """Random actions, with a size of their own in each row, so that stocks run both low and high."""
    rng = generator(1, CHECK_STREAM)
    space = model.action_space
    shape = space.shape or ()

    def act(observations: Observations) -> Array:
        count = len(observations)
        skew = rng.lognormal(size=count).reshape(count, *[1] * len(shape))
        shares = rng.random((count, *shape)) ** skew
        if isinstance(space, spaces.Box):
            return np.asarray(space.low + shares * (space.high - space.low))
        return np.asarray(np.minimum(shares * model.choices, model.choices - 1), np.int64)

    return FunctionPolicy(act)
