"""One episode at a time, for any model."""

from copy import deepcopy
from os import PathLike
from typing import Any

import gymnasium
import numpy as np

from stockgym import scenarios
from stockgym.arrays import Array, Observations
from stockgym.envs.base import ModelEnv
from stockgym.envs.episodes import RENDER_MODES
from stockgym.models import Model

KNOWN_NUMBERS = 2**13
"""The most numbers in the checked actions that an environment keeps, to save checking them again."""


class InventoryEnv(ModelEnv, gymnasium.Env[Observations, Any]):
    """A scenario as a Gymnasium environment. The docstring of `model` gives its actions, observations and rewards.

    Args:
        scenario: A built-in name, a file or a model.
        render_mode: `ansi`, `human` (which prints the same text) or `rgb_array`.
        sequential: Take a step for each customer.
        details: Add the order, the sales and each cost to `info`.
        **keys: The scenario's keys.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | PathLike[str] | Model,
        render_mode: str | None = None,
        sequential: bool = False,
        *,
        details: bool = False,
        **keys: Any,
    ) -> None:
        self._open(scenarios.scenario(scenario, **keys), 1, render_mode, sequential, details)
        self.render_mode = render_mode
        # A space holds a random generator, so environments must not share the model's.
        self.action_space = deepcopy(self.model.action_space)
        self.observation_space = deepcopy(self.model.observation_space)
        self._known: dict[object, Array] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode. `options` set parts of its first state, such as `stock`: see `model.start_options()`."""
        start = self._checked_start(options)
        super().reset(seed=seed)
        return self._restart(self.np_random, start)[0], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Run one period. The episode terminates at the model's horizon, and only a wrapper truncates it."""
        episode = self._episodes
        rng = self._np_random or self.np_random
        if self._details:
            observations, rewards, info = self._advance_in_detail(self._checked(action), rng)
        else:
            observations, rewards, info = episode.advance(self._checked(action), rng)
        for key, rows in info.items():
            info[key] = rows[0]
        return observations[0], rewards.item(), episode.period == episode.horizon, False, info

    def _swap(self, model: Model) -> None:
        super()._swap(model)
        self._known = {}

    def _checked(self, action: Any) -> Array:
        """The action as a checked batch of one. A known one is looked up, which is many times faster than checking."""
        kind = type(action)
        key: object
        if kind is np.ndarray and action.ndim == 1 and action.dtype.kind != "b":
            key = tuple(action.tolist())
        elif kind is int or kind is np.int64:
            key = action
        else:
            key = None
        batch = self._known.get(key)
        if batch is None:
            batch = self._episodes.model.checked_actions(action, None)
            if key is not None and len(self._known) * batch.size < KNOWN_NUMBERS:
                self._known[key] = batch.copy()
        return batch

    def action_masks(self) -> Array:
        """Which actions are of use now, as MaskablePPO wants them. The others are valid too, and get repaired."""
        return np.asarray(self._episodes.masks()[0])

    def render(self) -> Any:
        """A line of text for `ansi`, an image for `rgb_array`, and otherwise None."""
        frames = self._episodes.render()
        return frames[0] if frames else None
