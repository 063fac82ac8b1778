"""Dual sourcing: a slow supplier and a dear one. The aim is the least long-run average cost.

A period runs: place both orders; the expedited one arrives; demand comes, and what is not met waits; pay the premium,
and holding or the penalty on the closing net stock; the oldest regular order arrives. So a regular order serves the
demand of `lead_time` periods later.

With D the largest demand, a regular order is at most D and an expedited one at most 2 D. The closing net stock is cut
off at (`lead_time` + 2) D on either side.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from pydantic import Field, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError
from stockgym.models.base import MAX_UNITS, Model, Money, Sense
from stockgym.models.simulator import Simulator
from stockgym.models.starting import Start, StartOption
from stockgym.probability import probability_table, rescaled

STOCK = 0
"""The column of a state that the open orders follow, oldest first."""
REGULAR = 0
EXPEDITED = 1
"""The parts of an action."""


class DualSourcing(Simulator):
    """One item with two suppliers, whose unmet demand waits.

    Actions
        The regular order and the expedited one.
    Observations
        The net stock, with today's regular arrival; then the `lead_time - 1` other open orders, oldest first.
    Rewards
        The period's cost, negated. Values are long-run averages for a period.
    Start
        No stock, and no open order.
    Episode end
        There is only truncation.
    Arguments
        The keys below.
    """

    name: ClassVar[str] = "dual-sourcing"
    declared_by = "stockgym.families.dual_sourcing:DualSourcingFamily"
    sense: ClassVar[Sense] = "cost"
    discount: ClassVar[float] = 1.0  # type: ignore[misc]
    horizon: ClassVar[None] = None  # type: ignore[misc]
    sized_by: ClassVar[Mapping[str, str]] = {"probabilities": "max_demand"}

    lead_time: int = Field(default=2, ge=1, le=100)
    """How many periods after it is placed a regular order can first meet demand."""
    premium: Money = 10.0
    """The extra cost of an expedited unit. Regular units are free."""
    holding: Money = 5.0
    """The cost of a unit left at the end of a period."""
    penalty: Money = 95.0
    """The cost of a unit that waits at the end of a period."""
    max_demand: int = Field(default=4, ge=1, le=MAX_UNITS)
    """Demand is uniform from 0 to this."""
    probabilities: tuple[float, ...] | None = None
    """Your own law of demand, from 0 to max_demand."""

    @field_validator("probabilities", mode="before")
    @classmethod
    def _is_a_law(cls, law: Any) -> Any:
        return None if law is None else probability_table("probabilities", law, (1,), MAX_UNITS + 1)

    @model_validator(mode="after")
    def _law_fits(self) -> Self:
        if self.probabilities is not None and len(self.probabilities) != self.max_demand + 1:
            raise ValueError(f"probabilities needs {self.max_demand + 1} entries, for the demands 0 to max_demand")
        return self

    @cached_property
    def stock_limit(self) -> int:
        """Where the closing net stock is cut off, on either side."""
        return (self.lead_time + 2) * self.max_demand

    @cached_property
    def demand_law(self) -> Floats:
        """`[demand]`: its probability."""
        return rescaled(self.probabilities or np.ones(self.max_demand + 1))

    def spaces(self) -> tuple[Box, "MultiDiscrete[np.int64]"]:
        low = np.zeros(self.lead_time, np.float32)
        high = np.full(self.lead_time, self.max_demand, np.float32)
        low[STOCK] = -self.stock_limit
        high[STOCK] = self.stock_limit + self.max_demand
        return Box(low, high), MultiDiscrete([self.max_demand + 1, 2 * self.max_demand + 1])

    def start(self, *args: Any) -> Floats:
        return np.zeros(self.lead_time)

    def law(self) -> tuple[Ints, Floats]:
        return np.arange(self.max_demand + 1), self.demand_law

    def transition(self, state: Floats, actions: Array, shocks: Array) -> tuple[Floats, Floats]:
        xp: Any = state.__array_namespace__()
        closing = state[:, STOCK] + actions[:, EXPEDITED] - shocks
        closing = closing.clip(-self.stock_limit, self.stock_limit)
        cost = self.premium * actions[:, EXPEDITED] + xp.maximum(self.holding * closing, -self.penalty * closing)
        after = xp.concat([state[:, STOCK + 1 :], actions[:, REGULAR, None]], axis=1)
        after[:, STOCK] += closing
        return after, -cost

    def start_options(self) -> dict[str, StartOption]:
        open_orders = np.full(self.lead_time - 1, self.max_demand)
        return {"stock": StartOption(self.stock_limit), "open_orders": StartOption(open_orders)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        state[:, STOCK] = start.get("stock", 0)
        state[:, STOCK + 1 :] = start.get("open_orders", 0)

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """There are no sales, since demand that waits is met later."""
        arriving = state[:, STOCK + 1] if self.lead_time > 1 else actions[:, REGULAR]
        closing = after[:, STOCK] - arriving
        return {
            "order": actions,
            "ordering": self.premium * actions[:, EXPEDITED],
            "holding": self.holding * np.maximum(closing, 0),
            "shortage": self.penalty * np.maximum(-closing, 0),
        }


def dual_sourcing(model: Model, user: str) -> DualSourcing:
    """The model, or an error for the rule, `user`, that needs two suppliers."""
    if not isinstance(model, DualSourcing):
        raise InputError(f"{user} needs the dual-sourcing scenario, not {model.name}")
    return model
