"""Copies of a user's environment, ready to be played."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from stockgym.arrays import Array
from stockgym.envs import InventoryVectorEnv
from stockgym.envs.episodes import Episodes
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.scoring.batches import joined, length, stacked, taken
from stockgym.scoring.wrapped.cloning import Mould, reseeded
from stockgym.scoring.wrapped.layers import MAPPING, NORMALISER, OutOfReachError, Stack, definers, is_a

MOST_COPIES = 1024
MOST_BYTES = 2**28
"""Of the copies that are played side by side."""
MOST_MADE = 64
"""The same limit, for copies that a user's function has to make."""


class Copy:
    """One copy, with its statistics frozen and its time limits lifted. It takes and gives batches, even of one."""

    def __init__(self, env: Any, model: Model) -> None:
        self.env = env
        self.stack = Stack(env)
        self.is_single = isinstance(env, gymnasium.Env)
        self.width: int = 1 if self.is_single else env.num_envs
        """The rows of its batches."""
        self._vector_limits: list[int | None] = []
        self._lifted: list[_StepToTheEnd] = []
        for inner in self.stack.inner:
            if inner.model is not model:
                inner._swap(model)
            if isinstance(inner, InventoryVectorEnv):
                self._vector_limits.append(inner._batch.max_episode_steps)
                inner._batch = inner._batch.model_copy(update={"max_episode_steps": None})
        for layer in self.stack.layers:
            _freeze(layer)
            may_end_early = is_a(layer, "gymnasium.TimeLimit") or not definers(layer) <= MAPPING
            if may_end_early and isinstance(layer, gymnasium.Env):
                self._lifted.append(_StepToTheEnd(layer))
                vars(layer)["step"] = self._lifted[-1]

    @property
    def limit(self) -> int | None:
        """The earliest time limit that was lifted, as far as play has shown."""
        return min(filter(None, [*self._vector_limits, *(step.limit for step in self._lifted)]), default=None)

    def take_over(self, make: Callable[[Episodes], Episodes]) -> None:
        """Put what `make` returns in place of each innermost environment's episodes, in the order of their rows."""
        for inner in self.stack.inner:
            inner._episodes = make(inner._episodes)

    def reset(self, seed: int | None = None) -> Any:
        """The first observations."""
        if self.is_single:
            return stacked([self.env.reset(seed=seed)[0]])
        if isinstance(self.env, VectorEnv):
            return self.env.reset(seed=seed)[0]
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset()

    def step(self, actions: Any) -> Any:
        """The next observations."""
        if self.is_single:
            return stacked([self.env.step(taken(actions, 0))[0]])
        return self.env.step(actions)[0]

    def masks(self) -> Array:
        """[row, choice]: by the outermost layer that has masks, as sb3-contrib finds them."""
        if self.is_single:
            return np.asarray(self.env.get_wrapper_attr("action_masks")()).reshape(1, -1)
        for layer in self.stack.layers:
            if definers(layer, ("action_masks",)):
                return np.asarray(layer.action_masks()).reshape(self.width, -1)
            for method in ("env_method", "call"):
                if definers(layer, (method,)):
                    return np.stack(getattr(layer, method)("action_masks")).reshape(self.width, -1)
        raise InputError("the agent takes masks, and no layer of this environment has action_masks")


class Source:
    """Where copies come from: an environment as it was when this was made, or else the function that made it."""

    def __init__(self, stack: Stack, model: Model, maker: Callable[[], Any] | None = None) -> None:
        """Raises `OutOfReachError` if there is no way to get copies.

        Args:
            stack: The environment.
            model: What the copies play. It has the spaces of the environment's own.
            maker: A function that makes such an environment anew, if there is one.
        """
        self.stack = stack
        self.model = model
        self.maker = maker
        self.mould: Mould | None = None
        self.most = MOST_MADE
        """How many copies may be alive at once."""
        try:
            mould = Mould(stack.outer, stack.stand_ins)
            mould.cast(np.random.default_rng(0))
        except Exception as error:  # a user's objects can refuse in any way
            if maker is None:
                raise OutOfReachError(
                    f"the environment cannot be copied ({error}); pass evaluate a function that makes a new one"
                ) from error
        else:
            self.mould = mould
            self.most = int(np.clip(MOST_BYTES // len(mould.data), 2, MOST_COPIES))
        self._check_keeps_its_environments()

    def _check_keeps_its_environments(self) -> None:
        copy = self.copy(np.random.default_rng(0))
        copy.reset(seed=0)
        after = Stack(copy.env).inner
        self.discard([copy])
        if list(map(id, after)) != list(map(id, copy.stack.inner)):
            raise OutOfReachError(
                "a wrapper makes a new environment when it is reset, and a score is for one model; leave that wrapper"
                " out, and score each model in turn"
            )

    def copy(self, rng: np.random.Generator) -> Copy:
        """A new copy, whose wrappers draw other random numbers than those of any other."""
        if self.mould is not None:
            return Copy(self.mould.cast(rng), self.model)
        assert self.maker is not None
        made = Copy(self.maker(), self.model)
        for layer in made.stack.layers:
            renewed = {name: reseeded(old, rng) for name, old in vars(layer).items()}
            vars(layer).update({name: new for name, new in renewed.items() if new})
        return made

    def discard(self, copies: Sequence[Copy]) -> None:
        """Close copies that hold files or the like. Those that were cast from the mould hold none."""
        if self.mould is None:
            for copy in copies:
                copy.env.close()


def ask(
    policy: Policy, copies: Sequence[Copy], shown: Sequence[Any], memory: Any, masked: bool
) -> tuple[list[Any], Any]:
    """One call of a policy, for all copies at once.

    Args:
        policy: Who is asked.
        copies: Where it acts.
        shown: Each copy's observations.
        memory: The policy's.
        masked: Whether the policy takes pairs of observations and masks.

    Returns:
        Each copy's actions, and the policy's next memory.
    """
    observations = joined(shown)
    question: Any = (observations, np.concatenate([copy.masks() for copy in copies])) if masked else observations
    answer = policy.act(question, memory)
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError("a policy's act must return a pair: the actions, and its memory or None")
    actions, memory = answer
    width = copies[0].width
    if length(actions) != width * len(copies):
        raise InputError(f"expected {width * len(copies)} actions, one for each observation, not {actions!r:.80}")
    actions = taken(actions, np.arange(width * len(copies)))  # a copy, which wrappers may keep or change
    return [taken(actions, slice(place * width, (place + 1) * width)) for place in range(len(copies))], memory


def _freeze(layer: Any) -> None:
    """Stop the running statistics of the usual normalising wrappers, since a score is of the agent as it stands."""
    if is_a(layer, NORMALISER):
        layer.training = False
    elif definers(layer, ("update_running_mean",)):
        layer.update_running_mean = False


class _StepToTheEnd:
    """A single environment's `step`, made to end an episode just when the model does.

    It is no closure, so that a wrapper which looks ahead in a deep copy of what it wraps steps that copy.
    """

    def __init__(self, layer: Any) -> None:
        self.step = layer.step
        self.inner = Stack(layer).inner
        self.limit: int | None = None
        """The steps after which the layer first wanted to end the episode early."""
        self.steps = 0

    def __call__(self, action: Any) -> tuple[Any, Any, bool, bool, Any]:
        observation, reward, terminated, truncated, info = self.step(action)
        has_ended = all(env._episodes.terminated for env in self.inner)
        self.steps += 1
        if (terminated or truncated) and not has_ended:
            self.limit = self.limit or self.steps
        return observation, reward, has_ended, False, info
