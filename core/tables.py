"""A model's law as tables: all that the solvers know about it."""

from dataclasses import dataclass

import numpy as np

from stockgym.arrays import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What may be seen after a level is chosen, one row per outcome.

    From hidden state i, outcome k and next hidden state j have probability `moves[move[k], i, j] * likelihood[k, j]`.
    Over one level's outcomes and all j, that sums to 1.
    """

    level: Ints
    """[outcome]: the level that it can follow."""
    move: Ints
    """[outcome]: which of `Tables.moves` carries the hidden state on."""
    likelihood: Floats
    """[outcome, next hidden]: the chance of the outcome, given the next hidden state."""
    stock: Ints
    """[outcome]: the stock that the next period opens with."""


@dataclass(frozen=True, eq=False)
class Readings:
    """The law of a noisy reading of the hidden state, for a problem in which nothing else is seen."""

    error: float
    """The chance that a reading is drawn from `mistakes`. Otherwise it is the truth."""
    mistakes: Floats
    """[hidden, reading]: the law of such a draw."""

    @property
    def law(self) -> Floats:
        """[hidden, reading]: the chance of each reading."""
        return (1 - self.error) * np.eye(len(self.mistakes)) + self.error * self.mistakes


@dataclass(frozen=True, eq=False)
class Tables:
    """A profit-maximising problem with a seen state (the stock) and a hidden one (say, the last demand).

    A decision moves the stock to a *level*, and what follows depends on the level and the hidden state alone. Stocks
    and levels are indices, and may stand for anything: a plain POMDP has one stock, and a level for each action.

    In the field's terms, it is a POMDP with mixed observability, a level is a post-decision state, and an outcome is an
    observation. A period runs:

    1. a level is chosen, which earns `entry[stock, level]`;
    2. the rest of the period earns `reward[level, hidden]`, on average;
    3. one of the level's `outcomes` is seen, which sets the next stock, and the hidden state moves on.
    """

    entry: Floats
    """[stock, level]: the reward for moving to the level, or -inf where that is not allowed."""
    reward: Floats
    """[level, hidden]: the expected reward for the rest of the period."""
    moves: Floats
    """[move, hidden, next hidden]: the matrices that outcomes refer to."""
    outcomes: Outcomes
    """What can be seen after each level, and its law."""
    final: Floats
    """[stock]: the reward after the last period of a finite horizon."""
    discount: float
    """What a reward in the next period is worth now."""
    horizon: int | None
    """The number of periods, or None for a problem without an end."""
    start: int
    """The first period's stock."""
    prior: Floats
    """[hidden]: the first period's belief."""
    actions: Array
    """[level]: the environment's action that leads to it."""
    sold_out: Array | None = None
    """[stock]: whether a period that closes with it may have hidden some demand. Only the K design needs it."""
    full: Array | None = None
    """[level]: whether it meets any demand. Only the K design needs it."""
    readings: Readings | None = None
    """For zero-memory policies. With it there is one stock and a move for each level, and the first reading is true."""
