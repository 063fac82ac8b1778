"""Everything that decides is a `Policy`: a solver's answer, a rule, a trained network or a user's own function."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium import Space

from stockgym.arrays import Array, Observations
from stockgym.errors import InputError

ROWS = 128
"""About how many situations at a time a policy is asked again, to see whether it is random."""


class Policy(Protocol):
    """A batch of observations in, a batch of actions out, with optional memory."""

    observation: str | None = None
    """The kind of observation that it needs, or None for the model's own."""
    observation_space: Space[Any] | None = None
    """The space that it was made for, if it knows. Evaluation refuses a model with another."""

    deterministic: bool = False
    """A promise that it is not random, which saves a slow policy from being asked twice."""
    remark: str | None = None
    """What someone who uses it on this model should know, if anything."""

    @abstractmethod
    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        """One action per row of `observations`, and the memory to pass in with the next period's.

        Memory is None in the first period, and stays None in a policy that needs none. Keep it in an array with one
        row per episode if you can: that allows exact evaluation.
        """

    def __call__(self, observations: Observations) -> Array:
        """The actions for a batch of observations, or the action for one. Only for policies without memory."""
        actions, memory = self.act(np.atleast_2d(observations), None)
        if memory is not None:
            raise InputError("this policy has memory: call actions, memory = policy.act(observations, memory)")
        return actions if np.ndim(observations) > 1 else actions[0]


def repeated_questions(policy: Policy) -> int:
    """How often to ask it again."""
    return 0 if getattr(policy, "deterministic", False) else 512


class FunctionPolicy(Policy):
    """A plain function from a batch of observations to a batch of actions."""

    def __init__(self, function: Callable[[Observations], Array], observation: str | None = None) -> None:
        self.function = function
        self.observation = observation

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        return self.function(observations), None
