"""The `counts` scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.families.base import Baseline, Presets
from stockgym.families.tabular import TabularFamily
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.counts import BELIEF, COUNT, ORDER, Counts
from stockgym.policy import Policy

if TYPE_CHECKING:
    from torch import Tensor


class CountsFamily(TabularFamily):
    """Stock that is known only through noisy counts."""

    model: Counts
    baselines = (
        Baseline("best zero-memory", "zero-memory"),
        Baseline("coc", "coc"),
        Baseline("coc, offset=2", "coc", {"offset": 2}),
    )
    presets: ClassVar[Presets] = {"ppo": {"steps": 3_000_000}}

    def features(self, observations: Observations) -> Observations:
        """The distribution function of the stock; and from a raw observation, a thermometer code of the last order."""
        model = self.model
        parts: list[Array] = [model.read(observations).belief.cumsum(axis=1)]
        if model.observation == "raw":
            parts.append(observations[:, 1:2] <= model.units)
        return model.with_time(parts, observations)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        size = self.model.capacity + 1
        is_raw = self.model.observation == "raw"
        belief = self.belief_in_torch(observations, first=0 if is_raw else 1, size=size)
        parts = [belief.cumsum(dim=1)]
        if is_raw:
            parts.append(observations[:, 1:2] <= torch.arange(size))
        return self.with_time_in_torch(parts, observations)

    def stock_worth(self, observations: Observations) -> Floats:
        model = self.model
        return np.asarray(model.read(observations).belief @ ((model.cost - model.holding) * model.units))

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        model = self.model
        belief = state[BELIEF:]
        text = f"count {state[COUNT]:.0f}, last order {state[ORDER]:.0f}, {belief @ model.units:.2f} expected in stock"
        return text, [
            Bars("units", labels=["count", "last order"], heights=state[[COUNT, ORDER]], top=max(model.capacity, 1)),
            Bars("belief about the stock", labels=[str(unit) for unit in model.units], heights=belief, top=1),
        ]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {"believed stock": state[:, BELIEF:] @ self.model.units, "order": actions}

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        """The second order, for each first order and each count that can follow it."""
        model = self.model
        if model.horizon == 1:
            return []
        first, count = np.nonzero(model.closing @ model.count_law)
        state = model.begin(len(first))
        _, memory = policy.act(model.observe(state), None)
        likeliest_stock = (model.closing[first] * model.count_law.T[count]).argmax(axis=1)
        state, _ = model.step(state, first.copy(), np.column_stack([first - likeliest_stock, count]))
        orders = np.full((len(model.units),) * 2, np.nan)
        orders[first, count] = policy.act(model.observe(state), memory)[0]
        return [PolicyMap("second order", "first order", "count after it", orders)]
