"""The completely observed optimum: the same problem, with the hidden state in view (Ortiz 2008, section 3.6.1).

    Q(level, i) = reward(level, i) + discount * E[V(next stock, j)]
    V(stock, i) = max over levels of entry(stock, level) + Q(level, i)

This is a finite MDP. Seeing more never hurts, so V bounds the true optimum from above.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stockgym.arrays import Array, Floats, Ints
from stockgym.exact.mdp import FiniteMDP
from stockgym.exact.solution import ROUNDING, total_weight
from stockgym.tables import Tables


@dataclass(frozen=True, eq=False)
class ObservedValues:
    """V and Q by period; an infinite horizon has the one period 0. Q is exactly one backup of the next period's V."""

    tables: Tables
    by_stock: Floats
    """[period, stock, hidden]: V."""
    by_level: Floats
    """[period, level, hidden]: Q."""
    error: float
    """No entry is further than this from the exact one."""
    converged: bool = True
    """False if the time ran out, and `error` is more than rounding."""

    @property
    def start(self) -> float:
        """The value from the start state."""
        return float(self.by_stock[0, self.tables.start] @ self.tables.prior)

    @property
    def worst_loss(self) -> float:
        """No policy loses more than this against V, from any state."""
        tables = self.tables
        cheapest = np.where(np.isfinite(tables.entry), tables.entry, np.inf).min(axis=1)
        regret = self.by_stock - cheapest[:, None] - self.by_level.min(axis=1, keepdims=True)
        return float(regret.max()) * total_weight(tables.discount, tables.horizon)

    def regret(self, period: int, stock: Ints, level: Ints) -> Floats:
        """[row, hidden]: V(now) - E[reward + discount * V(next)], which is what choosing the level loses."""
        period = period if self.tables.horizon else 0
        worth = self.tables.entry[stock, level, None] + self.by_level[period, level]
        return np.asarray(self.by_stock[period, stock] - worth)


def observed_mdp(tables: Tables) -> FiniteMDP:
    """Its state is `stock * size + hidden`, and its action a level."""
    (stocks, levels), size = tables.entry.shape, len(tables.prior)
    reward = (tables.entry[:, None, :] + tables.reward.T).reshape(-1, levels)
    after = np.tile(np.arange(levels) * size + np.arange(size)[:, None], (stocks, 1))
    return FiniteMDP(reward, transition_matrix(tables), after)


def solve_observed(tables: Tables, seconds: float = math.inf) -> ObservedValues:
    """To within rounding; or after `seconds`, with a larger `error`."""
    (stocks, levels), size = tables.entry.shape, len(tables.prior)
    mdp, final = observed_mdp(tables), np.repeat(tables.final, size)
    if tables.horizon:
        found = mdp.backward_induction(tables.horizon, tables.discount, final, seconds)
        following = np.vstack([found.values[1:], final])
    else:
        found = mdp.policy_iteration(tables.discount, seconds)
        following = found.values[None]
    by_level = tables.reward + tables.discount * (mdp.transition @ following.T).T.reshape(-1, levels, size)
    error = found.error + ROUNDING * abs(by_level).max() * total_weight(tables.discount, tables.horizon)
    return ObservedValues(tables, found.values.reshape(-1, stocks, size), by_level, float(error), found.converged)


def one_period_values(tables: Tables, terminal: Floats) -> Floats:
    """[level, hidden]: Q for a single period, after which the closing stock is worth `terminal[stock]`."""
    later = transition_matrix(tables) @ np.repeat(terminal, len(tables.prior))
    return np.asarray(tables.reward + tables.discount * later.reshape(tables.reward.shape))


def transition_matrix(tables: Tables, keep: Array | slice = slice(None)) -> Any:
    """The sparse law from (level, hidden) to (next stock, next hidden), summed over the outcomes in `keep`."""
    (stocks, levels), size, outcomes = tables.entry.shape, len(tables.prior), tables.outcomes
    likelihood = outcomes.likelihood[keep]
    row, after = np.nonzero(likelihood)
    target = (outcomes.level[keep][row] * stocks + outcomes.stock[keep][row]) * size + after
    targets, slot = np.unique(target, return_inverse=True)
    weights = sparse.csr_array(
        (likelihood[row, after], (slot, outcomes.move[keep][row] * size + after)),
        shape=(len(targets), len(tables.moves) * size),
    )
    law = weights @ tables.moves.transpose(0, 2, 1).reshape(-1, size)
    slot, hidden = np.nonzero(law)
    level, column = np.divmod(targets[slot], stocks * size)
    return sparse.csr_array((law[slot, hidden], (level * size + hidden, column)), (levels * size, stocks * size))
