"""The forms that use alpha vectors. With a count of sell-outs, a stock's value is the maximum of a set of them.

The thesis's operator H2 carries such sets back one period, and one count. Its H1 does the same for count 0, where the
demand is known, so that only the corners are needed. The thesis numbers the sets the other way: count c is its
K + 1 - c.
"""

from abc import ABC
from collections import deque
from collections.abc import Iterator

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.exact.gamma import add_outcomes, choose_levels, stack_levels
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.k_design.recursion import ADVICE, Recursion
from stockgym.exact.pruning import Pruner
from stockgym.exact.solution import ROUNDING
from stockgym.models.tabular import Situation, Tabular

MAX_VECTORS = 500
"""The most vectors in one pruned set."""

Sets = list[Floats]
"""[vector, hidden] for each stock, or for each level."""


class _VectorForm(Recursion[list[Sets]], ABC):
    """A form whose plan is each count's vectors by level."""

    def __init__(self, model: Tabular, k: int, deadline: float) -> None:
        super().__init__(model, k, deadline)
        self.pruner = Pruner(
            tolerance=ROUNDING * self.scale,
            max_vectors=MAX_VECTORS,
            deadline=deadline,
            advice=f"give a smaller k, or {ADVICE}",
        )
        self.final_sets: Sets = list(self.final[0, :, None])
        self.greedy: VectorPolicy | None = None

    def back_up_corners(self, known: Floats, next_sets: Sets) -> Sets:
        """H1, a point-based backup: at count 0, each level's best vector at each corner.

        `known` is the next period's, and `next_sets` are its vectors by stock at count 1.
        """
        tables = self.tables
        outcomes = tables.outcomes
        vectors = np.repeat(self.revealed_part(known, 0)[:, None], len(tables.prior), axis=1)  # [level, corner, hidden]
        for row in self.hiding:
            weighted = next_sets[outcomes.stock[row]] * outcomes.likelihood[row]
            carried = weighted @ tables.moves[outcomes.move[row]].T
            vectors[outcomes.level[row]] += tables.discount * carried[carried.argmax(axis=0)]
        return list(vectors)

    def back_up_sets(self, count: int, known: Floats, next_sets: Sets) -> tuple[Sets, Sets]:
        """H2, an exact backup: at a count above 0, the vectors by level and by stock.

        `known` is the next period's, and `next_sets` are its vectors by stock at the next count.
        """
        hiding = self.hiding if count <= self.k else self.hiding[:0]  # a full shelf hides nothing
        by_level, _ = add_outcomes(self.tables, hiding, self.revealed_part(known, count), next_sets, self.pruner)
        chosen, _ = choose_levels(self.entry[count, self.sold_out], by_level, self.pruner)
        by_stock = self.final_sets.copy()
        for stock, vectors in zip(self.sold_out, chosen, strict=True):
            by_stock[stock] = vectors
        return by_level, by_stock

    def known_values(self, plan: list[Sets]) -> Floats:
        """[count, stock, demand]: the table `known` for a period, from its vectors."""
        known = []
        for count, by_level in enumerate(plan):
            at_corners = np.array([vectors.max(axis=0) for vectors in by_level])
            known.append((self.entry[count, :, :, None] + at_corners).max(axis=1))
        return np.array(known)

    def choose(self, plans: list[list[Sets]], situation: Situation) -> Array:
        if self.greedy is None:
            periods = []
            for plan in plans:
                by_design_level = [vectors for by_level in plan for vectors in by_level]
                periods.append(stack_levels(by_design_level))
            self.greedy = VectorPolicy(self.model, self.design, periods)
        return self.greedy.choose(situation)


class Lockstep(_VectorForm):
    """Algorithms 2 and 5: every count's sets are kept from one period to the one before."""

    def periods(self) -> Iterator[tuple[Floats, list[Sets]]]:
        known = self.final
        next_sets = [self.final_sets] * (self.k + 2)  # for each count, the sets that a sell-out leads to
        while True:
            backups = [self.back_up_sets(count, known, next_sets[count]) for count in range(1, self.k + 2)]
            plan = [self.back_up_corners(known, next_sets[0])]
            plan += [by_level for by_level, _ in backups]
            next_sets = [by_stock for _, by_stock in backups] + [self.final_sets]
            known = self.known_values(plan)
            yield known, plan


class Staggered(_VectorForm):
    """Algorithms 1 and 4: only the tables of the next K + 2 periods are kept, and no set outlives its use.

    A run of sell-outs from period t has count c in period t + c. So the sets are built along that diagonal, from the
    highest count down.
    """

    def periods(self) -> Iterator[tuple[Floats, list[Sets]]]:
        later = deque([self.final], maxlen=self.k + 2)  # later[n] is `known` for n + 1 periods ahead
        while True:
            plan = [self._back_up_diagonal(count, later) for count in range(self.k + 2)]
            known = self.known_values(plan)
            later.appendleft(known)
            yield known, plan

    def _back_up_diagonal(self, count: int, later: deque[Floats]) -> Sets:
        """This period's vectors by level at a count."""
        sets = self.final_sets
        length = min(self.k + 2 - count, len(later))
        for ahead in reversed(range(1, length)):
            _, sets = self.back_up_sets(count + ahead, later[ahead], sets)
        if count == 0:
            return self.back_up_corners(later[0], sets)
        by_level, _ = self.back_up_sets(count, later[0], sets)
        return by_level
