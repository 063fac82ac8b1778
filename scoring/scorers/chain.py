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
from stockgym.models.tabular import Tabular
from stockgym.policy import Policy

TOLERANCE = 1e-10
"""As a share of the largest completely observed value."""
BUDGET = 12_000_000
"""The most numbers of state that are worked out before the chain is called too large."""
UNCUT = 20_000
UNLIKELY = 1e-20
IMPOSSIBLE = 1e-200
"""A new node needs a path whose discounted chance is above IMPOSSIBLE, or once there are UNCUT nodes, UNLIKELY."""

Edges = tuple[Ints, Ints, Floats]
"""Sources, targets (-1 where the chain was cut) and discounted chances."""


def exact_loss(model: Tabular, policy: Policy, values: ObservedValues) -> float | None:
    """For a policy that is not random. None if its memory is not an array, or its chain is too large."""
    listed = _list_chain(model, policy, values)
    if listed is None:
        return None
    waves, edges = listed
    regrets = np.concatenate(waves)
    sources, targets, chances = map(np.concatenate, zip(*edges, strict=True))
    cut = targets < 0
    count = len(regrets)
    inflow = sparse.csc_array((chances[~cut], (targets[~cut], sources[~cut])), shape=(count, count))
    start = np.pad(model.starts()[1], (0, count - len(waves[0])))
    visits = np.atleast_1d(spsolve(sparse.eye_array(count, format="csc") - inflow, start))
    unaccounted = visits[sources[cut]] @ chances[cut] * values.worst_loss
    if unaccounted > TOLERANCE * abs(values.by_stock).max():
        return None
    return float(visits @ regrets)


def zero_memory_rule(model: Tabular, policy: Policy) -> Ints | None:
    """The policy's action for each reading, if it goes by nothing else. Such a rule needs no chain listed."""
    if model.tables.readings is None or model.observation != "raw" or model.horizon:
        return None
    every = np.array(list(np.ndindex(*model.observation_space.high.astype(int) + 1)), np.float32)
    every = every[(every < len(model.tables.prior)).all(axis=1)]
    readings = model.read(every).belief.argmax(axis=1)
    rule = np.zeros(len(model.tables.prior), np.int64)
    try:
        actions, memory = model.decide(policy, every.copy(), None)
    except Exception:  # it need not cope with what it never meets; the chain will raise any error that matters
        return None
    rule[readings] = actions
    return rule if memory is None and np.array_equal(actions, rule[readings]) else None


def _list_chain(model: Tabular, policy: Policy, values: ObservedValues) -> tuple[list[Floats], list[Edges]] | None:
    """The nodes' regrets, in *waves* of those that are first reached in one period, and the edges.

    The policy gets copies, which it may change.
    """
    state, weight = model.starts()
    memory = None
    budget = BUDGET
    observations = model.observe(state)
    nodes = {key: node for node, key in enumerate(_keys(model, state, observations, memory))}
    waves: list[Floats] = []
    edges: list[Edges] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    while len(state):
        every = np.arange(len(state))
        actions, kept = model.decide(policy, observations[every], _take(memory, every))
        if not _is_listable(kept, len(state)) or len(state) * len(model.tables.prior) ** 2 > 8 * BUDGET:
            return None
        stock, hidden, _ = model.locate(state)
        regrets = values.regret(len(waves), stock, model.levels(state, actions))[every, hidden]
        waves.append(regrets)
        if len(waves) == model.horizon:
            break

        rows, shocks, chances = model.branches(state, actions)
        budget -= len(rows) * state.shape[1]
        if budget < 0:
            return None
        known = len(nodes)
        sources = known - len(state) + rows
        state = model.step(state[rows], actions[rows], shocks)[0]
        observations = model.observe(state)
        memory = _take(kept, rows)
        weight = model.discount * weight[rows] * chances
        likely = weight > (IMPOSSIBLE if known < UNCUT else UNLIKELY)
        pairs = zip(_keys(model, state, observations, memory), likely.tolist(), strict=True)
        targets = np.array([nodes.setdefault(key, len(nodes)) if add else nodes.get(key, -1) for key, add in pairs])
        edges.append((sources, targets, model.discount * chances))

        into_new = np.flatnonzero(targets >= known)
        new = into_new[np.unique(targets[into_new], return_index=True)[1]]
        state = state[new]
        observations = observations[new]
        memory = _take(memory, new)
        weight = np.bincount(targets[into_new] - known, weight[into_new]).astype(float)
    return waves, edges


def _take(memory: Array | None, rows: Ints) -> Any:
    return None if memory is None else memory[rows]


def _is_listable(memory: object, count: int) -> bool:
    return memory is None or (
        isinstance(memory, np.ndarray) and memory.shape[:1] == (count,) and memory.dtype != object
    )


def _keys(model: Tabular, state: Floats, observations: Observations, memory: Array | None) -> list[bytes]:
    stock, hidden, _ = model.locate(state)
    parts = [stock, hidden, observations] + ([] if memory is None else [memory])
    rows = np.hstack([np.ascontiguousarray(part).reshape(len(state), -1).view(np.uint8) for part in parts])
    keys: list[bytes] = rows.view(f"V{rows.shape[1]}").ravel().tolist()
    return keys
