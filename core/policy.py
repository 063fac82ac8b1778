"""Everything that decides is a `Policy`: a solver's answer, a rule, a trained network or a user's own function."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from stockgym.arrays import Array, Observations
from stockgym.errors import InputError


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
        """Decide one period for a batch of episodes.

        Args:
            observations: `[episode, entry]`.
            memory: What the last period's call returned, or None in the first period.

        Returns:
            The actions, `[episode, ...]`, and the memory to pass in with the next period's observations. It stays None
            in a policy that needs none. Keep it in an array with a row for each episode if you can: that allows exact
            evaluation.
        """

    def __call__(self, observations: Observations) -> Array:
        """The actions for a batch of observations, or the action for one. Only for policies without memory."""
        actions, memory = self.act(np.atleast_2d(observations), None)
        if memory is not None:
            raise InputError("this policy has memory: call actions, memory = policy.act(observations, memory)")
        return actions if np.ndim(observations) > 1 else actions[0]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """`act`, in the manner of Stable-Baselines3, so that its `evaluate_policy` and other loops can call it.

        Args:
            observation: One observation, or a batch.
            state: What the last call returned, or None at first.
            episode_start: For each row, whether it begins an episode. Its memory is then cleared.
            deterministic: Must be True, since a policy acts in just the one way that is scored.

        Returns:
            The action or actions, and the next `state`, which is None for a policy without memory.
        """
        if not deterministic:
            raise InputError("this policy does not sample its actions; call predict with deterministic=True")
        observations = np.array(observation, np.float32, ndmin=2, order="C")
        shape = self.observation_space.shape if self.observation_space is not None else observations.shape[-1:]
        if observations.shape[1:] != shape:
            kind = f", from an environment with observation={self.observation}" if self.observation else ""
            raise InputError(f"expected observations of shape {shape}{kind}, not {np.shape(observation)}")
        cohorts = _cohorts(state, episode_start, len(observations))
        actions, cohorts = _act_in_cohorts(self, observations, cohorts)
        if np.ndim(observation) <= 1:
            actions = actions[0]
        has_memory = any(cohort.memory is not None for cohort in cohorts)
        return actions, cohorts if has_memory else None


class _Cohort(NamedTuple):
    """The rows of a batch whose episodes began together. A memory can have any form, so it is never split by row."""

    members: Array
    """[row]: whether it is one of them."""
    memory: Any
    """For the whole batch."""


def _cohorts(state: list[_Cohort] | None, episode_start: ArrayLike | None, count: int) -> list[_Cohort]:
    """The cohorts of `state`, with the rows that start an episode moved to a new one."""
    if state is None:
        return [_Cohort(members=np.ones(count, bool), memory=None)]
    starting = np.zeros(count, bool) if episode_start is None else np.ravel(episode_start).astype(bool)
    is_ours = isinstance(state, list) and all(isinstance(cohort, _Cohort) for cohort in state)
    if not is_ours or any(len(cohort.members) != count for cohort in state) or len(starting) != count:
        raise InputError("state must be what predict last returned, and it and episode_start must be for these rows")
    cohorts = [_Cohort(members=members & ~starting, memory=memory) for members, memory in state]
    cohorts.append(_Cohort(members=starting, memory=None))
    return [cohort for cohort in cohorts if cohort.members.any()]


def _act_in_cohorts(policy: Policy, observations: Observations, cohorts: list[_Cohort]) -> tuple[Array, list[_Cohort]]:
    """Ask the policy once for each cohort. Returns each row's action, and the cohorts with their next memories."""
    actions = None
    later = []
    for members, memory in cohorts:
        shown = observations
        if not members.all():
            # Other rows repeat a member's observation, so that the whole batch is in one period.
            shown = np.where(members[:, None], observations, observations[members][0])
        answer, kept = policy.act(shown, memory)
        if actions is None:
            actions = np.array(answer)
        else:
            actions[members] = np.asarray(answer)[members]
        later.append(_Cohort(members=members, memory=kept))
    return np.asarray(actions), later


class FunctionPolicy(Policy):
    """A plain function from a batch of observations to a batch of actions."""

    def __init__(self, function: Callable[[Observations], Array], observation: str | None = None) -> None:
        self.function = function
        self.observation = observation

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        return self.function(observations), None
