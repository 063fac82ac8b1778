"""Without a horizon a layer follows itself, and both bounds are fixed points.

Each is iterated until its last change d is nearly the same everywhere. The fixed point then lies within
discount / (1 - discount) * [min d, max d] of the last iterate (MacQueen's bounds). The values are moved to the safe end
of that range, so they are bounds however early the iteration stops.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from stockgym.arrays import Array
from stockgym.clock import now, spend
from stockgym.exact.bracket import work
from stockgym.exact.bracket.layer import Layer, Survey
from stockgym.exact.bracket.points import Nodes, joined

SWEEPS = 6
"""How many sweeps run between checks."""


def settle_upper(layer: Layer, tolerance: float) -> Any:
    """Modified policy iteration on the MDP of the mixes. Returns the optimistic policy's discounted chain."""
    ahead = layer.law.discount / (1 - layer.law.discount)
    values, every, allowance = layer.points.upper, np.arange(len(layer)), _allowance(layer)
    while True:
        reward, chain = layer.optimistic_step(every)
        new = reward + chain @ values
        change = ahead * (new - values)
        if np.ptp(change) <= tolerance or not next(allowance, False):
            values[:] = new + change.max()
            return chain
        goal = max(tolerance / 2, np.ptp(change) / 30)
        for _ in allowance:
            for _ in range(SWEEPS):
                old, new = new, reward + chain @ new
            spend(work.CALL / 5 + SWEEPS * work.SPARSE * chain.nnz)
            change = ahead * (new - old)
            if np.ptp(change) <= goal:
                break
        values[:] = new + change.max()


def settle_lower(layer: Layer, survey: Survey, tolerance: float) -> None:
    """Give the surveyed points new nodes with the children found, and evaluate the controller.

    A branch is tied to the *heir* of the child that it chose, so that one evaluation carries the gains round all
    cycles. But an heir is better only at its own point: "wait, then order more" can turn into "wait for ever". A
    branch that its heir harms goes back to the child, which is kept for it. So no point's value falls.
    """
    ahead = layer.law.discount / (1 - layer.law.discount)
    which, level, count = survey.which, layer.points.level[survey.which], len(layer.nodes.level)
    heir, new = np.arange(count), count + np.arange(len(which))
    heir[layer.points.node[which]] = new
    layer.points.node[which] = new
    layer.nodes = joined(layer.nodes, Nodes(level, heir[survey.child], layer.vectors(level, survey.child)))
    child, allowance = layer.nodes.child[count:], _allowance(layer)
    margin = tolerance * (1 - layer.law.discount) / max(child.shape[1], 1)
    while True:
        harmed = layer.worth(which, survey.child) > layer.worth(which, child) + margin
        child[harmed] = survey.child[harmed]
        for _ in range(SWEEPS):
            old = layer.nodes
            layer.nodes = old._replace(vector=layer.vectors(old.level, old.child))
            if now() >= layer.deadline:
                break
        change = ahead * (layer.nodes.vector - old.vector)
        if np.ptp(change) <= tolerance or not next(allowance, False):
            break
    layer.nodes.vector[:] += change.min()
    keep = _in_use(layer)
    spend(work.CALL + work.WRITTEN * (layer.nodes.vector.size + layer.nodes.child.size))
    number = keep.cumsum() - 1
    layer.nodes = Nodes(layer.nodes.level[keep], number[layer.nodes.child[keep]], layer.nodes.vector[keep])
    layer.points.node[:] = number[layer.points.node]


def _in_use(layer: Layer) -> Array:
    """Which nodes belong to a point, are the best for some known hidden state, or descend from one of those."""
    nodes, own = layer.nodes, layer.points.node
    best, best_own = np.full((2, *layer.law.reward.shape), -np.inf)
    np.maximum.at(best, nodes.level, nodes.vector)
    np.maximum.at(best_own, nodes.level[own], nodes.vector[own])
    best[best == best_own] = np.inf  # where a point's own node is as good as any, no other is needed
    reached = (nodes.vector == best[nodes.level]).any(axis=1)
    reached[own] = True
    keep = np.zeros(len(reached), bool)
    while (new := reached & ~keep).any():
        keep |= new
        reached[nodes.child[new]] = True
    return keep


def _allowance(layer: Layer) -> Iterator[bool]:
    """Leave to go on, shared by a function's loops. It ends at the deadline, or when any error has shrunk by e**-60."""
    for _ in range(math.ceil(60 / (1 - layer.law.discount))):
        if now() >= layer.deadline:
            return
        yield True
