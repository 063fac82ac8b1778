"""Paths of an item's demand, drawn from its forecast, on which an ageing shelf is simulated.

Time is cut into *pieces*: at the end of each period, and wherever an order is placed, arrives or expires. The draws are
scrambled Sobol' points, which are always the same, so the same file always gets the same order.
"""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.planning.splitting import moments, part_of_period
from stockgym.planning.terms import DIGITS

MOST_PATHS = 2048
SOBOL_PIECES = 32
"""Later pieces matter less to the next order, and their draws are only stratified one by one."""


class Laws(NamedTuple):
    """The laws of demand in the coming periods, of which many may be alike."""

    table: Floats
    """[kind, state, demand in steps]"""
    kinds: Ints
    """[period]: its row of the table."""
    step: int
    """The counts in one step."""
    chain: Floats
    """[state, next state]"""


def cut_time(times: Iterable[float], horizon: float) -> Floats:
    """[piece + 1]: the edges of the pieces up to a horizon, with one at each of these times that lies before it."""
    edges = np.unique(np.round([*range(math.ceil(horizon)), *times, horizon], DIGITS))
    return np.asarray(edges[(edges >= 0) & (edges <= round(horizon, DIGITS))], float)


class DemandPaths:
    """Some paths of demand, in counts, and what someone who watches each would expect of it.

    Args:
        laws: The forecast.
        belief: [state], in the first period.
        edges: [piece + 1], from `cut_time`.
        count: How many paths, a power of 2. Any first power of 2 among them is a balanced sample too.

    Attributes:
        demands: [piece, path]
        mean: [piece], the mean demand under the forecast.
    """

    def __init__(self, laws: Laws, belief: Floats, edges: Floats, count: int) -> None:
        self.chain = laws.chain
        self._ends_period: Array = edges[1:] % 1 == 0
        table, kinds = _laws_of_pieces(laws, edges)
        self._means = laws.step * moments(table)[0][kinds]

        pieces = len(kinds)
        draws = _uniforms(2 ** math.ceil(math.log2(max(pieces, SOBOL_PIECES))), count)
        self._beliefs = np.ones((pieces, count, len(belief)))
        steps = _drawn(table, kinds, self._ends_period, belief, laws.chain, draws, self._beliefs)
        self.demands: Floats = laws.step * steps
        self.mean = np.empty(pieces)
        for piece in range(pieces):
            self.mean[piece] = belief @ self._means[piece]
            if self._ends_period[piece]:
                belief = belief @ laws.chain

    def expected(self, starts: Ints, span: int) -> Floats:
        """[start, piece from there, path]: the mean demand, given the path's demand before each of some pieces."""
        by_state = np.empty((len(starts), span, len(self.chain)))
        ahead = self._means
        for offset in range(span):
            by_state[:, offset] = ahead[starts]
            following = np.vstack([ahead[1:], np.zeros(len(self.chain))])
            ahead = np.where(self._ends_period[:, None], following @ self.chain.T, following)
        return np.asarray(by_state @ self._beliefs[starts].transpose(0, 2, 1))


def _laws_of_pieces(laws: Laws, edges: Floats) -> tuple[Floats, Ints]:
    """The laws that the pieces have, as [kind, state, demand], and each piece's kind."""
    wholes = laws.kinds[edges[:-1].astype(np.int64)]
    pairs, kinds = np.unique(np.column_stack([wholes, np.diff(edges).round(DIGITS)]), axis=0, return_inverse=True)
    table = laws.table[pairs[:, 0].astype(np.int64)]
    for kind in np.flatnonzero(pairs[:, 1] < 1):
        table[kind] = part_of_period(table[kind], pairs[kind, 1])
    return table, kinds.ravel()


@cache
def _uniforms(pieces: int, count: int) -> Floats:
    """[piece, use, path]: for the demand, and for the hidden state."""
    from scipy.stats import qmc  # It is slow to import, and only an item with a shelf life needs it.

    rng = np.random.default_rng(0)
    near = qmc.Sobol(2 * SOBOL_PIECES, seed=rng).random(count).T
    strata = rng.permuted(np.tile(np.arange(count), (2 * (pieces - SOBOL_PIECES), 1)), axis=1)
    far = (strata + rng.random(strata.shape)) / count
    return np.ascontiguousarray(np.vstack([near, far]).reshape(pieces, 2, count))


@compiled
def _drawn(
    table: Floats, kinds: Ints, ends_period: Array, first: Floats, chain: Floats, draws: Floats, beliefs: Floats
) -> Floats:
    """[piece, path]: the demand in steps. `beliefs[piece, path, state]` gets the filter's, before each piece."""
    states = len(first)
    count = draws.shape[2]
    demands = np.empty((len(kinds), count))
    hidden = np.zeros(count, np.int64)
    at_most = np.empty(table.shape[1:])
    moves = np.empty((states + 1, states))  # the last row leads to the first period
    moves[states] = first.cumsum()
    for state in range(states):
        moves[state] = chain[state].cumsum()
    for path in range(count):
        hidden[path] = _inverse(moves, states, draws[0, 1, path])
        for state in range(states):
            beliefs[0, path, state] = first[state]

    seen = np.empty(states)
    for piece in range(len(kinds)):
        laws = table[kinds[piece]]
        for state in range(states):
            at_most[state] = laws[state].cumsum()
        for path in range(count):
            demand = _inverse(at_most, hidden[path], draws[piece, 0, path])
            demands[piece, path] = demand
            if states == 1 or piece + 1 == len(kinds):
                continue
            total = 0.0
            for state in range(states):
                seen[state] = beliefs[piece, path, state] * laws[state, demand] + 1e-300
                total += seen[state]
            for state in range(states):
                seen[state] /= total
                beliefs[piece + 1, path, state] = 0.0 if ends_period[piece] else seen[state]
            if ends_period[piece]:
                hidden[path] = _inverse(moves, hidden[path], draws[piece + 1, 1, path])
                for state in range(states):
                    for after in range(states):
                        beliefs[piece + 1, path, after] += seen[state] * chain[state, after]
    return demands


@exact_helper
def _inverse(at_most: Floats, row: int, uniform: float) -> int:
    """The first place in a row of cumulative chances that is above a uniform draw."""
    low = 0
    high = at_most.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if at_most[row, middle] > uniform:
            high = middle
        else:
            low = middle + 1
    return low
