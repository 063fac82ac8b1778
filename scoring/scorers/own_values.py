"""A second control variate on tables, from the policy's own values.

Regret against the optimum has little noise only while a policy is near optimal. One that loses much in some states
loses more in the episodes that chance takes there. With U(stock, hidden) its expected gains from a state on,

    C = U(start) + the discounted sum of (discount * E[U(next)] - U(now))

has a mean of 0 whatever U is, and cancels that luck if U is about right. U is worked out from the decisions in one half
of the episodes and used in the other, so the estimate stays unbiased.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Floats, Ints
from stockgym.exact.observed import ObservedValues, transition_matrix

FEWEST_EPISODES = 64
MOST_WEIGHT = 0.9
"""Of C. With all the usual noise gone, what is left would come from rare states, and the sample would not show it."""
MOST_NUMBERS = 2**23
"""In the visits of all episodes."""
MOST_STATES = 4096


class Visits:
    """Where each episode of a batch has been, with each period at its weight."""

    def __init__(self, values: ObservedValues, episodes: int) -> None:
        self.values = values
        stocks, levels = values.tables.entry.shape
        hidden = len(values.tables.prior)
        self.stocks = np.zeros((episodes, stocks, hidden))
        self.levels = np.zeros((episodes, levels, hidden))
        self.decisions = np.zeros((2, stocks, levels, hidden))
        """By half of the episodes: the even ones, and the odd."""

    @staticmethod
    def fit(values: ObservedValues, episodes: int) -> bool:
        """Whether the control variate applies, and is worth its memory."""
        tables = values.tables
        stocks, levels = tables.entry.shape
        hidden = len(tables.prior)
        numbers = (episodes * (stocks + levels) + 2 * stocks * levels) * hidden
        is_small = numbers <= MOST_NUMBERS and stocks * hidden <= MOST_STATES
        return is_small and not tables.horizon and episodes >= FEWEST_EPISODES

    def add(self, stock: Ints, level: Ints, shares: Floats) -> None:
        """Count a period. `shares[episode, hidden]` is its weight, spread over the hidden states."""
        episodes = np.arange(len(stock))
        self.stocks[episodes, stock] += shares
        self.levels[episodes, level] += shares
        np.add.at(self.decisions, (episodes % 2, stock, level), shares)

    def steadied(self, gains: Floats) -> Floats:
        """[episode]: the discounted gains, with the same mean and less noise."""
        moves = transition_matrix(self.values.tables)
        steadied = gains.copy()
        for half in range(2):
            variate = self._variate(self._own_values(self.decisions[half], moves), moves)
            fitted = slice(half, None, 2)
            other = slice(1 - half, None, 2)
            covariance = np.cov(gains[fitted], variate[fitted])
            if covariance[1, 1] > 0:
                steadied[other] += np.clip(-covariance[0, 1] / covariance[1, 1], 0, MOST_WEIGHT) * variate[other]
        return steadied

    def _own_values(self, decisions: Floats, moves: Any) -> Floats:
        """[stock * hidden]: U, for a policy that chooses each level as often as in `decisions`.

        A state that they never met gets the average.
        """
        values = self.values
        stocks, levels, size = decisions.shape
        stock, level, hidden = np.nonzero(decisions)
        chance = decisions[stock, level, hidden] / decisions.sum(axis=1)[stock, hidden]
        regret = (
            values.by_stock[0, stock, hidden] - values.tables.entry[stock, level] - values.by_level[0, level, hidden]
        )
        state = stock * size + hidden
        choices = sparse.csr_array((chance, (state, level * size + hidden)), (stocks * size, levels * size))
        system = sparse.eye_array(stocks * size) - values.tables.discount * (choices @ moves)
        usual = np.average(regret, weights=decisions[stock, level, hidden])
        beyond_usual = spsolve(system.tocsc(), np.bincount(state, chance * (regret - usual), stocks * size))
        return np.atleast_1d(-beyond_usual - usual / (1 - values.tables.discount))

    def _variate(self, own: Floats, moves: Any) -> Floats:
        """[episode]: C."""
        tables = self.values.tables
        start = own.reshape(-1, len(tables.prior))[tables.start] @ tables.prior
        later = self.levels.reshape(len(self.levels), -1) @ (moves @ own)
        now = self.stocks.reshape(len(self.stocks), -1) @ own
        return np.asarray(start + tables.discount * later - now)
