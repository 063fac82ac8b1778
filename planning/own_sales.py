"""What an item's recorded sales say by themselves, with no model: the yardsticks of the last look."""

import math
from functools import cached_property

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.planning.periods import WEEK, History

RECENT_YEARS = 0.25
FEWEST_RECENT = 6
"""Recent sales are those of a quarter, and of at least this many periods in which something sold."""
RARE = 0.1
"""Sales in fewer than this share of periods are rare, so that a few close together say little about their rate."""
LIKE_SPANS = 8
"""How many of the latest spans tell what is usual."""
SEASON_YEARS = 1 / 26
"""How far a season may move from one year to the next."""

FREAK_RATIO = 10
"""A freak sale is more than this many times the next largest."""
LEAST_FREAK = 20
"""And it is more than this many counts."""
MOST_FREAKS = 3
SALES_PER_FREAK = 2
"""For each freak there are at least this many ordinary sales."""


class OwnSales:
    """An item's sales. A *span* is a run of periods, which count from the first after the history."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.unit = history.unit
        self.end = history.start + len(history.sales)
        self.freaks = _freaks(history, self.unit)
        """The places of the freak sales, with the largest first."""
        self.ordinary = history.sales.copy()
        """[period]: the sales, or NaN where they are a freak, or unknown, or there was nothing to sell."""
        self.ordinary[self.freaks] = np.nan
        self.ordinary[history.sold_out & (history.sales == 0)] = np.nan
        self.known: Floats = self.ordinary[~np.isnan(self.ordinary)]

    def periods_in(self, years: float) -> int:
        """The whole periods in a part of a year, and at least 1."""
        return max(round(years * self.history.calendar.per_year), 1)

    def open_periods(self, first: int, stop: int) -> int:
        """In how many periods of a span the shop is open."""
        return int(self.history.calendar.is_open(self.end + np.arange(first, stop)).sum())

    @cached_property
    def recent(self) -> Floats:
        """The known sales of late."""
        length = self.periods_in(RECENT_YEARS)
        selling = np.flatnonzero(self.ordinary > 0)
        reaching = selling[-FEWEST_RECENT] if len(selling) >= FEWEST_RECENT else 0
        sales = self.ordinary[max(min(len(self.ordinary) - length, reaching), 0) :]
        return sales[~np.isnan(sales)]

    @property
    def rate(self) -> float:
        """The mean of recent sales, in an open period. If sales are rare, it is no more than the mean of them all."""
        if not len(self.recent):
            return 0.0
        if np.mean(self.recent > 0) < RARE:
            return float(min(self.recent.mean(), self.known.mean()))
        return float(self.recent.mean())

    def most(self, length: int, last: int | None = None) -> float:
        """The most that sold in `length` periods running, of all known periods or of the `last` few."""
        sales = self.known if last is None else self.known[-last:]
        if len(sales) < length:
            return length * float(sales.mean()) if len(sales) else 0.0
        sums = np.concatenate([[0], sales.cumsum()])
        return float((sums[length:] - sums[:-length]).max())

    def like_spans(self, first: int, stop: int) -> Floats:
        """What sold in the latest spans like this one, from the last backwards. Days keep their weekdays."""
        stride = WEEK if self.history.calendar.has_weekdays else 1
        steps_back = math.ceil(stop / stride) + np.arange(LIKE_SPANS)
        sums = np.array([self._sold(first - shift, stop - shift) for shift in (stride * steps_back).tolist()])
        return np.asarray(sums[~np.isnan(sums)])

    def a_year_ago(self, first: int, stop: int) -> Floats:
        """What sold in this span a year ago, and in those just beside it, scaled by how sales have moved since."""
        year = self.periods_in(1)
        reach = self.periods_in(SEASON_YEARS)
        if len(self.ordinary) < year - first - reach:
            return np.zeros(0)
        shifts = range(year - reach, year + reach + 1)
        sums = np.array([self._sold(first - shift, stop - shift) for shift in shifts])

        quarter = self.periods_in(RECENT_YEARS)
        now = self._sold(-quarter, 0)
        then = self._sold(-quarter - year, -year)
        growth = now / then if then > 0 and now >= 0 else 1.0
        return np.asarray(growth * sums[~np.isnan(sums)])

    def _sold(self, first: int, stop: int) -> float:
        """The sales of a span in the past, with the mean of its known periods for the others. NaN if none is known."""
        length = len(self.ordinary)
        sales = self.ordinary[max(length + first, 0) : max(length + stop, 0)]
        sales = sales[~np.isnan(sales)]
        return float(sales.mean()) * self.open_periods(first, stop) if len(sales) else math.nan


def promoted(history: History, length: int) -> Floats:
    """[period], for the first `length` from the history's start: 1 under a promotion, and otherwise 0."""
    marks = np.zeros(length)
    if history.promotions is not None:
        given = np.nan_to_num(history.promotions[:length])
        marks[: len(given)] = given
    return marks


def _freaks(history: History, unit: float) -> Ints:
    """The places of the few sales that dwarf all others, outside promotions."""
    places = np.flatnonzero((history.sales > 0) & (promoted(history, len(history.sales)) == 0))
    places = places[np.argsort(-history.sales[places], kind="stable")]
    sales = history.sales[places]
    for count in range(min(MOST_FREAKS, len(sales) // (SALES_PER_FREAK + 1)), 0, -1):
        if sales[count - 1] > max(FREAK_RATIO * sales[count], LEAST_FREAK * unit):
            return places[:count]
    return places[:0]
