"""Noticing a clock among the observations. A score lifts time limits, so it runs past all that the agent knows."""

from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.scoring.batches import flattened

FEWEST_STEPS = 12
"""A number is taken for a clock once it has moved by the same amount in this many steps, and past a time limit."""
TOLERANCE = 1e-2
"""As a share of that amount, for the rounding of a clock that is scaled."""


class ClockWatch:
    """It follows the observations of one copy from its reset on."""

    def __init__(self) -> None:
        self.steps = 0
        self.last: Floats | None = None
        self.tick: Floats | None = None
        self.is_steady: Array = np.ones(1, bool)
        """[row, number]"""

    def see(self, observations: Any) -> None:
        """Take in the next observations."""
        if not self.is_steady.any():
            return
        numbers = flattened(observations)
        if self.last is not None:
            change = numbers - self.last
            self.tick = change if self.tick is None else self.tick
            self.is_steady = self.is_steady & (abs(change - self.tick) < TOLERANCE * abs(self.tick))
            self.steps += 1
        self.last = numbers

    def ran_past(self, limit: int) -> bool:
        """Whether some number has counted the steps to beyond this many."""
        return self.steps >= max(limit + 1, FEWEST_STEPS) and bool(self.is_steady.any())
