"""The `perishable` scenario."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from stockgym.agents.perishable_rules import BaseStock, CappedBaseStock, WasteAware
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints
from stockgym.exact.perishable.law import SingleLaw
from stockgym.families.ageing import AgeingFamily, age_labels
from stockgym.families.base import Baseline
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.perishable import STOCK, Perishable
from stockgym.policy import Policy


class PerishableFamily(AgeingFamily):
    """One item that ages, with a lead time."""

    model: Perishable
    law = SingleLaw
    rules: ClassVar[Mapping[str, type[Rule]]] = {
        "base-stock": BaseStock,
        "capped-base-stock": CappedBaseStock,
        "waste-aware": WasteAware,
    }
    baselines = (Baseline("capped-base-stock", "capped-base-stock"), *AgeingFamily.baselines)

    @property
    def money_unit(self) -> float:
        model = self.model
        _, [deviation] = self.demand_moments
        too_few = max(model.penalty - model.cost, 0)
        too_many = model.holding + (model.cost + model.waste) / model.life**2
        return float(deviation * (np.sqrt(too_few * too_many) or too_few + too_many or 1))

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        model = self.model
        held = state[STOCK:]
        units = held.astype(int).tolist()
        chart = Bars(
            title="stock by periods left, and open orders",
            labels=[*age_labels(model.life), *(f"in {periods}" for periods in range(1, model.lead_time))],
            heights=held,
            top=max(*self.drawn_sizes, *units, 1),
        )
        return f"stock {units[: model.life]}, oldest first; open orders {units[model.life :]}", [chart]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {"position": state[:, STOCK:].sum(axis=1), "order": actions}

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        """The order, over the last two entries of an observation. All older stock is 0."""
        model = self.model
        [size] = self.drawn_sizes
        shape = (size + 1 if model.columns > 1 else 1, size + 1)
        older, newest = np.indices(shape).reshape(2, -1)
        held = np.zeros((len(newest), model.columns), np.float32)
        held[:, max(model.columns - 2, 0)] = older
        held[:, -1] = newest
        orders, _ = model.decide(policy, held, None)
        rows = "left of the order before it, with none older"
        return [PolicyMap("order", rows, "the last order", orders.reshape(shape).astype(float))]
