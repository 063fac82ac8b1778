"""The value of a policy, beside the optimum."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from pydantic import Field

from stockgym.agents import as_policy
from stockgym.checked import Checked
from stockgym.errors import InputError, TooLargeError
from stockgym.exact import Solution, solve
from stockgym.exact.observed import solve_observed
from stockgym.exact.reference import reference
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.lab.chain import exact_loss, zero_memory_rule
from stockgym.lab.simulation import default_episodes, simulated_losses
from stockgym.models import Model
from stockgym.scenarios import scenario

MAX_EPISODES = 10**6

# A training run scores one model many times.
_observed_values = lru_cache(maxsize=1)(solve_observed)


@dataclass(frozen=True)
class Score:
    sense: str
    """`profit` or `cost`."""
    value: float
    """The policy's expected discounted total, from the start state."""
    stderr: float
    """The standard error of `value`; 0 if it is exact."""
    lower: float | None
    """The bracket on the optimum."""
    upper: float | None
    gap: float | None
    """The loss against the optimistic end of the bracket, as a share of that end. None if the end is 0."""
    episodes: int
    """How many were simulated; 0 if the value is exact."""


class Sampling(Checked):
    episodes: int | None = Field(ge=2, le=MAX_EPISODES)
    seed: int = Field(ge=0)


def evaluate(
    model: Model | str, policy: Any, *, episodes: int | None = None, seed: int = 0, optimum: Solution | None = None
) -> Score:
    """Score a `Policy`, a Stable-Baselines3 model, or a function from a batch of observations to a batch of actions.

    The value is exact where the policy's chain can be listed. Otherwise, or if `episodes` is given, it is simulated.
    `optimum` is the solution to measure the gap against, if you have one. A policy that asks to see the hidden state
    is scored against the completely observed optimum.
    """
    model, policy, sampling = scenario(model), as_policy(policy), Sampling(episodes=episodes, seed=seed)
    shown = model.showing(getattr(policy, "observation", None))
    if (space := getattr(policy, "observation_space", None)) not in (None, shown.observation_space):
        raise InputError(
            f"the policy takes observations in {_outline(space)}, but this scenario's are in"
            f" {_outline(shown.observation_space)}. Score it on its own model, env.unwrapped.model; or if a wrapper"
            " changed its observations, pass a function that changes them in the same way"
        )
    values, stderr, count = _observed_values(model.tables), 0.0, 0
    if sampling.episodes:
        loss = None
    elif (rule := zero_memory_rule(shown, policy)) is not None:
        loss = values.start - ZeroMemory(model).value(rule)
    else:
        loss = exact_loss(shown, policy, values)
    if loss is None:
        count = sampling.episodes or default_episodes(model)
        losses = simulated_losses(shown, policy, values, count, sampling.seed)
        loss, stderr = float(losses.mean()), float(losses.std(ddof=1)) / math.sqrt(count)
    best = optimum or best_known(shown if shown.observation == "state" else model)
    value = model.sign * (values.start - loss)
    return Score(model.sense, value, stderr, best.lower, best.upper, best.gap(value), count)


def _outline(space: Any) -> str:
    return f"shape {space.shape}" + (f" up to {space.high.max():g}" if hasattr(space, "high") else "")


def best_known(model: Model) -> Solution:
    """The reference bracket; or where that solver does not fit, the completely observed bound."""
    try:
        return reference(model)
    except TooLargeError:
        return solve(model, "observed")
