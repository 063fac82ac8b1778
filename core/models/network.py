"""A tree of stock points (Clark and Scarf, 1960). The aim is the least long-run average cost.

A period runs: all shipments are chosen at once, each parent's within the stock that it has; those that were made
`lead_time - 1` periods ago arrive; demand comes at the leaves. Then holding is paid on the closing stock, and on the
goods still on the road at their sender's rate, and the penalty on each unit that waits or was lost.
"""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from gymnasium.spaces import Box
from pydantic import Field, field_validator, model_validator

from stockgym.arrays import Array, Floats, Observations
from stockgym.errors import InputError
from stockgym.models.base import Model, Money, Sense
from stockgym.models.network_demand import WITH_DEVIATION, Distribution, Sampler, demand_table, table_size
from stockgym.models.network_flows import Flows, Shipments
from stockgym.models.network_table import MAX_LEAD_TIME, MAX_MEAN, MAX_POINTS, MAX_SHIPMENT, with_table
from stockgym.models.starting import Start, StartOption
from stockgym.models.tree import Tree
from stockgym.probability import probability_table, rescaled

LeadTimes = tuple[Annotated[int, Field(ge=1, le=MAX_LEAD_TIME)], ...]
Demands = tuple[Annotated[float, Field(ge=0, le=MAX_MEAN)], ...]
Limits = tuple[Annotated[int, Field(ge=1, le=MAX_SHIPMENT)] | None, ...]
Stocks = tuple[Annotated[int, Field(ge=-MAX_SHIPMENT, le=MAX_SHIPMENT)], ...]

NUMBERS = ("lead_time", "holding", "mean", "penalty", "deviation", "max_shipment", "start")
"""The keys that have a number for each point. One number stands for all."""
BY_POINT = ("parent", *NUMBERS, "probabilities", "names")
SHIPMENT_IN_MEANS = 8
"""The default limit on a shipment, in periods of the mean demand below its point."""
MAX_TABLES = 2**24
"""The most entries in all laws of demand."""
BLOCK_NUMBERS = 2**15
"""A large batch advances in blocks of about this many points, whose arrays stay in the cache."""
FEWEST_ROWS = 32
LEAST_DEVIATION = 0.5
"""Learners count units in deviations of demand, but in no less than this."""
UNREACHED = 1e18
"""The ends of the observation space. Stock and backlog have no limit, but Gymnasium's checker wants a finite one."""


