"""Markov demand seen through sales (Ortiz 2008, chapter 3).

A period opens with stock x, which is ordered up to a level y. Demand j follows the last demand i with probability
P(j | i), and what is not met is lost. The profit is

    price * min(j, y) - cost * (y - x) - holding * x.

Stock left over reveals j. An empty shelf says only that j >= y, so the belief about j (the thesis's xi) becomes

    belief'(j)  proportional to  [j >= y] * sum_i belief(i) * P(j | i) * P(z | j, i),

where z is a noisy signal of demand, if the scenario has one.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from pydantic import Field

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.models.base import MAX_UNITS, PERIODS_LEFT, Money, Salvage
from stockgym.models.demand import MarkovDemand, draw_demand, expect_demand, listed_outcomes
from stockgym.models.kernels import advanced, drawn, normalise
from stockgym.models.starting import Start, StartOption
from stockgym.models.tabular import Situation
from stockgym.tables import Tables

# The columns of a state. All but the stock are about the last period; the belief fills the rest of the row.
STOCK, DEMAND, SALES, ACTION, SIGNAL, BELIEF = range(1, 7)


class Censored(MarkovDemand):
    """One item with lost sales, whose demand is hidden whenever the shelf runs empty.

    Actions
        The level to order up to, 0 to `max_demand`. A level below the stock orders nothing.
    Observations
        `belief`: the stock, then the probability of each value of the last demand. `state`: the same, with the true
        last demand as a certainty. `raw`: the stock, the last sales, the last action, and the signal if there is one.
        With a horizon, each ends with the number of periods left.
    Rewards
        The period's profit. The last period of a horizon adds `discount * salvage * closing stock`.
    Start
        No stock, and a last demand known to be `max_demand // 2`.
    Episode end
        Termination after `horizon` periods. Without a horizon there is only truncation.
    Arguments
        The keys below and those of `MarkovDemand`.
    """

    name: ClassVar[str] = "censored"
    declared_by = "stockgym.families.censored:CensoredFamily"
    hidden_column: ClassVar[int] = DEMAND
    rewards_reveal: ClassVar[bool] = False
    sized_by: ClassVar[Mapping[str, str]] = {"transition": "max_demand"}

    max_demand: int = Field(default=10, ge=0, le=MAX_UNITS)
    """The largest demand, and the highest level."""
    holding: Money = 1.0
    """The cost of a unit of opening stock."""
    cost: Money = 12.0
    """The cost of a unit ordered."""
    price: Money = 14.0
    """The revenue from a unit sold."""
    salvage: Salvage = 0.0
    """The worth of a unit left at the horizon, if there is one."""

    @property
    def demands(self) -> int:
        return self.max_demand + 1

    def shown_columns(self) -> dict[int, int]:
        top = max(self.max_demand, 1)
        if self.observation != "raw":
            return {STOCK: top} | {BELIEF + demand: 1 for demand in range(self.max_demand + 1)}
        shown = {STOCK: top, SALES: top, ACTION: top}
        if self.top_signal:
            shown[SIGNAL] = self.top_signal
        return shown

    @cached_property
    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(self.max_demand + 1)

    def starts(self) -> tuple[Floats, Floats]:
        return self.knowing(np.array([0]), np.array([self.max_demand // 2])), np.ones(1)

    def knowing(self, stock: Ints, demand: Ints) -> Floats:
        """First-period states with `stock[row]`, in which the last `demand[row]` is known and stands as the sales."""
        state = self.blank_states(len(stock), BELIEF + self.max_demand + 1)
        state[:, STOCK] = stock
        state[:, DEMAND] = demand
        state[:, SALES] = demand
        state[:, SIGNAL] = self.likeliest_signal(demand)
        state[np.arange(len(stock)), BELIEF + demand] = 1
        return state

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row, 2]: the demand and the signal."""
        return drawn(_draw, state, actions, rng.random((len(state), 2)), self.running_sums)

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, self._constants)

    @cached_property
    def _constants(self) -> tuple[Floats, bool, float, float, float, float]:
        joint = self.joint.reshape(-1, self.demands)
        return joint, self.shows_all, self.price, self.cost, self.holding, self.discount * self.salvage

    @cached_property
    def tables(self) -> Tables:
        units = np.arange(self.max_demand + 1)
        certain = np.eye(len(units))
        # Stock left over reveals the demand, to which a signal adds nothing. An empty shelf has an outcome per signal.
        rows: list[tuple[Any, ...]] = []
        for level in units:
            rows += [(level, 0, certain[demand], level - demand) for demand in range(level)]
        for level in units:
            sells_out = (units >= level).astype(float)
            rows += [(level, move, likelihood, 0) for move, likelihood in self.by_signal(sells_out)]
        # The whole level is paid for in `reward`, so `entry` refunds the opening stock.
        refund = (self.cost - self.holding) * units[:, None]
        revenue = self.price * np.minimum.outer(units, units) @ self.chain.T
        return Tables(
            entry=np.where(units >= units[:, None], refund, -np.inf),
            reward=revenue - self.cost * units[:, None],
            moves=self.moves,
            outcomes=listed_outcomes(rows),
            final=self.salvage * units.astype(float),
            discount=self.discount,
            horizon=self.horizon,
            start=0,
            prior=certain[self.max_demand // 2],
            actions=units,
            sold_out=units == 0,
            full=units == self.max_demand,
        )

    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Ints, Floats]:
        return self.demand_branches(state[:, DEMAND])

    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        return state[:, STOCK].astype(int), state[:, DEMAND].astype(int), state[:, BELIEF:]

    def levels(self, state: Floats, actions: Ints) -> Ints:
        return np.asarray(np.maximum(state[:, STOCK].astype(int), actions))

    def read(self, observations: Observations) -> Situation:
        if self.observation == "raw":
            sales = observations[:, 1].astype(int)
            belief = np.eye(self.max_demand + 1)[sales]
        else:
            belief = observations[:, 1 : self.max_demand + 2].astype(float)
        return Situation(period=self.period_of(observations), stock=observations[:, 0].astype(int), belief=belief)

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.max_demand), "last_demand": StartOption(self.max_demand)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        stock = start.get("stock", state[:, STOCK])
        if "last_demand" in start:
            known = self.knowing(stock.astype(int), start["last_demand"].astype(int))
            state[:, : known.shape[1]] = known
        state[:, STOCK] = stock

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        order = self.levels(state, actions) - state[:, STOCK].astype(np.int64)
        sales = after[:, SALES].astype(np.int64)
        is_last = state[:, PERIODS_LEFT] == 1
        return {
            "order": order,
            "sales": sales,
            "revenue": self.price * sales,
            "salvage": self.discount * self.salvage * after[:, STOCK] * is_last,
            "ordering": self.cost * order,
            "holding": self.holding * state[:, STOCK],
        }

    def masks(self, observations: Observations) -> Array:
        return self.levels_from(observations)


