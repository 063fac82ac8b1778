"""What the same time of other years says about a period: sharp peaks, such as December's, that no wave can follow."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from stockgym.arrays import Floats, Ints
from stockgym.planning.fitting.regressors import Regressor
from stockgym.planning.periods import WEEKS_IN_YEAR, Calendar, Series

PSEUDOCOUNT = 2.0
"""Units added to both sides of a ratio."""


@dataclass(frozen=True, eq=False)
class YearlyPeaks(Regressor):
    """Seasonal indices: the log of sales over their moving average, by month or week of the year.

    A period never counts towards its own index, so that the index can be judged as a forecast.
    """

    calendar: Calendar
    start: int
    past: Floats
    """[period], from `start`: by the other years."""
    coming: Floats
    """[time of year], by all years."""

    @classmethod
    def of(cls, series: Series, means: Floats) -> Self:
        """The indices that a series shows, beyond its `means[period]` under the form so far."""
        informative = series.informative * means / means.mean()
        sales = series.counts * series.informative.astype(float)
        year = round(series.calendar.per_year)
        sums = ndimage.uniform_filter1d(sales, year, mode="constant")
        counts = ndimage.uniform_filter1d(informative, year, mode="constant")
        usual = informative * sums.clip(min=0) / counts.clip(min=1e-9)

        times = series.calendar.times_of_year(series.periods)
        all_sales, other_sales = _totals(sales, times)
        all_usual, other_usual = _totals(usual, times)
        past = np.log(other_sales / other_usual)
        coming = np.log(all_sales / all_usual)

        centre = np.median(past)
        noise = 4 * np.median(np.square(past - centre)) + 1e-3
        return cls(
            calendar=series.calendar,
            start=series.start,
            past=_shrunk(past - centre, noise),
            coming=_shrunk(coming - centre, noise),
        )

    def __call__(self, periods: Ints) -> Floats:
        places = periods - self.start
        is_past = (places >= 0) & (places < len(self.past))
        return np.where(is_past, self.past[places * is_past], self.coming[self.calendar.times_of_year(periods)])


def _totals(values: Floats, times: Ints) -> tuple[Floats, Floats]:
    """The sums by time of year; and for each period, the sum over its time of the other years."""
    totals = np.asarray(np.bincount(times, values, WEEKS_IN_YEAR) + PSEUDOCOUNT, np.float64)
    runs = np.cumsum(np.diff(times, prepend=times[0]) != 0)
    this_year = np.bincount(runs, values)[runs]
    return totals, totals[times] - this_year


def _shrunk(indices: Floats, noise: float) -> Floats:
    """The indices, with those whose square is within the noise mostly dropped."""
    return np.asarray(indices**3 / (indices**2 + noise))
