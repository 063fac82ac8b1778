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
from stockgym.exact.k_design.counted import counts_and_stocks
from stockgym.exact.k_design.recursion import ADVICE, ENTRY_SECONDS, NO_BOUND, Recursion
from stockgym.models.tabular import Situation, Tabular

MAX_NUMBERS = 30_000_000
"""The most numbers in the successors of one count's histories, and the most choices kept for a horizon."""
DECIMALS = 13
"""Beliefs that agree to this many decimals are merged."""
SORTING_SECONDS = 1e-7
"""Nominal seconds for each number in the beliefs that are merged."""


class Successors(NamedTuple):
    """Where each of one count's beliefs goes, after each outcome that hides the demand."""

    chance: Floats  # [belief, outcome]
    child: Ints  # [belief, outcome]: one of the next count's beliefs


class Choices(NamedTuple):
    """One period's plan."""

    levels: list[Array]  # for each count up to K: [belief, stock]
    forced: Floats  # [level, hidden]: the values at count K + 1


class Histories(Recursion[Choices]):
    """Value iteration on a list of all the beliefs that the design can meet. An *outcome* is one that hides demand.

    Attributes:
        next_stock: [outcome]: the stock that it leaves.
        joint: [outcome, hidden, next hidden]: the chance of the outcome and the next hidden state.
        to_levels: [outcome, level]: the discount at the outcome's own level, and 0 elsewhere.
        beliefs: For each count up to K, [belief, hidden]. The corners come first.
        successors: For each count below K, where its beliefs go.
    """

    def __init__(self, model: Tabular, k: int, deadline: float) -> None:
        super().__init__(model, k, deadline)
        tables = self.tables
        outcomes = tables.outcomes
        self.next_stock = outcomes.stock[self.hiding]
        self.joint = tables.moves[outcomes.move[self.hiding]] * outcomes.likelihood[self.hiding, None]
        self.to_levels = tables.discount * (outcomes.level[self.hiding, None] == np.arange(len(tables.reward)))

        self.beliefs: list[Floats] = [np.eye(len(tables.prior))]
        self.successors: list[Successors] = []
        self._check_size()
        for _ in range(k):
            if now() >= deadline:
                raise TooLargeError(NO_BOUND)
            self._list_next_count()
            self._check_size()

    def periods(self) -> Iterator[tuple[Floats, Choices]]:
        size = len(self.tables.prior)
        known = self.final
        values = [np.tile(known[0, :, 0], (len(beliefs), 1)) for beliefs in self.beliefs]  # each is [belief, stock]
        forced = None
        while True:
            # For each count, [belief, outcome]: the chance of the outcome times the next period's value after it.
            future = [
                successors.chance * next_values[successors.child, self.next_stock]
                for successors, next_values in zip(self.successors, values[1:], strict=True)
            ]
            future.append(self._after_the_last_sell_out(forced))

            values = []
            levels = []
            for count, beliefs in enumerate(self.beliefs):
                q_values = beliefs @ self.revealed_part(known, count).T + future[count] @ self.to_levels
                best_values, best_levels = self._maximise(count, q_values)
                spend(ENTRY_SECONDS * (future[count].size + q_values.size * len(self.tables.entry)))
                values.append(best_values)
                levels.append(best_levels)

            forced = self.revealed_part(known, self.k + 1)
            forced_values, _ = self._maximise(self.k + 1, forced.T)
            known = np.array([by_belief[:size].T for by_belief in (*values, forced_values)])
            yield known, Choices(levels=levels, forced=forced)

    def choose(self, plans: list[Choices], situation: Situation) -> Array:
        count_of, stock_of = counts_and_stocks(self.tables, self.k)
        counts = count_of[situation.stock]
        stock = stock_of[situation.stock]
        levels = np.empty(len(stock), np.int64)
        for period, count in np.unique(np.column_stack([situation.period, counts]), axis=0):
            rows = (situation.period == period) & (counts == count)
            plan = plans[period]
            belief = situation.belief[rows]
            if count <= self.k:
                _, nearest = self._trees[count].query(belief)
                levels[rows] = plan.levels[count][nearest, stock[rows]]
            else:
                levels[rows] = (belief @ plan.forced.T + self.entry[count, stock[rows]]).argmax(axis=1)
        return np.asarray(self.tables.actions[levels])

    @cached_property
    def _trees(self) -> list[KDTree]:
        """For each count, a way to find the listed belief that an observed one was rounded from."""
        return [KDTree(beliefs) for beliefs in self.beliefs]

    def _check_size(self) -> None:
        """Refuse to go on if the counts listed so far are too large."""
        count = len(self.beliefs) - 1
        newest = self.beliefs[-1]
        choices = sum(map(len, self.beliefs)) * len(self.tables.entry) * (self.tables.horizon or 1)
        if max(choices, newest.size * len(self.hiding)) > MAX_NUMBERS:
            advice = f"give k at most {count - 1}, or {ADVICE}" if count else ADVICE
            raise TooLargeError(f"{len(newest):,} histories of {count} sell-outs are too many; {advice}")

    def _list_next_count(self) -> None:
        """List the distinct beliefs after one more sell-out, by Bayes' rule."""
        corners = self.beliefs[0]
        joint = np.einsum("ni,oij->noj", self.beliefs[-1], self.joint)
        chance = joint.sum(axis=2)
        possible = chance > 0
        found = np.vstack([corners, joint[possible] / chance[possible, None]])
        _, first, group = np.unique(found.round(DECIMALS), axis=0, return_index=True, return_inverse=True)
        spend(SORTING_SECONDS * found.size)

        # The groups are numbered in order of appearance, which keeps the corners first.
        number = np.argsort(np.argsort(first))
        child = np.zeros(chance.shape, np.int64)
        child[possible] = number[group.ravel()[len(corners) :]]
        self.successors.append(Successors(chance=chance, child=child))
        self.beliefs.append(found[np.sort(first)])

    def _after_the_last_sell_out(self, forced: Floats | None) -> Floats:
        """[belief, outcome]: the chance times the value, at count K. `forced` is None after the last period."""
        beliefs = self.beliefs[-1]
        if forced is None:
            chance = self.joint.sum(axis=2).T
            return np.asarray(beliefs @ (chance * self.final[0, self.next_stock, 0]))

        entry = self.entry[-1, self.next_stock]  # [outcome, level]
        allowed = np.isfinite(entry)
        outcomes, levels = entry.shape
        best = np.full((len(beliefs), outcomes), -np.inf)
        for level in np.flatnonzero(allowed.any(axis=0)):
            # Where the stock rules this level out, the highest takes its place.
            usable = np.where(allowed[:, level], level, levels - 1)
            vectors = forced[usable] + entry[np.arange(outcomes), usable, None]
            carried = np.einsum("oij,oj->io", self.joint, vectors)
            np.maximum(best, beliefs @ carried, out=best)
        return best

    def _maximise(self, count: int, q_values: Floats) -> tuple[Floats, Array]:
        """The best value and level by [belief, stock], from `q_values[belief, level]`."""
        stocks = len(self.tables.entry)
        rows = np.arange(len(q_values))
        values = np.zeros((len(rows), stocks))
        levels = np.zeros((len(rows), stocks), np.int16)
        for stock in self.sold_out if count else range(stocks):  # only a sold-out stock can have a count
            totals = q_values + self.entry[count, stock]
            best = totals.argmax(axis=1)
            levels[:, stock] = best
            values[:, stock] = totals[rows, best]
        return values, levels
