"""A policy's exact long-run average cost, on the chain of the states that it reaches.

A state's *key* is a number whose digits are its stock and its open orders. The stock is the last digit, so what is left
of a stock adds to the next state's key.
"""

import numpy as np
from scipy import sparse

from stockgym.arrays import Ints
from stockgym.exact.chain import Chain
from stockgym.models.lost_sales import LostSales
from stockgym.policy import Policy

MAX_MOVES = 20_000_000
"""The most transitions in a chain."""
MAX_KEY = 2**62


def exact_average(model: LostSales, policy: Policy) -> float | None:
    """The long-run average cost of a policy that is not random. None if it has memory, or if its chain is too large."""
    chain = list_chain(model, policy)
    return None if chain is None else chain.average()


def list_chain(model: LostSales, policy: Policy) -> Chain | None:
    """Find the chain of a policy that is not random, breadth first from an empty pipeline.

    Returns:
        The chain, or None if the policy has memory or makes more than `MAX_MOVES` transitions.
    """
    radix = model.position_cap + 1
    if radix**model.columns >= MAX_KEY:
        return None
    place_values = radix ** np.arange(model.columns)

    frontier = known = np.zeros(1, np.int64)
    keys = []
    keys_after_selling_out = []
    stocks = []
    moves = 0
    while len(frontier):
        if moves + (frontier % radix + 1).sum() > MAX_MOVES:
            return None
        held = frontier[:, None] // place_values % radix
        actions, memory = model.decide(policy, held.astype(np.float32), None)
        if memory is not None:
            return None
        pipelines = model.pipelines(held, actions)
        stock = pipelines[:, 0]
        moves += int((stock + 1).sum())
        if moves > MAX_MOVES:
            return None
        sold_out = pipelines[:, 1:] @ place_values
        keys.append(frontier)
        stocks.append(stock)
        keys_after_selling_out.append(sold_out)

        reached = _union_of_intervals(sold_out, stock)
        places = np.searchsorted(known, reached)
        is_new = known.take(places, mode="clip") != reached
        frontier = reached[is_new]
        known = np.insert(known, places[is_new], frontier)
    return _chain(model, np.concatenate(keys), np.concatenate(stocks), np.concatenate(keys_after_selling_out), known)


def _chain(model: LostSales, keys: Ints, stock: Ints, keys_after_selling_out: Ints, sorted_keys: Ints) -> Chain:
    """The chain on the states with these `keys`. Each has a transition for every amount left of its `stock`."""
    outcomes = stock + 1
    left = _ranges(outcomes)
    # The next states of one state have keys in a row, so they are neighbours among the sorted keys too.
    places = np.searchsorted(sorted_keys, keys_after_selling_out).repeat(outcomes) + left
    next_states = np.argsort(keys)[places]
    chances = model.closing_chances(stock.repeat(outcomes), left)
    row_starts = np.concatenate([[0], outcomes.cumsum()])
    moves = sparse.csr_array((chances, next_states, row_starts), shape=(len(keys), len(keys)))
    return Chain(moves=moves, costs=model.costs[stock])


def _union_of_intervals(firsts: Ints, widths: Ints) -> Ints:
    """The whole numbers in any of the intervals [first, first + width], in order and each once."""
    order = np.argsort(firsts)
    lasts = np.maximum.accumulate((firsts + widths)[order])
    not_yet_covered = np.concatenate([[0], lasts[:-1] + 1])
    firsts = np.maximum(firsts[order], not_yet_covered)
    lengths = lasts + 1 - firsts
    return np.asarray(firsts.repeat(lengths) + _ranges(lengths))


def _ranges(lengths: Ints) -> Ints:
    """`range(length)` for each length, one after the other."""
    starts = lengths.cumsum() - lengths
    return np.asarray(np.arange(lengths.sum()) - starts.repeat(lengths))
