"""A policy whose action depends on the period alone."""

from typing import Any

import numpy as np

from stockgym.arrays import Array, Ints, Observations
from stockgym.policy import Policy

MOST_PRINTED = 12
"""The most numbers that a schedule's description lists."""


class Schedule(Policy):
    """Some opening actions, and then a cycle of actions that repeats without an end.

    Args:
        actions: `[slot, ...]`: those of the opening, and then those of the cycle.
        opening: How many slots are played only once.
    """

    deterministic = True

    def __init__(self, actions: Array, opening: int = 0) -> None:
        self.actions = actions
        self.opening = opening
        self.cycle = len(actions) - opening

    def slots(self, periods: Ints) -> Ints:
        """The slot that is played in each of these periods, which count from 0."""
        return np.where(periods < self.opening, periods, self.opening + (periods - self.opening) % self.cycle)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        """The memory is each episode's next slot. A single action needs none."""
        slots = np.zeros(len(observations), np.int64) if memory is None else np.asarray(memory, np.int64)
        following = None if len(self.actions) == 1 else self.slots(slots + 1)
        return self.actions[slots], following

    def unrolled(self, opening: int) -> "Schedule":
        """The same policy, in which at least this many first periods have a slot of their own."""
        opening = max(opening, self.opening)
        return Schedule(self.actions[self.slots(np.arange(opening + self.cycle))], opening)

    def rolled_up(self) -> "Schedule":
        """The same policy with the fewest slots."""
        cycle = self.actions[self.opening :]
        length = next(n for n in range(1, self.cycle + 1) if np.array_equal(cycle, np.roll(cycle, n, axis=0)))
        opening = self.opening
        while opening and np.array_equal(self.actions[opening - 1], self.actions[opening - 1 + length]):
            opening -= 1
        return Schedule(self.actions[: opening + length], opening)

    def __str__(self) -> str:
        if self.actions.size > MOST_PRINTED:
            return self._outline()
        words = [_written(action) for action in self.actions]
        cycle = ", ".join(words[self.opening :])
        ending = f"always {cycle}" if self.cycle == 1 else f"the cycle {cycle}"
        return f"{', '.join(words[: self.opening])}, then {ending}" if self.opening else ending

    def _outline(self) -> str:
        ending = "always one action" if self.cycle == 1 else f"a cycle of {self.cycle} actions"
        return f"an opening of length {self.opening}, then {ending}" if self.opening else ending


def _written(action: Array) -> str:
    parts = [format(part, "z.4g" if isinstance(part, float) else "d") for part in np.ravel(action).tolist()]
    return f"[{', '.join(parts)}]" if np.ndim(action) else parts[0]
