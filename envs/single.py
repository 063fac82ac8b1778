"""One episode at a time, for any model."""

from copy import deepcopy
from os import PathLike
from typing import Any

import gymnasium
import numpy as np

from stockgym import scenarios
from stockgym.arrays import Array, Observations
from stockgym.envs.episodes import RENDER_MODES, Episodes
from stockgym.models import Model


class InventoryEnv(gymnasium.Env[Observations, Any]):
    """A scenario as a Gymnasium environment. The docstring of `model` gives its actions, observations and rewards.

    Arguments
        `scenario`: a built-in name, a file or a model. `render_mode`: `ansi`, `human` (which prints the same text) or
        `rgb_array`. `sequential`: take a step for each customer. Any other keyword is one of the scenario's keys.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | PathLike[str] | Model,
        render_mode: str | None = None,
        sequential: bool = False,
        **keys: Any,
    ) -> None:
        model = scenarios.scenario(scenario, **keys)
        self.model = model.one_at_a_time() if sequential else model
        self.render_mode = render_mode
        # A space holds a random generator, so environments must not share the model's.
        self.action_space = deepcopy(self.model.action_space)
        self.observation_space = deepcopy(self.model.observation_space)
        self._episodes = Episodes(self.model, 1, render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        return self._episodes.restart(self.np_random)[0], {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        actions = self.model.checked_actions(action, None)
        observations, rewards = self._episodes.advance(actions, self.np_random)
        info = {key: rows[0] for key, rows in self._episodes.report(actions).items()}
        return observations[0], rewards.item(), self._episodes.terminated, False, info

    def action_masks(self) -> Array:
        """Which actions are of use now, as MaskablePPO wants them. The others are valid too, and get repaired."""
        return np.asarray(self._episodes.masks()[0])

    def render(self) -> Any:
        return next(iter(self._episodes.render()), None)
