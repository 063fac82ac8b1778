"""Listing the states that a simulator can reach, breadth first, by running its `transition` on every action and shock.

So the table is the kernel's own, and there is no second law that could disagree with it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from stockgym import clock
from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError, LawError, TooLargeError
from stockgym.exact.reachable.index import ABSENT, RowIndex
from stockgym.models.simulator import Simulator
from stockgym.models.simulator_checks import FiniteLaw, checked_transition


class Caps(NamedTuple):
    """Where a search gives up."""

    states: int
    table_bytes: int
    depth: int
    """How many periods it may take to reach a state."""


BOUNDED = Caps(states=2**23, table_bytes=3 * 2**29, depth=2**19)
"""For states that stay within finite limits of the observation space."""
OPEN = Caps(states=2**21, table_bytes=5 * 2**27, depth=5000)
"""For states of which no limit is known. They may have none, so the search gives up sooner."""
BATCH = 2**15
"""About how many transitions are worked out in one call. The arrays of so few stay in the processor's cache."""
MAX_BRANCHES = 2**22
"""Actions, times shocks, times the columns of a state."""
GROWTH = 1.25


@dataclass(frozen=True, eq=False)
class Table:
    """A finite MDP in which every action meets the same shocks."""

    rewards: Floats
    """`[state, action]`: expected."""
    following: Array
    """`[state, action, shock]`: the next state."""
    probabilities: Floats
    """`[shock]`."""
    start: Floats
    """The probabilities of beginning in the first few states."""


@dataclass(frozen=True, eq=False)
class Listing:
    """A simulator's states, numbered in the order in which they are reached, and its table on them."""

    model: Simulator
    index: RowIndex
    table: Table
    actions: Ints
    """`[action]` or `[action, part]`: the environment's action for each of the table's."""
    periods: list[slice]
    """With a horizon: for each period, some states among which are all that it can begin in."""

    def numbers(self, state: Floats) -> Array:
        """`[row]`: the number of each of the model's states."""
        numbers = self.index.find(self.model.without_clock(state))
        if (numbers == ABSENT).any():
            missing = state[numbers == ABSENT][0].tolist()
            raise LawError(f"{self.model.name} was in the state {missing}, which its start and transition never reach")
        return numbers

    def states(self, numbers: Array | slice, period: int = 0) -> Floats:
        """`[row, column]`: the model's states with these numbers, in a period."""
        return self.model.with_clock(self.index.rows[numbers], (self.model.horizon or 0) - period)

    def action_numbers(self, actions: Array) -> Ints:
        """`[row]`: the table's number for each of the environment's actions."""
        parts = tuple(actions.reshape(len(actions), -1).T)
        return np.asarray(np.ravel_multi_index(parts, self.model.choices.ravel().tolist()))


_latest: dict[Simulator, Listing | InputError] = {}
"""The last model's listing, or why it has none. Solving and scoring both need it, and it can be large."""


def listing_of(model: Simulator, deadline: float = math.inf) -> Listing:
    """A model's listing. It is not counted as work, since its own caps limit it and it may be there already.

    Raises:
        InputError: If its law or actions cannot be listed. A `TooLargeError` if there are too many states, or if the
            real time reaches the `deadline`.
    """
    model = model.as_written()
    if model not in _latest:
        _latest.clear()
        try:
            _latest[model] = _Search(model).run(math.inf if clock.counts_work() else deadline)
        except _OutOfTimeError as error:
            raise TooLargeError(str(error)) from None
        except TooLargeError as error:
            _latest[model] = TooLargeError(str(error))  # without the frames, which hold the table
        except MemoryError:
            _latest[model] = TooLargeError(f"the states of {model.name} are too many for this machine's memory")
    found = _latest[model]
    if isinstance(found, InputError):
        raise TooLargeError(str(found))
    return found


def why_not_finite(model: Simulator) -> str | None:
    """What keeps a model from being listed, whatever its size."""
    if isinstance(model.action_space, spaces.Box):
        return f"the actions of {model.name} are continuous, and a certificate needs Discrete or MultiDiscrete ones"
    if model.listed_shocks is None:
        return f"the shocks of {model.name} are sampled, and a certificate needs them listed by law"
    if model.listed_starts is None:
        return f"the start of {model.name} is sampled, and a certificate needs start to give states and probabilities"
    return None


class _OutOfTimeError(Exception):
    pass


