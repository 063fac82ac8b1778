"""A problem's tables, rearranged for the compiled loops."""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.observed import one_period_values, transition_matrix
from stockgym.tables import Tables


class Law(NamedTuple):
    """One period's rewards and probabilities, with the outcomes split into two kinds.

    An outcome *reveals* the hidden state if only one next hidden state can give it. It then leads to a corner whatever
    the belief. Those are summed into one CSR matrix, with the row `level * size + hidden`, where `size` is the number
    of hidden states.

    A level's other outcomes are its *branches*. One with fewer than the most has branches of likelihood 0 at the end.
    Branches often share a move, so a level lists each of its moves once, in a *slot*.
    """

    discount: float
    entry: Floats  # [stock, level]
    reward: Floats  # [level, hidden]
    moves: Floats  # [move, next hidden, hidden]
    slot_move: Ints  # [level, slot]
    slot: Ints  # [level, branch]
    stock: Ints  # [level, branch]: the next period's
    likelihood: Floats  # [level, branch, next hidden]
    reveal_start: Ints  # [row]: where its entries start in the next three
    reveal_stock: Ints
    reveal_hidden: Ints
    reveal_chance: Floats


def make_law(tables: Tables, last_period: bool = False) -> Law:
    """The law of a period. In the last of a horizon the final reward is folded in, and nothing follows."""
    outcomes = tables.outcomes
    levels, size = tables.reward.shape
    reward = tables.reward
    support = np.count_nonzero(outcomes.likelihood, axis=1)
    if last_period:
        reward = one_period_values(tables, tables.final)
        support = np.zeros_like(support)

    branches = [np.flatnonzero((outcomes.level == level) & (support > 1)) for level in range(levels)]
    used_moves = [np.unique(outcomes.move[rows], return_inverse=True) for rows in branches]
    most_branches = max(len(rows) for rows in branches)
    most_slots = max(len(moves) for moves, _ in used_moves)
    slot_move = np.zeros((levels, most_slots), np.int64)
    slot = np.zeros((levels, most_branches), np.int64)
    stock = np.zeros((levels, most_branches), np.int64)
    likelihood = np.zeros((levels, most_branches, size))
    for level, rows in enumerate(branches):
        moves, slots = used_moves[level]
        slot_move[level, : len(moves)] = moves
        slot[level, : len(rows)] = slots
        stock[level, : len(rows)] = outcomes.stock[rows]
        likelihood[level, : len(rows)] = outcomes.likelihood[rows]

    reveal = transition_matrix(tables, support == 1)
    reveal_stock, reveal_hidden = np.divmod(reveal.indices.astype(np.int64), size)
    return Law(
        discount=float(tables.discount),
        entry=np.ascontiguousarray(tables.entry, float),
        reward=np.ascontiguousarray(reward, float),
        moves=np.ascontiguousarray(tables.moves.transpose(0, 2, 1), float),
        slot_move=slot_move,
        slot=slot,
        stock=stock,
        likelihood=likelihood,
        reveal_start=reveal.indptr.astype(np.int64),
        reveal_stock=reveal_stock,
        reveal_hidden=reveal_hidden,
        reveal_chance=reveal.data,
    )
