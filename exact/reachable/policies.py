"""Policies on a listing: one from a table of actions, and the exact value of any other."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stockgym.arrays import Array, Floats, Observations
from stockgym.clock import counting_work
from stockgym.errors import InputError
from stockgym.exact.markov import long_run_law
from stockgym.exact.reachable.index import ABSENT, RowIndex
from stockgym.exact.reachable.iteration import FINE_GAP, iterate
from stockgym.exact.reachable.listing import Listing, Table
from stockgym.exact.solution import ROUNDING
from stockgym.models.simulator import Simulator
from stockgym.policy import Policy

BATCH = 2**16
"""The most observations that a policy is asked at once."""
MAX_WAVES = 20_000
"""A policy whose states take more periods to reach is simulated."""
EVALUATION_SECONDS = 10
SOLVABLE = 20_000
"""The most states of a chain that is solved directly, if the sweeps do not settle."""


class Observer:
    """The way from observations back to listed states.

    Attributes:
        hides: Whether some states that differ by more than rounding look the same.
        merges: Whether any two states look the same.
    """

    def __init__(self, model: Simulator, listing: Listing) -> None:
        self.model = model
        states = listing.states(slice(None))
        seen = model.without_clock(model.observations_of(states))
        self.index = RowIndex(seen.shape[1])
        _, self.first_states = np.unique(self.index.add(seen), return_index=True)
        self.merges = self.index.size < len(states)
        self.hides = self.merges and model.has_observe and self._differ_when_rounded(states, seen)

    def _differ_when_rounded(self, states: Floats, seen: Observations) -> bool:
        alike = states[self.first_states[self.index.find(seen)]]
        return bool((abs(states - alike) > 1e-9 * abs(states).max(axis=0)).any())

    def states(self, observations: Observations) -> Array:
        """`[row]`: the first listed state that each observation could come from, or `ABSENT`."""
        found = self.index.find(self.model.without_clock(observations))
        return np.where(found == ABSENT, ABSENT, self.first_states[found])


class TablePolicy(Policy):
    """The action that a table has for each listed state. It refuses an observation that cannot arise."""

    deterministic = True

    def __init__(self, observer: Observer, listing: Listing, choices: list[Array]) -> None:
        model = observer.model
        self.observer = observer
        self.observation = "state" if model.observation == "state" else None
        self.observation_space = model.observation_space
        self.actions = listing.actions
        self.periods = listing.periods or [slice(0, listing.index.size)]
        self.choices = choices
        self.listed = listing.index

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        model = self.observer.model
        observations = np.asarray(observations, np.float32)
        if observations.shape[1:] != model.observation_space.shape:
            kind = "the whole state" if self.observation else "observations"
            raise InputError(f"expected {kind}, of shape {model.observation_space.shape}, not {observations.shape[1:]}")
        states = self.observer.states(observations)
        periods = model.horizon - observations[:, -1].astype(int) if model.horizon else np.zeros(len(states), int)
        chosen = np.zeros(len(states), int)
        is_known = periods == len(self.periods)  # nothing is decided once the episode is over
        for period in np.unique(periods[(periods >= 0) & (periods < len(self.periods))]):
            own = self.periods[period]
            rows = (periods == period) & (states >= own.start) & (states < own.stop)
            chosen[rows] = self.choices[period][states[rows] - own.start]
            is_known |= rows
        if not is_known.all():
            unknown = observations[~is_known][0].tolist()
            raise InputError(f"{model.name} cannot reach the observation {unknown}, so its solver has no action for it")
        return self._allowed(states, periods, self.actions[chosen]), None

    def _allowed(self, states: Array, periods: Array, actions: Array) -> Array:
        """A barred action ties with the one that it is moved to, so the table may hold either."""
        model = self.observer.model
        if model.has_masks:
            going = periods < len(self.periods)
            if going.any():
                actions[going] = model.allowed_actions(
                    model.with_clock(self.listed.rows[states[going]], 1), actions[going]
                )
        return actions


class PolicyValue(NamedTuple):
    """Bounds on a policy's value, in profits. They differ by little more than rounding."""

    lower: float
    upper: float
    chain: Table | None = None
    """Without a horizon: the states that it reaches, as a table with one action."""