class _Search:
    """The states are expanded in the order of their numbers. A *wave* is those first reached in the same period."""

    def __init__(self, model: Simulator) -> None:
        reason = why_not_finite(model)
        if reason or model.listed_shocks is None:
            raise InputError(reason)
        self.model = model
        self.shocks: FiniteLaw = model.listed_shocks

        starts, probabilities = model.starts()
        keys = model.without_clock(starts)
        self.index = RowIndex(keys.shape[1])
        self.start = np.bincount(self.index.add(keys), probabilities).astype(float)

        actions = math.prod(model.choices.ravel().tolist())
        shocks = len(self.shocks.probabilities)
        if actions * shocks * keys.shape[1] > MAX_BRANCHES:
            raise TooLargeError(f"{model.name} has {actions:,} actions and {shocks:,} shocks, too many to try in pairs")
        self.actions = (
            np.indices(model.choices.ravel().tolist()).reshape(-1, actions).T.reshape(-1, *model.choices.shape)
        )
        self.rewards = np.empty((0, actions))
        self.following = np.empty((0, actions, shocks), np.int32)
        self.state_bytes = actions * (8 + 4 * shocks) + 16 * keys.shape[1]

        self.batch = max(BATCH // (actions * shocks), 1)
        self.each_action = np.concatenate([self.actions] * self.batch)
        self.each_shock = np.concatenate([self.shocks.values] * len(self.each_action))
        space = model.observation_space
        is_narrow = (space.high.astype(float) - space.low <= BOUNDED.states).all()
        self.caps = BOUNDED if is_narrow and not model.has_observe else OPEN

    def run(self, deadline: float) -> Listing:
        horizon = self.model.horizon
        waves = [slice(0, self.index.size)]
        while True:
            wave = waves[-1]
            is_last = len(waves) == horizon
            for first in range(wave.start, wave.stop, self.batch):
                self._expand(slice(first, min(first + self.batch, wave.stop)), is_last)
                self._check_caps(len(waves), deadline)
            if self.index.size == wave.stop:
                break
            waves.append(slice(wave.stop, self.index.size))

        self._resize(self.index.size)
        table = Table(self.rewards, self.following, self.shocks.probabilities, self.start)
        return Listing(self.model, self.index, table, self.actions, self._periods(waves))

    def _periods(self, waves: list[slice]) -> list[slice]:
        horizon = self.model.horizon or 0
        if len(waves) < horizon:  # every state has all of its next states
            return [slice(0, self.index.size)] * horizon
        return [slice(0, wave.stop) for wave in waves[:horizon]]

    def _expand(self, numbers: slice, is_last: bool) -> None:
        """Fill in the table for these states. What follows the last period of a horizon is not listed."""
        model = self.model
        _, actions, shocks = self.following.shape
        own = self.index.rows[numbers]
        if self.caps is BOUNDED and not self._are_within_limits(own):
            self.caps = OPEN

        chosen = self.each_action[: len(own) * actions]
        if model.has_masks:
            chosen = model.allowed_actions(model.with_clock(own.repeat(actions, axis=0), 1), chosen)
        after, rewards, _ = checked_transition(
            model,
            own.repeat(actions * shocks, axis=0),
            chosen.repeat(shocks, axis=0),
            self.each_shock[: len(chosen) * shocks].copy(),
        )

        if numbers.stop > len(self.rewards):
            self._resize(max(numbers.stop, int(GROWTH * len(self.rewards))))
        self.rewards[numbers] = np.einsum("sak,k->sa", rewards.reshape(-1, actions, shocks), self.shocks.probabilities)
        self.following[numbers] = 0 if is_last else self.index.add(after).reshape(-1, actions, shocks)

    def _are_within_limits(self, own: Floats) -> bool:
        space = self.model.observation_space
        columns = own.shape[1]
        seen = own.astype(np.float32)
        return bool(((seen >= space.low[:columns]) & (seen <= space.high[:columns])).all())

    def _resize(self, states: int) -> None:
        """In place, so that the table is never held twice."""
        self.rewards.resize((states, *self.rewards.shape[1:]), refcheck=False)
        self.following.resize((states, *self.following.shape[1:]), refcheck=False)

    def _check_caps(self, depth: int, deadline: float) -> None:
        size = self.index.size
        name = self.model.name
        is_too_large = size > self.caps.states or size * self.state_bytes > self.caps.table_bytes
        if is_too_large or depth > self.caps.depth:
            found = f"after {size:,} states, in {depth:,} periods, there were still new ones"
            if self.caps is BOUNDED:
                raise TooLargeError(
                    f"{name} has too many states to list: {found}. Narrow their limits or count in packs, and round"
                    " any fractions in transition"
                )
            raise TooLargeError(
                f"the states of {name} seem to have no limit: {found}. Clip them in transition, and give the same"
                " limits in spaces"
            )
        if deadline < math.inf and clock.now() > deadline:
            raise _OutOfTimeError(
                f"the time was up when {size:,} states of {name} were listed; give more seconds,"
                " or if they should be fewer, round any fractions in transition"
            )
