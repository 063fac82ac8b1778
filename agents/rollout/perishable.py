"""The view of `rollout` for stock that ages.

With z an order's distance from the mean demand, in standard deviations, an action's value is

    Q(o, a) = -PULL * sum over items of z^2 + sum over k of output_k(o) * basis_k(a).

The basis has a row of smooth steps along each item's orders, and with two items the products of a few wider ones. So
what is learnt about one order carries over to its neighbours, and a new actor orders the mean demand.
"""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.rollout.view import ListedView
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.models import Model

if TYPE_CHECKING:
    from stockgym.families.ageing import AgeingFamily

STEPS = 10
"""The most for one item."""
JOINT_STEPS = 3
"""For each item, in the products."""
PULL = 0.1
NEAR = 0.15
FAR = 0.6
"""The mean distance of a close candidate from the best order, and of the long shot, in deviations of demand."""


class AgeingView(ListedView):
    """A choice is the number of an action, among those whose orders could be sold in their life."""

    family: "AgeingFamily"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.inputs = self.family.features(model.observations_of(model.begin(1))).shape[1]
        self.sizes = self.family.saleable_orders + 1
        """`[item]`: how many orders are tried."""
        orders = np.indices(tuple(self.sizes)).reshape(len(self.sizes), -1)
        self.all_actions = orders.T.reshape(-1, *model.choices.shape)
        self.reward_scale = self.family.money_unit

        means, self.deviations = self.family.demand_moments
        scores = (orders - means[:, None]) / self.deviations[:, None]
        steps = [_steps(own, min(size - 1, STEPS)) for own, size in zip(scores, self.sizes, strict=True)]
        if len(scores) > 1:
            steps.append(reduce(_products, [_steps(own, JOINT_STEPS) for own in scores]))
        self.basis = np.vstack(steps, dtype=np.float32)
        """`[output, choice]`"""
        self.prior = np.asarray(-PULL * (scores**2).sum(axis=0), np.float32)
        """`[choice]`"""
        self.outputs = len(self.basis)

    def _masked_scores(self, actor: nn.Module, observations: Observations) -> Array:
        return self._scores(actor, observations).numpy()

    def _scores(self, actor: nn.Module, observations: Observations) -> Tensor:
        """`[row, choice]`: Q, in units of `reward_scale`."""
        return torch.addmm(
            torch.from_numpy(self.prior), self._outputs(actor, observations), torch.from_numpy(self.basis)
        )

    def candidates(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The best orders; then near ones, on each side of one item after another; and last a long shot."""
        best = np.column_stack(np.unravel_index(self.choose(actor, observations), tuple(self.sizes)))
        rows, items = best.shape
        turns = np.arange(count - 1)[:, None, None]
        sides = rng.choice([-1, 1], best.shape) * (-1) ** turns
        is_moved = (turns // 2 + rng.integers(items, size=(rows, 1))) % items == np.arange(items)
        moves = sides * is_moved * np.ceil(rng.exponential(NEAR * self.deviations, sides.shape))
        moves[-1] = rng.choice([-1, 1], best.shape) * np.ceil(rng.exponential(FAR * self.deviations, best.shape))
        is_allowed = (best + moves >= 0) & (best + moves < self.sizes)
        others = np.where(is_allowed, best + moves, best - moves).clip(0, self.sizes - 1)
        orders = np.concatenate([best[None], others]).astype(np.int64)
        return np.asarray(np.ravel_multi_index(tuple(orders.transpose(2, 0, 1)), tuple(self.sizes)))

    def action_values(self, actor: nn.Module, observations: Observations, candidates: Ints) -> Tensor:
        learnt = (self._outputs(actor, observations) * torch.from_numpy(self.basis.T[candidates])).sum(dim=2)
        return self.reward_scale * (learnt + torch.from_numpy(self.prior[candidates]))


def _steps(scores: Floats, count: int) -> Floats:
    """`[step, choice]`: smooth steps that cover the `scores[choice]`, most densely near 0. There is at least one."""
    drawn_in = np.arcsinh(scores)
    edges = np.linspace(drawn_in.min(), drawn_in.max(), max(count, 1) + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    width = (edges[1] - edges[0]) or 1
    return np.asarray(np.tanh((drawn_in - centres[:, None]) / width))


def _products(first: Floats, second: Floats) -> Floats:
    """`[pair of steps, choice]`"""
    return np.asarray((first[:, None] * second).reshape(-1, first.shape[1]))
