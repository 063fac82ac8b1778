"""Many episodes at once, on one call of the model's kernel."""

from collections.abc import Mapping
from copy import deepcopy
from os import PathLike
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from pydantic import Field

from stockgym import scenarios
from stockgym.arrays import Array, Observations
from stockgym.checked import Checked
from stockgym.envs.base import ModelEnv
from stockgym.envs.episodes import RENDER_MODES
from stockgym.errors import InputError, TooLargeError
from stockgym.models import Model

MAX_ENVS = 2**20
MAX_NUMBERS = 2**27
"""The most numbers in the states of one batch."""


class _Batch(Checked):
    num_envs: int = Field(ge=1, le=MAX_ENVS)
    max_episode_steps: int | None = Field(ge=1)
    autoreset_mode: AutoresetMode


class InventoryVectorEnv(ModelEnv, VectorEnv[Observations, Array, Array]):
    """`num_envs` copies of `InventoryEnv`. They draw from one generator, and their episodes begin and end together.

    Args:
        scenario: A built-in name, a file or a model.
        num_envs: How many episodes run at once.
        max_episode_steps: Where episodes are truncated, or None for nowhere.
        autoreset_mode: Any of Gymnasium's three.
        render_mode: `ansi`, `human` (which prints the same text) or `rgb_array`.
        sequential: Take a step for each customer.
        details: Add the order, the sales and each cost to `info`.
        **keys: The scenario's keys.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | PathLike[str] | Model,
        num_envs: int = 1,
        max_episode_steps: int | None = scenarios.EPISODE_STEPS,
        autoreset_mode: AutoresetMode = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        sequential: bool = False,
        *,
        details: bool = False,
        **keys: Any,
    ) -> None:
        self._batch = _Batch(num_envs=num_envs, max_episode_steps=max_episode_steps, autoreset_mode=autoreset_mode)
        self._open(scenarios.scenario(scenario, **keys), self._batch.num_envs, render_mode, sequential, details)
        self._check_size(self.model)
        self.num_envs = self._batch.num_envs
        self.render_mode = render_mode
        self.autoreset_mode = self._batch.autoreset_mode
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_action_space = deepcopy(self.model.action_space)
        self.single_observation_space = deepcopy(self.model.observation_space)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def _check_size(self, model: Model) -> None:
        count = self._batch.num_envs
        fitting = MAX_NUMBERS // model.begin(1).size
        if fitting < count:
            raise TooLargeError(f"{count:,} episodes of this scenario are too many; give at most {fitting:,}")

    def _swap(self, model: Model) -> None:
        self._check_size(model)
        super()._swap(model)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin all episodes anew.

        Args:
            seed: For the one generator. A list with a seed for each episode is mixed into one.
            options: As in `InventoryEnv`, with one value for all episodes or a row for each.
        """
        if isinstance(options, Mapping):
            options = dict(options)
            if not np.all(options.pop("reset_mask", True)):
                raise InputError("these episodes begin and end together, so reset_mask must select all of them")
        start = self._checked_start(options)
        if isinstance(seed, list):
            seed = self._one_seed(seed)
        super().reset(seed=seed)
        return self._restart(self.np_random, start), {}

    def _one_seed(self, seeds: list[int | None]) -> int | None:
        if len(seeds) != self.num_envs:
            raise InputError(f"expected one seed, or a list of {self.num_envs}, not of {len(seeds)}")
        given = [seed for seed in seeds if seed is not None]
        if not given:
            return None
        return int(np.random.SeedSequence(given).generate_state(1)[0])

    def step(self, actions: Array) -> tuple[Observations, Array, Array, Array, dict[str, Any]]:
        """Run one period of every episode, on `actions[episode, ...]`."""
        count = self.num_envs
        mode = self.autoreset_mode
        if mode is AutoresetMode.NEXT_STEP and any(self._ended()):
            observations = self._episodes.restart(self.np_random)
            return observations, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), {}
        actions = self._episodes.model.checked_actions(actions, count)
        if self._details:
            observations, rewards, info = self._advance_in_detail(actions, self.np_random)
        else:
            observations, rewards, info = self._episodes.advance(actions, self.np_random)
        terminated, truncated = self._ended()
        info = self._for_all(info)
        if mode is AutoresetMode.SAME_STEP and (terminated or truncated):
            info = self._for_all({"final_obs": observations, "final_info": info})
            observations = self._episodes.restart(self.np_random)
        return observations, rewards, np.full(count, terminated), np.full(count, truncated), info

    def action_masks(self) -> Array:
        """Which actions are of use now: a row for each episode, as `InventoryEnv.action_masks` gives it."""
        return self._episodes.masks()

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each episode, or None if the render mode gives none."""
        return tuple(self._episodes.render()) or None

    def _for_all(self, info: dict[str, Any]) -> dict[str, Any]:
        """`info` with Gymnasium's masks, which say that every episode has every key."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}

    def _ended(self) -> tuple[bool, bool]:
        """Whether the episodes have terminated, and whether they are truncated."""
        limit = self._batch.max_episode_steps
        return self._episodes.terminated, limit is not None and self._episodes.period >= limit
