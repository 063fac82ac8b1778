"""Dropping gamma vectors that are nowhere the best, by linear programs (Lark's filter)."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from stockgym.arrays import Floats
from stockgym.clock import now, spend
from stockgym.errors import TooLargeError

SETTING_UP, SOLVING, PER_ENTRY = 5e-4, 1.8e-4, 8e-8
"""Nominal seconds: to set up an LP, to solve it again, and on top of that for each entry of its matrix."""
PASS, COMPARISON = 1e-5, 2e-9
"""Nominal seconds: for a pass over the vectors that are left, and for each number in them."""


class Envelope:
    """The maximum of some vectors over all beliefs. One LP serves every question, so each starts from the last basis:

    maximise belief . vector - height, subject to height >= belief . row for each row, and the belief being one.
    """

    def __init__(self, rows: Floats) -> None:
        self.rows, self.columns = rows[:0], np.arange(rows.shape[1] + 1, dtype=np.int32)
        # The LP sees vectors less the first, in units of their spread, which suits its fixed tolerances.
        self.origin, self.unit = rows[0], float(np.ptp(rows, axis=0).max()) or 1.0
        self.lp = highspy.Highs()
        self.lp.setOptionValue("output_flag", False)
        for tolerance in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.lp.setOptionValue(tolerance, 1e-10)
        spend(SETTING_UP)
        size = rows.shape[1]
        self.lp.addVars(size + 1, np.r_[np.zeros(size), -np.inf], np.full(size + 1, np.inf))
        self.lp.addRow(1, 1, size, self.columns[:-1], np.ones(size))
        for row in rows:
            self.add(row)

    def add(self, row: Floats) -> None:
        self.rows = np.vstack([self.rows, row])
        self.lp.addRow(0, np.inf, len(self.columns), self.columns, np.append((self.origin - row) / self.unit, 1))

    def excess(self, vector: Floats) -> tuple[float, Floats]:
        """A bound on how far `vector` rises above the envelope, and the belief where it seems to rise most.

        The bound is worked out from the dual, as the distance above a mix of rows, so it holds however the LP ended.
        """
        self.lp.changeColsCost(len(self.columns), self.columns, np.append((self.origin - vector) / self.unit, 1))
        self.lp.run()
        spend(SOLVING + PER_ENTRY * self.rows.size)
        solution = self.lp.getSolution()
        mix = np.abs(solution.row_dual[1:])
        bound = (vector - self.rows).max(axis=1).min()
        if len(mix) == len(self.rows) and mix.sum() > 0:
            bound = min(bound, (vector - mix @ self.rows / mix.sum()).max())
        return float(bound), np.array(solution.col_value[:-1])


class OutOfTimeError(Exception):
    pass


@dataclass(frozen=True)
class Pruner:
    """`prune`, within limits on a set's size and on the clock."""

    tolerance: float
    most: int
    deadline: float
    mend: str
    """What to do instead, if the vectors multiply."""

    def __call__(self, vectors: Floats) -> tuple[Floats, float]:
        return prune(vectors, self.tolerance, self._check)

    def _check(self, vectors: int) -> None:
        if vectors > self.most:
            raise TooLargeError(f"the vectors multiply past the limit of {self.most:,} in one set; {self.mend}")
        if now() >= self.deadline:
            raise OutOfTimeError


def prune(vectors: Floats, tolerance: float, watch: Callable[[int], object] = int) -> tuple[Floats, float]:
    """Those vectors that rise above the rest by more than about `tolerance`, and the most that the envelope loses.

    `watch` is called often, with how many are sure to be kept, so that it can give up by raising an error.
    """
    waiting = _undominated(vectors, watch)
    corners = np.unique(waiting.argmax(axis=0))
    if len(corners) == len(waiting):
        return waiting, 0.0
    envelope, waiting, loss = Envelope(waiting[corners]), np.delete(waiting, corners, axis=0), 0.0
    while len(waiting):
        watch(len(envelope.rows))
        excess, belief = envelope.excess(waiting[-1])
        best = len(waiting) - 1
        if excess > tolerance:
            best = int((waiting @ belief).argmax())
            envelope.add(waiting[best])
        else:
            loss = max(loss, excess)
        waiting[best] = waiting[-1]
        waiting = waiting[:-1]
    return envelope.rows, loss


def _undominated(vectors: Floats, watch: Callable[[int], object]) -> Floats:
    """Without those that another is at least as large as in every entry. Only one with a larger sum can be."""
    waiting, kept = vectors[np.argsort(-vectors.sum(axis=1), kind="stable")], []
    while len(waiting):
        watch(0)
        spend(PASS + COMPARISON * waiting.size)
        kept.append(waiting[0].copy())
        waiting = waiting[(waiting > waiting[0]).any(axis=1)]
    return np.array(kept)
