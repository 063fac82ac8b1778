"""Two items, with one-way switching (Ortiz 2008, chapter 4).

Item 1's demand j is a Markov chain, and item 2's own demand is independent from period to period. With levels y1 and
y2, each of the j - y1 customers who miss item 1 asks for item 2 instead with probability `switch` (alpha). All other
unmet demand is lost. Each item's profit is `price * sales - cost * order - holding * opening stock`.

Item 1's stock left over reveals j. When it sells out, item 2's closing stock x2 is evidence of how many were missed:

    belief'(j)  proportional to  [j >= y1] * P(x2 | j - y1, y2) * sum_i belief(i) * P(j | i) * P(z | j, i).
"""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.laws.tabulated import binomial
from stockgym.models.base import PERIODS_LEFT, Money, Salvage
from stockgym.models.demand import MarkovDemand, draw_demand, expect_demand, listed_outcomes
from stockgym.models.kernels import advanced, drawn, inverse, normalise
from stockgym.models.starting import Start, StartOption
from stockgym.models.tabular import Situation
from stockgym.probability import cumulative, probability_table, rescaled
from stockgym.tables import Tables

Largest = Annotated[int, Field(ge=0, le=12)]

# The columns of a state: three pairs, with an entry for each item, then single ones. The belief fills the rest.
FIRST_STOCK = 1
FIRST_SALES = 3
FIRST_ACTION = 5
STOCK = slice(FIRST_STOCK, FIRST_STOCK + 2)
SALES = slice(FIRST_SALES, FIRST_SALES + 2)
ACTION = slice(FIRST_ACTION, FIRST_ACTION + 2)
DEMAND, SIGNAL, BELIEF = range(7, 10)

# The rows of `money[row, item]`, which the kernel reads. The salvage is discounted.
PRICE, COST, HOLDING, SALVAGE = range(4)


