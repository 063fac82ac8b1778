"""Users' own functions and Stable-Baselines3 models, as policies."""

from typing import Any, cast

import numpy as np

from stockgym.arrays import Array, Observations
from stockgym.errors import InputError
from stockgym.policy import FunctionPolicy, Policy


class SB3Policy(Policy):
    """A Stable-Baselines3 model's most likely action, after its `VecNormalize` if it was trained with one."""

    def __init__(self, agent: Any) -> None:
        self.agent = agent
        self.normalizer = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        if (shape := self.agent.observation_space.shape) != observations.shape[1:]:
            raise InputError(
                f"the agent takes observations of shape {shape}, but this scenario's have {observations.shape[1:]};"
                " evaluate it on the model that it was trained on, env.unwrapped.model"
            )
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        first = np.full(len(observations), memory is None)
        actions, memory = self.agent.predict(observations, state=memory, episode_start=first, deterministic=True)
        return actions, memory


def as_policy(candidate: Any) -> Policy:
    """A `Policy`, a Stable-Baselines3 model, or a function of a batch of observations, as a `Policy`."""
    if not isinstance(candidate, type):
        if hasattr(candidate, "act"):
            return cast(Policy, candidate)
        if hasattr(candidate, "predict") and hasattr(candidate, "observation_space"):
            return SB3Policy(candidate)
        if callable(candidate):
            return FunctionPolicy(candidate, getattr(candidate, "observation", None))
    raise InputError(f"expected a Policy, a function or a Stable-Baselines3 model, not {candidate!r}")
