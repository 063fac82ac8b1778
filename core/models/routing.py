"""What the models with tours share: one vehicle leaves the depot each period, and serves those who get a load."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from pydantic import Field

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError
from stockgym.models import routing_loops as loops
from stockgym.models.base import PERIODS_LEFT, Model, Sense
from stockgym.models.routing_loops import BLOCKS, COMING, DEPOT, LOADS, PAID, REPAIRED, SEEN, STOCK, TOUR
from stockgym.models.starting import Start, StartOption
from stockgym.routing.instance import MAX_CUSTOMERS, MAX_PERIODS, MAX_QUANTITY, Bulk, Instance
from stockgym.routing.tour import length, short_tour

COSTS = ("holding", "routing", "shortage", "transshipment")
HOLDING_COST, ROUTING_COST, SHORTAGE_COST, TRANSSHIPMENT_COST = range(len(COSTS))
LISTED = 12
"""Up to this many customers, tours are looked up in a table."""
REMEMBERED = 2**20
"""The most stops in the tours that a model keeps, to save finding them again."""


class Seen(NamedTuple):
    """A batch of observations, by name."""

    period: Ints
    depot: Floats
    """With today's production."""
    stock: Floats
    last_demand: Floats
    foresight: Floats
    """Today's demand, if it is shown."""


class DemandLaw(NamedTuple):
    """The demands that can come, along the last axis, and their chances. Some chances may be 0."""

    demands: Floats
    chances: Floats


class DepotCharges(NamedTuple):
    """The depot's costs, and any that no decision changes, in the form that a linear program takes."""

    stock: float
    """For a unit of its closing stock."""
    load: float
    """For a unit delivered."""
    constant: float
    least: float
    """No plan costs less in all."""