def policy_value(model: Simulator, listing: Listing, policy: Policy) -> PolicyValue | None:
    """The value of a policy that is not random. None if it has memory, or if its chain does not settle."""
    if model.horizon:
        return _over_horizon(model, listing, policy)
    chain = _chain(model, listing, policy)
    if chain is None:
        return None
    with counting_work():
        found = iterate(chain, model.discount, FINE_GAP, EVALUATION_SECONDS)
    if not found.stopped:
        return PolicyValue(found.lower, found.upper, chain)
    if model.discount < 1 or len(chain.rewards) > SOLVABLE:
        return None
    moves = moves_of(chain)
    shares = long_run_law(moves, np.pad(chain.start, (0, len(chain.rewards) - len(chain.start))))
    if abs(shares @ moves - shares).sum() > FINE_GAP:
        return None
    average = float(shares @ chain.rewards[:, 0])
    allowance = FINE_GAP * float(abs(chain.rewards).max())
    return PolicyValue(average - allowance, average + allowance, chain)


def moves_of(chain: Table) -> Any:
    """`[state, next state]`: the sparse matrix of a table with one action."""
    states, _, shocks = chain.following.shape
    sources = np.arange(states).repeat(shocks)
    probabilities = np.tile(chain.probabilities, states)
    return sparse.csr_array((probabilities, (sources, chain.following.ravel())), (states, states))


def _decisions(model: Simulator, listing: Listing, policy: Policy, states: Array, period: int) -> Array | None:
    """`[row]`: the table's action that the policy takes in each state. None if it has memory."""
    chosen = []
    for first in range(0, len(states), BATCH):
        observations = model.observations_of(listing.states(states[first : first + BATCH], period))
        actions, memory = model.decide(policy, observations, None)
        if memory is not None:
            return None
        chosen.append(listing.action_numbers(actions))
    return np.concatenate(chosen)


def _over_horizon(model: Simulator, listing: Listing, policy: Policy) -> PolicyValue | None:
    """It carries the law of the state forward, and asks the policy only where it can be."""
    table = listing.table
    states = np.arange(len(table.start))
    chances = table.start
    total = 0.0
    magnitude = 0.0
    for period in range(len(listing.periods)):
        actions = _decisions(model, listing, policy, states, period)
        if actions is None:
            return None
        rewards = model.discount**period * table.rewards[states, actions]
        total += float(chances @ rewards)
        magnitude += float(chances @ abs(rewards))
        reached = np.bincount(table.following[states, actions].ravel(), np.outer(chances, table.probabilities).ravel())
        states = np.flatnonzero(reached)
        chances = reached[states].astype(float)
    rounding = 100 * ROUNDING * len(listing.periods) * magnitude
    return PolicyValue(total - rounding, total + rounding)


def _chain(model: Simulator, listing: Listing, policy: Policy) -> Table | None:
    """The states that a policy reaches, breadth first, and its action in each."""
    table = listing.table
    place = np.full(len(table.rewards), ABSENT, np.int32)
    wave = np.arange(len(table.start))
    waves: list[Array] = []
    decisions = []
    size = 0
    while len(wave):
        actions = _decisions(model, listing, policy, wave, period=0)
        if actions is None or len(waves) == MAX_WAVES:
            return None
        place[wave] = np.arange(size, size + len(wave))
        size += len(wave)
        waves.append(wave)
        decisions.append(actions)
        reached = table.following[wave, actions]
        wave = np.unique(reached[place[reached] == ABSENT])
    taken = np.concatenate(waves), np.concatenate(decisions)
    return Table(
        rewards=table.rewards[taken][:, None].copy(),
        following=place[table.following[taken]][:, None].copy(),
        probabilities=table.probabilities,
        start=table.start,
    )
