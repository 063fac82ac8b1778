"""Exact evaluation, by listing the Markov chain that a policy makes.

A node is a stock, a hidden state, an observation and the policy's memory. The policy's loss against the completely
observed values is the sum of each node's regret times its discounted visits, which one linear solve gives.

Beliefs can go on changing through an endless run of sell-outs. Such a chain is cut where it has become too unlikely
to matter, and the result stands only if what was cut provably changes it by less than `TOLERANCE`.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.observed import ObservedValues
from stockgym.models import Model
from stockgym.policy import Policy

TOLERANCE = 1e-10
"""As a share of the largest completely observed value."""
BUDGET = 12_000_000
"""The most numbers of state that are worked out before the chain is called too large."""
UNCUT, UNLIKELY = 20_000, 1e-20
"""Once there are UNCUT nodes, a new one needs a path with a discounted chance above UNLIKELY."""
PROBES = 16_384
"""How many repeated questions test that the policy is not random, at first."""


def exact_loss(model: Model, policy: Policy, values: ObservedValues) -> float | None:
    """None if the policy is random, its memory is not an array, or its chain is too large."""
    state, memory, weight = model.start(1), None, np.ones(1)
    observations, first, depth, budget = model.observe(state), 0, 0, BUDGET
    nodes = {_keys(model, state, observations, memory)[0]: 0}
    regrets, edges = [], []
    while len(state):
        answer = _decide(model, policy, observations, memory, PROBES // (1 + depth))
        if answer is None or len(state) * len(model.tables.prior) ** 2 > 8 * BUDGET:
            return None
        actions, memory = answer
        stock, hidden, _ = model.locate(state)
        regrets.append(values.regret(depth, stock, model.levels(state, actions))[np.arange(len(state)), hidden])
        if (depth := depth + 1) == model.horizon:
            break
        rows, shocks, chances = model.branches(state)
        if (budget := budget - len(rows) * state.shape[1]) < 0:
            return None
        state = model.step(state[rows], actions[rows], shocks)[0]
        observations, weight = model.observe(state), model.discount * weight[rows] * chances
        memory = None if memory is None else memory[rows]

        known, keys = len(nodes), _keys(model, state, observations, memory)
        kept = (weight > UNLIKELY) | (known < UNCUT)
        pairs = zip(keys, kept.tolist(), strict=True)
        targets = np.array([nodes.setdefault(key, len(nodes)) if keep else nodes.get(key, -1) for key, keep in pairs])
        edges.append((first + rows, targets, model.discount * chances))

        is_new = np.flatnonzero(targets >= known)
        new = is_new[np.unique(targets[is_new], return_index=True)[1]]
        state, observations, memory = state[new], observations[new], None if memory is None else memory[new]
        weight, first = np.bincount(targets[is_new] - known, weight[is_new]).astype(float), known
    return _solve(np.concatenate(regrets), edges, values)


def _solve(regrets: Floats, edges: list[tuple[Ints, Ints, Floats]], values: ObservedValues) -> float | None:
    if not edges:
        return float(regrets[0])
    sources, targets, chances = map(np.concatenate, zip(*edges, strict=True))
    cut, count = targets < 0, len(regrets)
    inflow = sparse.csc_array((chances[~cut], (targets[~cut], sources[~cut])), shape=(count, count))
    visits = np.atleast_1d(spsolve(sparse.eye_array(count, format="csc") - inflow, 1.0 * (np.arange(count) == 0)))
    unaccounted = visits[sources[cut]] @ chances[cut] * values.worst_loss
    return float(visits @ regrets) if unaccounted <= TOLERANCE * abs(values.by_stock).max() else None


def _decide(
    model: Model, policy: Policy, observations: Observations, memory: Array | None, probes: int
) -> tuple[Ints, Array | None] | None:
    """The policy's actions and memory, or None unless it gives the same when asked again in another order."""

    def ask(rows: Ints) -> tuple[Ints, Any]:
        actions, kept = policy.act(observations[rows], None if memory is None else memory[rows])
        return model.checked_actions(actions, len(rows)), kept

    count = len(observations)
    actions, kept = ask(np.arange(count))
    if kept is not None and not (isinstance(kept, np.ndarray) and kept.shape[:1] == (count,) and kept.dtype != object):
        return None
    kept = None if kept is None else kept.copy()
    rows = np.arange(max(count, probes))[::-1] % count
    again, kept_again = ask(rows)
    same = np.array_equal(actions[rows], again) and (kept is None or np.array_equal(kept[rows], kept_again))
    return (actions, kept) if same else None


def _keys(model: Model, state: Floats, observations: Observations, memory: Array | None) -> list[bytes]:
    stock, hidden, _ = model.locate(state)
    parts = [stock, hidden, observations] + ([] if memory is None else [memory])
    rows = np.hstack([np.ascontiguousarray(part).reshape(len(state), -1).view(np.uint8) for part in parts])
    keys: list[bytes] = rows.view(f"V{rows.shape[1]}").ravel().tolist()
    return keys
