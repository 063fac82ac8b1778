"""What the log of an item's level may follow besides the calendar: figures that are known for every period."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from stockgym.arrays import Floats, Ints


class Prior(NamedTuple):
    """A normal law of a parameter."""

    mean: float
    deviation: float


class Regressor(ABC):
    """A figure for each period, past or coming. The fit finds its weight."""

    @abstractmethod
    def __call__(self, periods: Ints) -> Floats:
        """[period]: the figure."""


@dataclass(frozen=True, eq=False)
class Listed(Regressor):
    """Figures for a run of periods, and 0 for all others."""

    start: int
    values: Floats

    def __call__(self, periods: Ints) -> Floats:
        places = periods - self.start
        is_listed = (places >= 0) & (places < len(self.values))
        return self.values[places * is_listed] * is_listed
