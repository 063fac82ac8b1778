"""A problem's tables, rearranged for the compiled loops."""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.observed import transition_matrix
from stockgym.tables import Tables


class Law(NamedTuple):
    """Outcomes that reveal the hidden state lead to corners whatever the belief, so they are kept apart, as one
    sparse matrix. The rest are a level's *branches*; a level with fewer than the most has empty ones at the end."""

    discount: float
    entry: Floats  # [stock, level]
    reward: Floats  # [level, hidden]
    moves: Floats  # [move, next hidden, hidden]
    slots: Ints  # [level, slot]: the moves that the level's branches use
    slot: Ints  # [level, branch]
    stock: Ints  # [level, branch]
    likelihood: Floats  # [level, branch, next hidden]
    reveal_start: Ints  # [level * size + hidden]: where its revealing outcomes start in the next three
    reveal_stock: Ints
    reveal_hidden: Ints
    reveal_chance: Floats


def arrange(tables: Tables, last_period: bool = False) -> Law:
    """The law of a period. In the last of a horizon the final reward is folded in, and nothing follows."""
    outcomes, (levels, size) = tables.outcomes, tables.reward.shape
    support = np.count_nonzero(outcomes.likelihood, axis=1)
    reward = tables.reward
    if last_period:
        final = transition_matrix(tables) @ np.repeat(tables.final, size)
        reward, support = reward + tables.discount * final.reshape(levels, size), np.zeros_like(support)

    branches = [np.flatnonzero((outcomes.level == level) & (support > 1)) for level in range(levels)]
    used = [np.unique(outcomes.move[rows], return_inverse=True) for rows in branches]
    slots = np.zeros((levels, max(len(moves) for moves, _ in used)), np.int64)
    slot, stock = np.zeros((2, levels, max(map(len, branches))), np.int64)
    likelihood = np.zeros((*slot.shape, size))
    for level, (rows, (moves, inverse)) in enumerate(zip(branches, used, strict=True)):
        slots[level, : len(moves)] = moves
        slot[level, : len(rows)] = inverse
        stock[level, : len(rows)] = outcomes.stock[rows]
        likelihood[level, : len(rows)] = outcomes.likelihood[rows]
    reveal = transition_matrix(tables, support == 1)
    reveal_stock, reveal_hidden = np.divmod(reveal.indices.astype(np.int64), size)
    return Law(
        discount=float(tables.discount),
        entry=np.ascontiguousarray(tables.entry, float),
        reward=np.ascontiguousarray(reward, float),
        moves=np.ascontiguousarray(tables.moves.transpose(0, 2, 1), float),
        slots=slots,
        slot=slot,
        stock=stock,
        likelihood=likelihood,
        reveal_start=reveal.indptr.astype(np.int64),
        reveal_stock=reveal_stock,
        reveal_hidden=reveal_hidden,
        reveal_chance=reveal.data,
    )
