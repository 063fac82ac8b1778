"""The completely observed optimum: the same problem, with the hidden state in view (Ortiz 2008, section 3.6.1).

    Q(level, i) = reward(level, i) + discount * E[V(next stock, j)]
    V(stock, i) = max over levels of entry(stock, level) + Q(level, i)

This is a finite MDP. Seeing more never hurts, so V bounds the true optimum from above: the QMDP bound is belief . Q.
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
    """The completely observed values, V and Q, by period. An infinite horizon has the one period 0.

    Q is exactly one backup of the next period's V.
    """

    tables: Tables
    by_stock: Floats
    """[period, stock, hidden]: V."""
    by_level: Floats
    """[period, level, hidden]: Q."""
    error: float
    """The most that any entry can differ from the exact one."""
    converged: bool = True
    """False if the time ran out, and `error` is more than rounding."""

    @property
    def start(self) -> float:
        """The value from the start state."""
        return float(self.by_stock[0, self.tables.start] @ self.tables.prior)

    @property
    def worst_loss(self) -> float:
        """The most that any policy can lose against V, from any state."""
        tables = self.tables
        cheapest = np.where(np.isfinite(tables.entry), tables.entry, np.inf).min(axis=1)
        regret = self.by_stock - cheapest[:, None] - self.by_level.min(axis=1, keepdims=True)
        return float(regret.max()) * total_weight(tables.discount, tables.horizon)

    def regret(self, period: int, stock: Ints, level: Ints) -> Floats:
        """[row, hidden]: what choosing `level[row]` at `stock[row]` loses, which is its advantage, negated."""
        period = period if self.tables.horizon else 0
        action_value = self.tables.entry[stock, level, None] + self.by_level[period, level]
        return np.asarray(self.by_stock[period, stock] - action_value)


def observed_mdp(tables: Tables) -> FiniteMDP:
    """The completely observed problem. With `size` hidden states, its state is `stock * size + hidden`."""
    stocks, levels = tables.entry.shape
    size = len(tables.prior)
    reward = tables.entry[:, None, :] + tables.reward.T  # [stock, hidden, level]
    row = np.arange(levels) * size + np.arange(size)[:, None]  # [hidden, level]
    return FiniteMDP(reward.reshape(-1, levels), transition_matrix(tables), after=np.tile(row, (stocks, 1)))


def solve_observed(tables: Tables, seconds: float = math.inf) -> ObservedValues:
    """Solve the completely observed problem to within rounding; or after `seconds`, with a larger `error`."""
    stocks, levels = tables.entry.shape
    size = len(tables.prior)
    mdp = observed_mdp(tables)
    if tables.horizon:
        final = np.repeat(tables.final, size)
        found = mdp.backward_induction(tables.horizon, tables.discount, final, seconds)
        next_values = np.vstack([found.values[1:], final])
    else:
        found = mdp.policy_iteration(tables.discount, seconds)
        next_values = found.values[None]

    future = (mdp.transition @ next_values.T).T.reshape(-1, levels, size)
    by_level = tables.reward + tables.discount * future
    rounding = ROUNDING * abs(by_level).max() * total_weight(tables.discount, tables.horizon)
    return ObservedValues(
        tables=tables,
        by_stock=found.values.reshape(-1, stocks, size),
        by_level=by_level,
        error=float(found.error + rounding),
        converged=found.converged,
    )


def one_period_values(tables: Tables, terminal: Floats) -> Floats:
    """[level, hidden]: Q for a single period, after which the closing stock is worth `terminal[stock]`."""
    later = transition_matrix(tables) @ np.repeat(terminal, len(tables.prior))
    return np.asarray(tables.reward + tables.discount * later.reshape(tables.reward.shape))


def transition_matrix(tables: Tables, keep: Array | slice = slice(None)) -> Any:
    """The law of the next stock and hidden state, given a level and the hidden state.

    Args:
        tables: The problem, with `size` hidden states.
        keep: The outcomes to sum over, as an index into `tables.outcomes`.

    Returns:
        A CSR matrix, [level * size + hidden, next stock * size + next hidden].
    """
    stocks, levels = tables.entry.shape
    size = len(tables.prior)
    likelihood = tables.outcomes.likelihood[keep]
    outcome, next_hidden = np.nonzero(likelihood)
    level = tables.outcomes.level[keep][outcome]
    stock = tables.outcomes.stock[keep][outcome]
    move = tables.outcomes.move[keep][outcome]

    # A *target* is a level with a next stock and hidden state. Its chance is a weighted sum of the moves' columns.
    targets, target = np.unique((level * stocks + stock) * size + next_hidden, return_inverse=True)
    move_columns = tables.moves.transpose(0, 2, 1).reshape(-1, size)
    weights = sparse.csr_array(
        (likelihood[outcome, next_hidden], (target, move * size + next_hidden)),
        shape=(len(targets), len(move_columns)),
    )
    chance = weights @ move_columns  # [target, hidden]

    target, hidden = np.nonzero(chance)
    level, column = np.divmod(targets[target], stocks * size)
    row = level * size + hidden
    return sparse.csr_array((chance[target, hidden], (row, column)), shape=(levels * size, stocks * size))
