"""Two items that age, of which the first can stand in for the second (Hendrix et al. 2019).

A period runs: order both, and pay; demand takes the oldest stock first; each customer who misses the second item asks
for the first with the chance `switch`; the oldest left-overs are wasted; stock ages; the orders arrive fresh. The aim
is the greatest long-run average profit.
"""

import math
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from gymnasium import spaces
from pydantic import Field

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import kernel
from stockgym.errors import InputError
from stockgym.laws.tabulated import poisson
from stockgym.models.base import MAX_UNITS, Model, Money
from stockgym.models.kernels import advanced, drawn, guided, guided_inverse
from stockgym.models.perishable import MAX_LIFE, MAX_ORDER, sell_and_age
from stockgym.models.starting import Start, StartOption
from stockgym.probability import cumulative, rescaled

Mean = Annotated[float, Field(gt=0, le=MAX_UNITS)]
Order = Annotated[int, Field(ge=0, le=MAX_ORDER)]

FIRST = 0
SECOND = 1
"""The items. They are also the parts of an action, and the columns of a shock that hold each one's own demand."""
SWITCHERS = 2
"""The column of a shock that counts those who missed the second item and ask for the first."""
LAST_SALES = 1
"""The first of the two columns of a state that hold the sales of the period before. They bear on nothing."""
STOCK = 3
"""The column of a state in which the observation begins."""
NEGLIGIBLE = 1e-18
"""The Poisson laws end where a demand's chance has fallen below this."""


class PerishablePair(Model):
    """Two items that are wasted when they are too old. Some who miss the second buy the first.

    Actions
        The two quantities to order, each up to its `max_order`. They are on the shelf in the next period.
    Observations
        The first item's stock by age, in `life` entries, oldest first: entry 0 is wasted tonight unless it is sold,
        and entry `life - 1` arrived today. Then the second item's, in the same way.
    Rewards
        The period's revenue, less the cost of its orders. Values are long-run averages for a period.
    Start
        No stock. `reset` takes the option `stock`, in the layout of an observation.
    Episode end
        There is only truncation.
    Arguments
        The keys below.
    """

    name: ClassVar[str] = "perishable-pair"
    declared_by = "stockgym.families.perishable_pair:PerishablePairFamily"
    discount: ClassVar[float] = 1.0
    horizon: ClassVar[None] = None
    observation: ClassVar[str] = "stocks"
    lead_time: ClassVar[int] = 1

    life: int = Field(default=2, ge=1, le=MAX_LIFE)
    """In how many periods a unit can be sold, from the one in which it arrives."""
    mean: tuple[Mean, Mean] = (5.0, 5.0)
    """Of each item's own demand, which is Poisson."""
    max_order: tuple[Order, Order] = (10, 10)
    """The largest order of each item."""
    switch: float = Field(default=0.5, ge=0, le=1)
    """The chance that a customer who misses the second item asks for the first."""
    price: tuple[Money, Money] = (1.0, 1.0)
    """The revenue from a unit of each item."""
    cost: tuple[Money, Money] = (0.5, 0.5)
    """The cost of a unit of each item."""

    @property
    def columns(self) -> int:
        """The length of an observation: each item's stock by age."""
        return 2 * self.life

    # The law that the solvers read.

    @property
    def mean_demand(self) -> Floats:
        """`[item]`: the mean of its own demand."""
        return np.array(self.mean)

    @property
    def demand_deviation(self) -> Floats:
        """`[item]`: the standard deviation of its own demand."""
        return np.sqrt(self.mean)

    @cached_property
    def demand_laws(self) -> Floats:
        """`[item, demand]`: the probability of each item's own demand."""
        largest = max(self.mean)
        size = math.ceil(largest + 12 * math.sqrt(largest)) + 30
        laws = np.array([poisson(mean, size) for mean in self.mean])
        last = np.flatnonzero(laws.max(axis=0) >= NEGLIGIBLE)[-1]
        return rescaled(laws[:, : last + 1])

    @cached_property
    def switching_law(self) -> Floats:
        """`[missed, switchers]`: the binomial law of how many of those who missed the second item ask for the first."""
        size = self.demand_laws.shape[1]
        law = np.zeros((size, size))
        law[0, 0] = 1
        for missed in range(1, size):
            law[missed] = (1 - self.switch) * law[missed - 1]
            law[missed, 1:] += self.switch * law[missed - 1, :-1]
        return law

    @cached_property
    def sold_out_law(self) -> Floats:
        """`[second's stock, units]`: the chance that the second item sells out, and that many of the first are wanted.

        A stock of 0 always sells out. The last row, which is 0, stands for any stock above the largest demand.
        """
        own, second = self.demand_laws
        size = len(own)
        law = np.zeros((size + 1, 2 * size - 1))
        for stock in range(size):
            switchers = second[stock:] @ self.switching_law[: size - stock]
            law[stock] = np.convolve(own, switchers)
        return law

    @cached_property
    def _sales_tables(self) -> tuple[Floats, Floats]:
        """Of the first item, `[second's stock, its own]`; and of the second, `[its stock]`. Larger stocks add none."""
        own, second = self.demand_laws
        in_stock = np.append(0, second.cumsum())
        wanted = self.sold_out_law.copy()
        wanted[:, : len(own)] += in_stock[:, None] * own
        return _sales_by_stock(wanted), _sales_by_stock(second)

    def mean_sales(self, first: Ints, second: Ints) -> tuple[Floats, Floats]:
        """Each item's expected sales in a period, from their whole stocks, which are broadcast together."""
        of_first, of_second = self._sales_tables
        rows, columns = of_first.shape
        first_sales = of_first[np.minimum(second, rows - 1), np.minimum(first, columns - 1)]
        return first_sales, of_second[np.minimum(second, len(of_second) - 1)]

    def revenues(self, first: Ints, second: Ints) -> Floats:
        """A period's expected revenue. The arguments are those of `mean_sales`."""
        first_sales, second_sales = self.mean_sales(first, second)
        return np.asarray(self.price[FIRST] * first_sales + self.price[SECOND] * second_sales)

    def stocks(self, held: Array) -> Ints:
        """`[row, item]`: each item's whole stock, from the observations `held[row, entry]`."""
        return np.asarray(held.reshape(len(held), 2, self.life).sum(axis=2), np.int64)

    def mean_rewards(self, held: Array, actions: Ints) -> Floats:
        """`[row]`: the expected reward of ordering `actions[row, item]` at the observations `held[row, entry]`."""
        stocks = self.stocks(held)
        return np.asarray(self.revenues(stocks[:, FIRST], stocks[:, SECOND]) - actions @ np.array(self.cost))

    def book_rewards(self, held: Array, actions: Ints) -> Floats:
        """`mean_rewards`, plus the expected rise in the cost of all that is held.

        So a unit is charged for when it is sold or wasted, and not when it is ordered. Each policy keeps its value.
        """
        stocks = self.stocks(held)
        oldest = held[:, :: self.life].astype(np.int64)
        sales = np.column_stack(self.mean_sales(*stocks.T))
        first_oldest_sales, _ = self.mean_sales(oldest[:, FIRST], stocks[:, SECOND])
        _, second_oldest_sales = self.mean_sales(stocks[:, FIRST], oldest[:, SECOND])
        wasted = oldest - np.column_stack([first_oldest_sales, second_oldest_sales])
        return np.asarray(sales @ np.array(self.price) - (sales + wasted) @ np.array(self.cost))

    # The kernel.

    @cached_property
    def action_space(self) -> "spaces.MultiDiscrete[np.int64]":
        return spaces.MultiDiscrete(np.array(self.max_order) + 1)

    def shown_columns(self) -> dict[int, int]:
        tops = np.maximum(self.max_order, 1).repeat(self.life)
        return dict(enumerate(tops.tolist(), STOCK))

    def starts(self) -> tuple[Floats, Floats]:
        return self.blank_states(1, STOCK + self.columns), np.ones(1)

    @cached_property
    def _sampler(self) -> tuple[Floats, Ints, Floats, Ints, int]:
        return *guided(cumulative(self.demand_laws)), *guided(cumulative(self.switching_law)), self.life

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """`[row, 3]`: each item's own demand, and how many switch from the second to the first."""
        return drawn(_draw, state, actions, rng.random((len(state), 3)), self._sampler)

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, (self.life, self.price, self.cost))

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(np.repeat(self.max_order, self.life))}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        state[:, STOCK:] = start["stock"]

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """Beside the usual ones, the units of each item that were `wasted`."""
        sales = after[:, LAST_SALES:STOCK].astype(np.int64)
        kept = self.stocks(after[:, STOCK:]) - actions
        return {
            "order": actions,
            "sales": sales,
            "wasted": self.stocks(state[:, STOCK:]) - sales - kept,
            "revenue": sales @ np.array(self.price),
            "ordering": actions @ np.array(self.cost),
        }


