"""The choice among schedules, by successive halving on common random numbers that no score uses.

All candidates play the same episodes. Those in the worse half, or clearly behind the leader, drop out, and the rest
play twice as many new ones. Each race draws episodes of its own, so a long search cannot fit the luck of one sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from stockgym.agents.open_loop.schedule import Schedule
from stockgym.arrays import Floats
from stockgym.clock import spend
from stockgym.models import Model
from stockgym.simulation import generator

SEARCH_STREAM = (7, 0)
TAIL = 0.05
"""Without a horizon, an episode ends where the discount factor has fallen to this."""
MOST_PERIODS = 720
"""Of an episode without a horizon."""
FIRST_NUMBERS = 2**16
"""The numbers of state that a candidate passes through in a race's first round."""
FIRST_EPISODES = (4, 64)
"""The fewest and the most in that round."""
MOST_DOUBLINGS = 6
BATCH_NUMBERS = 2**19
"""The most numbers of state that are stepped at once."""
STANDARD_ERRORS = 3
"""A candidate that is this far behind the leader drops out."""

STEP_SECONDS = 4e-5
"""Nominal seconds for a period of any batch."""
DRAW_SECONDS = 1.2e-5
"""Nominal seconds in a period for each candidate."""
ROW_SECONDS = 4e-8
"""Nominal seconds in a period for each episode of each candidate."""
NUMBER_SECONDS = 6e-9
"""Nominal seconds in a period for each number of their states."""


class Racer:
    """Plays schedules against each other on one model, and counts the work on `stockgym.clock`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.weights = period_weights(model)
        self.rng = generator(0, SEARCH_STREAM)
        self.columns: int = model.begin(1).shape[1]
        self.episodes = int(np.clip(FIRST_NUMBERS // (self.columns * len(self.weights)), *FIRST_EPISODES))
        """In a race's first round."""

    @property
    def entry_seconds(self) -> float:
        """About the nominal seconds that one more candidate adds to a race."""
        return 3 * self._seconds(self.episodes)

    def _seconds(self, episodes: int) -> float:
        return len(self.weights) * (DRAW_SECONDS + episodes * (ROW_SECONDS + self.columns * NUMBER_SECONDS))

    def winner(self, candidates: Sequence[Schedule], first_round: Floats | None = None) -> Schedule:
        """The candidate that earns most; among equals, the earliest.

        Args:
            candidates: At least one.
            first_round: Their `profits`, if the first round has been played.
        """
        profits = self.profits(candidates, self.episodes) if first_round is None else first_round
        for _ in range(MOST_DOUBLINGS):
            kept = _survivors(profits)
            candidates = [candidates[place] for place in kept]
            profits = profits[kept]
            if len(candidates) == 1:
                break
            profits = np.hstack([profits, self.profits(candidates, profits.shape[1])])
        return candidates[int(profits.mean(axis=1).argmax())]

    def beats(self, challenger: Schedule, holder: Schedule) -> bool:
        """Whether new episodes show that `challenger` earns more than `holder`, by two standard errors."""
        gains = np.zeros(0)
        for doubling in range(2, MOST_DOUBLINGS, 2):
            theirs, ours = self.profits([challenger, holder], self.episodes * 2**doubling)
            gains = np.append(gains, theirs - ours)
            if abs(gains.mean()) >= STANDARD_ERRORS * _stderr(gains):
                break
        return bool(gains.mean() > 2 * _stderr(gains) + 1e-9 * abs(ours).mean())

    def profits(self, candidates: Sequence[Schedule], episodes: int) -> Floats:
        """`[candidate, episode]`: the weighted rewards in new episodes, which are the same for all candidates."""
        seed = int(self.rng.integers(2**63))
        size = max(BATCH_NUMBERS // (episodes * self.columns), 1)
        batches = [candidates[first : first + size] for first in range(0, len(candidates), size)]
        return np.vstack([self._play(batch, episodes, generator(seed, SEARCH_STREAM)) for batch in batches])

    def _play(self, candidates: Sequence[Schedule], episodes: int, rng: np.random.Generator) -> Floats:
        """The candidates are stepped as one batch, but each draws its shocks from the same state of `rng`."""
        model = self.model
        periods = np.arange(len(self.weights))
        slots = np.column_stack([own.slots(periods) for own in candidates])
        slots += np.cumsum([0, *(len(own.actions) for own in candidates[:-1])])
        table = np.concatenate([own.actions for own in candidates])
        table = model.checked_actions(table, len(table))
        blocks = [slice(first, first + episodes) for first in range(0, len(candidates) * episodes, episodes)]

        state = np.tile(model.begin(episodes, rng), (len(candidates), 1))
        totals = np.zeros(len(state))
        for weight, played in zip(self.weights, slots, strict=True):
            actions = table[played].repeat(episodes, axis=0)
            before = rng.bit_generator.state
            shocks = []
            for block in blocks:
                rng.bit_generator.state = before
                shocks.append(model.draw(state[block], actions[block], rng))
            state, rewards = model.step(state, actions, np.concatenate(shocks))
            totals += weight * rewards
        spend(len(periods) * STEP_SECONDS + len(candidates) * self._seconds(episodes))
        return totals.reshape(len(candidates), episodes)


def period_weights(model: Model) -> Floats:
    """`[period]`: how much each reward counts in an episode of the search.

    Without a horizon, the weight of all later periods is spread over the episode's second half, and a long-run average
    has no other weight. The spread is bell-shaped, so that every phase of a cycle gets the same share.
    """
    discount = model.discount
    if model.horizon:
        return np.asarray(discount ** np.arange(model.horizon), float)
    needed = MOST_PERIODS if discount == 1 else math.ceil(math.log(TAIL, discount or TAIL))
    half = min(needed // 2 + 1, MOST_PERIODS // 2)
    bell = np.sin(np.pi * (np.arange(half) + 0.5) / half) ** 2
    spread = np.concatenate([np.zeros(half), bell / bell.sum()])
    if discount == 1:
        return spread
    return np.asarray(discount ** np.arange(2 * half) + spread * discount ** (2 * half) / (1 - discount))


def _survivors(profits: Floats) -> list[int]:
    """The candidates that go on, in their order: the better half, less those that are clearly behind the leader.

    One that earned the same as the leader in every episode is clearly behind it too, and saves a race between twins.
    """
    ranked = np.argsort(-profits.mean(axis=1), kind="stable")[: len(profits) // 2 + 1]
    behind = profits[ranked[0]] - profits[ranked]
    is_close = behind.mean(axis=1) < STANDARD_ERRORS * _stderr(behind)
    is_close[0] = True
    return sorted(ranked[is_close].tolist())


def _stderr(samples: Floats) -> Floats:
    """Of the mean along the last axis."""
    return np.asarray(samples.std(axis=-1, ddof=1) / math.sqrt(samples.shape[-1]))
