"""The networks that `gradient` trains: what each must provide, and one that serves any model."""

from abc import abstractmethod
from itertools import islice
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from stockgym.agents.networks import Network
from stockgym.agents.observations import EPISODES, PERIODS, visited
from stockgym.arrays import Array
from stockgym.models import Model
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import CHECK_STREAM, generator, play

SQUASH = 4
"""Inputs are left as they are up to about this many deviations, and are logarithmic beyond."""
REACHES = [0.5**halvings for halvings in range(10)]
LEAK = 0.1
"""All of such a gradient would drag in the actions that belong at a limit."""


class Actor(nn.Module):
    """A policy with two forms: a smooth one to train, and the one that acts, which is `forward`."""

    @abstractmethod
    def relaxed(self, observations: Tensor) -> Tensor:
        """Float64 actions, from `observations[row, entry]`. Those that count units need not be whole."""

    @abstractmethod
    def forward(self, observations: Tensor) -> Tensor:
        """Actions in the model's action space."""


class _Clip(torch.autograd.Function):
    """Clipping that leaks a gradient which leads back inside, so that an action never sticks at its limit."""

    @staticmethod
    def forward(context: Any, values: Tensor, low: Tensor, high: Tensor) -> Tensor:
        clipped = values.clamp(low, high)
        context.save_for_backward(values - clipped)
        return clipped

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        (beyond,) = context.saved_tensors
        return gradient * ((beyond == 0) + LEAK * (beyond * gradient > 0)), None, None


def squashed(values: Tensor) -> Tensor:
    """Standardised inputs, with the far ones drawn in."""
    return SQUASH * torch.asinh(values / SQUASH)


class PlainActor(Actor):
    """A multilayer perceptron from the observations to a quantity for each part of an action.

    Limits are often far above what is of use. So it starts in the middle of the lowest share of the range, `reach`, in
    which random actions earn most. A part that has masks is kept between its least and largest allowed value.
    """

    centre: Tensor
    scale: Tensor
    reach: Tensor
    low: Tensor
    high: Tensor

    def __init__(self, model: Model, width: int, depth: int) -> None:
        super().__init__()
        self.model = model
        space = model.action_space
        self.is_whole = not isinstance(space, spaces.Box)
        high = space.high if isinstance(space, spaces.Box) else model.choices.ravel() - 1
        low = space.low if isinstance(space, spaces.Box) else np.zeros(len(high))
        reach = max(REACHES, key=lambda share: _mean_reward(model, _within(model, low, high, share)))
        seen = np.concatenate(visited(model, _within(model, low, high, reach))).astype(float)
        spread = seen.std(axis=0)
        constants = {"centre": seen.mean(axis=0), "scale": np.where(spread, spread, 1), "reach": reach}
        for name, values in (constants | {"low": low, "high": high}).items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float64))
        self.network = Network(seen.shape[1], len(high), width, depth)

    def _quantities(self, observations: Tensor) -> Tensor:
        outputs = self.network(squashed((observations - self.centre) / self.scale).float())
        quantities: Tensor = self.low + self.reach * (self.high - self.low) * (1 + outputs) / 2
        return quantities

    def relaxed(self, observations: Tensor) -> Tensor:
        limits = (self.low, self.high)
        if self.is_whole and self.model.overrides(Model, "masks"):
            limits = self._allowed_range(observations.detach().numpy().astype(np.float32))
        actions: Tensor = _Clip.apply(self._quantities(observations), *limits)  # type: ignore[no-untyped-call]
        return actions if self.model.action_space.shape else actions[:, 0]

    def _allowed_range(self, observations: Array) -> tuple[Tensor, Tensor]:
        parts = np.split(self.model.masks_of(observations), self.model.choices.ravel().cumsum()[:-1], axis=1)
        least = np.column_stack([allowed.argmax(axis=1) for allowed in parts])
        below_top = np.column_stack([allowed[:, ::-1].argmax(axis=1) for allowed in parts])
        return torch.from_numpy(least).double(), self.high - torch.from_numpy(below_top)

    def forward(self, observations: Tensor) -> Tensor:
        actions = self._quantities(observations).clamp(self.low, self.high)
        actions = actions.round().long() if self.is_whole else actions.float()
        return actions if self.model.action_space.shape else actions[:, 0]


def _within(model: Model, low: Array, high: Array, reach: float) -> Policy:
    """Random actions, in this share of the range from its low end."""
    rng = generator(1, CHECK_STREAM)
    space = model.action_space

    def act(observations: Array) -> Array:
        actions = low + reach * (high - low) * rng.random((len(observations), len(low)))
        actions = actions if isinstance(space, spaces.Box) else actions.round()
        return np.asarray(actions.reshape(-1, *space.shape or ()))

    return FunctionPolicy(act)


def _mean_reward(model: Model, policy: Policy) -> float:
    rng = generator(0, CHECK_STREAM)
    periods = islice(play(model, policy, model.begin(EPISODES, rng), rng), PERIODS)
    return float(np.mean([period.rewards for period in periods]))
