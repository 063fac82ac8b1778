"""The `lost-sales` scenario, and all that `zipkin` shares with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.agents.base_stock import BaseStock, CappedBaseStock
from stockgym.agents.projected_stock import ProjectedStock
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import TooLargeError
from stockgym.exact.agreement.listed import PipelineLaw
from stockgym.exact.methods import Limits, Method, solve
from stockgym.exact.pipeline.optimum import expected_seconds, fits, is_small, iterate_values
from stockgym.exact.pipeline.table import optimal_extent
from stockgym.exact.solution import Solution
from stockgym.families.base import Baseline, Family, Presets
from stockgym.families.lost_sales_bracket import CuttingPlanes
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.lost_sales import STOCK, LostSales
from stockgym.policy import Policy
from stockgym.scoring.scorers.pipeline import PipelineScorer

if TYPE_CHECKING:
    from torch import Tensor

LEAD_TIMES_AHEAD = 10
"""How far a learner's discount looks."""
LARGE_GAP = 1e-5
LARGE_SECONDS = 12
"""The limits of the bracket that scores are measured against, where the table is not small."""
MOST_DRAWN = 60
"""The largest stock or order in a map of a policy."""


class LostSalesFamily(Family):
    """One item with a lead time, by its long-run average cost."""

    model: LostSales
    masks_class = LostSales
    law = PipelineLaw
    methods: ClassVar[Mapping[str, type[Method]]] = {"cuts": CuttingPlanes}
    rules: ClassVar[Mapping[str, type[Rule]]] = {
        "base-stock": BaseStock,
        "capped-base-stock": CappedBaseStock,
        "projected-stock": ProjectedStock,
    }
    baselines: Sequence[Baseline] = (
        Baseline("capped-base-stock", "capped-base-stock"),
        Baseline("base-stock", "base-stock"),
    )
    presets: ClassVar[Presets] = {
        "ppo": {"steps": 3_000_000, "gae_lambda": 0.8},
        "a2c": {"n_steps": 8, "gae_lambda": 0.8, "learning_rate": 5e-3, "ent_coef": 0.05},
        "rollout": {"steps": 25_000_000, "samples": 16},  # rare shortages make the returns noisy
    }

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        model = self.model
        if model.lead_time < 2 or is_small(model) or (fits(model) and expected_seconds(model) <= limits.seconds):
            return self.solve_exactly(limits)
        return CuttingPlanes().maximise(model, limits)

    def solve_exactly(self, limits: Limits) -> Solution:
        if not fits(self.model):
            raise TooLargeError("its table is past the limit; give a shorter lead_time, or --method bracket")
        solution, _ = iterate_values(self.model, limits.gap, limits.seconds)
        return solution.in_sense("profit")

    def reference(self) -> Solution:
        if is_small(self.model):
            return super().reference()
        return solve(self.model, gap=LARGE_GAP, seconds=LARGE_SECONDS)

    def scorer(self) -> PipelineScorer:
        return PipelineScorer(self.model)

    @cached_property
    def learning_discount(self) -> float:
        return 1 - 1 / (LEAD_TIMES_AHEAD * (self.model.lead_time + 1))

    def features(self, observations: Observations) -> Observations:
        """What will have arrived by each period, and what arrives in each, as standard scores against demand."""
        mean = self.model.mean_demand
        deviation = np.float64(self.model.demand_deviation)
        periods = np.arange(1, self.model.columns + 1)
        by_then = (observations.cumsum(axis=1) - mean * periods) / (deviation * np.sqrt(periods))
        in_each = (observations - mean) / deviation
        return np.hstack([by_then, in_each], dtype=np.float32)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        mean = self.model.mean_demand
        deviation = self.model.demand_deviation
        periods = torch.arange(1, self.model.columns + 1).double()
        by_then = (observations.cumsum(dim=1) - mean * periods) / (deviation * periods.sqrt())
        in_each = (observations - mean).double() / deviation
        return torch.cat([by_then, in_each], dim=1).float()

    def masks_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        orders = torch.arange(int(self.model.choices))
        return observations.sum(dim=1, keepdim=True) <= self.model.position_cap - orders

    @cached_property
    def _usual_position(self) -> int:
        """The range of a picture: the most that an optimal policy holds."""
        return optimal_extent(self.model).position

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        stock, *orders = state[STOCK:].astype(int).tolist()
        labels = ["stock", *(f"in {periods}" for periods in range(1, self.model.lead_time))]
        top = max(self._usual_position, stock, *orders, 1)
        chart = Bars("stock, and open orders", labels=labels, heights=state[STOCK:], top=top)
        return f"stock {stock}, open orders {orders}", [chart]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        held = state[:, STOCK:]
        return {"position": held.sum(axis=1), "order": self.model.cut_orders(held, actions)}

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        model = self.model
        size = min(self._usual_position, MOST_DRAWN) + 1
        shape = (size if model.lead_time > 1 else 1, size)
        last_order, stock = np.indices(shape).reshape(2, -1)
        held = np.zeros((len(stock), model.columns), np.float32)
        held[:, -1] = last_order
        held[:, 0] = stock
        possible = stock + last_order <= model.position_cap
        actions, _ = model.decide(policy, held[possible], None)
        orders = np.full(len(held), np.nan)
        orders[possible] = model.cut_orders(held[possible], actions)
        return [PolicyMap("order", "the last order, with none before", "stock", orders.reshape(shape))]
