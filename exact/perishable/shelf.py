"""The expectation over demand, for all of an item's stocks and all orders at once.

An order arrives after today's demand, so it only picks a column of the later values, G(y)[order], where y is the
younger stock by age that is kept. The stocks y form a tree: the parent of y is y less the unit that is sold next. With
x units that are sold before those of y, and t = x + |y| in all, demand D moves y towards the root, and

    E G = P(D < x) G(y) + A(y, t),    A(y, t) = A(parent, t) + P(D = t - |y|) G(y),    A(root, t) = P(D >= t) G(root).

A walk in depth-first order needs A only along one path. So a state and an order cost about three operations, however
many demands there can be.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled, helper


class Shelf(NamedTuple):
    """The tree of an item's younger stocks, and its demand. A *node* is a stock's number, with the oldest lowest."""

    walk: Ints
    """`[visit]`: the nodes, depth first."""
    parents: Ints
    """`[node]`"""
    units: Ints
    """`[node]`: |y|."""
    levels: Ints
    """`[node]`: how many ages are sold before the first that it has any of."""
    ends: Ints
    """`[node]`: one more than the largest t of it and all that are below it."""
    law: Floats
    """`[demand]`: its chance."""
    below: Floats
    """`[x]`: P(D < x), for each x that there can be."""

    def scratch(self, actions: int) -> Floats:
        """`[level, t, action]`: room for A, at the last node that was visited on each level or above."""
        return np.empty((self.levels[0] + 1, self.ends[0], actions))


def make_shelf(law: Floats, life: int, cap: int, is_fifo: bool) -> Shelf:
    """The shelf of an item with the demand `law[demand]`, and up to `cap` units of each age."""
    strides = (cap + 1) ** np.arange(life - 1)
    most_sold_first = cap if is_fifo else 0
    below = np.append(0, law.cumsum()).take(np.arange(most_sold_first + 1), mode="clip")
    tree = _tree(strides if is_fifo else strides[::-1].copy(), cap, most_sold_first)
    return Shelf(*tree, law=law, below=below)


@compiled
def _tree(strides: Ints, cap: int, most_sold_first: int) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The first five fields of a `Shelf`, by counting. `strides[level]` is what a unit adds to a node's number."""
    ages = len(strides)
    size = (cap + 1) ** ages
    walk = np.zeros(size, np.int64)
    parents = np.zeros(size, np.int64)
    units = np.zeros(size, np.int64)
    levels = np.zeros(size, np.int64)
    ends = np.zeros(size, np.int64)
    levels[0] = max(ages - 1, 0)
    ends[0] = ages * cap + most_sold_first + 1
    digits = np.zeros(ages, np.int64)
    node = 0
    for visit in range(1, size):
        level = 0
        while digits[level] == cap:
            digits[level] = 0
            node -= cap * strides[level]
            level += 1
        digits[level] += 1
        parent = node
        node += strides[level]
        walk[visit] = node
        parents[node] = parent
        units[node] = units[parent] + 1
        levels[node] = level
        ends[node] = units[node] + (level + 1) * cap - digits[level] + most_sold_first + 1
    return walk, parents, units, levels, ends


@helper
def best_expectations(shelf: Shelf, later: Floats, sums: Floats, best: Floats) -> None:
    """For each stock, the largest expectation of the later values over all orders.

    Args:
        shelf: The item.
        later: `[node, action]`: G.
        sums: From `Shelf.scratch`. Its last level must hold A(root, t).
        best: `[node, x]`: where the results go.
    """
    actions = np.uint64(later.shape[1])
    for node in shelf.walk:
        level = shelf.levels[node]
        units = shelf.units[node]
        end = shelf.ends[node]
        if node:
            for total in range(units, min(end, units + len(shelf.law))):
                chance = shelf.law[total - units]
                for action in range(actions):
                    sums[level, total, action] += chance * later[node, action]
        for lower in range(level):
            for total in range(units, end):
                for action in range(actions):
                    sums[lower, total, action] = sums[level, total, action]
        for sold_first in range(len(shelf.below)):
            best[node, sold_first] = _largest(shelf.below[sold_first], later[node], sums[0, units + sold_first])


@helper
def _largest(weight: float, first: Floats, second: Floats) -> float:
    """The largest entry of `weight * first + second`. Each half has its own maximum, so neither waits for the other."""
    half = np.uint64((len(first) + 1) // 2)
    offset = np.uint64(len(first)) - half
    of_lower = -np.inf
    of_upper = -np.inf
    for place in range(half):
        of_lower = max(of_lower, weight * first[place] + second[place])
        of_upper = max(of_upper, weight * first[offset + place] + second[offset + place])
    return max(of_lower, of_upper)
