"""The policies that solvers return: they choose the level that looks best by the solver's alpha vectors."""

from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.observed import ObservedValues
from stockgym.models.tabular import Situation, Tabular
from stockgym.policy import Policy
from stockgym.tables import Tables

BLOCK = 2**17
"""The most products of a belief and a vector that are held at once."""


class SortedVectors(NamedTuple):
    """One period's alpha vectors, sorted by level."""

    starts: Ints
    """[level]: its first column."""
    columns: Floats
    """[hidden, vector]"""

    def q_values(self, belief: Floats) -> Floats:
        """[row, level]: the value of each level's best vector at `belief[row]`."""
        return np.asarray(np.maximum.reduceat(belief @ self.columns, self.starts, axis=1))

    def blocks_for(self, rows: int) -> int:
        """Into how many blocks to split this many beliefs."""
        return 1 + rows * int(self.columns.shape[1]) // BLOCK


class VectorPolicy(Policy):
    """The policy that is greedy on alpha vectors: it maximises entry(stock, level) + belief . alpha.

    Args:
        model: The model whose observations it reads.
        tables: The tables that the vectors are for: the model's, or those of its K design.
        vectors: For each period, `level[vector]` and `alpha[vector, hidden]`. Every level has at least one. Without a
            horizon there is one period.
        observation: The kind of observation that it takes.
    """

    def __init__(
        self, model: Tabular, tables: Tables, vectors: list[tuple[Ints, Floats]], observation: str = "belief"
    ) -> None:
        self.model = model.showing(observation)
        self.tables = tables
        self.observation = observation
        self.observation_space = self.model.observation_space
        self.periods: list[SortedVectors] = []
        for levels, alpha in vectors:
            order = np.argsort(levels, kind="stable")
            _, starts = np.unique(levels[order], return_index=True)
            self.periods.append(SortedVectors(starts=starts, columns=alpha[order].T.copy()))

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        return self.choose(self.model.read(observations)), None

    def choose(self, situation: Situation) -> Array:
        """The environment's action for each row of `situation`."""
        # Many episodes share a situation, and there can be thousands of vectors to try for each.
        rows = np.ascontiguousarray(np.column_stack(situation))
        row_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
        _, distinct, inverse = np.unique(row_bytes, return_index=True, return_inverse=True)
        levels = self._best_levels(Situation._make(part[distinct] for part in situation))
        return np.asarray(self.tables.actions[levels[inverse]])

    def values(self, period: int, stock: Ints, belief: Floats) -> Floats:
        """[row]: the vectors' value at `stock[row]` and `belief[row]`. It scales with the belief's sum."""
        vectors = self.periods[period]
        values = []
        for block in np.array_split(np.arange(len(stock)), vectors.blocks_for(len(stock))):
            entry = self.tables.entry[stock[block]]
            mass = belief[block].sum(axis=1, keepdims=True)
            by_level = vectors.q_values(belief[block]) + np.nan_to_num(entry, neginf=0) * mass
            values.append(by_level.max(axis=1, where=np.isfinite(entry), initial=-np.inf))
        return np.concatenate(values)

    def _best_levels(self, situation: Situation) -> Ints:
        chosen = np.empty(len(situation.stock), np.int64)
        for period in np.unique(situation.period):
            vectors = self.periods[period]
            rows = np.flatnonzero(situation.period == period)
            for block in np.array_split(rows, min(len(rows), vectors.blocks_for(len(rows)))):
                by_level = vectors.q_values(situation.belief[block]) + self.tables.entry[situation.stock[block]]
                chosen[block] = by_level.argmax(axis=1)
        return chosen


def observed_policy(model: Tabular, values: ObservedValues, observation: str = "state") -> VectorPolicy:
    """The completely observed optimum, applied to one kind of observation.

    With `state` it sees the hidden state, and with `belief` it is the QMDP policy.
    """
    levels = np.arange(values.by_level.shape[1])
    return VectorPolicy(model, values.tables, [(levels, vectors) for vectors in values.by_level], observation)
