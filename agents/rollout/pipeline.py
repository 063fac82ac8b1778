"""The view of `rollout` for lost sales with a lead time.

An order's value is the expected cost of the period in which it arrives, C, which follows from the law of demand, and
what it does to all later periods, which the actor learns:

    Q(o, a) = -C(o, a) + sum over k of output_k(o) * tanh((a - centre_k) / width).

So what is learnt about one order carries over to its neighbours, however many orders there are.
"""

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from stockgym.agents.rollout.view import ListedView
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.pipeline.projection import likely_demands
from stockgym.models.lost_sales import LostSales

CENTRES = np.linspace(-2, 3, 8)
"""Orders, in standard deviations of demand from its mean."""
WIDTH = 1.0
NEAR = 0.15
FAR = 0.3
"""The mean distance of a close candidate from the best order, and of the long shot. These are in deviations too."""


class PipelineView(ListedView):
    """A choice is the quantity to order."""

    model: LostSales

    def __init__(self, model: LostSales) -> None:
        super().__init__(model)
        self.outputs = len(CENTRES)
        self.orders = min(int(model.choices), len(likely_demands(model)))
        """How many are tried. An order need never be more than a period's demand can be."""
        orders = (np.arange(self.orders) - model.mean_demand) / model.demand_deviation
        self.basis = self.reward_scale * np.tanh((orders - CENTRES[:, None]) / WIDTH)
        """[output, order]: in money."""
        padded = np.pad(model.costs, (0, len(orders) - 1), mode="edge")
        self.costs_by_stock = sliding_window_view(padded, len(orders))
        """[projected stock, order]: the expected cost of the period that begins with both."""

    def _reward_deviation(self) -> float:
        """What it costs to hold a standard deviation of demand. Random orders would show nothing of that scale."""
        return self.model.holding * self.model.demand_deviation

    def _arrival_costs(self, observations: Observations) -> Floats:
        """`[row, order]`: C."""
        law = self.family.projection(observations)  # type: ignore[attr-defined]
        return np.asarray(law @ np.ascontiguousarray(self.costs_by_stock[: law.shape[1]]))

    def _allowed(self, observations: Observations) -> Array:
        return self.model.masks(observations)[:, : self.orders]

    def _masked_scores(self, actor: nn.Module, observations: Observations) -> Array:
        scores = self._outputs(actor, observations).numpy() @ self.basis - self._arrival_costs(observations)
        return np.where(self._allowed(observations), scores, -np.inf)

    def candidates(self, actor: nn.Module, observations: Observations, count: int, rng: np.random.Generator) -> Ints:
        """The best order, and others on each side in turn: first near it, and last a random way off."""
        best = self.choose(actor, observations)
        deviation = self.model.demand_deviation
        sides = rng.choice([-1, 1], len(best)) * (-1) ** np.arange(count)[:, None]
        reaches = np.full((count, 1), NEAR * deviation)
        reaches[-1] = FAR * deviation
        moves = sides * np.ceil(rng.exponential(reaches, sides.shape)).astype(np.int64)
        moves[0] = 0
        largest = self._allowed(observations).sum(axis=1) - 1
        is_allowed = (best + moves >= 0) & (best + moves <= largest)
        return np.asarray(np.where(is_allowed, best + moves, best - moves).clip(0, largest))

    def action_values(self, actor: nn.Module, observations: Observations, candidates: Ints) -> Tensor:
        later = self._outputs(actor, observations) @ torch.from_numpy(self.basis).float()
        values = later - torch.from_numpy(self._arrival_costs(observations)).float()
        return values.gather(1, torch.from_numpy(candidates).T).T