class Routing(Model):
    """A model in which one vehicle makes a tour in each period. Subclasses give the demand and the costs.

    An episode's demands are all drawn when it begins, and revealed a period at a time. `routing_loops` has the layout
    of a state.
    """

    declared_by = "stockgym.families.routing:RoutingFamily"
    discount: ClassVar[float] = 1.0
    whole_units: ClassVar[bool]

    customers: int = Field(default=10, ge=1, le=MAX_CUSTOMERS)
    """How many to generate."""
    periods: int = Field(default=20, ge=1, le=MAX_PERIODS)
    """How many to generate."""
    instance_seed: int = Field(default=0, ge=0)
    """Which instance to generate."""
    instance: Instance | None = None
    """A file's, or your own, in place of a generated one."""
    vehicle_capacity: Bulk | None = None
    """In place of the instance's."""
    routing: Literal["search", "exact"] = "search"
    """How the environment finds a tour: search, or exact, which is slow."""
    observation: Literal["stocks", "foresight"] = "stocks"
    """What a policy is shown: stocks, or foresight, which gives away today's demand."""

    @property
    def sense(self) -> Sense:
        return "cost"

    @classmethod
    def changed(cls, old: Mapping[str, Any], new: Mapping[str, Any]) -> Self:
        if new.get("instance", old.get("instance")):
            keys = sorted(new.keys() & set(cls.alternatives["instance"]))
            if keys:
                raise InputError(f"{keys[0]} is for generating an instance, and this one is given; leave {keys[0]} out")
        return super().changed(old, new)

    @abstractmethod
    def generate(self) -> Instance:
        """Make the instance that the keys stand for, when none is given."""

    @cached_property
    def data(self) -> Instance:
        """The instance, whether given or generated."""
        return self.instance or self.generate()

    @cached_property
    def horizon(self) -> int:
        return len(self.data.depot.production)

    @cached_property
    def size(self) -> int:
        """How many customers there are."""
        return len(self.data.customers)

    @property
    def vehicle(self) -> float:
        """The most that the vehicle carries."""
        return self.data.vehicle_capacity if self.vehicle_capacity is None else self.vehicle_capacity

    @cached_property
    def capacity(self) -> Floats:
        """[customer]: the most stock."""
        return self.data.column("capacity")

    @cached_property
    def holding(self) -> Floats:
        """[customer]: the cost of a unit of closing stock."""
        return self.data.column("holding")

    @cached_property
    def production(self) -> Floats:
        """[period]: what arrives at the depot, with a 0 for after the last period."""
        return np.array([*self.data.depot.production, 0])

    @cached_property
    def distance(self) -> Floats:
        """[node, node]: the cost of travel. The depot is node 0."""
        return self.data.distance(rounded=True)

    @property
    @abstractmethod
    def penalties(self) -> Floats:
        """[customer]: the cost of a unit that is lost."""

    @property
    @abstractmethod
    def usual_demand(self) -> Floats:
        """[period, customer]: the mean demand, as far as can be known before an episode."""

    @property
    @abstractmethod
    def demand_deviation(self) -> Floats:
        """[period, customer]: the standard deviation of demand, as far as can be known before an episode."""

    @property
    @abstractmethod
    def depot_charges(self) -> DepotCharges:
        """The depot's costs, as `settle` charges them."""

    @property
    def past(self) -> Floats | None:
        """[period, customer]: the demands before the first period; None if the model has none."""
        return None

    @property
    def transshipment_costs(self) -> Floats | None:
        """[node, node]: the cost of transshipping a unit; None if there is no transshipment."""
        return None

    @abstractmethod
    def paths(self) -> tuple[Floats, Floats] | None:
        """All that demand can be, [path, period, customer], and each path's chance; None if too many to list."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw the demands of `count` episodes: [episode, period, customer]."""

    @property
    def has_demand_law(self) -> bool:
        """Whether `sample` draws each customer's demand in each period on its own, by `demand_law`."""
        return False

    def demand_law(self, customer: int) -> DemandLaw:
        """One customer's law, by [period, outcome] with rising demands, for a model that `has_demand_law`."""
        raise NotImplementedError

    def demand_outcomes(self) -> Floats:
        """[customer]: about how many outcomes `demand_law` would list for a period."""
        raise NotImplementedError

    @abstractmethod
    def settle(self, period: Ints, depot: Floats, balance: Floats, loads: Floats, paid: Floats) -> None:
        """End the period in place: meet the demand, and charge for it.

        Args:
            period: [row], from 0.
            depot: [row]: its stock after the deliveries, which becomes its closing stock.
            balance: [row, customer]: the level less the demand, which becomes the closing stock.
            loads: [row, customer]: what was delivered.
            paid: [row, cost]: gets all of `COSTS` but routing.
        """

    def bad_luck(self, period: int, level: Floats, demand: Floats) -> Floats:
        """The cost of a period's shortages less its mean, or 0 if the mean is not known: a control variate.

        Without it, rare shortages mislead a small sample.

        Args:
            period: From 0.
            level: [episode, customer]: the stock after the deliveries.
            demand: [episode, customer].

        Returns:
            [episode]
        """
        return np.zeros(len(level))

    def block(self, state: Floats, block: int) -> Floats:
        """[row, customer]: a view of one block of the state, such as `STOCK` or `LOADS`."""
        first = BLOCKS + block * self.size
        return state[:, first : first + self.size]

    @cached_property
    def action_space(self) -> "spaces.Box[np.float32]":
        return spaces.Box(-1, 1, (self.size,), np.float32)

    def checked_actions(self, actions: object, count: int | None) -> Floats:
        """Check that actions are finite numbers, and clip them to the space. They stay floats."""
        batch = self.shaped_actions(actions, count)
        if batch.dtype.kind not in "iuf" or not np.isfinite(batch).all():
            raise InputError("an action must hold finite numbers, from -1 to 1")
        return batch.astype(float).clip(-1, 1)

    def shown_columns(self) -> dict[int, int]:
        # The bound on demand is a constant, since the largest that will come is not to be known.
        most = np.full(self.size, 2 * MAX_QUANTITY)
        blocks = {STOCK: self.capacity, SEEN: most}
        if self.observation == "foresight":
            blocks[COMING] = most
        tops = {DEPOT: self.data.depot.stock + self.production.sum()}
        for block, own in blocks.items():
            tops |= dict(enumerate(own, BLOCKS + block * self.size))
        return {column: max(int(np.ceil(top)), 1) for column, top in tops.items()}

    def read(self, observations: Observations) -> Seen:
        """Split `observations[row, entry]` into their named parts."""
        seen = observations.astype(float)
        stock, last_demand, foresight = np.split(seen[:, 1:-1], [self.size, 2 * self.size], axis=1)
        period = self.horizon - seen[:, -1].astype(int)
        return Seen(period=period, depot=seen[:, 0], stock=stock, last_demand=last_demand, foresight=foresight)

    def facing(self, demands: Floats) -> Floats:
        """The first period's states, for episodes that will meet `demands[episode, period, customer]`."""
        state = self.blank_states(len(demands), BLOCKS + (COMING + self.horizon) * self.size)
        state[:, DEPOT] = self.data.depot.stock + self.production[0]
        self.block(state, STOCK)[:] = self.data.column("stock")
        self.block(state, SEEN)[:] = [site.past[-1] if site.past else 0 for site in self.data.customers]
        state[:, BLOCKS + COMING * self.size :] = demands.reshape(len(demands), -1)
        return state

    def begin(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        if self.overrides(Routing, "starts"):
            return super().begin(count, rng)
        return self.facing(self.sample(count, rng or np.random.default_rng(0)))

    def starts(self) -> tuple[Floats, Floats]:
        paths = self.paths()
        if paths is None:
            raise InputError("the demands of this scenario are too many to list")
        demands, chances = paths
        return self.facing(demands), chances

    def draw(self, state: Floats, actions: Array, rng: np.random.Generator) -> Floats:
        """[row, customer]: today's demand, which was drawn when the episode began."""
        return self.block(state, COMING)

    def actions_for(self, stock: Floats, loads: Floats) -> Floats:
        """The actions that ask for these loads, given these stocks. All three are [row, customer]."""
        room = self.capacity - stock
        share = loads / np.where(room > 0, room, 1)
        is_visited = (loads > 0) & (room > 0)
        return np.where(is_visited, share, -1).clip(max=1)

    @cached_property
    def _tours(self) -> dict[bytes, tuple[Ints, float]]:
        return {}

    def tour(self, visited: Array) -> tuple[Ints, float]:
        """Find the tour that the environment drives.

        Args:
            visited: [customer]: whether it gets a load.

        Returns:
            The nodes in visiting order, from the depot, and the length. Customer 0 is node 1.
        """
        key = visited.tobytes()
        if key not in self._tours:
            if len(self._tours) * self.size > REMEMBERED:
                self._tours.clear()
            nodes = np.concatenate([[0], 1 + np.flatnonzero(visited)])
            distance = self.distance[np.ix_(nodes, nodes)]
            if self.routing == "exact":
                from stockgym.routing.tour_columns import shortest_tour

                tour = nodes[shortest_tour(distance)]
            else:
                tour = nodes[short_tour(distance)]
            self._tours[key] = tour, length(self.distance, tour)
        return self._tours[key]

    def _route(self, visited: Array) -> tuple[Floats, Floats]:
        """For `visited[row, customer]`: each row's stops in order, then zeros; and its tour's length.

        Rows that visit the same customers share a place in a table, so that their tour is found once.
        """
        if self.size <= LISTED:
            stops, lengths = self._listed_tours
            places = visited @ (1 << np.arange(self.size))
            unknown = np.flatnonzero(np.isnan(lengths[places]))
            row_of_new = dict(zip(places[unknown].tolist(), unknown.tolist(), strict=True))
        else:
            packed = np.packbits(visited, axis=1)
            keys = packed.view(f"V{packed.shape[1]}").ravel()
            _, rows, places = np.unique(keys, return_index=True, return_inverse=True)
            stops = np.zeros((len(rows), self.size))
            lengths = np.zeros(len(rows))
            row_of_new = dict(enumerate(rows))
        for place, row in row_of_new.items():
            tour, lengths[place] = self.tour(visited[row])
            stops[place, : len(tour) - 1] = tour[1:]
        return stops[places], lengths[places]

    @cached_property
    def _listed_tours(self) -> tuple[Floats, Floats]:
        """The stops and the length of the tour of every set of customers. A length is NaN until its tour is found."""
        return np.zeros((2**self.size, self.size)), np.full(2**self.size, np.nan)

    def advance(self, state: Floats, actions: Array, shocks: Floats) -> tuple[Floats, Floats]:
        after = np.zeros(state.shape)
        period = self.horizon - state[:, PERIODS_LEFT].astype(int)
        loops.deliver(state, actions, shocks, after, self.capacity, float(self.vehicle), self.whole_units)
        # These are views, through which the rest of `after` is filled in.
        loads = self.block(after, LOADS)
        paid = after[:, PAID]
        depot = after[:, DEPOT]
        stops, lengths = self._route(loads > 0)
        self.block(after, TOUR)[:] = stops
        paid[:, ROUTING_COST] = lengths
        self.settle(period, depot, self.block(after, STOCK), loads, paid)
        depot += self.production[period + 1]
        return after, -paid.sum(axis=1)

    def report(self, state: Floats, actions: Array) -> dict[str, Array]:
        costs = dict(zip(COSTS, state[:, PAID].T.copy(), strict=True))
        return {
            "loads": self.block(state, LOADS).copy(),
            "tour": self.block(state, TOUR).astype(np.int64),
            "repaired": state[:, REPAIRED] > 0,
            **costs,
        }

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.capacity, whole=self.whole_units)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        self.block(state, STOCK)[:] = start["stock"]

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """The loads and the sales. `report` already has the costs."""
        loads = self.block(after, LOADS)
        demand = self.block(after, SEEN)
        level = np.minimum(self.block(state, STOCK) + loads, self.capacity)
        depot = np.maximum(state[:, DEPOT] - loads.sum(axis=1), 0)
        return {"order": loads, "sales": demand - self.lost(depot, level - demand)}

    def lost(self, depot: Floats, balance: Floats) -> Floats:
        """[row, customer]: the demand that is not met, from the depot's stock and each level less its demand."""
        return np.maximum(-balance, 0)


def routing(model: Model, user: str) -> Routing:
    """The model, or an error for the method or rule that needs tours."""
    if not isinstance(model, Routing):
        raise InputError(f"{user} needs a scenario with tours, not {model.name}")
    return model
