"""How the agent's two networks meet a model, and the way for models whose actions can be listed."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.family import family_of
from stockgym.models import Model

if TYPE_CHECKING:
    from stockgym.families.base import Family


class View(ABC):
    """The *actor* says what each choice is worth, and the *critic* each observation. Only differences count in both."""

    model: Model
    inputs: int
    """Of either network."""
    outputs: int
    """Of the actor. The critic has one."""

    @abstractmethod
    def __init__(self, model: Model) -> None: ...

    @abstractmethod
    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        """[row, ...]: the choices that are worth most."""

    @abstractmethod
    def rivals(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """[count, row, ...]: first the best choice, then close calls, and last a long shot."""

    @abstractmethod
    def actions(self, observations: Observations, choices: Ints) -> Array: ...

    @abstractmethod
    def worth(self, actor: nn.Module, observations: Observations, rivals: Ints) -> Tensor:
        """[count, row], in money."""

    @abstractmethod
    def value(self, critic: nn.Module, observations: Observations) -> Tensor:
        """[row], in money, beyond the book value."""

    @cached_property
    def family(self) -> "Family":
        """The model's family."""
        return family_of(self.model)

    def book_value(self, observations: Observations) -> Floats:
        return self.family.stock_worth(observations)

    def practice(self, variety: float, rng: np.random.Generator) -> Self:
        """The view of a model to learn on. `variety` is the chance of a generated one, if that can teach anything."""
        return self


class Listed(View):
    """An output for each whole action, and a choice is its index."""

    def __init__(self, model: Model) -> None:
        self.model, self.outputs = model, int(model.choices.prod())
        self.every = np.array(list(np.ndindex(*model.choices.ravel()))).reshape(-1, *model.choices.shape)
        self.inputs = self.family.features(model.observations_of(model.begin(1))).shape[1]
        self.unit = self._usual_reward()

    def _usual_reward(self) -> float:
        """The deviation of shaped rewards under random actions, so that the unit of money does not matter."""
        model, rng, gains = self.model, np.random.default_rng(0), []
        state = model.begin(256, rng)
        for _ in range(min(model.horizon or 8, 8)):
            actions, book = rng.choice(self.every, len(state)), self.family.stock_worth(model.observations_of(state))
            state, rewards = model.step(state, actions, model.draw(state, actions, rng))
            gains.append(
                rewards
                + self.family.stock_worth(seen := model.observations_of(state))
                - book
                - self.family.reward_baseline(seen)
            )
        return float(np.std(gains)) or 1.0

    def _scores(self, actor: nn.Module, observations: Observations) -> Array:
        scores = actor(torch.from_numpy(self.family.features(observations))).numpy()
        return np.where(self.model.joint_masks(observations), scores, -np.inf)

    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        return np.asarray(self._scores(actor, observations).argmax(axis=1))

    def rivals(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        scores = self._scores(actor, observations)
        allowed = np.isfinite(scores).sum(axis=1)
        ranks = np.arange(count)[:, None] % allowed
        ranks[-1] = rng.integers(np.minimum(count - 1, allowed - 1), allowed)
        return np.asarray(np.argsort(-scores, axis=1, kind="stable")[np.arange(len(scores)), ranks])

    def actions(self, observations: Observations, choices: Ints) -> Array:
        return self.every[choices]

    def worth(self, actor: nn.Module, observations: Observations, rivals: Ints) -> Tensor:
        scores: Tensor = actor(torch.from_numpy(self.family.features(observations)))
        return self.unit * scores.gather(1, torch.from_numpy(rivals).T).T

    def value(self, critic: nn.Module, observations: Observations) -> Tensor:
        value: Tensor = critic(torch.from_numpy(self.family.features(observations)))
        return self.unit * value[:, 0]
