"""What every fitted demand is: a hidden Markov chain, and in each of its states a law for the period's demand.

Independent demand has one state. A period's likelihood is the chance of its sales, or if it sold out, of at least that.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled
from stockgym.planning.periods import Calendar, Series

LEAST_LOG_WEIGHT = -200.0
"""A floor on a state's log-likelihood, less the likeliest state's, so that no belief becomes 0 everywhere."""

_CANDIDATE_TOPS = np.unique(np.rint(1.25 ** np.arange(100)).astype(np.int64))
_CANDIDATE_BATCHES = np.split(_CANDIDATE_TOPS, np.arange(16, 96, 16))


class Inference(NamedTuple):
    """What the forward-backward algorithm finds."""

    scores: Floats
    """[period]: the log-likelihood of each, given those before it."""
    beliefs: Floats
    """[period, state], given the periods up to it."""
    smoothed: Floats
    """[period, state], given all periods."""
    chain_gradient: Floats
    """[state, next state]: the derivative of the whole log-likelihood by the chain's entries."""


class Demand(ABC):
    """An item's demand, as a hidden Markov model."""

    chain: Floats
    """[state, next state]"""
    first: Floats
    """[state]: the first period's belief."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The form, in a planner's words."""

    @property
    def is_steady(self) -> bool:
        """Whether periods are independent, and all have the same law."""
        return False

    @property
    def extrapolates(self) -> bool:
        """Whether it carries a trend on, which later sales correct only through a new fit."""
        return False

    @property
    def as_fitted(self) -> "Demand":
        """The demand without any correction to its forecast of the coming periods."""
        return self

    @abstractmethod
    def log_likelihood(self, series: Series) -> Floats:
        """[period, state]: the log-likelihood of the period's sales."""

    @abstractmethod
    def expected(self, series: Series) -> Floats:
        """[period, state]: the mean demand, given the period's own sales."""

    @abstractmethod
    def tails(self, calendar: Calendar, periods: Ints, units: Ints) -> Floats:
        """[period, state, unit]: the chance of at least that demand, for units from 1."""

    def infer(self, series: Series) -> Inference:
        """The beliefs about the state in each period of a series."""
        return infer(self.first, self.chain, self.log_likelihood(series))

    def filled(self, series: Series) -> Floats:
        """[period]: the mean demand, given all sales."""
        return np.asarray((self.infer(series).smoothed * self.expected(series)).sum(axis=1))

    def updated(self, belief: Floats, period: Series) -> Floats:
        """The belief after one more period."""
        found = infer(belief @ self.chain, self.chain, self.log_likelihood(period))
        return np.asarray(found.beliefs[0])

    def laws(self, calendar: Calendar, periods: Ints, pack: int, top: int) -> Floats:
        """[period, state, packs]: the law of demand in whole packs, cut at `top` of them. A shut day has none."""
        edges = (np.arange(top) + 0.5) * pack
        tails = self.tails(calendar, periods, np.floor(edges).astype(np.int64) + 1)
        if pack % 2 == 0:  # a demand halfway between two packs goes to either
            tails = (tails + self.tails(calendar, periods, np.ceil(edges).astype(np.int64))) / 2
        tails = tails * calendar.is_open(periods)[:, None, None]
        return np.asarray(-np.diff(tails, prepend=1, append=0)).clip(min=0)

    def top(self, calendar: Calendar, periods: Ints, belief: Floats, rarity: float) -> int:
        """A demand that, under this belief, is passed with a chance of at most `rarity` in each of the periods."""
        for units in _CANDIDATE_BATCHES:
            chances = belief @ self.tails(calendar, periods, units + 1)
            is_rare = chances.max(axis=0) <= rarity
            if is_rare.any():
                return int(units[is_rare.argmax()])
        return int(_CANDIDATE_TOPS[-1])


def infer(first: Floats, chain: Floats, log_likelihood: Floats) -> Inference:
    """Run the scaled forward-backward algorithm (Rabiner 1989).

    Args:
        first: [state], the belief before the first period.
        chain: [state, next state]
        log_likelihood: [period, state]
    """
    if len(first) == 1:
        certain = np.ones_like(log_likelihood)
        return Inference(
            scores=log_likelihood[:, 0], beliefs=certain, smoothed=certain, chain_gradient=np.zeros((1, 1))
        )
    scores, beliefs, weights = _forward(first, chain, log_likelihood)
    smoothed, chain_gradient = _backward(chain, beliefs, weights)
    return Inference(scores=scores, beliefs=beliefs, smoothed=smoothed, chain_gradient=chain_gradient)


@compiled
def _forward(first: Floats, chain: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
    """The scores, the beliefs, and the weights: each state's likelihood over the period's."""
    periods, states = logs.shape
    scores = np.empty(periods)
    weights = np.empty(logs.shape)
    beliefs = np.empty(logs.shape)
    predicted = first.copy()
    for period in range(periods):
        most = logs[period, 0]
        for state in range(states):
            most = max(most, logs[period, state])
        total = 0.0
        for state in range(states):
            weights[period, state] = np.exp(max(logs[period, state] - most, LEAST_LOG_WEIGHT))
            total += predicted[state] * weights[period, state]
        scores[period] = most + np.log(total)
        for state in range(states):
            weights[period, state] /= total
            beliefs[period, state] = predicted[state] * weights[period, state]
            predicted[state] = 0.0
        for state in range(states):
            for after in range(states):
                predicted[after] += beliefs[period, state] * chain[state, after]
    return scores, beliefs, weights


@compiled
def _backward(chain: Floats, beliefs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The smoothed beliefs, and the gradient by the chain. `beta` is the scaled likelihood of all later periods."""
    periods, states = beliefs.shape
    smoothed = beliefs.copy()
    gradient = np.zeros(chain.shape)
    transposed = chain.T.copy()
    beta = np.ones(states)
    weighted = np.empty(states)
    for period in range(periods - 1, 0, -1):
        for state in range(states):
            weighted[state] = beta[state] * weights[period, state]
            beta[state] = 0.0
        for state in range(states):
            for other in range(states):
                beta[other] += weighted[state] * transposed[state, other]
            for other in range(states):
                gradient[state, other] += beliefs[period - 1, state] * weighted[other]
        for state in range(states):
            smoothed[period - 1, state] *= beta[state]
    return smoothed, gradient
