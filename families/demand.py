"""What `censored` and `substitution` share: a demand that follows a Markov chain, and that selling out hides."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stockgym.arrays import Array, Floats, Observations
from stockgym.families.base import Baseline
from stockgym.families.tabular import TabularFamily
from stockgym.models.charts import Bars
from stockgym.models.demand import MarkovDemand

if TYPE_CHECKING:
    from torch import Tensor


class MarkovDemandFamily(TabularFamily):
    """Features and pictures of a belief about the last demand."""

    model: MarkovDemand
    baselines = (Baseline("K design, k=2", "k-design"), Baseline("sales as demand", "sales-as-demand"))

    def features(self, observations: Observations) -> Observations:
        """A thermometer code of each item's stock, and the distribution function of the coming demand."""
        model = self.model
        levels = model.choices.ravel()
        parts: list[Array] = [observations[:, item, None] <= np.arange(top - 1) for item, top in enumerate(levels)]
        parts.append(model.read(observations).belief @ model.running_sums[0])
        if model.observation == "raw":
            parts.append(observations / model.observation_space.high)
        return model.with_time(parts, observations)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.features import constant

        model = self.model
        levels = model.choices.ravel().tolist()
        parts = [observations[:, item, None] <= torch.arange(top - 1) for item, top in enumerate(levels)]
        belief = self.belief_in_torch(observations, first=len(levels), size=model.demands)
        parts.append(belief @ constant(model.running_sums[0]))
        if model.observation == "raw":
            parts.append(observations / constant(model.observation_space.high))
        return self.with_time_in_torch(parts, observations)

    def margin_on_demand(self, observations: Observations, margin: float) -> Floats:
        """`[row]`: the margin on all of the last demand, met or not.

        The posterior's mean of demand is unbiased whatever was ordered, and so can be a baseline. Sales are not.
        """
        if self.model.observation == "raw":
            return np.zeros(len(observations))
        margins = max(margin, 0) * np.arange(self.model.demands)
        return np.asarray(self.model.read(observations).belief @ margins)

    def describe_belief(self, belief: Floats) -> tuple[str, Bars]:
        """A belief about the last demand, in words and as a chart."""
        units = np.arange(self.model.demands)
        demand = f"{belief.argmax()}" if belief.max() == 1 else f"hidden, {belief @ units:.2f} expected"
        chart = Bars("belief about the last demand", labels=[str(unit) for unit in units], heights=belief, top=1)
        return f"last demand {demand}", chart
