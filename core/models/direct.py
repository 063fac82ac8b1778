"""Direct deliveries (Kleywegt, Nori and Savelsbergh 1998).

Each vehicle makes one trip a day, to one customer. Delivering d to a stock x gives the level y = x + d, and takes
ceil(d / vehicle_capacity) trips. Demand then comes, and what is not met is lost. A customer's profit is

    revenue * d - trip_cost * trips - holding * (y + closing stock) / 2 - discount * penalty * shortage.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
from gymnasium import spaces
from pydantic import BeforeValidator, Field, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError
from stockgym.family import declared_family
from stockgym.models import direct_loops as loops
from stockgym.models.base import MAX_DISCOUNT, Model, Played
from stockgym.models.customers import Customer, as_customers
from stockgym.models.direct_law import Fleet
from stockgym.models.direct_loops import HALF_HOLDING, PENALTY, REVENUE, STOCK, TRIP_COST
from stockgym.models.kernels import advanced, drawn
from stockgym.models.starting import Start, StartOption
from stockgym.probability import cumulative, rescaled

if TYPE_CHECKING:
    from stockgym.families.direct import DirectFamily
    from stockgym.models.direct_turns import Turns

MAX_CUSTOMERS = 100_000
MAX_TABLE = 20_000_000
"""The most kinds of customer times the square of the largest capacity."""

# The instances differ only in these keys' defaults.
Customers = Annotated[
    tuple[Customer, ...],
    BeforeValidator(as_customers),
    Field(validate_default=True, description="A CSV file, or a table for each customer."),
]
Vehicles = Annotated[int, Field(ge=0, le=10**6, description="How many trips a day has, for each copy.")]
Load = Annotated[int, Field(ge=1, le=10**6, description="The most that one trip delivers.")]


class _Limits(NamedTuple):
    """What the compiled loops need to repair an action."""

    capacity: Ints
    """[customer]"""
    parts: Ints
    """[units, part]: a delivery's full trips, and the rest."""
    load: int
    """The most that one trip delivers."""
    vehicles: int
    """How many trips a day has, for all copies."""


