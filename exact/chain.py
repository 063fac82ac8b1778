"""The cost of a Markov chain whose moves are listed."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Floats
from stockgym.exact.markov import long_run_law

SWEEPS = 3000
"""The most sweeps of value iteration on a chain."""
STEP = 0.9
"""The share of a sweep's change that is made. Stopping short of 1 keeps a periodic chain from cycling."""
TOLERANCE = 1e-10
"""The error allowed in a period's cost, as a share of the largest; and in a stationary distribution."""
SOLVABLE = 20_000
"""The most states of a chain that is solved directly, if the sweeps do not settle."""


class Chain(NamedTuple):
    """The Markov chain on the states that a policy reaches. The first is the start."""

    moves: Any
    """[state, next state]: the transition matrix, which is sparse."""
    costs: Floats
    """[state]: the period's expected cost."""

    def average(self) -> float | None:
        """The long-run average cost from the start. None if the chain is too large to settle."""
        change = self._settled_change(1)
        if change is not None:
            return float(change.min() + change.max()) / 2
        states = len(self.costs)
        if states > SOLVABLE:
            return None
        start = np.zeros(states)
        start[0] = 1
        law = long_run_law(self.moves, start)
        is_stationary = abs(law @ self.moves - law).sum() <= TOLERANCE
        return float(law @ self.costs) if is_stationary else None

    def value(self, discount: float) -> float | None:
        """The discounted cost from the start, or at a discount of 1 the `average`. None if it does not settle."""
        if discount == 1:
            return self.average()
        change = self._settled_change(discount)
        if change is not None:
            return float(change[0] + discount / (1 - discount) * (change.min() + change.max()) / 2)
        states = len(self.costs)
        if states > SOLVABLE:
            return None
        system = sparse.eye_array(states) - discount * self.moves
        return float(np.atleast_1d(spsolve(system.tocsc(), self.costs))[0])

    def _settled_change(self, discount: float) -> Floats | None:
        """[state]: what a sweep adds to values that are 0 at the start, once that is the same in all states."""
        values = np.zeros(len(self.costs))
        tolerance = TOLERANCE * abs(self.costs).max()
        for _ in range(SWEEPS):
            change: Floats = self.costs + discount * (self.moves @ values) - values
            if np.ptp(change) <= tolerance:
                return change
            values += STEP * (change - change[0])
        return None

    def total(self, weights: Floats) -> float:
        """The expected sum of the first periods' costs from the start, each times its `weights[period]`."""
        values = np.zeros(len(self.costs))
        for weight in weights[::-1]:
            values = weight * self.costs + self.moves @ values
        return float(values[0])
