"""Direct deliveries, decided one customer at a time, so that a mask can express the shared fleet."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError
from stockgym.models.base import Model
from stockgym.models.direct import DirectDelivery
from stockgym.models.direct_loops import HALF_HOLDING, PENALTY, REVENUE, TRIP_COST
from stockgym.models.starting import Start, StartOption
from stockgym.policy import Policy

# The columns of a state. The stocks and then each customer's latest delivery fill the rest of the row.
TURN, VEHICLES, STOCK = range(1, 4)


class Turns(Model):
    """A day of `days` as one step for each customer, in order. Demand comes after the last.

    Actions
        The delivery to the customer whose turn it is, 0 to the largest capacity. It is cut to that customer's room and
        to what the vehicles left can carry. `action_masks()` allows just the deliveries that need no cut.
    Observations
        Whose turn it is, from 0; the vehicles left; and each customer's stock, with today's deliveries so far.
    Rewards
        The delivery's revenue less its trips' cost, and in a day's last step, less all holding costs and penalties.
        A day's rewards add up to its profit.
    Start, episode end
        As in `days`, but a limit on an episode's length counts steps.
    """

    name: ClassVar[str] = "the sequential form"
    declared_by = "stockgym.families.direct_turns:TurnsFamily"
    horizon: ClassVar[None] = None
    observation: ClassVar[str] = "stocks"

    days: DirectDelivery

    @property
    def discount(self) -> float:
        """The discount for one step, such that a day's steps discount as the day does."""
        return float(self.days.discount ** (1 / self.days.size))

    @cached_property
    def _stock(self) -> slice:
        return slice(STOCK, STOCK + self.days.size)

    @cached_property
    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(int(self.days.choices.max()))

    def shown_columns(self) -> dict[int, int]:
        tops = [self.days.size - 1, self.days.vehicles * self.days.copies, *(self.days.choices - 1).tolist()]
        return {column: max(top, 1) for column, top in enumerate(tops, TURN)}

    def starts(self) -> tuple[Floats, Floats]:
        first_days, _ = self.days.starts()
        return self.morning(self.days.stocks(first_days)), np.ones(1)

    def morning(self, stock: Array) -> Floats:
        """The states in which a day begins with `stock[row, customer]`."""
        state = self.blank_states(len(stock), STOCK + 2 * self.days.size)
        state[:, VEHICLES] = self.days.vehicles * self.days.copies
        state[:, self._stock] = stock
        return state

    def whole_day(self, morning: Floats, night: Floats) -> tuple[Floats, Ints, Floats]:
        """Turn a day's steps into one period of `days`.

        Args:
            morning: [row, column]: the states before the day's first step.
            night: [row, column]: the states after its last.

        Returns:
            The opening states in `days`; the deliveries, [row, customer]; and the closing states in `days`.
        """
        opening = self.days.holding(morning[:, self._stock])
        closing = self.days.holding(night[:, self._stock])
        return opening, night[:, self._stock.stop :].astype(np.int64), closing

    def _most(self, seen: Array) -> Ints:
        """[row]: the largest delivery, from the columns that an observation has."""
        turn = seen[:, 0].astype(int)
        vehicles = seen[:, 1]
        stock = seen[np.arange(len(seen)), 2 + turn]
        room = self.days.choices[turn] - 1 - stock
        return np.asarray(np.minimum(room, vehicles * self.days.vehicle_capacity), np.int64)

    def deliver(self, state: Floats, actions: Ints) -> Floats:
        """Take each episode's turn, in place, short of ending the day. Returns the rewards."""
        rows = np.arange(len(state))
        turn = state[:, TURN].astype(int)
        units = np.minimum(actions, self._most(state[:, TURN:]))
        trips = self._trips(units)
        state[rows, STOCK + turn] += units
        state[rows, self._stock.stop + turn] = units
        state[:, TURN] += 1
        state[:, VEHICLES] -= trips
        return np.asarray(self.days.money[turn, REVENUE] * units - self.days.money[turn, TRIP_COST] * trips)

    def _trips(self, units: Array) -> Array:
        """How many trips each delivery takes."""
        return -(-units // self.days.vehicle_capacity)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """Each customer's demand, with a row only for the episodes whose day ends."""
        ending = state[:, TURN] == self.days.size - 1
        if not self._plays_whole_days:
            return self.days.draw(state[ending], actions, rng)
        evening = state[ending]
        self.deliver(evening, actions[ending])
        return self.days.draw(*self._whole_day(evening), rng)

    @cached_property
    def _plays_whole_days(self) -> bool:
        """Whether `days` has a kernel of its own, which must then be given each day's morning and all deliveries."""
        return bool(self.days.overrides(DirectDelivery, "draw", "repaired", "_repaired", "advance", "step"))

    def _whole_day(self, evening: Floats) -> tuple[Floats, Ints]:
        """The state of `days` and its actions, from states in which the last customer has had its turn."""
        delivered = evening[:, self._stock.stop :]
        return self.days.holding(evening[:, self._stock] - delivered), delivered.astype(np.int64)

    def _close(self, evening: Floats, demand: Ints) -> tuple[Floats, Floats]:
        """The next state of `days`, and the part of the day's profit that the turns have not paid."""
        days = self.days
        if not self._plays_whole_days:
            return days.advance(days.holding(evening[:, self._stock]), np.zeros_like(demand), demand)
        morning, delivered = self._whole_day(evening)
        closed, profit = days.step(morning, delivered, demand)
        trips = self._trips(delivered)
        return closed, profit - delivered @ days.money[:, REVENUE] + trips @ days.money[:, TRIP_COST]

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        after = state.copy()
        rewards = self.deliver(after, actions)
        ending = after[:, TURN] == self.days.size
        if ending.any():
            closed, costs = self._close(after[ending], shocks)
            morning = self.morning(self.days.stocks(closed))
            after[ending, : self._stock.stop] = morning[:, : self._stock.stop]  # the deliveries stay, for `report`
            rewards[ending] += costs
        return after, rewards

    def report(self, state: Floats, actions: Ints) -> dict[str, Array]:
        last = (state[:, TURN].astype(int) - 1) % self.days.size
        delivered = state[np.arange(len(state)), self._stock.stop + last].astype(np.int64)
        return {"delivered": delivered, "repaired": delivered != actions}

    def one_at_a_time(self) -> "Turns":
        return self

    def start_options(self) -> dict[str, StartOption]:
        return {"stock": StartOption(self.days.choices - 1)}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        state[:, self._stock] = start["stock"]

    def check_details(self) -> None:
        super().check_details()
        self.days.check_details()
        if self.days.overrides(DirectDelivery, "period_details", "repaired"):
            raise InputError(f"the details of {type(self.days).__name__} are for whole days; leave out sequential")

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """One step's details. Sales, holding and shortage are 0 but in a day's last step."""
        money = self.days.money
        levels = state.copy()
        paid = self.deliver(levels, actions)
        turn = state[:, TURN].astype(int)
        order = self.report(after, actions)["delivered"]
        ending = turn == self.days.size - 1
        level = levels[:, self._stock]
        left = after[:, self._stock]
        holding = ending * ((level + left) @ money[:, HALF_HOLDING])
        may_be_short = ending & ((left == 0) @ money[:, PENALTY] > 0)
        return {
            "order": order,
            "sales": (level - left).astype(np.int64),
            "revenue": money[turn, REVENUE] * order,
            "routing": money[turn, TRIP_COST] * self._trips(order),
            "holding": holding,
            "shortage": np.maximum(paid - holding - rewards, 0) * may_be_short,
        }

    def masks(self, observations: Observations) -> Array:
        return np.asarray(np.arange(int(self.choices)) <= self._most(observations)[:, None])

    def replace(self, /, **keys: Any) -> "Turns":
        return Turns(days=self.days.replace(**keys)) if keys else self


class WholeDays(Policy):
    """A policy for the sequential form, asked once for each customer to make a day's deliveries."""

    observation = "stocks"

    def __init__(self, turns: Turns, policy: Policy) -> None:
        self.turns = turns
        self.policy = policy
        self.observation_space = turns.days.showing("stocks").observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        turns = self.turns
        state = turns.morning(observations)
        for _ in range(turns.days.size):
            actions, memory = turns.decide(self.policy, turns.observe(state), memory)
            turns.deliver(state, actions)
        return state[:, -turns.days.size :].astype(np.int64), memory