@kernel
def _draw(state: Floats, actions: Ints, uniforms: Floats, shocks: Ints, demands: Floats, signals: Floats) -> None:
    for row in range(len(state)):
        draw_demand(int(state[row, DEMAND]), row, uniforms, shocks, demands, signals)


@kernel
def _step(
    state: Floats,
    actions: Ints,
    shocks: Ints,
    after: Floats,
    rewards: Floats,
    joint: Floats,
    demand_is_seen: bool,
    price: float,
    cost: float,
    holding: float,
    salvage: float,
) -> None:
    """Sell, pay, and update the belief about the demand. `salvage` is already discounted."""
    size = joint.shape[1]
    for row in range(len(state)):
        stock = int(state[row, STOCK])
        demand = shocks[row, 0]
        signal = shocks[row, 1]
        level = max(stock, actions[row])
        sales = min(demand, level)
        rewards[row] = price * sales - cost * (level - stock) - holding * stock
        if state[row, PERIODS_LEFT] == 1:
            rewards[row] += salvage * (level - sales)
        after[row, STOCK] = level - sales
        after[row, DEMAND] = demand
        after[row, SALES] = sales
        after[row, ACTION] = actions[row]
        after[row, SIGNAL] = signal

        if demand < level or demand_is_seen:
            after[row, BELIEF + demand] = 1
        else:
            expect_demand(state, after, row, BELIEF, joint, signal, level)
            normalise(after, row, BELIEF + level, BELIEF + size)