class Network(Model):
    """Stock points in a tree, each supplied by its parent, with demand at the leaves. By default, a chain of three.

    Actions
        A shipment to each point, from -1 for none to 1 for its `max_shipment`, rounded to whole units. `actions_for`
        converts from units. What a parent cannot cover is cut in proportion, and `info["shipped"]` has the result.
    Observations
        Each point's net stock. Then, point by point, its `lead_time - 1` shipments on the road, oldest first.
    Rewards
        The period's cost, negated. Values are long-run averages for a period.
    Start
        The stocks of `start`, and nothing on the road.
    Episode end
        There is only truncation.
    Arguments
        The keys below. In those that have a number for each point, one number stands for all.
    """

    name: ClassVar[str] = "chain"
    declared_by = "stockgym.families.network:NetworkFamily"
    discount: ClassVar[float] = 1.0
    horizon: ClassVar[None] = None
    observation: ClassVar[str] = "stocks"
    file_keys: ClassVar[tuple[str, ...]] = ("points",)
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {"probabilities": ("distribution", "mean", "deviation")}

    parent: tuple[int, ...] = Field(default=(-1, 0, 1), min_length=1, max_length=MAX_POINTS)
    """Each point's supplier, counting from 0; or -1 for the root, whose supplier never runs out."""
    lead_time: LeadTimes = (2, 1, 1)
    """For each point. With 1, a shipment arrives before the same period's demand."""
    holding: tuple[Money, ...] = (2, 4, 7)
    """For a unit that ends a period at the point, or on the road from it."""
    mean: Demands = (0, 0, 5)
    """Of a period's demand. It counts at the leaves only."""
    penalty: tuple[Money, ...] = (0, 0, 37.12)
    """For a unit that waits at the end of a period, or is lost. It counts at the leaves only."""
    lost_sales: bool = False
    """Whether unmet demand is lost, and does not wait."""
    distribution: Distribution = "poisson"
    """Of demand: poisson, geometric from 0, negative-binomial, or normal, which is rounded and cut off at 0."""
    deviation: Demands | None = None
    """The standard deviation of each leaf's demand, for negative-binomial and normal."""
    probabilities: tuple[tuple[float, ...], ...] | None = None
    """Your own law of demand for each point, from 0, in place of distribution and mean; [1] for one that is no leaf."""
    max_shipment: Limits | None = None
    """The most that each point can be sent in a period; none for 8 times the mean demand below it."""
    start: Stocks | None = None
    """Each point's first net stock; none for empty."""
    names: tuple[str, ...] | None = None
    """What pictures and messages call the points."""
    points: None = None
    """A CSV file or workbook with a row for each point. It is read into the keys above, unless you give them too."""

    def __init__(self, /, **keys: Any) -> None:
        keys = with_table(keys)
        parent = keys.get("parent", type(self).model_fields["parent"].default)
        for key in NUMBERS:
            if isinstance(keys.get(key), Real) and not isinstance(keys[key], bool):
                keys[key] = [keys[key]] * np.size(np.array(parent, object))
        super().__init__(**keys)

    @classmethod
    def changed(cls, old: Mapping[str, Any], new: Mapping[str, Any]) -> Self:
        """A new table takes the place of all that was given by point."""
        if new.get("points") is not None:
            old = {key: value for key, value in old.items() if key not in (*BY_POINT, "points")}
        return super().changed(with_table(old), with_table(new))

    @field_validator("probabilities", mode="before")
    @classmethod
    def _are_laws(cls, laws: Any) -> Any:
        if laws is None:
            return None
        if not isinstance(laws, list | tuple) or any(isinstance(law, Real) for law in laws):
            raise ValueError("probabilities must have a list for each point, such as [[1], [0.5, 0.5]]")
        return [probability_table(f"probabilities[{point}]", law, (1,)) for point, law in enumerate(laws)]

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        for key in BY_POINT:
            given = getattr(self, key)
            if given is not None and len(given) != len(self.parent) and key not in self._displaced():
                raise ValueError(f"{key} has {len(given)} entries, and parent has {len(self.parent)}; give one a point")
        if self.probabilities is None:
            self._check_distribution()
        for point, label in enumerate(self.labels):
            problem = self._problem_at(point)
            if problem:
                raise ValueError(f"{label} {problem}")
        return self

    def _check_distribution(self) -> None:
        if self.distribution in WITH_DEVIATION and self.deviation is None:
            raise ValueError(f"the {self.distribution} distribution needs a deviation for each point")
        if self.distribution not in WITH_DEVIATION and self.deviation is not None:
            choices = " or ".join(WITH_DEVIATION)
            raise ValueError(f"{self.distribution} demand has no deviation to set; give distribution={choices}")
        entries = 0
        for leaf in self.tree.leaves:
            mean = self.mean[leaf]
            deviation = self.deviation[leaf] if self.deviation else 0
            least = mean**0.5 if self.distribution == "negative-binomial" else 0
            if not mean:
                raise ValueError(f"{self.labels[leaf]} supplies no other point, so it needs a mean above 0")
            if self.deviation and deviation <= least:
                raise ValueError(f"{self.labels[leaf]} needs a deviation above {least:g} for this distribution")
            entries += table_size(self.distribution, mean, deviation)
        if entries > MAX_TABLES:
            raise ValueError("these demands have too many possible values; count in packs")

    def _problem_at(self, point: int) -> str | None:
        """Why the network cannot have this point, if so."""
        is_leaf = self.tree.is_leaf[point]
        demand = self.mean_below[point]
        limit = self.shipment_limit[point]
        if is_leaf and demand < 1e-9:
            return "supplies no other point, so it needs some demand"
        if limit > MAX_SHIPMENT:
            return f"could be sent more than {MAX_SHIPMENT:,} units; count in packs, or set max_shipment"
        if self.start and self.start[point] < 0 and not self.can_owe[point]:
            return "cannot start below 0, since only a leaf without lost_sales has a backlog"
        if self.lost_sales:
            return None
        if is_leaf and not self.penalty[point]:
            return "needs a penalty above 0, or its backlog could grow for ever at no cost"
        if limit <= demand * (1 + 1e-9):
            return f"needs a max_shipment above the mean demand below it, {demand:g}, or every policy's cost diverges"
        return None

    @property
    def family(self) -> str:
        return "network"

    @property
    def sense(self) -> Sense:
        return "cost"

    @cached_property
    def labels(self) -> list[str]:
        """What messages call each point."""
        return list(self.names or (f"point {point}" for point in range(len(self.parent))))

    @cached_property
    def tree(self) -> Tree:
        """The network's shape."""
        return Tree(self.parent, self.labels)

    @cached_property
    def can_owe(self) -> Array:
        """`[point]`: whether it can have a backlog."""
        return np.asarray(self.tree.is_leaf & (not self.lost_sales))

    @cached_property
    def flows(self) -> Flows:
        """The dynamics."""
        holding = np.array(self.holding, float)
        return Flows(self.tree, np.array(self.lead_time), holding, np.array(self.penalty, float), self.lost_sales)

    @cached_property
    def demand_laws(self) -> list[Floats]:
        """For each point, the chance of each demand from 0. A point that is no leaf has none."""
        laws = [np.ones(1)] * self.tree.size
        for leaf in self.tree.leaves:
            if self.probabilities is not None:
                laws[leaf] = np.trim_zeros(rescaled(self.probabilities[leaf]), "b")
            else:
                deviation = self.deviation[leaf] if self.deviation else 0
                laws[leaf] = demand_table(self.distribution, self.mean[leaf], deviation)
        return laws

    @cached_property
    def mean_demand(self) -> Floats:
        """`[point]`: the mean of its own demand in a period."""
        return np.array([law @ np.arange(len(law)) for law in self.demand_laws])

    @cached_property
    def mean_below(self) -> Floats:
        """`[point]`: the mean of a period's demand at and below it."""
        return self.tree.echelon_sums(self.mean_demand)

    @cached_property
    def deviation_below(self) -> Floats:
        """`[point]`: the standard deviation of a period's demand at and below it."""
        pairs = zip(self.demand_laws, self.mean_demand, strict=True)
        variances = np.array([law @ (np.arange(len(law)) - mean) ** 2 for law, mean in pairs])
        return np.asarray(np.sqrt(self.tree.echelon_sums(variances).clip(min=0)))

    @cached_property
    def lead_time_demand(self) -> tuple[Floats, Floats]:
        """`[point]` each: the mean and deviation of the leaves' demand while a shipment to it could reach them."""
        tree = self.tree
        from_outside = tree.along_paths(np.array(self.lead_time))
        above = from_outside - self.lead_time

        def in_transit(of_leaves: Floats) -> Floats:
            return np.asarray(tree.echelon_sums(of_leaves * from_outside) - tree.echelon_sums(of_leaves) * above)

        variance = in_transit(np.where(tree.is_leaf, self.deviation_below**2, 0))
        return in_transit(self.mean_demand), np.sqrt(variance.clip(min=0))

    @cached_property
    def shipment_limit(self) -> Floats:
        """`[point]`: the most that it can be sent in a period."""
        usual = np.floor(SHIPMENT_IN_MEANS * self.mean_below + 1e-6).clip(min=1)
        given = np.array(self.max_shipment or [None] * len(usual), float)
        return np.where(np.isnan(given), usual, given)

    @cached_property
    def total_lead_time(self) -> int:
        """The most periods that a unit needs from the root's supplier to a leaf."""
        return int(self.tree.along_paths(np.array(self.lead_time)).max())

    def actions_for(self, shipments: Any) -> Floats:
        """The actions that ask for `shipments[..., point]`, in units. More than `max_shipment` asks for just that."""
        return np.asarray((2 * np.asarray(shipments) / self.shipment_limit - 1).clip(-1, 1))

    def echelon_positions(self, state: Floats) -> Floats:
        """`[row, point]`: all that is at or below each point, or on its way there, less the backlog."""
        return self.tree.echelon_sums(state[:, : self.tree.size] + self.flows.on_the_road(state))

    # The kernel.

    @cached_property
    def action_space(self) -> "Box[np.float32]":
        return Box(-1, 1, (self.tree.size,))

    @cached_property
    def observation_space(self) -> "Box[np.float32]":
        road = self.shipment_limit[self.flows.destination]
        backlog = np.where(self.can_owe, -UNREACHED, 0)
        low = np.append(backlog, np.zeros_like(road))
        high = np.append(np.full(self.tree.size, UNREACHED), road)
        return Box(low.astype(np.float32), high.astype(np.float32))

    def shown_columns(self) -> dict[int, int]:
        raise InputError(f"{self.name} shows stocks that have no limits")

    def starts(self) -> tuple[Floats, Floats]:
        state = np.zeros((1, self.flows.shown + self.tree.size))
        state[0, : self.tree.size] = self.start or 0
        return state, np.ones(1)

    def observe(self, state: Floats) -> Observations:
        return state[:, : self.flows.shown].astype(np.float32)

    def checked_actions(self, actions: object, count: int | None) -> Floats:
        """Check that actions are finite numbers, and clip them to the space."""
        batch = self.shaped_actions(actions, count)
        if batch.dtype.kind not in "iuf" or not np.isfinite(batch).all():
            raise InputError("an action must hold finite numbers, from -1 to 1")
        return np.asarray(batch.clip(-1, 1), float, order="F")

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.demand_laws, self.tree.leaves)

    def draw(self, state: Floats, actions: Array, rng: np.random.Generator) -> Floats:
        return self._sampler(len(state), rng)

    def shipments(self, state: Any, actions: Any) -> Shipments:
        """What really leaves, as `[point, row]`, for `actions[row, point]` in `state[row, column]`."""
        xp = state.__array_namespace__()
        requests = xp.round((actions.T + 1) * xp.asarray(self.shipment_limit[:, None] / 2))
        return self.flows.ship(xp, state.T[: self.tree.size], requests)

    def transition(self, state: Any, actions: Any, demand: Any) -> tuple[Any, Any]:
        """One period, as a `Simulator`'s is written: on NumPy's arrays, or on the tensors of `gradient`.

        Args:
            state: `[row, column]`.
            actions: `[row, point]`.
            demand: `[row, point]`.

        Returns:
            The next state, `[row, column]`, and the rewards, `[row]`.
        """
        shipments = self.shipments(state, actions)
        closing = self.flows.close(state.__array_namespace__(), state.T, shipments, demand.T)
        return closing.columns.T, -(closing.holding + closing.shortage)

    def advance(self, state: Floats, actions: Array, shocks: Array) -> tuple[Floats, Floats]:
        rows = max(BLOCK_NUMBERS // self.tree.size, FEWEST_ROWS)
        if len(state) <= rows:
            return self.transition(state, actions, shocks)
        after = np.empty(state.shape, order="F")
        rewards = np.empty(len(state))
        for first in range(0, len(state), rows):
            block = slice(first, first + rows)
            after[block], rewards[block] = self.transition(state[block], actions[block], shocks[block])
        return after, rewards

    def report(self, state: Floats, actions: Array) -> dict[str, Array]:
        return {"shipped": state[:, self.flows.shown :].astype(np.int64)}

    # What an environment offers on request.

    def takes_over(self, old: Model) -> bool:
        """States must have the same layout, too."""
        is_alike = isinstance(old, Network) and (old.parent, old.lead_time) == (self.parent, self.lead_time)
        return is_alike and super().takes_over(old)

    def start_options(self) -> dict[str, StartOption]:
        return {
            "stock": StartOption(np.full(self.tree.size, MAX_SHIPMENT), bottom=-MAX_SHIPMENT * self.can_owe),
            "open_orders": StartOption(self.shipment_limit[self.flows.destination].astype(int)),
        }

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        size = self.tree.size
        state[:, :size] = start.get("stock", state[:, :size])
        state[:, size : self.flows.shown] = start.get("open_orders", 0)

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """Sales are the units that customers took, also those who had waited."""
        size = self.tree.size
        shipments = self.shipments(state, actions)
        without_demand = self.flows.close(np, state.T, shipments, 0).columns.T
        owed_or_sold = without_demand[:, :size] - after[:, :size]
        holding = self.flows.close(np, state.T, shipments, owed_or_sold.T).holding
        still_owed = (-after[:, :size]).clip(min=0) - (-state[:, :size]).clip(min=0)
        return {
            "order": shipments.to_point.T.astype(np.int64),
            "sales": owed_or_sold - still_owed,
            "holding": holding,
            "shortage": -rewards - holding,
        }

    def check_details(self) -> None:
        super().check_details()
        if self.overrides(Network, "transition") and not self.overrides(Network, "period_details"):
            raise InputError(f"{type(self).__name__} has its own transition, so it needs its own period_details too")


class Warehouse(Network):
    """Stock points in a tree, as in `chain`. By default, a warehouse with three stores that are alike."""

    name: ClassVar[str] = "warehouse"

    parent: tuple[int, ...] = Field(default=(-1, 0, 0, 0), min_length=1, max_length=MAX_POINTS)
    """Each point's supplier, counting from 0; or -1 for the root, whose supplier never runs out."""
    lead_time: LeadTimes = (2, 1, 1, 1)
    """For each point. With 1, a shipment arrives before the same period's demand."""
    holding: tuple[Money, ...] = (0.5, 1, 1, 1)
    """For a unit that ends a period at the point, or on the road from it."""
    mean: Demands = (0, 3, 3, 3)
    """Of a period's demand. It counts at the leaves only."""
    penalty: tuple[Money, ...] = (0, 9, 9, 9)
    """For a unit that waits at the end of a period, or is lost. It counts at the leaves only."""


def network(model: Model, user: str) -> Network:
    """The model, or an error for the rule or method, `user`, that needs a tree of stock points."""
    if not isinstance(model, Network):
        raise InputError(f"{user} needs the chain or warehouse scenario, not {model.name}")
    return model
