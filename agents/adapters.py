"""Users' own functions and Stable-Baselines3 models, as policies."""

import inspect
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from stockgym.arrays import Array, Observations
from stockgym.errors import InputError
from stockgym.policy import FunctionPolicy, Policy


class SB3Policy(Policy):
    """A Stable-Baselines3 model's most likely action, after its `VecNormalize` if it was trained with one."""

    def __init__(self, agent: Any) -> None:
        self.agent = agent
        self.observation_space = agent.observation_space
        self.takes_masks = "action_masks" in inspect.signature(agent.predict).parameters
        self.masks: Callable[[Observations], Array] | None = None
        """The model's masks, for an agent that takes masks."""
        self.normalizer = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        masks = {"action_masks": self.masks(observations)} if self.takes_masks and self.masks else {}
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        episode_start = np.full(len(observations), memory is None)
        actions, memory = self.agent.predict(observations, memory, episode_start, deterministic=True, **masks)
        return actions, memory


def as_policy(candidate: Any) -> Policy:
    """A `Policy`, a Stable-Baselines3 model, or a function of a batch of observations, as a `Policy`."""
    if not isinstance(candidate, type):
        if _acts_with_memory(candidate):
            return cast(Policy, candidate)
        if hasattr(candidate, "predict") and hasattr(candidate, "observation_space"):
            return SB3Policy(candidate)
        if callable(candidate):
            return FunctionPolicy(candidate, getattr(candidate, "observation", None))
    raise InputError(
        f"expected a Policy with act(observations, memory), a function or a Stable-Baselines3 model, not {candidate!r}"
    )


def _acts_with_memory(candidate: Any) -> bool:
    try:
        inspect.signature(candidate.act).bind(None, None)
    except (AttributeError, TypeError, ValueError):
        return False
    return True
