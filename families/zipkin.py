"""The `zipkin` scenario. Its learners are shown the stock projected to the day when an order placed now arrives."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Observations
from stockgym.exact.pipeline.projection import arrival_costs, is_affordable, projected_stock
from stockgym.families.base import Baseline, Presets
from stockgym.families.lost_sales import LostSalesFamily
from stockgym.models.zipkin import Zipkin

if TYPE_CHECKING:
    from torch import Tensor, nn

    from stockgym.agents.rollout.view import View

DYNAMICS = ("draw", "advance", "step", "play", "observe")
"""A subclass that overrides one of these may no longer have the law that a projection reads."""


class ZipkinFamily(LostSalesFamily):
    """One item with a lead time, within limits so wide that a learner must first find out how little to order."""

    model: Zipkin
    presets: ClassVar[Presets] = {
        # With less entropy, good orders are given up while the stock is still far too high, and never tried again.
        "ppo": {"steps": 3_000_000, "gae_lambda": 0.85, "ent_coef": 0.5},
        "a2c": {"n_steps": 8, "learning_rate": 5e-3, "ent_coef": 0.35},
        "rollout": {"steps": 4_000_000, "samples": 4, "rivals": 3, "periods": 3, "episode_steps": 96},
    }

    def __init__(self, model: Zipkin) -> None:
        super().__init__(model)
        self._projects = is_affordable(model)
        """Whether learners and baselines use the projection. At the largest sizes it would take them hours."""
        if self._projects:
            self.baselines = (Baseline("projected-stock", "projected-stock"), *self.baselines)
        self._last_projection: tuple[Observations, Floats] = np.empty(0, np.float32), np.empty(0)

    def projection(self, observations: Observations) -> Floats:
        """`projected_stock`. The last one is kept, as a learner's features and rewards both need it."""
        known, law = self._last_projection
        if not np.array_equal(known, observations):
            law = projected_stock(self.model, observations)
            self._last_projection = observations.copy(), law
        return law

    @cached_property
    def _is_paid_by_projection(self) -> bool:
        return self._projects and not self.model.overrides(Zipkin, *DYNAMICS)

    def learning_rewards(self, observations: Observations, actions: Array, rewards: Floats) -> Floats:
        """Each order is charged, at once, the expected cost of the period in which it arrives."""
        if not self._is_paid_by_projection:
            return rewards
        orders = self.model.cut_orders(observations, actions)
        return -arrival_costs(self.model, self.projection(observations), orders)

    def features(self, observations: Observations) -> Observations:
        """Those of `lost-sales`, and the projected stock's mean, deviation and chance of being 0.

        A learner's first orders are far too high, so large values are drawn in, by the inverse hyperbolic sine.
        """
        if not self._projects:
            return np.asarray(np.arcsinh(super().features(observations), dtype=float), np.float32)
        law = self.projection(observations)
        units = np.arange(law.shape[1]) / self.model.demand_deviation
        mean = law @ units
        deviation = np.sqrt((law @ units**2 - mean**2).clip(min=0))
        projected = np.column_stack([2 * (mean - 1), 2 * (deviation - 1), 4 * law[:, 0] - 1])
        return np.asarray(np.arcsinh(np.hstack([super().features(observations), projected])), np.float32)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.pipeline import projected_stock_in_torch

        if not self._projects:
            return super().features_in_torch(observations).double().asinh().float()
        law = projected_stock_in_torch(self.model, observations)
        units = torch.arange(law.shape[1]).double() / self.model.demand_deviation
        mean = law @ units
        deviation = (law @ units**2 - mean**2).clamp(min=0).sqrt()
        projected = torch.stack([2 * (mean - 1), 2 * (deviation - 1), 4 * law[:, 0] - 1], dim=1)
        return torch.cat([super().features_in_torch(observations).double(), projected], dim=1).asinh().float()

    def rollout_view(self) -> type[View]:
        from stockgym.agents.rollout.pipeline import PipelineView

        is_plain = self._is_paid_by_projection and self.in_torch("features") and self.in_torch("masks")
        return PipelineView if is_plain else super().rollout_view()

    def traced_rollout(self, view: Any, actor: nn.Module) -> nn.Module | None:
        from stockgym.agents.export.pipeline import PipelineActor
        from stockgym.agents.rollout.pipeline import PipelineView

        return PipelineActor(view, actor) if isinstance(view, PipelineView) else None
