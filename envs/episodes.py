"""A batch of episodes that advance together: what the single and the vector environment share."""

from collections.abc import Callable

import numpy as np
from gymnasium.error import ResetNeeded

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.envs.render import draw_frame
from stockgym.errors import unknown
from stockgym.models import Model
from stockgym.simulation import Period

RENDER_MODES = ["ansi", "human", "rgb_array"]


class Episodes:
    def __init__(self, model: Model, count: int, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        self.model, self.count, self.render_mode = model, count, render_mode
        self.state: Floats | None = None
        self.period, self.horizon = 0, model.horizon
        self.watchers: list[Callable[[Model, Period], None]] = []
        """Each is told of every period, with the true state and the actions that really arrived."""

    @property
    def terminated(self) -> bool:
        return self.period == self.horizon

    def restart(self, rng: np.random.Generator) -> Observations:
        self.state, self.period = self.model.begin(self.count, rng), 0
        if self.render_mode == "human":
            self.render()
        return self.model.observe(self.state)

    def advance(self, actions: Ints, rng: np.random.Generator) -> tuple[Observations, Floats, dict[str, Array]]:
        """The observations, the rewards, and the rows of `info`."""
        if self.state is None or self.period == self.horizon:
            raise ResetNeeded("no episode is under way; call reset() first")
        state = self.state
        self.state, observations, rewards, info = self.model.play(state, actions, rng)
        for watcher in self.watchers:
            watcher(self.model, Period(self.period, state, actions, rewards, self.state))
        self.period += 1
        if self.render_mode == "human":
            self.render()
        return observations, rewards, info

    def masks(self) -> Array:
        if self.state is None:
            raise ResetNeeded("there is no episode to mask actions for; call reset() first")
        return self.model.masks(self.model.observe(self.state))

    def render(self) -> list[str | Array]:
        """A frame for each episode. In the mode `human`, they are printed instead."""
        if self.state is None:
            raise ResetNeeded("there is nothing to render yet; call reset() first")
        frames: list[str | Array] = []
        for row in self.state if self.render_mode else ():
            text, charts = self.model.describe(row)
            text = f"period {self.period}: {text}"
            if self.render_mode == "human":
                print(text)
            else:
                frames.append(text if self.render_mode == "ansi" else draw_frame(text, charts))
        return frames