class Substitution(MarkovDemand):
    """Two items with lost sales. Some who find the first sold out buy the second, which blurs both demands.

    Actions
        Two levels to order up to: item 1's up to its largest demand, and item 2's up to the sum of both.
    Observations
        `belief`: both stocks, then the probability of each value of item 1's last demand. `state`: the same, with the
        true value as a certainty. `raw`: both stocks, both last sales, the last action, and the signal if there is one.
        With a horizon, each ends with the number of periods left.
    Rewards
        The period's profit on both items. The last period of a horizon adds the discounted salvage.
    Start
        No stock, and item 1's last demand known to be half its largest, rounded down.
    Episode end
        Termination after `horizon` periods. Without a horizon there is only truncation.
    Arguments
        The keys below, and those of `MarkovDemand`, which are about item 1.
    """

    name: ClassVar[str] = "substitution"
    declared_by = "stockgym.families.substitution:SubstitutionFamily"
    hidden_column: ClassVar[int] = DEMAND
    rewards_reveal: ClassVar[bool] = False

    persistence: float = Field(default=0.85, ge=0, le=1)
    """The chance that item 1's demand repeats the last period's."""
    spread: int = Field(default=2, ge=1)
    """The longest step that it takes when it moves."""
    max_demand: tuple[Largest, Largest] = (4, 2)
    """Each item's largest own demand."""
    second_demand: tuple[float, ...] | None = None
    """The probabilities of item 2's own demand, from 0; none for uniform."""
    switch: float = Field(default=0.5, ge=0, le=1)
    """The chance that one who misses item 1 asks for item 2."""
    holding: tuple[Money, Money] = (3.0, 5.0)
    """Each item's cost of a unit of opening stock."""
    cost: tuple[Money, Money] = (120.0, 160.0)
    """Each item's cost of a unit ordered."""
    price: tuple[Money, Money] = (150.0, 200.0)
    """Each item's revenue from a unit sold."""
    salvage: tuple[Salvage, Salvage] = (0.0, 0.0)
    """Each item's worth of a unit left at the horizon, if there is one."""

    @field_validator("second_demand", mode="before")
    @classmethod
    def _is_a_law(cls, law: Any) -> Any:
        return None if law is None else probability_table("second_demand", law, (1,))

    @model_validator(mode="after")
    def _second_demand_fits(self) -> Self:
        if self.second_demand is not None and len(self.second_demand) != self.max_demand[1] + 1:
            raise ValueError(f"second_demand needs {self.max_demand[1] + 1} entries, for 0 to max_demand[1]")
        return self

    @property
    def demands(self) -> int:
        return self.max_demand[0] + 1

    @cached_property
    def _asking(self) -> Floats:
        """[missed, asking]: the law of all who ask for item 2, given how many missed item 1."""
        own = rescaled(self.second_demand or np.ones(self.max_demand[1] + 1))
        law = np.zeros((self.demands, self.choices[1]))
        for missed in range(self.demands):
            law[missed, : missed + len(own)] = np.convolve(own, binomial(missed, self.switch))
        return law

    @cached_property
    def _closing(self) -> Floats:
        """[item 2's level, its closing stock, missed]: the chance of that closing stock."""
        units = np.arange(self.choices[1])
        closing = np.maximum(units[:, None] - units, 0)
        leaves = closing[:, None] == units[:, None]  # [level, closing stock, asking]
        return np.asarray(leaves @ self._asking.T)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """The cumulative laws of item 1's demand, of the signal, and of how many ask for item 2."""
        return *self.running_sums, cumulative(self._asking)

    @cached_property
    def action_space(self) -> "spaces.MultiDiscrete[np.int64]":
        return spaces.MultiDiscrete([self.demands, sum(self.max_demand) + 1])

    def shown_columns(self) -> dict[int, int]:
        pairs = (STOCK, SALES, ACTION) if self.observation == "raw" else (STOCK,)
        tops = [max(int(levels) - 1, 1) for levels in self.choices]
        shown = {pair.start + item: tops[item] for pair in pairs for item in (0, 1)}
        if self.observation != "raw":
            shown |= dict.fromkeys(range(BELIEF, BELIEF + self.demands), 1)
        elif self.top_signal:
            shown[SIGNAL] = self.top_signal
        return shown

    def starts(self) -> tuple[Floats, Floats]:
        return self.knowing(np.array([0]), np.array([self.max_demand[0] // 2])), np.ones(1)

    def knowing(self, second_stock: Ints, demand: Ints) -> Floats:
        """First-period states without item 1, whose last demand is known and stands as its last sales."""
        state = self.blank_states(len(demand), BELIEF + self.demands)
        state[:, FIRST_STOCK + 1] = second_stock
        state[:, DEMAND] = demand
        state[:, FIRST_SALES] = demand
        state[:, SIGNAL] = self.likeliest_signal(demand)
        state[:, BELIEF:] = np.eye(self.demands)[demand]
        return state

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row, 3]: item 1's demand, the signal, and how many ask for item 2."""
        return drawn(_draw, state, actions, rng.random((len(state), 3)), self._sums)

    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Ints, Floats]:
        rows, first, chances = self.demand_branches(state[:, DEMAND])
        level = np.maximum(state[rows, FIRST_STOCK].astype(int), actions[rows, 0])
        missed = np.maximum(first[:, 0] - level, 0)
        law = chances[:, None] * self._asking[missed]
        branch, asking = np.nonzero(law)
        return rows[branch], np.column_stack([first[branch], asking]), law[branch, asking]

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, self._constants)

    @cached_property
    def _constants(self) -> tuple[Floats, Floats, Floats, bool]:
        money = np.array([self.price, self.cost, self.holding, self.discount * np.array(self.salvage)])
        return self.joint.reshape(-1, self.demands), self._closing, money, self.shows_all

    @cached_property
    def tables(self) -> Tables:
        pairs = np.array(list(np.ndindex(*self.choices)))
        width = self.choices[1]
        certain = np.eye(self.demands)
        rows: list[tuple[Any, ...]] = []
        revenue = np.zeros((len(pairs), self.demands))
        for level, (first, second) in enumerate(pairs):
            missed = np.arange(self.demands) - first
            revenue[level] = self.price[0] * np.minimum(np.arange(self.demands), first)
            for left, chance in enumerate(self._closing[second][:, np.maximum(missed, 0)]):
                revenue[level] += self.price[1] * (second - left) * chance
                # What is left of item 1 reveals its demand. If it sells out, there is an outcome for each signal.
                for demand in np.flatnonzero(chance[:first]):
                    stock = (first - demand) * width + left
                    rows.append((level, 0, certain[demand] * chance, stock))
                if chance[first:].any():
                    sells_out = (missed >= 0) * chance
                    rows += [(level, move, likelihood, left) for move, likelihood in self.by_signal(sells_out)]
        allowed = (pairs >= pairs[:, None]).all(axis=2)
        # The whole level is paid for in `reward`, so `entry` refunds the opening stock.
        refund = pairs @ np.subtract(self.cost, self.holding)
        return Tables(
            entry=np.where(allowed, refund[:, None], -np.inf),
            reward=revenue @ self.chain.T - (pairs @ self.cost)[:, None],
            moves=self.moves,
            outcomes=listed_outcomes(rows),
            final=pairs @ self.salvage,
            discount=self.discount,
            horizon=self.horizon,
            start=0,
            prior=certain[self.max_demand[0] // 2],
            actions=pairs,
            sold_out=pairs[:, 0] == 0,
            full=pairs[:, 0] == self.max_demand[0],
        )

    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        return self.index_of(state[:, STOCK]), state[:, DEMAND].astype(int), state[:, BELIEF:]

    def levels(self, state: Floats, actions: Ints) -> Ints:
        return self.index_of(np.maximum(state[:, STOCK], actions))

    def read(self, observations: Observations) -> Situation:
        if self.observation == "raw":
            first_sales = observations[:, 2].astype(int)
            belief = np.eye(self.demands)[first_sales]
        else:
            belief = observations[:, 2 : 2 + self.demands].astype(float)
        return Situation(period=self.period_of(observations), stock=self.index_of(observations[:, :2]), belief=belief)

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.choices - 1), "last_demand": StartOption(self.max_demand[0])}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        stock = start.get("stock", state[:, STOCK].copy())
        if "last_demand" in start:
            known = self.knowing(stock[:, 1].astype(int), start["last_demand"].astype(int))
            state[:, : known.shape[1]] = known
        state[:, STOCK] = stock

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        stock = state[:, STOCK].astype(np.int64)
        order = np.maximum(actions - stock, 0)
        sales = after[:, SALES].astype(np.int64)
        is_last = state[:, PERIODS_LEFT] == 1
        return {
            "order": order,
            "sales": sales,
            "revenue": sales @ np.array(self.price),
            "salvage": self.discount * (after[:, STOCK] @ np.array(self.salvage)) * is_last,
            "ordering": order @ np.array(self.cost),
            "holding": stock @ np.array(self.holding),
        }

    def masks(self, observations: Observations) -> Array:
        return self.levels_from(observations)


