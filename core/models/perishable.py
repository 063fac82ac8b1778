"""Stock that ages (De Moor, Gijsbrechts and Boute 2022). The aim is the least cost.

A period runs: order, and pay; demand takes stock on hand, and the rest is lost; the oldest left-overs are wasted;
holding is paid on the others; stock ages; the order placed `lead_time - 1` periods ago arrives fresh. So an order
first meets demand `lead_time` periods after it is placed, and can be sold in `life` periods.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import exact_helper, kernel
from stockgym.errors import InputError
from stockgym.models.base import MAX_DISCOUNT, Model, Money, Sense
from stockgym.models.kernels import advanced, drawn, guided, guided_inverse
from stockgym.models.starting import Start, StartOption
from stockgym.probability import cumulative, probability_table, rescaled

MAX_ORDER = 1000
MAX_LIFE = 100
MAX_GAMMA_DEMAND = 100
"""A larger demand from the gamma law counts as this."""
MAX_DEMAND = 1000
"""The largest in a user's own law."""
LAST_DEMAND = 1
"""The column of a state that holds the demand of the period before. It bears on nothing that follows."""
STOCK = 2
"""The column of a state in which the observation begins."""


class Perishable(Model):
    """One item that is wasted when it is too old, and whose unmet demand is lost.

    Actions
        The quantity to order, up to `max_order`.
    Observations
        The stock by age, in `life` entries, oldest first: entry 0 is wasted tonight unless it is sold, and entry
        `life - 1` arrived today. Then the `lead_time - 1` open orders, oldest first. So each period moves all
        entries one place towards 0, and the new order comes last.
    Rewards
        The period's cost, negated. With a `discount` of 1, values are long-run averages for a period.
    Start
        No stock, and no open order. `reset` takes the options `stock` and `open_orders`, both oldest first.
    Episode end
        There is only truncation.
    Arguments
        The keys below.
    """

    name: ClassVar[str] = "perishable"
    declared_by = "stockgym.families.perishable:PerishableFamily"
    horizon: ClassVar[None] = None
    observation: ClassVar[str] = "stocks"
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {"probabilities": ("mean", "variation")}

    life: int = Field(default=2, ge=1, le=MAX_LIFE)
    """In how many periods a unit can be sold, from the one in which it arrives."""
    lead_time: int = Field(default=1, ge=1, le=100)
    """How many periods after it is placed an order can first meet demand."""
    issue: Literal["fifo", "lifo"] = "fifo"
    """Which units are sold first: fifo for the oldest, or lifo for the freshest."""
    cost: Money = 3.0
    """The cost of a unit ordered."""
    penalty: Money = 5.0
    """The cost of a unit of demand that is lost. For a shop, that is its price and any goodwill."""
    waste: Money = 7.0
    """The cost of throwing a unit away, beyond what was paid for it."""
    holding: Money = 1.0
    """The cost of a unit that is kept for the next period."""
    max_order: int = Field(default=10, ge=0, le=MAX_ORDER)
    """The largest order."""
    discount: float = Field(default=0.99, ge=0, le=1)
    """What a unit of money next period is worth now; 1 means the long-run average."""
    mean: float = Field(default=4.0, gt=0, le=MAX_GAMMA_DEMAND)
    """Of the gamma law of demand, which is then rounded, and cut off at 100."""
    variation: float = Field(default=0.5, ge=0.001, le=100)
    """That law's standard deviation, as a share of its mean."""
    probabilities: tuple[float, ...] | None = None
    """Your own law of demand, from 0, in place of mean and variation."""

    @field_validator("probabilities", mode="before")
    @classmethod
    def _is_a_law(cls, law: Any) -> Any:
        return None if law is None else probability_table("probabilities", law, (1,), MAX_DEMAND + 1)

    @model_validator(mode="after")
    def _aim_is_defined(self) -> Self:
        if MAX_DISCOUNT < self.discount < 1:
            raise ValueError(f"discount {self.discount} is past the limit of {MAX_DISCOUNT}; for the average, give 1")
        return self

    @property
    def sense(self) -> Sense:
        return "cost"

    @property
    def columns(self) -> int:
        """The length of an observation: the stock by age, and the open orders."""
        return self.life + self.lead_time - 1

    # The law that the solvers read.

    @cached_property
    def demand_law(self) -> Floats:
        """`[demand]`: its probability, up to the last that is possible."""
        law = rescaled(self.probabilities or _rounded_gamma(self.mean, self.variation))
        return law[: np.flatnonzero(law)[-1] + 1]

    @cached_property
    def mean_demand(self) -> float:
        """The mean of a period's demand, whichever keys give its law."""
        return float(self.demand_law @ np.arange(len(self.demand_law)))

    @cached_property
    def demand_deviation(self) -> float:
        """The standard deviation of a period's demand."""
        offsets = np.arange(len(self.demand_law)) - self.mean_demand
        return float(np.sqrt(self.demand_law @ offsets**2))

    @cached_property
    def mean_left(self) -> Floats:
        """`[units]`: how many of them a period's demand leaves, on average. It covers any stock on hand."""
        law = np.pad(self.demand_law, (0, self.life * self.max_order))
        return np.append(0, law.cumsum().cumsum())

    @cached_property
    def mean_lost(self) -> Floats:
        """`[units]`: by how much a period's demand exceeds them, on average. It covers any stock on hand."""
        law = np.pad(self.demand_law, (0, self.life * self.max_order + 1))
        at_least = law[::-1].cumsum()[::-1]
        return np.append(at_least[:0:-1].cumsum()[::-1], 0)

    def stock_costs(self, oldest: Ints, younger: Ints) -> Floats:
        """A period's expected cost of shortage, waste and holding. The arguments are broadcast together.

        Args:
            oldest: The units that are wasted tonight unless they are sold.
            younger: All other units on hand.
        """
        left = self.mean_left[oldest + younger]
        wasted = self.mean_left[oldest] if self.issue == "fifo" else left - self.mean_left[younger]
        shortage = self.penalty * self.mean_lost[oldest + younger]
        return np.asarray(shortage + self.waste * wasted + self.holding * (left - wasted))

    def mean_rewards(self, held: Array, actions: Ints) -> Floats:
        """`[row]`: the expected reward of ordering `actions[row]` at the observations `held[row, entry]`."""
        stock = held[:, : self.life].astype(np.int64)
        return np.asarray(-self.cost * actions - self.stock_costs(stock[:, 0], stock[:, 1:].sum(axis=1)))

    def book_rewards(self, held: Array, actions: Ints) -> Floats:
        """`mean_rewards`, plus the expected rise in the discounted cost of all that is held or on order.

        So a unit is charged for when it is sold or wasted. From an empty start, each policy keeps its value.
        """
        stock = held[:, : self.life].astype(np.int64)
        younger = stock[:, 1:].sum(axis=1)
        sold_first = stock[:, 0] * (self.issue == "fifo")
        kept = self.mean_left[sold_first + younger] - self.mean_left[sold_first]
        after = kept + held[:, self.life :].sum(axis=1, dtype=float) + actions
        rise = self.discount * after - held.sum(axis=1, dtype=float)
        return np.asarray(self.mean_rewards(held, actions) + self.cost * rise)

    # The kernel.

    @cached_property
    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(self.max_order + 1)

    def shown_columns(self) -> dict[int, int]:
        return dict.fromkeys(range(STOCK, STOCK + self.columns), max(self.max_order, 1))

    def starts(self) -> tuple[Floats, Floats]:
        return self.blank_states(1, STOCK + self.columns), np.ones(1)

    @cached_property
    def _sampler(self) -> tuple[Floats, Ints]:
        return guided(cumulative(self.demand_law)[None])

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """`[row]`: the demand."""
        return drawn(_draw, state, actions, rng.random(len(state)), self._sampler)

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        constants = (self.life, self.issue == "fifo", self.cost, self.penalty, self.waste, self.holding)
        return advanced(_step, state, actions, shocks, constants)

    def takes_over(self, old: Model) -> bool:
        return super().takes_over(old) and getattr(old, "life", None) == self.life

    def start_options(self) -> dict[str, StartOption]:
        return {
            "stock": StartOption(np.full(self.life, self.max_order)),
            "open_orders": StartOption(np.full(self.lead_time - 1, self.max_order)),
        }

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        state[:, STOCK : STOCK + self.life] = start.get("stock", 0)
        state[:, STOCK + self.life :] = start.get("open_orders", 0)

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """Beside the usual ones, the units `wasted`, and their cost, `waste`."""
        on_hand = state[:, STOCK : STOCK + self.life].sum(axis=1).astype(np.int64)
        kept = after[:, STOCK : STOCK + self.life - 1].sum(axis=1).astype(np.int64)
        demand = after[:, LAST_DEMAND].astype(np.int64)
        sales = np.minimum(demand, on_hand)
        wasted = on_hand - sales - kept
        return {
            "order": actions,
            "sales": sales,
            "wasted": wasted,
            "ordering": self.cost * actions,
            "holding": self.holding * kept,
            "shortage": self.penalty * (demand - sales),
            "waste": self.waste * wasted,
        }