def perishable_pair(model: Model, user: str) -> PerishablePair:
    """The model, or an error for the method or rule, `user`, that needs `perishable-pair`."""
    if not isinstance(model, PerishablePair):
        raise InputError(f"{user} needs the perishable-pair scenario, not {model.name}")
    return model


def _sales_by_stock(law: Floats) -> Floats:
    """`[..., stock]`: the mean of the smaller of a stock and a demand, whose law is `[..., demand]`."""
    at_least = law[..., ::-1].cumsum(axis=-1)[..., ::-1].copy()
    at_least[..., 0] = 0
    return np.asarray(at_least.cumsum(axis=-1))


@kernel
def _draw(
    state: Floats,
    orders: Ints,
    uniforms: Floats,
    shocks: Ints,
    demand_sums: Floats,
    demand_guide: Ints,
    switching_sums: Floats,
    switching_guide: Ints,
    life: int,
) -> None:
    for row in range(len(uniforms)):
        for item in range(2):
            shocks[row, item] = guided_inverse(demand_sums, demand_guide, item, uniforms[row, item])
        missed = shocks[row, SECOND]
        for column in range(STOCK + life, STOCK + 2 * life):
            missed -= int(state[row, column])
        if missed > 0:
            shocks[row, SWITCHERS] = guided_inverse(switching_sums, switching_guide, missed, uniforms[row, SWITCHERS])


@kernel
def _step(
    state: Floats,
    orders: Ints,
    shocks: Ints,
    after: Floats,
    rewards: Floats,
    life: int,
    price: tuple[float, float],
    cost: tuple[float, float],
) -> None:
    """For each item, meet the demand, move the stock up by one, and put the new order last."""
    for row in range(len(state)):
        for item in range(2):
            first = STOCK + item * life
            demand = float(shocks[row, item])
            if item == FIRST:
                demand += shocks[row, SWITCHERS]
            lost, _, _ = sell_and_age(state, after, row, first, life, demand, True)
            after[row, first + life - 1] = orders[row, item]
            after[row, LAST_SALES + item] = demand - lost
            rewards[row] += price[item] * (demand - lost) - cost[item] * orders[row, item]
