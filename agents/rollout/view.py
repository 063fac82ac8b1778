"""Views, which say what the networks of `rollout` take and give; and the view for models with few actions."""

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

SCALING_EPISODES = 256
SCALING_PERIODS = 8
"""How much random play measures the scale of rewards."""


class View(ABC):
    """How the actor's outputs become action values and actions, and the critic's become state values.

    A *choice* is an action in the view's own code, such as its index, or a level for each customer. Values are in the
    model's money, and only their differences mean anything.
    """

    model: Model
    inputs: int
    """The number of features that either network takes."""
    outputs: int
    """The number of the actor's outputs. The critic has one."""

    @abstractmethod
    def __init__(self, model: Model) -> None: ...

    @abstractmethod
    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        """`[row, ...]`: the greedy choices, which have the highest action values."""

    @abstractmethod
    def candidates(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """`[count, row, ...]`: the choices to try: the greedy one, then close runners-up, and last a long shot."""

    @abstractmethod
    def actions(self, observations: Observations, choices: Ints) -> Array:
        """The model's actions for these choices."""

    @abstractmethod
    def action_values(self, actor: nn.Module, observations: Observations, candidates: Ints) -> Tensor:
        """`[count, row]`: Q(o, a) for each candidate, with its gradient."""

    @abstractmethod
    def state_values(self, critic: nn.Module, observations: Observations) -> Tensor:
        """`[row]`: V(o), which is the value beyond `potential`, with its gradient."""

    @cached_property
    def family(self) -> "Family":
        """The model's family."""
        return family_of(self.model)

    def potential(self, observations: Observations) -> Floats:
        """`[row]`: Phi(o), the part of the state value that need not be learnt. By default, the stock's book value."""
        return self.family.stock_worth(observations)

    def for_training(self, variety: float, rng: np.random.Generator) -> Self:
        """The view of a model to collect states on. `variety` is the chance of a generated one, if there are such."""
        return self


class ListedView(View):
    """The view with one output for each whole action, as in DQN. A choice is the action's index."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.inputs = self.family.features(model.observations_of(model.begin(1))).shape[1]
        self.outputs = int(model.choices.prod())
        all_actions = list(np.ndindex(*model.choices.ravel()))
        self.all_actions: Ints = np.array(all_actions).reshape(-1, *model.choices.shape)
        self.reward_scale = self._reward_deviation()
        """The money that an output of 1 stands for."""

    def _reward_deviation(self) -> float:
        """The standard deviation of shaped rewards under random actions."""
        model = self.model
        rng = np.random.default_rng(0)
        state = model.begin(SCALING_EPISODES, rng)
        shaped = []
        for _ in range(min(model.horizon or SCALING_PERIODS, SCALING_PERIODS)):
            before = model.observations_of(state)
            potential_before = self.potential(before)
            actions = rng.choice(self.all_actions, len(state))
            state, rewards = model.step(state, actions, model.draw(state, actions, rng))
            after = model.observations_of(state)
            shaped.append(rewards + self.potential(after) - potential_before - self.family.reward_baseline(after))
        return float(np.std(shaped)) or 1.0

    def _outputs(self, network: nn.Module, observations: Observations) -> Tensor:
        outputs: Tensor = network(torch.from_numpy(self.family.features(observations)))
        return outputs

    def _masked_scores(self, actor: nn.Module, observations: Observations) -> Array:
        """`[row, choice]`: the actor's outputs, with minus infinity for the actions that are masked."""
        scores = self._outputs(actor, observations).numpy()
        return np.where(self.model.joint_masks(observations), scores, -np.inf)

    def choose(self, actor: nn.Module, observations: Observations) -> Ints:
        return np.asarray(self._masked_scores(actor, observations).argmax(axis=1))

    def candidates(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The best `count - 1` actions, and a random one of the rest. Actions repeat if too few are allowed."""
        scores = self._masked_scores(actor, observations)
        best_first = np.argsort(-scores, axis=1, kind="stable")
        allowed = np.isfinite(scores).sum(axis=1)
        ranks = np.arange(count)[:, None] % allowed
        ranks[-1] = rng.integers(np.minimum(count - 1, allowed - 1), allowed)
        return np.asarray(best_first[np.arange(len(scores)), ranks])

    def actions(self, observations: Observations, choices: Ints) -> Array:
        return self.all_actions[choices]

    def action_values(self, actor: nn.Module, observations: Observations, candidates: Ints) -> Tensor:
        scores = self._outputs(actor, observations)
        return self.reward_scale * scores.gather(1, torch.from_numpy(candidates).T).T

    def state_values(self, critic: nn.Module, observations: Observations) -> Tensor:
        return self.reward_scale * self._outputs(critic, observations)[:, 0]
