"""A batch of episodes that advance together: what the single and the vector environment share."""

from collections.abc import Callable

import numpy as np
from gymnasium.error import ResetNeeded

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.envs.render import draw_frame
from stockgym.errors import InputError, unknown
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.models.starting import Start
from stockgym.simulation import Period

RENDER_MODES = ["ansi", "human", "rgb_array"]


class Episodes:
    """`count` episodes of one model, which begin, advance and end together.

    Attributes:
        state: `[episode, column]`, or None while no episode is under way.
        period: How many periods they have run.
    """

    _interrupted = False
    """Whether episodes were dropped because a new model could not take them over."""

    def __init__(self, model: Model, count: int, render_mode: str | None) -> None:
        if render_mode is not None and render_mode not in RENDER_MODES:
            raise unknown("render_mode", render_mode, RENDER_MODES)
        self.model = model
        self.count = count
        self.render_mode = render_mode
        self.state: Floats | None = None
        self.period = 0
        self.horizon = model.horizon
        self.watchers: list[Callable[[Model, Period], None]] = []
        """Each is told of every period, with the true state and the actions that really arrived."""

    @property
    def terminated(self) -> bool:
        """Whether they have reached the model's horizon."""
        return self.period == self.horizon

    def swap(self, model: Model) -> None:
        """Go on with another model, which must have the same spaces."""
        for name in ("observation_space", "action_space"):
            old = getattr(self.model, name)
            new = getattr(model, name)
            if old != new:
                raise InputError(
                    f"the new model's {name} is {new}, and this environment's is {old}; give both models the keys"
                    " that fix their limits, or make a new environment"
                )
        if self.state is not None and not model.takes_over(self.model):
            self.state = None
            self._interrupted = True
        self.model = model
        self.horizon = model.horizon

    def restart(self, rng: np.random.Generator, start: Start | None = None) -> Observations:
        """Begin new episodes: as the model does, but for the parts that `start` sets."""
        state = self.model.begin(self.count, rng)
        if start:
            self.model.set_start(state, start, rng)
        self.state = state
        self.period = 0
        self._interrupted = False
        if self.render_mode == "human":
            self.render()
        return self.model.observations_of(self.state)

    def advance(self, actions: Ints, rng: np.random.Generator) -> tuple[Observations, Floats, dict[str, Array]]:
        """Run one period on checked `actions[episode, ...]`. Returns the observations, the rewards and `info`."""
        if self.state is None or self.period == self.horizon:
            if self._interrupted:
                raise ResetNeeded("the new model cannot take over episodes that the old one began; call reset() first")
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
        """The model's action masks, with a row for each episode."""
        if self.state is None:
            raise ResetNeeded("there is no episode to mask actions for; call reset() first")
        return self.model.masks_of(self.model.observations_of(self.state))

    def render(self) -> list[str | Array]:
        """A frame for each episode. In the mode `human`, they are printed instead."""
        if self.state is None:
            raise ResetNeeded("there is nothing to render yet; call reset() first")
        if self.render_mode is None:
            return []
        frames: list[str | Array] = []
        for row in self.state:
            text, charts = family_of(self.model).describe(row)
            text = f"period {self.period}: {text}"
            if self.render_mode == "human":
                print(text)
            elif self.render_mode == "ansi":
                frames.append(text)
            else:
                frames.append(draw_frame(text, charts))
        return frames
