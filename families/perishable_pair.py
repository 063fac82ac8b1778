"""The `perishable-pair` scenario."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from stockgym.agents.perishable_rules import PairBaseStock, PairWasteAware
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints
from stockgym.exact.perishable.law import PairLaw
from stockgym.families.ageing import AgeingFamily, age_labels
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.perishable_pair import STOCK, PerishablePair
from stockgym.policy import Policy

ITEMS = ("first", "second")


class PerishablePairFamily(AgeingFamily):
    """Two items that age, of which the first stands in for the second."""

    model: PerishablePair
    law = PairLaw
    rules: ClassVar[Mapping[str, type[Rule]]] = {"base-stock": PairBaseStock, "waste-aware": PairWasteAware}

    @property
    def money_unit(self) -> float:
        model = self.model
        _, deviations = self.demand_moments
        return float(deviations @ np.maximum(model.price, model.cost)) / (4 * model.life) or 1.0

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        stocks = state[STOCK:].reshape(2, -1)
        labels = age_labels(self.model.life)
        top = max(*self.drawn_sizes, stocks.max(), 1)
        charts = [
            Bars(f"{item} item, by periods left", labels=labels, heights=stock, top=top)
            for item, stock in zip(ITEMS, stocks, strict=True)
        ]
        first, second = stocks.astype(int).tolist()
        return f"first item {first}, second item {second}, oldest first", charts

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {"all stock": state[:, STOCK:].sum(axis=1), "both orders": actions.sum(axis=1)}

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        """Each item's order, over both items' fresh stock. All older stock is 0."""
        model = self.model
        shape = [size + 1 for size in self.drawn_sizes]
        fresh = np.indices(shape).reshape(2, -1).T
        held = np.zeros((len(fresh), model.columns), np.float32)
        held[:, model.life - 1 :: model.life] = fresh
        orders, _ = model.decide(policy, held, None)
        rows, columns = [f"fresh stock of the {item} item" for item in ITEMS]
        return [
            PolicyMap(f"order of the {item} item", rows, columns, own.reshape(shape).astype(float))
            for item, own in zip(ITEMS, orders.T, strict=True)
        ]
