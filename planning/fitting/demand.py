"""What every fitted demand is: a hidden Markov chain, and in each of its states a law for the period's demand.

Independent demand has one state. A period's likelihood is the chance of its sales, or if it sold out, of at least that.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled
from stockgym.planning.periods import Calendar, Series


class Inference(NamedTuple):
    scores: Floats
    """[period]: the log-likelihood of each, given those before it."""
    beliefs: Floats
    """[period, state], given the periods up to it."""
    hindsight: Floats
    """[period, state], given all periods."""
    pull: Floats
    """[state, next state]: the derivative of the whole log-likelihood by the chain's entries."""


class Demand(ABC):
    chain: Floats
    """[state, next state]"""
    first: Floats
    """[state]: the first period's belief."""

    @property
    @abstractmethod
    def description(self) -> str: ...

    @abstractmethod
    def log_likelihood(self, series: Series) -> Floats:
        """[period, state]"""

    @abstractmethod
    def expected(self, series: Series) -> Floats:
        """[period, state]: the mean demand, given the period's own sales."""

    @abstractmethod
    def tails(self, calendar: Calendar, periods: Ints, units: Ints) -> Floats:
        """[period, state, unit]: the chance of at least that demand, for units from 1."""

    def infer(self, series: Series) -> Inference:
        return infer(self.first, self.chain, self.log_likelihood(series))

    def filled(self, series: Series) -> Floats:
        """[period]: the mean demand, given all sales."""
        return np.asarray((self.infer(series).hindsight * self.expected(series)).sum(axis=1))

    def updated(self, belief: Floats, period: Series) -> Floats:
        """The belief after one more period."""
        return np.asarray(infer(belief @ self.chain, self.chain, self.log_likelihood(period)).beliefs[0])

    def laws(self, calendar: Calendar, periods: Ints, pack: int, top: int) -> Floats:
        """[period, state, packs]: demand rounded to whole packs, and cut at `top` of them. A shut day has none."""
        edges = (np.arange(top) + 0.5) * pack
        above, below = np.floor(edges).astype(np.int64) + 1, np.ceil(edges).astype(np.int64)
        tails = self.tails(calendar, periods, above)
        if pack % 2 == 0:  # a demand halfway between two packs goes to either
            tails = (tails + self.tails(calendar, periods, below)) / 2
        return np.asarray(-np.diff(tails * calendar.is_open(periods)[:, None, None], prepend=1, append=0)).clip(min=0)

    def top(self, calendar: Calendar, periods: Ints, belief: Floats, rarity: float) -> int:
        """A demand that is passed with no more than that chance in any of the periods."""
        units = np.unique(np.rint(1.25 ** np.arange(100)).astype(np.int64))
        for some in np.split(units, 4 * np.arange(4, 24, 4)):
            if (rare := (belief @ self.tails(calendar, periods, some + 1)).max(axis=0) <= rarity).any():
                return int(some[rare.argmax()])
        return int(units[-1])


def infer(first: Floats, chain: Floats, log_likelihood: Floats) -> Inference:
    if len(first) == 1:
        certain = np.ones_like(log_likelihood)
        return Inference(log_likelihood[:, 0], certain, certain, np.zeros((1, 1)))
    return Inference(*_forward_backward(first, chain, log_likelihood))


@compiled
def _forward_backward(first: Floats, chain: Floats, logs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    periods, states = logs.shape
    scores, weights, beliefs = np.empty(periods), np.empty(logs.shape), np.empty(logs.shape)
    ahead = first.copy()
    for period in range(periods):
        most, total = logs[period, 0], 0.0
        for state in range(states):
            most = max(most, logs[period, state])
        for state in range(states):
            weights[period, state] = np.exp(max(logs[period, state] - most, -200.0))
            total += ahead[state] * weights[period, state]
        scores[period] = most + np.log(total)
        for state in range(states):
            weights[period, state] /= total
            beliefs[period, state], ahead[state] = ahead[state] * weights[period, state], 0.0
        for state in range(states):
            for after in range(states):
                ahead[after] += beliefs[period, state] * chain[state, after]

    hindsight, pull, behind, back = beliefs.copy(), np.zeros(chain.shape), np.ones(states), chain.T.copy()
    for period in range(periods - 1, 0, -1):
        for state in range(states):
            ahead[state], behind[state] = behind[state] * weights[period, state], 0.0
        for state in range(states):
            for other in range(states):
                behind[other] += ahead[state] * back[state, other]
            for other in range(states):
                pull[state, other] += beliefs[period - 1, state] * ahead[other]
        for state in range(states):
            hindsight[period - 1, state] *= behind[state]
    return scores, beliefs, hindsight, pull
