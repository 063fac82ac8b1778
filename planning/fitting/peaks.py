"""What the same time of other years says about a period: sharp peaks, such as December's, that no wave can follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from stockgym.arrays import Floats, Ints
from stockgym.planning.periods import Calendar, Series

CAUTION = 2.0
"""Units added to both sides of a ratio."""


@dataclass(frozen=True, eq=False)
class Echo:
    """The log of sales over their usual size, by month or week of the year. A period never counts towards its own."""

    start: int
    past: Floats
    """[period], from `start`: by the other years."""
    coming: Floats
    """[time of year], by all years."""

    @classmethod
    def of(cls, series: Series) -> Self:
        told, year = series.telling.astype(float), round(series.calendar.per_year)
        sums, counts = (ndimage.uniform_filter1d(own, year, mode="constant") for own in (series.counts * told, told))
        slots = series.calendar.times_of_year(series.periods)
        visits = np.cumsum(np.diff(slots, prepend=slots[0]) != 0)
        totals, others = [], []
        for own in (series.counts * told, told * sums.clip(min=0) / counts.clip(min=1e-9)):
            totals.append(np.bincount(slots, own, 52) + CAUTION)
            others.append(totals[-1][slots] - np.bincount(visits, own)[visits])
        past, coming = np.log(others[0] / others[1]), np.log(totals[0] / totals[1])
        centre = np.median(past)
        noise = 4 * np.median(np.square(past - centre)) + 1e-3  # what is within it is mostly dropped
        return cls(series.start, *(own**3 / (own**2 + noise) for own in (past - centre, coming - centre)))

    def __call__(self, calendar: Calendar, periods: Ints) -> Floats:
        places = periods - self.start
        is_past = (places >= 0) & (places < len(self.past))
        return np.where(is_past, self.past[places * is_past], self.coming[calendar.times_of_year(periods)])
