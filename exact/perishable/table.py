"""What the solver needs of either model, and the policy that is greedy for some values. All values are profits."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import compiled
from stockgym.errors import InputError
from stockgym.exact.perishable.leftovers import Grid, Outcomes
from stockgym.policy import Policy

WHOLE_SECONDS = 0.03
"""A table whose sweep takes at most this holds every state, and not only those that an optimal policy can reach."""
CALL_SECONDS = 5e-5
STATE_SECONDS = 1e-8
ENTRY_SECONDS = 8e-10
"""Nominal seconds: for a sweep, for each of its states, and for each pair of a state and an action."""
MARGIN = 1e-9
"""The share by which a unit's least cost must exceed its greatest gain to be ruled out, whatever the rounding."""
BATCH_OUTCOMES = 2**20
"""About the most outcomes that are listed at once."""


class Table(ABC):
    """A model's states and its Bellman operator, T. Making one allocates nothing."""

    model_class: ClassVar[type[Any]]
    is_fifo = True
    """Whether the oldest stock is sold first."""

    def __init__(self, model: Any) -> None:
        self.model = model
        max_orders = np.ravel(model.max_order).tolist()
        self.whole = Grid(max_orders, model.columns // len(max_orders))
        """All states of the environment."""

    @abstractmethod
    def unsold_chances(self) -> list[Floats]:
        """For each item, `[order]`: the least chance that the demand for it over a unit's life is at most that."""

    @abstractmethod
    def order_caps(self) -> list[int]:
        """For each item, an order that some optimal policy never exceeds."""

    @abstractmethod
    def relaxed_optimum(self) -> float:
        """A value that no policy can beat. It needs no table."""

    @abstractmethod
    def stock_rewards(self) -> Floats:
        """`[state]`: the period's expected reward, with no order."""

    @abstractmethod
    def later_values(self, values: Floats, threads: int) -> Floats:
        """`[state]`: the best, over all orders, of the discounted mean of the next `values[state]`, less its cost."""

    @abstractmethod
    def kept_law(self, held: Ints) -> Floats:
        """`[row, kept]`, with an axis for each item: the law of the units kept from the observations `held`."""

    @abstractmethod
    def outcomes(self, held: Ints, grid: Grid) -> Outcomes:
        """The next states from the observations `held[row, entry]`, as `grid` numbers them."""

    @abstractmethod
    def largest_reward(self) -> float:
        """No period's expected reward is further from 0."""

    @cached_property
    def grid(self) -> Grid:
        """The states that have values."""
        if self.sweep_seconds(self.whole) <= WHOLE_SECONDS:
            return self.whole
        return Grid(self.order_caps(), self.whole.columns)

    def sweep_seconds(self, grid: Grid) -> float:
        """The nominal work in applying T once."""
        states = min(grid.states, 10**100)  # A float cannot hold the largest.
        return CALL_SECONDS + states * (STATE_SECONDS + ENTRY_SECONDS * grid.actions)

    @cached_property
    def orders(self) -> Ints:
        """`[action, ...]`: those within the grid, with the first item's as the lowest digit."""
        orders = Grid(self.grid.caps, 1).observations(np.arange(self.grid.actions))
        return orders.reshape(-1, *self.model.choices.shape)

    @cached_property
    def order_costs(self) -> Floats:
        """`[action]`"""
        return np.asarray(np.dot(self.orders, self.model.cost), float)

    def batches(self, held: Array, grid: Grid) -> Iterator[tuple[slice, Outcomes]]:
        """`outcomes`, for a few rows at a time."""
        stock = held.astype(np.int64)
        younger = stock.reshape(len(stock), -1, grid.columns)[:, :, 1 : self.model.life].sum(axis=2)
        size = max(BATCH_OUTCOMES // int((younger.max(axis=0, initial=0) + 1).prod()), 1)
        for first in range(0, len(stock), size):
            rows = slice(first, first + size)
            yield rows, self.outcomes(stock[rows], grid)


class Greedy(Policy):
    """The policy that looks one period ahead to a table's values. Of orders that tie, it takes the first."""

    deterministic = True

    def __init__(self, table: Table, values: Floats) -> None:
        self.table = table
        self.values = values
        """`[state]`: for a long-run average, relative values."""
        self.observation_space = table.model.observation_space
        if table.grid.caps != table.whole.caps:
            caps = " and ".join(map(str, table.grid.caps))
            self.remark = f"It never orders more than {caps}. Started with more of one age, it may not be optimal."

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        table = self.table
        space = table.model.observation_space
        held = np.asarray(observations)
        if held.shape[1:] != space.shape or not ((held >= 0) & (held <= space.high) & (held == held.round())).all():
            raise InputError(f"expected observations of whole numbers in {space}")
        offsets = table.grid.order_offsets(table.orders)
        chosen = np.empty(len(held), np.int64)
        for rows, outcomes in table.batches(held, table.grid):
            chosen[rows] = _best_actions(*outcomes, offsets, table.order_costs, table.model.discount, self.values)
        return table.orders[chosen], None

    def advantages(self, held: Observations, actions: Ints) -> Floats:
        """`[row]`: the expected reward of each action, and the expected change in the discounted values."""
        table = self.table
        offsets = table.grid.order_offsets(actions)
        later = np.empty(len(held))
        for rows, (places, chances) in table.batches(held, table.grid):
            later[rows] = (chances * self.values[places + offsets[rows, None]]).sum(axis=1)
        rewards = table.model.mean_rewards(held, actions)
        return np.asarray(rewards + table.model.discount * later - self.values[table.grid.places(held)])


@compiled
def _best_actions(places: Ints, chances: Floats, offsets: Ints, costs: Floats, discount: float, values: Floats) -> Ints:
    """`[row]`: the action whose discounted later value, less its cost, is the highest."""
    chosen = np.zeros(len(places), np.int64)
    worth = np.empty(len(costs))
    for row in range(len(places)):
        for action in range(len(costs)):
            worth[action] = -costs[action]
        for outcome in range(places.shape[1]):
            weight = discount * chances[row, outcome]
            if weight:
                for action in range(len(costs)):
                    worth[action] += weight * values[places[row, outcome] + offsets[action]]
        for action in range(len(costs)):
            if worth[action] > worth[chosen[row]]:
                chosen[row] = action
    return chosen
