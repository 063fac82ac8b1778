"""Lost sales with a lead time (Zipkin 2008). The aim is the least long-run average cost.

A period runs: order; demand; pay holding on what is left and the penalty on what is lost; the oldest order arrives.
So an order meets demand `lead_time` periods after it is placed. With a lead time of 0, it arrives at once.

Take the newsvendor's share, penalty / (penalty + holding). No optimal order exceeds that quantile of one period's
demand, and none lifts the *position*, the stock plus all open orders, above that quantile of `lead_time + 1` periods'.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.errors import InputError
from stockgym.laws.tabulated import geometric, poisson
from stockgym.models.base import Model, Money, Sense
from stockgym.models.kernels import advanced, drawn, guided, guided_inverse
from stockgym.models.starting import Start, StartOption
from stockgym.probability import MAX_REWARD, cumulative, probability_table, rescaled

MAX_POSITION = 1000
NEGLIGIBLE = 1e-30
"""A demand with less chance than this, and all above it, are left out of sums of several periods' demand."""
STOCK = 1
"""The column of a state that the open orders follow, oldest first."""


class LostSales(Model):
    """One item whose orders take time to arrive, and whose unmet demand is lost.

    Actions
        The quantity to order. It is cut so that the position stays within `max_position`.
    Observations
        The stock, then the `lead_time - 1` open orders, oldest first.
    Rewards
        The period's cost, negated. Values are long-run averages for a period.
    Start
        No stock, and no open order.
    Episode end
        There is only truncation.
    Arguments
        The keys below.
    """

    name: ClassVar[str] = "lost-sales"
    declared_by = "stockgym.families.lost_sales:LostSalesFamily"
    discount: ClassVar[float] = 1.0
    horizon: ClassVar[None] = None
    observation: ClassVar[str] = "stocks"
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {"probabilities": ("distribution", "mean")}
    largest_position: ClassVar[int] = MAX_POSITION

    distribution: Literal["poisson", "geometric"] = "poisson"
    """Of demand: poisson, or geometric from 0."""
    mean: float = Field(default=5.0, gt=0, le=MAX_POSITION)
    """Of a period's demand."""
    probabilities: tuple[float, ...] | None = None
    """Your own law of demand, from 0, in place of distribution and mean."""
    holding: float = Field(default=1.0, gt=0, le=MAX_REWARD)
    """The cost of a unit left at the end of a period."""
    penalty: Money = 9.0
    """The cost of a unit lost."""
    lead_time: int = Field(default=2, ge=1, le=100)
    """How many periods after it is placed an order can first meet demand."""
    max_order: int | None = Field(default=None, ge=0, le=MAX_POSITION)
    """The largest order; none for the largest position."""
    max_position: int | None = Field(default=None, ge=0, le=MAX_POSITION)
    """The most stock and open orders together; none for the newsvendor's bound, which no optimal policy passes."""

    @field_validator("probabilities", mode="before")
    @classmethod
    def _is_a_law(cls, law: Any) -> Any:
        return None if law is None else probability_table("probabilities", law, (1,), MAX_POSITION + 1)

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if not self.mean_demand:
            raise ValueError("probabilities must give some chance to a demand above 0")
        if self.position_cap > self.largest_position:
            raise ValueError(
                f"these keys allow a position above {self.largest_position:,}; count in packs, or set max_position"
                " to that or less"
            )
        return self

    @property
    def sense(self) -> Sense:
        return "cost"

    @cached_property
    def _law(self) -> Floats:
        """The chance of each demand, far enough beyond the limit on the position to hold all of a Poisson law."""
        size = self.largest_position + MAX_POSITION
        if self.probabilities is not None:
            return np.pad(rescaled(self.probabilities), (0, size - len(self.probabilities)))
        if self.distribution == "geometric":
            return geometric(self.mean, size)
        return poisson(self.mean, size)

    @cached_property
    def demand_chances(self) -> Floats:
        """[demand]: its probability, up to the last that is not negligible or the end of the table."""
        return self._law[: np.flatnonzero(self._law > NEGLIGIBLE)[-1] + 1]

    @cached_property
    def at_least(self) -> Floats:
        """[units]: the probability that demand is at least that many."""
        beyond_table = (self.mean / (1 + self.mean)) ** len(self._law) if self._is_geometric else 0.0
        return np.asarray(self._law[::-1].cumsum()[::-1] + beyond_table)

    @property
    def _is_geometric(self) -> bool:
        return self.probabilities is None and self.distribution == "geometric"

    @cached_property
    def mean_demand(self) -> float:
        """The mean of a period's demand, whichever keys give its law."""
        return self.mean if self.probabilities is None else float(self._law @ np.arange(len(self._law)))

    @cached_property
    def demand_deviation(self) -> float:
        """The standard deviation of a period's demand; or 1 if it is certain, so that it can serve as a scale."""
        if self.probabilities is not None:
            offsets = np.arange(len(self._law)) - self.mean_demand
            variance = float(self._law @ offsets**2)
        elif self.distribution == "geometric":
            variance = self.mean * (1 + self.mean)
        else:
            variance = self.mean
        return float(np.sqrt(variance)) or 1.0

    @cached_property
    def _sampler(self) -> tuple[Floats, Ints]:
        return guided(cumulative(self._law)[None])

    def newsvendor(self, periods: int) -> int:
        """The quantile of that many periods' demand at the critical ratio, penalty / (penalty + holding)."""
        size = self.largest_position + 1
        law = self.demand_chances[:size]
        total = law
        for _ in range(periods - 1):
            total = np.convolve(total, law)[:size].astype(float)
        critical_ratio = self.penalty / (self.penalty + self.holding)
        return int(np.searchsorted(total.cumsum(), critical_ratio))

    @cached_property
    def position_cap(self) -> int:
        """The most stock and open orders together: `max_position`, or else the newsvendor's bound."""
        return self.newsvendor(self.lead_time + 1) if self.max_position is None else self.max_position

    @property
    def is_capped_by_optimum(self) -> bool:
        """Whether `position_cap` comes from the optimal policy."""
        return self.max_position is None

    @cached_property
    def closing(self) -> Floats:
        """[stock, left]: the probability that demand leaves that much of the stock."""
        units = np.arange(self.position_cap + 1)
        return self.closing_chances(units[:, None], units)

    def closing_chances(self, stock: Ints, left: Ints) -> Floats:
        """The probability that demand leaves `left` of a `stock`. The two are broadcast together."""
        sold = stock - left
        chances = np.where(left > 0, self._law[abs(sold)], self.at_least[stock])
        return np.where(sold >= 0, chances, 0.0)

    @cached_property
    def costs(self) -> Floats:
        """[stock]: the period's expected cost."""
        sales = np.append(0, self.at_least[1 : self.position_cap + 1].cumsum())
        left = (np.arange(self.position_cap + 1) - sales).clip(min=0)
        lost = (self.mean_demand - sales).clip(min=0)
        return np.asarray(self.holding * left + self.penalty * lost)

    @property
    def order_cap(self) -> int | None:
        """The largest order, or None if only the position limits it."""
        return self.max_order

    @property
    def columns(self) -> int:
        """The length of an observation: the stock, and the open orders."""
        return max(self.lead_time, 1)

    @cached_property
    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(1 + (self.position_cap if self.order_cap is None else self.order_cap))

    def shown_columns(self) -> dict[int, int]:
        return dict.fromkeys(range(STOCK, STOCK + self.columns), max(self.position_cap, 1))

    def starts(self) -> tuple[Floats, Floats]:
        return self.blank_states(1, STOCK + self.columns), np.ones(1)

    def cut_orders(self, held: Array, actions: Ints) -> Ints:
        """[row]: each order, cut to fit under `position_cap` beside the observation `held[row]`."""
        room = self.position_cap - held.sum(axis=1)
        return np.asarray(np.minimum(actions, room), np.int64)

    def pipelines(self, held: Array, actions: Ints) -> Ints:
        """The stock that meets today's demand, and then all that is on order once the new order is placed.

        Args:
            held: [row, column]: observations.
            actions: [row]: the orders.

        Returns:
            [row, column + 1]. With no lead time the order is part of the stock, and the last column is 0.
        """
        orders = self.cut_orders(held, actions)
        if not self.lead_time:
            return np.column_stack([held[:, 0] + orders, np.zeros(len(held))]).astype(np.int64)
        return np.column_stack([held, orders]).astype(np.int64)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row]: the demand."""
        uniforms = rng.random(len(state))
        if self.distribution == "geometric":  # by inversion in closed form, since no table holds its whole tail
            return np.asarray(np.log1p(-uniforms) / -np.log1p(1 / self.mean), np.int64)
        return drawn(_draw, state, actions, uniforms, self._sampler)

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        loop = _step if self.lead_time else _step_without_lead_time
        return advanced(loop, state, actions, shocks, (self.position_cap, self.holding, self.penalty))

    def takes_over(self, old: Model) -> bool:
        return super().takes_over(old) and getattr(old, "position_cap", None) == self.position_cap

    def start_options(self) -> dict[str, StartOption]:
        top = self.position_cap
        return {"stock": StartOption(top), "open_orders": StartOption(np.full(self.columns - 1, top))}

    def checked_start(self, options: Mapping[str, Any], count: int) -> Start:
        start = super().checked_start(options, count)
        if "open_orders" in start:
            position = np.max(start.get("stock", 0) + start["open_orders"].sum(axis=1))
            if position > self.position_cap:
                raise InputError(
                    f"stock and open_orders add up to {position:.0f}, and the limit is {self.position_cap};"
                    " raise max_position"
                )
        return start

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        if "stock" in start:
            state[:, STOCK] = start["stock"]
        if "open_orders" in start:
            state[:, STOCK + 1 : STOCK + self.columns] = start["open_orders"]

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """The order as it was cut, the sales and the costs. That of lost demand follows from the reward."""
        held = state[:, STOCK : STOCK + self.columns]
        pipeline = self.pipelines(held, actions)
        left = after[:, STOCK].astype(np.int64) - pipeline[:, 1]
        holding = self.holding * left
        return {
            "order": self.cut_orders(held, actions),
            "sales": pipeline[:, 0] - left,
            "holding": holding,
            "shortage": np.where(left > 0, 0.0, abs(rewards)),
        }

    def masks(self, observations: Observations) -> Array:
        """Allow the orders that are not cut."""
        position = observations.sum(axis=1, keepdims=True)
        orders = np.arange(int(self.choices))
        return np.asarray(position <= self.position_cap - orders)


def lost_sales(model: Model, user: str) -> LostSales:
    """The model, or an error for the method or rule, `user`, that needs `zipkin` or `lost-sales`."""
    if not isinstance(model, LostSales):
        raise InputError(f"{user} needs the lost-sales scenario or zipkin, not {model.name}")
    return model


@kernel
def _draw(state: Floats, orders: Ints, uniforms: Floats, values: Ints, sums: Floats, guide: Ints) -> None:
    for row in range(len(uniforms)):
        values[row] = guided_inverse(sums, guide, 0, uniforms[row])


@kernel
def _step(
    state: Floats, orders: Ints, demand: Ints, after: Floats, rewards: Floats, cap: int, holding: float, penalty: float
) -> None:
    """Meet the demand, move the open orders up by one, and put the new order last."""
    last = state.shape[1] - 1
    for row in range(len(state)):
        position = state[row, STOCK]
        balance = state[row, STOCK] - demand[row]
        for column in range(STOCK, last):
            after[row, column] = state[row, column + 1]
            position += state[row, column + 1]
        after[row, last] = min(orders[row], cap - position)
        after[row, STOCK] += max(balance, 0)
        rewards[row] = -holding * max(balance, 0) - penalty * max(-balance, 0)


@kernel
def _step_without_lead_time(
    state: Floats, orders: Ints, demand: Ints, after: Floats, rewards: Floats, cap: int, holding: float, penalty: float
) -> None:
    """Add the order to the stock, and meet the demand."""
    for row in range(len(state)):
        balance = min(state[row, STOCK] + orders[row], cap) - demand[row]
        after[row, STOCK] = max(balance, 0)
        rewards[row] = -holding * max(balance, 0) - penalty * max(-balance, 0)