@kernel
def _draw(
    state: Floats, actions: Ints, uniforms: Floats, shocks: Ints, demands: Floats, signals: Floats, asking: Floats
) -> None:
    for row in range(len(state)):
        draw_demand(int(state[row, DEMAND]), row, uniforms, shocks, demands, signals)
        level = max(int(state[row, FIRST_STOCK]), actions[row, 0])
        missed = max(shocks[row, 0] - level, 0)
        shocks[row, 2] = inverse(asking, missed, uniforms[row, 2])


@kernel
def _step(
    state: Floats,
    actions: Ints,
    shocks: Ints,
    after: Floats,
    rewards: Floats,
    joint: Floats,
    closing: Floats,
    money: Floats,
    demand_is_seen: bool,
) -> None:
    """Sell and pay for both items, and update the belief about item 1's demand."""
    size = joint.shape[1]
    for row in range(len(state)):
        for item in range(2):
            price = money[PRICE, item]
            cost = money[COST, item]
            holding = money[HOLDING, item]
            salvage = money[SALVAGE, item]
            stock = int(state[row, FIRST_STOCK + item])
            level = max(stock, actions[row, item])
            sales = min(shocks[row, 2 * item], level)  # the signal lies between the two demands
            rewards[row] += price * sales - cost * (level - stock) - holding * stock
            if state[row, PERIODS_LEFT] == 1:
                rewards[row] += salvage * (level - sales)
            after[row, FIRST_STOCK + item] = level - sales
            after[row, FIRST_SALES + item] = sales
            after[row, FIRST_ACTION + item] = actions[row, item]
        demand = shocks[row, 0]
        signal = shocks[row, 1]
        first_level = max(int(state[row, FIRST_STOCK]), actions[row, 0])
        after[row, DEMAND] = demand
        after[row, SIGNAL] = signal

        if demand < first_level or demand_is_seen:
            after[row, BELIEF + demand] = 1
        else:  # `level` and `sales` are now item 2's
            expect_demand(state, after, row, BELIEF, joint, signal, first_level)
            for missed in range(size - first_level):
                after[row, BELIEF + first_level + missed] *= closing[level, level - sales, missed]
            normalise(after, row, BELIEF + first_level, BELIEF + size)
