"""Pruning alpha vectors that are the best at no belief, by linear programs: Lark's filter (in White 1991)."""

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from stockgym.arrays import Floats
from stockgym.clock import now, spend
from stockgym.errors import TooLargeError

LP_TOLERANCE = 1e-10

# Nominal seconds, for the work clock.
LP_SETUP_SECONDS = 5e-4
LP_SOLVE_SECONDS = 1.8e-4
LP_ENTRY_SECONDS = 8e-8  # in each solve, for each entry of the matrix
PASS_SECONDS = 1e-5  # for a pass of the pointwise test
COMPARISON_SECONDS = 2e-9  # for each number in such a pass


class OutOfTimeError(Exception):
    """The deadline came in the middle of a backup."""


class Envelope:
    """The upper envelope of some vectors, `rows[vector, hidden]`: their maximum at each belief.

    How far another vector rises above it is a linear program in a belief and a height:

        maximise belief . vector - height   subject to   height >= belief . row for each row.

    One program serves every question, so each starts from the last one's basis.
    """

    def __init__(self, rows: Floats) -> None:
        size = rows.shape[1]
        self.rows = rows[:0]
        self.columns = np.arange(size + 1, dtype=np.int32)  # the belief's, then the height
        # The LP sees vectors less the first, in units of their spread, which suits its fixed tolerances.
        self.origin = rows[0]
        self.unit = float(np.ptp(rows, axis=0).max()) or 1.0

        self.lp = highspy.Highs()
        self.lp.setOptionValue("output_flag", False)
        self.lp.setOptionValue("primal_feasibility_tolerance", LP_TOLERANCE)
        self.lp.setOptionValue("dual_feasibility_tolerance", LP_TOLERANCE)
        spend(LP_SETUP_SECONDS)
        self.lp.addVars(size + 1, np.r_[np.zeros(size), -np.inf], np.full(size + 1, np.inf))
        self.lp.addRow(1, 1, size, self.columns[:-1], np.ones(size))  # the belief sums to 1
        for row in rows:
            self.add(row)

    def add(self, row: Floats) -> None:
        """Add a vector to the envelope."""
        self.rows = np.vstack([self.rows, row])
        self.lp.addRow(0, np.inf, len(self.columns), self.columns, self._height_above(row))

    def excess(self, vector: Floats) -> tuple[float, Floats]:
        """A bound on how far `vector` rises above the envelope, and the witness: the belief where it seems to most.

        The bound is worked out from the dual, as the distance above a mix of rows, so it holds however the LP ended.
        """
        self.lp.changeColsCost(len(self.columns), self.columns, self._height_above(vector))
        self.lp.run()
        spend(LP_SOLVE_SECONDS + LP_ENTRY_SECONDS * self.rows.size)
        solution = self.lp.getSolution()
        mix = np.abs(solution.row_dual[1:])
        bound = (vector - self.rows).max(axis=1).min()
        if len(mix) == len(self.rows) and mix.sum() > 0:
            bound = min(bound, (vector - mix @ self.rows / mix.sum()).max())
        return float(bound), np.array(solution.col_value[:-1])

    def _height_above(self, vector: Floats) -> Floats:
        """The LP's coefficients for height - belief . vector."""
        return np.append((self.origin - vector) / self.unit, 1)


@dataclass(frozen=True)
class Pruner:
    """A function that prunes a set of vectors, as `prune` does, within limits on the set's size and on the clock."""

    tolerance: float
    max_vectors: int
    deadline: float
    advice: str
    """What to do instead, if the vectors multiply."""

    def __call__(self, vectors: Floats) -> tuple[Floats, float]:
        """The vectors kept, and the most that is lost. Raises `TooLargeError` or `OutOfTimeError` at a limit."""
        return prune(vectors, self.tolerance, self._check)

    def _check(self, kept: int) -> None:
        if kept > self.max_vectors:
            limit = f"{self.max_vectors:,}"
            raise TooLargeError(f"the vectors multiply past the limit of {limit} in one set; {self.advice}")
        if now() >= self.deadline:
            raise OutOfTimeError


def prune(vectors: Floats, tolerance: float, watch: Callable[[int], None] = lambda kept: None) -> tuple[Floats, float]:
    """Drop the vectors that add next to nothing to the upper envelope.

    Args:
        vectors: [vector, hidden].
        tolerance: A vector is kept if it rises above the rest by more than about this.
        watch: Called often, with how many are sure to be kept, so that it can give up by raising an error.

    Returns:
        The vectors kept, and the most that the envelope loses at any belief.
    """
    waiting = _undominated(vectors, watch)
    best_at_corners = np.unique(waiting.argmax(axis=0))
    if len(best_at_corners) == len(waiting):
        return waiting, 0.0

    envelope = Envelope(waiting[best_at_corners])
    waiting = np.delete(waiting, best_at_corners, axis=0)
    loss = 0.0
    while len(waiting):
        watch(len(envelope.rows))
        excess, witness = envelope.excess(waiting[-1])
        if excess > tolerance:  # the best vector at the witness is needed, and it may be another than the one tested
            done = int((waiting @ witness).argmax())
            envelope.add(waiting[done])
        else:
            done = len(waiting) - 1
            loss = max(loss, excess)
        waiting[done] = waiting[-1]
        waiting = waiting[:-1]
    return envelope.rows, loss


def _undominated(vectors: Floats, watch: Callable[[int], None]) -> Floats:
    """The vectors that no other matches or beats in every entry. Only one with as large a sum can."""
    waiting = vectors[np.argsort(-vectors.sum(axis=1), kind="stable")]
    kept = []
    while len(waiting):
        watch(0)
        spend(PASS_SECONDS + COMPARISON_SECONDS * waiting.size)
        kept.append(waiting[0].copy())
        waiting = waiting[(waiting > waiting[0]).any(axis=1)]
    return np.array(kept)
