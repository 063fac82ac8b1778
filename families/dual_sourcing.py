"""The `dual-sourcing` scenario."""

from collections.abc import Mapping
from typing import ClassVar

from stockgym.agents.dual_index import CappedDualIndex, DualIndex
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints
from stockgym.families.base import Baseline
from stockgym.families.simulator import SimulatorFamily
from stockgym.models.charts import Bars
from stockgym.models.dual_sourcing import EXPEDITED, STOCK, DualSourcing


class DualSourcingFamily(SimulatorFamily):
    """A simulator like any other, with two rules and a picture of its own."""

    model: DualSourcing
    rules: ClassVar[Mapping[str, type[Rule]]] = {"dual-index": DualIndex, "capped-dual-index": CappedDualIndex}
    baselines = (Baseline("capped-dual-index", "capped-dual-index"), Baseline("dual-index", "dual-index"))

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        model = self.model
        stock, *orders = state.astype(int).tolist()
        chart = Bars(
            title="net stock, and open orders",
            labels=["stock", *(f"in {periods}" for periods in range(1, model.lead_time))],
            heights=state,
            top=model.stock_limit + model.max_demand,
            bottom=-model.stock_limit,
        )
        return f"net stock {stock}, open orders {orders}", [chart]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        return {"net stock": state[:, STOCK], "expedited order": actions[:, EXPEDITED]}
