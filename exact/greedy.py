"""The policies that solvers return: they choose the level that looks best by the solver's values."""

from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact.observed import ObservedValues
from stockgym.models.tabular import Situation, Tabular
from stockgym.policy import Policy
from stockgym.tables import Tables

BLOCK = 2**17
"""The most products of a belief and a vector that are held at once."""


class VectorPolicy(Policy):
    """Greedy on gamma vectors: for each period, their levels and the vectors. Every level has at least one."""

    def __init__(
        self, model: Tabular, tables: Tables, vectors: list[tuple[Ints, Floats]], observation: str = "belief"
    ) -> None:
        self.model, self.tables = model.showing(observation), tables
        self.observation, self.observation_space = observation, self.model.observation_space
        self.periods = []
        for levels, rows in vectors:
            order = np.argsort(levels, kind="stable")
            self.periods.append((np.unique(levels[order], return_index=True)[1], rows[order].T.copy()))

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        return self.choose(self.model.read(observations)), None

    def choose(self, situation: Situation) -> Array:
        # Many episodes share a situation, and there can be thousands of vectors to try for each.
        rows = np.ascontiguousarray(np.column_stack(situation))
        _, distinct, inverse = np.unique(
            rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True
        )
        return np.asarray(
            self.tables.actions[self._best_levels(Situation._make(part[distinct] for part in situation))[inverse]]
        )

    def values(self, period: int, stock: Ints, belief: Floats) -> Floats:
        """By the vectors. A belief need not sum to 1, and its value scales with it."""
        (starts, vectors), values = self.periods[period], []
        for rows in np.array_split(np.arange(len(stock)), 1 + len(stock) * vectors.shape[1] // BLOCK):
            entry, weight = self.tables.entry[stock[rows]], belief[rows].sum(axis=1, keepdims=True)
            best = np.maximum.reduceat(belief[rows] @ vectors, starts, axis=1) + np.nan_to_num(entry, neginf=0) * weight
            values.append(best.max(axis=1, where=np.isfinite(entry), initial=-np.inf))
        return np.concatenate(values)

    def _best_levels(self, situation: Situation) -> Ints:
        chosen = np.empty(len(situation.stock), np.int64)
        for period in np.unique(situation.period):
            starts, vectors = self.periods[period]
            rows = np.flatnonzero(situation.period == period)
            for block in np.array_split(rows, min(len(rows), 1 + len(rows) * vectors.shape[1] // BLOCK)):
                best = np.maximum.reduceat(situation.belief[block] @ vectors, starts, axis=1)
                chosen[block] = (best + self.tables.entry[situation.stock[block]]).argmax(axis=1)
        return chosen


def observed_policy(model: Tabular, values: ObservedValues, observation: str = "state") -> VectorPolicy:
    """The completely observed optimum, applied to one kind of observation. With `state` it sees the hidden state."""
    levels = np.arange(values.by_level.shape[1])
    return VectorPolicy(model, values.tables, [(levels, vectors) for vectors in values.by_level], observation)
