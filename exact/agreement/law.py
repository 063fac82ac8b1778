"""What is compared between a kernel and a solver's law."""

import reprlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import bdtr

from stockgym.arrays import Array, Floats
from stockgym.errors import LawError
from stockgym.simulation import Period

NUMBERS = 2**21
"""About the most numbers of state that one check works out."""
ROWS = 64
"""The most episodes of a period that are checked."""
FALSE_ALARM = 1e-13
"""The chance that one comparison of a true sampler with its law fails."""
TOLERANCE = 1e-7
"""For rounding, as a share of the rewards."""


class Law(ABC):
    """A model as the solvers read it. Each check raises `LawError` where the kernel says otherwise."""

    follows_policies: ClassVar[bool] = True
    """Whether the solver's policy is quick enough to run for a check."""
    is_users_own: ClassVar[bool] = False
    """Whether a model's author writes this law, and does not just inherit it."""

    def __init__(self, model: Any) -> None:
        self.model = model

    @abstractmethod
    def check_start(self, rng: np.random.Generator) -> None:
        """The first period's state."""

    @abstractmethod
    def check_step(self, period: Period) -> None:
        """The rewards and the next states, for these states and actions."""

    @abstractmethod
    def check_sampler(self, period: Period, rng: np.random.Generator) -> None:
        """How often each shock comes, for one state and action."""

    def spot_check(self, period: Period) -> None:
        """`check_step` on some episodes of the first periods, of ever fewer later ones, and of the last."""
        is_last = period.number + 1 == self.model.horizon
        if is_last or period.number < 8 or period.number % int(period.number**0.6) == 0:
            self.check_step(period.rows(np.arange(min(len(period.state), ROWS))))

    def fault(self, what: str) -> LawError:
        """The error for a difference in `what`."""
        return LawError(
            f"in {self.model.name}, the kernel and the solvers' law disagree about {what}; a solver would answer for"
            " another problem, so to change the dynamics, write a model with tables of its own"
        )

    def check_rows(self, wrong: Array, what: str, period: Period) -> None:
        """Raises the error for the first episode that is `wrong[episode]`."""
        if wrong.any():
            row = wrong.argmax()
            action = reprlib.repr(period.actions[row].tolist())
            raise self.fault(f"the {what} of action {action} in the state {reprlib.repr(period.state[row].tolist())}")


def differ(first: Floats, second: Floats, scale: Array | float) -> Array:
    """Where two arrays differ by more than the rounding of numbers as large as `scale`."""
    return np.asarray(~(abs(first - second) <= TOLERANCE * (scale + abs(second))))


def are_implausible(hits: Array, trials: int, chances: Floats) -> bool:
    """Whether any count of `hits` is too far from a binomial with its chance to be luck."""
    too_few = bdtr(hits, trials, (chances - TOLERANCE).clip(0, 1))
    too_many = bdtr(trials - hits, trials, (1 - chances - TOLERANCE).clip(0, 1))
    return bool((np.minimum(too_few, too_many) < FALSE_ALARM).any())


def is_sample_of(sample: Array, values: Array, chances: Floats, rounding: float = 0) -> bool:
    """Whether the sample's distribution function is plausible at each of the law's `values`."""
    order = np.argsort(values)
    limits = values[order] + rounding
    below = chances[order].cumsum()[np.searchsorted(values[order], limits, side="right") - 1]
    hits = np.searchsorted(np.sort(sample), limits, side="right")
    return not are_implausible(hits, len(sample), below)
