"""The projected stock of lost sales, and the `rollout` agent that decides by it, in torch."""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from stockgym.agents.export.features import constant, in_torch
from stockgym.exact.pipeline.projection import likely_demands
from stockgym.models.lost_sales import LostSales

if TYPE_CHECKING:
    from stockgym.agents.rollout.pipeline import PipelineView


def projected_stock_in_torch(model: LostSales, observations: Tensor) -> Tensor:
    """`[row, units]`: `projected_stock`, for all units up to the position's limit."""
    held = observations.long()
    units = torch.arange(model.position_cap + 1)
    chances = constant(likely_demands(model))
    size = len(units) + len(chances)
    subtracting = torch.fft.rfft(chances, size).conj().resolve_conj()  # A convolution would take far more memory.
    law = (units == held[:, :1]).double()
    for period in range(model.lead_time):
        if period:
            before_arrival = units - held[:, period : period + 1]
            law = law.gather(1, before_arrival.clamp(min=0)) * (before_arrival >= 0)
        some_left = torch.fft.irfft(torch.fft.rfft(law, size) * subtracting, size)[:, 1 : len(units)]
        law = torch.cat([1 - some_left.sum(dim=1, keepdim=True), some_left], dim=1)
    return law


class PipelineActor(nn.Module):
    """`PipelineView.choose`."""

    def __init__(self, view: "PipelineView", actor: nn.Module) -> None:
        super().__init__()
        self.model = view.model
        self.actor = actor
        self.basis = view.basis
        self.features = in_torch(view.model, "features")
        self.masks = in_torch(view.model, "masks")

    def forward(self, observations: Tensor) -> Tensor:
        """The order for each row."""
        law = projected_stock_in_torch(self.model, observations)
        stock = torch.arange(law.shape[1])[:, None] + torch.arange(self.basis.shape[1])
        arrival_costs = law @ constant(self.model.costs)[stock.clamp(max=self.model.position_cap)]
        scores: Tensor = self.actor(self.features(observations)).double() @ constant(self.basis) - arrival_costs
        return scores.masked_fill(~self.masks(observations)[:, : self.basis.shape[1]], -math.inf).argmax(dim=1)