def perishable(model: Model, user: str) -> Perishable:
    """The model, or an error for the method or rule, `user`, that needs `perishable`."""
    if not isinstance(model, Perishable):
        raise InputError(f"{user} needs the perishable scenario, not {model.name}")
    return model


def _rounded_gamma(mean: float, variation: float) -> Floats:
    """`[demand]`: the law of a gamma variable that is rounded, and cut off at `MAX_GAMMA_DEMAND`."""
    from scipy.special import gammainc  # It is slow to import, and listing the scenarios does not need it.

    shape = 1 / variation**2
    edges = np.arange(MAX_GAMMA_DEMAND) + 0.5
    below = gammainc(shape, edges * shape / mean)
    return np.asarray(np.diff(below, prepend=0, append=1).clip(min=0))


@exact_helper
def sell_and_age(
    state: Floats, after: Floats, row: int, first: int, life: int, demand: float, is_fifo: bool
) -> tuple[float, float, float]:
    """Meet a demand from the stock by age, `state[row, first : first + life]`, which is oldest first.

    What is kept is written to `after`, one column lower. The result is the units lost, wasted and kept.
    """
    wasted = 0.0
    kept = 0.0
    for turn in range(life):
        place = turn if is_fifo else life - 1 - turn
        units = state[np.uint64(row), np.uint64(first + place)]
        left = max(units - demand, 0.0)
        demand -= units - left
        if place:
            after[np.uint64(row), np.uint64(first + place - 1)] = left
            kept += left
        else:
            wasted = left
    return demand, wasted, kept


@kernel
def _draw(state: Floats, orders: Ints, uniforms: Floats, demand: Ints, sums: Floats, guide: Ints) -> None:
    for row in range(len(uniforms)):
        demand[row] = guided_inverse(sums, guide, 0, uniforms[row])


@kernel
def _step(
    state: Floats,
    orders: Ints,
    demand: Ints,
    after: Floats,
    rewards: Floats,
    life: int,
    is_fifo: bool,
    cost: float,
    penalty: float,
    waste: float,
    holding: float,
) -> None:
    """Meet the demand, move the stock and the open orders up by one, and put the new order last."""
    last = state.shape[1] - 1
    for row in range(len(state)):
        lost, wasted, kept = sell_and_age(state, after, row, STOCK, life, float(demand[row]), is_fifo)
        for column in range(STOCK + life - 1, last):
            after[row, column] = state[row, column + 1]
        after[row, last] = orders[row]
        after[row, LAST_DEMAND] = demand[row]
        rewards[row] = -(cost * orders[row] + penalty * lost + waste * wasted + holding * kept)
