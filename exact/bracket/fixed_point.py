"""The two bounds without a horizon, where a layer follows itself and each bound is a fixed point.

Each is iterated until its last change d is nearly the same everywhere. The fixed point then lies within
discount / (1 - discount) * [min d, max d] of the last iterate (MacQueen 1966). The values are moved to the safe end of
that range, so they are bounds however early the iteration stops.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from stockgym.arrays import Array
from stockgym.clock import now, spend
from stockgym.exact.bracket import work
from stockgym.exact.bracket.layer import Layer
from stockgym.exact.bracket.lower import Comparison
from stockgym.exact.bracket.points import Nodes, joined

SWEEPS = 6
"""How many sweeps run between checks."""
EVALUATION_SHRINK = 30
"""A policy is evaluated until MacQueen's range is this many times narrower, and is then improved."""
MOST_E_FOLDS = 60
"""An iteration gives up once discounting alone has shrunk any error by exp(-MOST_E_FOLDS)."""


def solve_upper(layer: Layer, tolerance: float) -> Any:
    """Set the upper values to the optimum of the mixes' MDP, by modified policy iteration (Puterman and Shin 1978).

    Returns:
        The optimistic policy's discounted chain, a sparse [point, point] matrix.
    """
    tail_weight = layer.law.discount / (1 - layer.law.discount)
    values = layer.points.upper
    every_point = np.arange(len(layer))
    allowance = _allowance(layer)
    while True:
        # Improve the policy.
        reward, chain = layer.optimistic_step(every_point)
        new = reward + chain @ values
        tail = tail_weight * (new - values)
        if np.ptp(tail) <= tolerance or not next(allowance, False):
            values[:] = new + tail.max()
            return chain

        # Evaluate it in part.
        goal = max(tolerance / 2, np.ptp(tail) / EVALUATION_SHRINK)
        for _ in allowance:
            for _ in range(SWEEPS):
                old = new
                new = reward + chain @ old
            spend(work.LIGHT_CALL + SWEEPS * work.SPARSE * chain.nnz)
            tail = tail_weight * (new - old)
            if np.ptp(tail) <= goal:
                break
        values[:] = new + tail.max()


def improve_controller(layer: Layer, comparison: Comparison, tolerance: float) -> None:
    """One step of policy iteration: give the compared points new nodes with their best children, and evaluate.

    A branch is tied to the new node that replaces the child that it chose, so that one evaluation carries the gains
    round all cycles. But a replacement is better only at its own point: "wait, then order more" can turn into "wait for
    ever". A branch that it harms goes back to the old child, which is kept for it. So no point's value falls.
    """
    discount = layer.law.discount
    tail_weight = discount / (1 - discount)
    which = comparison.which
    old_count = len(layer.nodes.level)
    _add_replacements(layer, comparison)

    child = layer.nodes.child[old_count:]  # a view, so that changing it changes the new nodes
    margin = tolerance * (1 - discount) / max(child.shape[1], 1)
    allowance = _allowance(layer)
    while True:
        harmed = layer.child_values(which, comparison.child) > layer.child_values(which, child) + margin
        child[harmed] = comparison.child[harmed]
        for _ in range(SWEEPS):
            old = layer.nodes
            layer.nodes = old._replace(alpha=layer.alpha_vectors(old.level, old.child))
            if now() >= layer.deadline:
                break
        tail = tail_weight * (layer.nodes.alpha - old.alpha)
        if np.ptp(tail) <= tolerance or not next(allowance, False):
            break
    layer.nodes.alpha[:] += tail.min()
    _drop_unused_nodes(layer)


def _add_replacements(layer: Layer, comparison: Comparison) -> None:
    """Give each compared point a new node, whose children are the replacements of the best children found."""
    which = comparison.which
    old_count = len(layer.nodes.level)
    new = old_count + np.arange(len(which))
    replacement = np.arange(old_count)
    replacement[layer.points.node[which]] = new
    layer.points.node[which] = new

    level = layer.points.level[which]
    alpha = layer.alpha_vectors(level, comparison.child)
    layer.nodes = joined(layer.nodes, Nodes(level=level, child=replacement[comparison.child], alpha=alpha))


def _drop_unused_nodes(layer: Layer) -> None:
    """Keep only the nodes in use, and renumber them."""
    nodes = layer.nodes
    keep = _in_use(layer)
    spend(work.CALL + work.WRITTEN * (nodes.alpha.size + nodes.child.size))
    number = keep.cumsum() - 1
    layer.nodes = Nodes(level=nodes.level[keep], child=number[nodes.child[keep]], alpha=nodes.alpha[keep])
    layer.points.node[:] = number[layer.points.node]


def _in_use(layer: Layer) -> Array:
    """[node]: whether it belongs to a point, is the best at some corner, or descends from one of those."""
    nodes = layer.nodes
    own = layer.points.node
    best = np.full(layer.law.reward.shape, -np.inf)
    best_own = best.copy()
    np.maximum.at(best, nodes.level, nodes.alpha)
    np.maximum.at(best_own, nodes.level[own], nodes.alpha[own])
    best[best == best_own] = np.inf  # where a point's own node is as good as any, no other is needed
    reached = (nodes.alpha == best[nodes.level]).any(axis=1)
    reached[own] = True

    keep = np.zeros(len(reached), bool)
    frontier = reached.copy()
    while frontier.any():
        keep |= frontier
        reached[nodes.child[frontier]] = True
        frontier = reached & ~keep
    return keep


def _allowance(layer: Layer) -> Iterator[bool]:
    """Yields True for each step that an iteration may still take. Nested loops share one."""
    for _ in range(math.ceil(MOST_E_FOLDS / (1 - layer.law.discount))):
        if now() >= layer.deadline:
            return
        yield True
