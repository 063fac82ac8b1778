"""The gamma-vector forms. With a count of sell-outs, a stock's value is the maximum of a set of vectors.

The thesis's H2 carries such sets back one period, and one count. Its H1 does the same for count 0, where the demand is
known, so that only the corners are needed. The thesis numbers the sets the other way: count c is its K + 1 - c.
"""

from abc import ABC
from collections import deque
from collections.abc import Iterator

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.exact.gamma import add_outcomes, choose_levels
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.k_design.recursion import MEND, Recursion
from stockgym.exact.pruning import Pruner
from stockgym.exact.solution import ROUNDING
from stockgym.models.tabular import Situation, Tabular

MAX_VECTORS = 500

Sets = list[Floats]
"""Vectors for each stock, or for each level."""


class _VectorForm(Recursion[list[Sets]], ABC):
    """A plan is each count's vectors by level."""

    def __init__(self, model: Tabular, k: int, deadline: float) -> None:
        super().__init__(model, k, deadline)
        self.pruner = Pruner(ROUNDING * self.scale, MAX_VECTORS, deadline, f"give a smaller k, or {MEND}")
        self.final_sets: Sets = list(self.final[0, :, None])
        self.greedy: VectorPolicy | None = None

    def h1(self, known: Floats, sets: Sets) -> Sets:
        """Each level's best vector at each corner, at count 0. `sets` are the next period's at count 1."""
        tables, outcomes = self.tables, self.tables.outcomes
        vectors = np.repeat(self.settled(known, 0)[:, None], len(tables.prior), axis=1)
        for row in self.hiding:
            carried = (sets[outcomes.stock[row]] * outcomes.likelihood[row]) @ tables.moves[outcomes.move[row]].T
            vectors[outcomes.level[row]] += tables.discount * carried[carried.argmax(axis=0)]
        return list(vectors)

    def h2(self, count: int, known: Floats, sets: Sets) -> tuple[Sets, Sets]:
        """The vectors by level and by stock at this count. `sets` are the next period's at the next count."""
        hiding = self.hiding if count <= self.k else self.hiding[:0]
        by_level, _ = add_outcomes(self.tables, hiding, self.settled(known, count), sets, self.pruner)
        chosen, _ = choose_levels(self.entry[count, self.sold_out], by_level, self.pruner)
        by_stock = self.final_sets.copy()
        for stock, vectors in zip(self.sold_out, chosen, strict=True):
            by_stock[stock] = vectors
        return by_level, by_stock

    def at_corners(self, count: int, by_level: Sets) -> Floats:
        """`known[count]`."""
        best = np.array([vectors.max(axis=0) for vectors in by_level])
        return np.asarray((self.entry[count, :, :, None] + best).max(axis=1))

    def choose(self, plans: list[list[Sets]], situation: Situation) -> Array:
        if self.greedy is None:
            periods = [[vectors for by_level in plan for vectors in by_level] for plan in plans]
            vectors = [(np.repeat(np.arange(len(sets)), list(map(len, sets))), np.vstack(sets)) for sets in periods]
            self.greedy = VectorPolicy(self.model, self.design, vectors)
        return self.greedy.choose(situation)


class Lockstep(_VectorForm):
    """Algorithms 2 and 5: every count's sets are kept from one period to the one before."""

    def periods(self) -> Iterator[tuple[Floats, list[Sets]]]:
        known, sets = self.final, [self.final_sets] * (self.k + 2)  # sets[count - 1]
        while True:
            backed = [self.h2(count, known, sets[count]) for count in range(1, self.k + 2)]
            plan = [self.h1(known, sets[0]), *(by_level for by_level, _ in backed)]
            known = np.array([self.at_corners(count, by_level) for count, by_level in enumerate(plan)])
            sets = [*(by_stock for _, by_stock in backed), self.final_sets]
            yield known, plan


class Staggered(_VectorForm):
    """Algorithms 1 and 4: only the tables of the next K + 2 periods are kept, and no set outlives its use.

    A run of sell-outs from period t has count c in period t + c. So the sets are built along that diagonal, from the
    highest count down.
    """

    def periods(self) -> Iterator[tuple[Floats, list[Sets]]]:
        later = deque([self.final], self.k + 2)  # later[n] is `known` for n + 1 periods ahead
        while True:
            plan = [self._run(count, later) for count in range(self.k + 2)]
            later.appendleft(np.array([self.at_corners(count, by_level) for count, by_level in enumerate(plan)]))
            yield later[0], plan

    def _run(self, count: int, later: deque[Floats]) -> Sets:
        """This period's vectors by level at a count."""
        sets = self.final_sets
        for ahead in reversed(range(1, min(self.k + 2 - count, len(later)))):
            _, sets = self.h2(count + ahead, later[ahead], sets)
        return self.h2(count, later[0], sets)[0] if count else self.h1(later[0], sets)