class DirectDelivery(Model):
    """A fleet keeps customers stocked, and each trip serves one of them.

    Actions
        A delivery for each customer, 0 to its capacity. Each is first cut to the customer's room. If they then need
        more trips than there are vehicles, the trips with the least load are dropped; among equals, the later
        customers' go first. `info` has what was `delivered`, and whether that was `repaired`.
    Observations
        `stocks`: each customer's stock. `shortages`: after those, 1 for each customer who ran short yesterday, or 0.
    Rewards
        The day's profit on all customers.
    Start
        All empty, or `start`.
    Episode end
        There is only truncation.
    Arguments
        The keys below.
    """

    declared_by = "stockgym.families.direct:DirectFamily"
    file_keys: ClassVar[tuple[str, ...]] = ("customers",)
    horizon: ClassVar[None] = None

    customers: Customers
    vehicles: Vehicles
    vehicle_capacity: Load
    copies: int = Field(default=1, ge=1, le=MAX_CUSTOMERS)
    """Repeats the customers and the fleet. The copies' vehicles are pooled."""
    start: tuple[Annotated[int, Field(ge=0)], ...] | None = None
    """The first day's stocks, for one copy or for all; none for empty."""
    discount: float = Field(default=0.98, ge=0, le=MAX_DISCOUNT)
    """What a unit of money tomorrow is worth today."""
    observation: Literal["stocks", "shortages"] = "stocks"
    """What a policy is shown: stocks, or shortages for those of yesterday too."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        kinds = len(self.customers)
        top = max(customer.capacity for customer in self.customers)
        if self.size > MAX_CUSTOMERS:
            raise ValueError(f"customers and copies make {self.size:,} customers, and the limit is {MAX_CUSTOMERS:,}")
        if kinds * (top + 1) ** 2 > MAX_TABLE:
            fitting = MAX_TABLE // (top + 1) ** 2
            raise ValueError(
                f"with a capacity of {top}, the limit is {fitting:,} customers before copies; count in packs"
            )
        if self.start is not None and len(self.start) not in (kinds, self.size):
            raise ValueError(f"start has {len(self.start)} stocks, but needs one for each of {kinds} customers")
        for place, stock in enumerate(self.start or ()):
            capacity = self.customers[place % kinds].capacity
            if stock > capacity:
                raise ValueError(f"start[{place}] is {stock}, but that customer's capacity is {capacity}")
        return self

    @property
    def family(self) -> str:
        return "direct"

    @property
    def size(self) -> int:
        """How many customers there are, with all copies."""
        return len(self.customers) * self.copies

    def column(self, name: str) -> Array:
        """[kind]: one of the customers' numbers, such as `capacity`. A kind is a customer and all its copies."""
        return np.array([getattr(customer, name) for customer in self.customers])

    @cached_property
    def demand_law(self) -> Floats:
        """[kind, demand]: the probability of a day's demand."""
        longest = max(len(customer.demand) for customer in self.customers)
        law = np.zeros((len(self.customers), longest))
        for kind, customer in enumerate(self.customers):
            law[kind, : len(customer.demand)] = customer.demand
        return rescaled(law)

    @cached_property
    def fleet(self) -> Fleet:
        """The model's law, which is all that the solvers read."""
        capacity = self.column("capacity")
        revenue = self.column("revenue")
        law = self.demand_law
        levels = np.arange(int(capacity.max()) + 1)
        left = levels[:, None] - np.arange(law.shape[1])  # [level, demand]; below 0, a shortage

        sold = abs(levels[:, None] - levels)  # [level, closing stock]
        padded = np.pad(law, ((0, 0), (0, len(levels))))
        closing = np.tril(padded.take(sold, axis=1))
        closing[:, :, 0] = law @ (left <= 0).T

        holding = self.column("holding")[:, None] * (levels + closing @ levels) / 2
        shortage = law @ np.maximum(-left, 0).T
        penalty = self.discount * self.column("penalty")[:, None] * shortage
        return Fleet(
            kind=self._kind,
            start=self.starts()[0][0, self._stock].astype(np.int64),
            capacity=capacity,
            worth=revenue[:, None] * levels - holding - penalty,
            closing=np.ascontiguousarray(closing),
            short=law @ (left < 0).T,
            revenue=revenue,
            trip_cost=self.column("trip_cost"),
            load=self.vehicle_capacity,
            vehicles=self.vehicles * self.copies,
            discount=self.discount,
        )

    @cached_property
    def _stock(self) -> slice:
        return slice(STOCK, STOCK + self.size)

    @property
    def _width(self) -> int:
        """How many columns a state has. `direct_loops` gives their layout."""
        return STOCK + 3 * self.size

    @cached_property
    def _kind(self) -> Ints:
        return np.tile(np.arange(len(self.customers)), self.copies)

    @cached_property
    def _capacity(self) -> Ints:
        return np.asarray(self.column("capacity")[self._kind])

    @cached_property
    def money(self) -> Floats:
        """[customer, rate]: the revenue, the trip cost, half the holding cost, and the discounted penalty."""
        rates = {"revenue": 1, "trip_cost": 1, "holding": 1 / 2, "penalty": self.discount}
        return np.column_stack([rate * self.column(name) for name, rate in rates.items()])[self._kind]

    @cached_property
    def _demand_sums(self) -> Floats:
        return cumulative(self.demand_law)

    @cached_property
    def action_space(self) -> "spaces.MultiDiscrete[np.int64]":
        return spaces.MultiDiscrete(self._capacity + 1)

    def shown_columns(self) -> dict[int, int]:
        tops = np.maximum(self._capacity, 1).tolist()
        if self.observation == "shortages":
            tops += [1] * self.size
        return dict(enumerate(tops, STOCK))

    def starts(self) -> tuple[Floats, Floats]:
        return self.holding(np.resize(self.start or 0, (1, self.size))), np.ones(1)

    def holding(self, stock: Array) -> Floats:
        """The states that hold `stock[row, customer]`, and have nothing to tell of yesterday."""
        state = self.blank_states(len(stock), self._width)
        state[:, self._stock] = stock
        return state

    def stocks(self, state: Floats) -> Ints:
        """[row, customer]: the stocks in `state[row, column]`."""
        return state[:, self._stock].astype(np.int64)

    def repaired(self, stock: Ints, actions: Ints) -> Ints:
        """What is delivered, once the actions are cut to the room and the fleet. All three are [row, customer]."""
        return self._repaired(np.asarray(stock, float), 0, actions)

    def _repaired(self, state: Floats, first: int, actions: Ints) -> Ints:
        """What is delivered, for stocks that begin in the column `first` of `state`."""
        capacity, parts, load, vehicles = self._limits
        delivered = np.empty(actions.shape, np.int64)
        scratch = np.empty(load + 1, np.int64)
        loops.repair(state, first, actions, delivered, capacity, parts, scratch, vehicles)
        return delivered

    @cached_property
    def _limits(self) -> _Limits:
        top = int(self._capacity.max())
        load = min(self.vehicle_capacity, max(top, 1))
        parts = np.column_stack(np.divmod(np.arange(top + 1), load))
        return _Limits(capacity=self._capacity, parts=parts, load=load, vehicles=self.vehicles * self.copies)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row, customer]: the demand."""
        uniforms = rng.random((len(state), len(self._kind)))
        return drawn(loops.draw, state, actions, uniforms, (self._kind, self._demand_sums))

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        if self._repairs_its_own_way:
            delivered = self.checked_actions(self.repaired(self.stocks(state), actions), len(state))
        else:
            delivered = self._repaired(state, STOCK, actions)
        return advanced(loops.step, state, delivered, shocks, (self.money, self._limits.parts))

    @cached_property
    def _repairs_its_own_way(self) -> bool:
        return bool(self.overrides(DirectDelivery, "repaired"))

    @cached_property
    def _plays_in_one_call(self) -> bool:
        """Whether the compiled loop for a whole day does just what this class's methods would."""
        fused = "draw", "repaired", "_repaired", "advance", "step", "observe", "report"
        return not (self.horizon or self.overrides(DirectDelivery, *fused))

    def report(self, state: Floats, actions: Ints) -> dict[str, Array]:
        delivered = np.empty(actions.shape, np.int64)
        repaired = np.zeros(len(state), bool)
        loops.report(state, actions, delivered, repaired)
        return {"delivered": delivered, "repaired": repaired}

    def play(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Played:
        if not self._plays_in_one_call:
            return super().play(state, actions, rng)
        limits = self._limits
        count = len(state)
        shape = actions.shape
        uniforms = rng.random(shape)
        scratch = np.empty(actions.size + limits.load + 1, np.int64)
        after = np.zeros(state.shape)
        observations = np.empty((count, len(self._shown)), np.float32)
        rewards = np.zeros(count)
        delivered = np.empty(shape, np.int64)
        repaired = np.zeros(count, bool)
        loops.play(
            state,
            actions,
            uniforms,
            scratch,
            after,
            observations,
            rewards,
            delivered,
            repaired,
            self._kind,
            self._demand_sums,
            limits.capacity,
            limits.parts,
            limits.vehicles,
            self.money,
            self._runs,
        )
        return after, observations, rewards, {"delivered": delivered, "repaired": repaired}

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self._capacity)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        state[:, self._stock] = start["stock"]

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """The deliveries, the sales and the costs. That of lost demand follows from the reward, for all together."""
        blocks = after[:, STOCK : self._width].astype(np.int64)
        left, short, delivered = np.split(blocks, 3, axis=1)
        level = self.stocks(state) + delivered
        trips = -(-delivered // self.vehicle_capacity)
        revenue = delivered @ self.money[:, REVENUE]
        routing = trips @ self.money[:, TRIP_COST]
        holding = (level + left) @ self.money[:, HALF_HOLDING]
        is_penalised = short @ self.money[:, PENALTY] > 0
        shortage = np.maximum(revenue - routing - holding - rewards, 0) * is_penalised
        return {
            "order": delivered,
            "sales": level - left,
            "revenue": revenue,
            "routing": routing,
            "holding": holding,
            "shortage": shortage,
        }

    def masks(self, observations: Observations) -> Array:
        """Allow what fits in each customer's room. Masks of separate parts cannot express the shared fleet."""
        customer = np.repeat(np.arange(self.size), self.choices)
        firsts = self.choices.cumsum() - self.choices
        units = np.arange(len(customer)) - firsts[customer]
        return np.asarray(observations[:, customer] + units <= self._capacity[customer])

    def one_at_a_time(self) -> "Turns":
        if self.horizon or self.overrides(DirectDelivery, "play") or self.begin(1).size != self._width:
            raise InputError(
                f"{type(self).__name__} has a horizon, a play or a state of its own, which the sequential form would"
                " lose; take whole days, as ppo does"
            )
        return cast("DirectFamily", declared_family(self)).in_turns()


def direct(model: Model, user: str) -> DirectDelivery:
    """The model, or an error for the method or rule that needs a fleet."""
    if not isinstance(model, DirectDelivery):
        raise InputError(f"{user} needs a direct-delivery scenario, such as direct-1, not {model.name}")
    return model
