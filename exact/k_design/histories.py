"""The finite-history form (Algorithms 3 and 6): a value for each history since the demand was last seen.

A history counts only through its belief, so those with the same belief are merged. After the last sell-out allowed, the
forced level reveals the demand. Values there are linear for each such level, so those histories need no listing.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from stockgym.arrays import Array, Floats, Ints
from stockgym.clock import now, spend
from stockgym.errors import TooLargeError
from stockgym.exact.k_design.counted import stock_index
from stockgym.exact.k_design.recursion import ENTRY_SECONDS, MEND, Recursion
from stockgym.models.tabular import Situation, Tabular

MAX_NUMBERS = 30_000_000
"""The most numbers in the successors of one count's histories, and the most choices kept for a horizon."""
SORTING_SECONDS = 1e-7
"""Nominal seconds for each number in the beliefs that are merged."""


class Layer(NamedTuple):
    """The beliefs at one count, with the corners first, and where each goes after each outcome that hides demand."""

    beliefs: Floats
    chance: Floats  # [belief, outcome]
    child: Ints  # [belief, outcome]


class Choices(NamedTuple):
    levels: list[Array]  # for each count up to K: [belief, stock]
    forced: Floats  # [level, hidden]: the values at count K + 1


class Histories(Recursion[Choices]):
    def __init__(self, model: Tabular, k: int, deadline: float) -> None:
        super().__init__(model, k, deadline)
        tables, outcomes, corners = self.tables, self.tables.outcomes, np.eye(len(self.tables.prior))
        self.stock = outcomes.stock[self.hiding]
        self.ahead = tables.moves[outcomes.move[self.hiding]] * outcomes.likelihood[self.hiding, None]
        """[outcome, hidden, next hidden]"""
        self.of_level = tables.discount * (outcomes.level[self.hiding, None] == np.arange(len(tables.reward)))
        self.layers, beliefs, held = [], corners, 0
        for count in range(k + 1):
            held += len(beliefs) * len(tables.entry) * (tables.horizon or 1)
            if max(held, len(beliefs) * len(self.hiding) * len(corners)) > MAX_NUMBERS:
                mend = f"give k at most {count - 1}, or {MEND}" if count else MEND
                raise TooLargeError(f"{len(beliefs):,} histories of {count} sell-outs are too many; {mend}")
            if count == k:
                break
            if now() >= deadline:
                raise TooLargeError(f"the time ran out before any bound; give more --seconds, or {MEND}")
            successors = np.einsum("ni,oij->noj", beliefs, self.ahead)
            chance = successors.sum(axis=2)
            found = np.vstack([corners, successors[chance > 0] / chance[chance > 0, None]])
            _, first, same = np.unique(found.round(13), axis=0, return_index=True, return_inverse=True)
            spend(SORTING_SECONDS * found.size)
            child = np.zeros(chance.shape, np.int64)
            child[chance > 0] = np.argsort(np.argsort(first))[same.ravel()[len(corners) :]]
            self.layers.append(Layer(beliefs, chance, child))
            beliefs = found[np.sort(first)]
        self.beliefs = [*(layer.beliefs for layer in self.layers), beliefs]

    def periods(self) -> Iterator[tuple[Floats, Choices]]:
        known, size = self.final, len(self.tables.prior)
        values, forced = [np.tile(known[0, :, 0], (len(beliefs), 1)) for beliefs in self.beliefs], None
        while True:
            later = [
                layer.chance * following[layer.child, self.stock]
                for layer, following in zip(self.layers, values[1:], strict=True)
            ]
            later.append(self._after_the_last_sell_out(forced))
            values, levels = [], []
            for count, beliefs in enumerate(self.beliefs):
                worth = beliefs @ self.settled(known, count).T + later[count] @ self.of_level
                best, level = self._best(count, worth)
                spend(ENTRY_SECONDS * (later[count].size + worth.size * len(self.tables.entry)))
                values.append(best)
                levels.append(level)
            forced = self.settled(known, self.k + 1)
            known = np.array([best[:size].T for best in (*values, self._best(self.k + 1, forced.T)[0])])
            yield known, Choices(levels, forced)

    def _after_the_last_sell_out(self, forced: Floats | None) -> Floats:
        """[belief, outcome]: the chance times the value, at count K. `forced` is None after the last period."""
        if forced is None:
            return np.asarray(self.beliefs[-1] @ (self.ahead.sum(axis=2).T * self.final[0, self.stock, 0]))
        entry, best = self.entry[-1, self.stock], np.full((len(self.beliefs[-1]), len(self.stock)), -np.inf)
        for level in np.flatnonzero(np.isfinite(entry).any(axis=0)):
            # Where the stock rules this level out, the stock's highest takes its place.
            usable = np.where(np.isfinite(entry[:, level]), level, entry.shape[1] - 1)
            vectors = forced[usable] + entry[np.arange(len(entry)), usable, None]
            np.maximum(best, self.beliefs[-1] @ np.einsum("oij,oj->io", self.ahead, vectors), out=best)
        return best

    def _best(self, count: int, worth: Floats) -> tuple[Floats, Array]:
        """From `worth[belief, level]`, the value and the level by belief and stock. A count needs a sold-out stock."""
        values, levels = np.zeros((2, len(worth), len(self.tables.entry)))
        for stock in self.sold_out if count else range(len(self.tables.entry)):
            total = worth + self.entry[count, stock]
            levels[:, stock] = level = total.argmax(axis=1)
            values[:, stock] = total[np.arange(len(total)), level]
        return values, levels.astype(np.int16)

    @cached_property
    def _trees(self) -> list[KDTree]:
        return [KDTree(beliefs) for beliefs in self.beliefs]

    def choose(self, plans: list[Choices], situation: Situation) -> Array:
        first = np.unique(stock_index(self.tables, self.k), return_index=True)[1]
        counts, stock = np.divmod(first[situation.stock], len(self.tables.entry))
        levels = np.empty(len(stock), np.int64)
        for period, count in np.unique(np.column_stack([situation.period, counts]), axis=0):
            rows = (situation.period == period) & (counts == count)
            plan, belief = plans[period], situation.belief[rows]
            if count <= self.k:
                levels[rows] = plan.levels[count][self._trees[count].query(belief)[1], stock[rows]]
            else:
                levels[rows] = (belief @ plan.forced.T + self.entry[count, stock[rows]]).argmax(axis=1)
        return np.asarray(self.tables.actions[levels])
