"""The Markov chain on the states that a policy reaches, from which its exact value follows."""

import numpy as np
from scipy import sparse

from stockgym.arrays import Ints
from stockgym.exact.chain import Chain
from stockgym.exact.perishable.table import Table
from stockgym.policy import Policy

MAX_MOVES = 20_000_000
"""The most transitions in a chain."""
MAX_PLACE = 2**62
BATCH = 2**15
"""The most observations that a policy is asked at once."""


def list_chain(table: Table, policy: Policy, most_moves: int = MAX_MOVES) -> Chain | None:
    """Find the chain of a policy that is not random, breadth first from an empty start. The table may be too large.

    Returns:
        The chain, or None if the policy has memory or makes more than `most_moves` transitions.
    """
    grid = table.whole
    if grid.states >= MAX_PLACE:
        return None
    waiting = known = np.zeros(1, np.int64)
    listed = []
    costs = []
    counts = []
    targets: list[Ints] = []
    chances = []
    moves = 0
    while len(waiting):
        listed.append(waiting[:BATCH])
        held = grid.observations(listed[-1])
        actions, memory = table.model.decide(policy, held.astype(np.float32), None)
        if memory is not None:
            return None
        costs.append(-table.model.mean_rewards(held, actions))

        offsets = grid.order_offsets(actions)
        earlier = len(targets)
        for rows, outcomes in table.batches(held, grid):
            is_possible = outcomes.chances > 0
            counts.append(is_possible.sum(axis=1))
            targets.append((outcomes.places + offsets[rows, None])[is_possible])
            chances.append(outcomes.chances[is_possible])
            moves += len(chances[-1])
            if moves > most_moves:
                return None
        reached = np.unique(np.concatenate(targets[earlier:]))
        ranks = np.searchsorted(known, reached)
        is_new = known.take(ranks, mode="clip") != reached
        known = np.insert(known, ranks[is_new], reached[is_new])
        waiting = np.concatenate([waiting[BATCH:], reached[is_new]])

    next_states = np.argsort(np.concatenate(listed))[np.searchsorted(known, np.concatenate(targets))]
    row_starts = np.append(0, np.concatenate(counts).cumsum())
    matrix = sparse.csr_array((np.concatenate(chances), next_states, row_starts), shape=(len(known), len(known)))
    return Chain(moves=matrix, costs=np.concatenate(costs))
