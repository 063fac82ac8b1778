"""Periods: the days, weeks or months that sales are counted in, and one item's run of them."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from stockgym.arrays import Array, Floats, Ints

EPOCH = date(1970, 1, 1).toordinal()
WEEK = 7
WEEKS_IN_YEAR = 52
PER_YEAR = {"day": 365.25, "week": 365.25 / WEEK, "month": 12.0, "year": 1.0}
_NAMES = {("day", 1): "day", ("day", WEEK): "week", ("month", 1): "month"}

FINE_ENOUGH = 30
"""Fractional sales are counted in a unit of which large ones have at least this many."""


@dataclass(frozen=True)
class Calendar:
    """The periods of a sales file. They count from 0, at `origin`, and each is `step` of `unit`."""

    unit: str
    """`day`, `month`, or `number` where there are no dates."""
    origin: int
    """A date's ordinal, a count of months since 1970, or a number."""
    step: int = 1
    shut: tuple[int, ...] = ()
    """The weekdays on which the shop is always closed; Monday is 0."""
    called: str = "period"
    """What numbered periods are, by their heading."""

    @classmethod
    def of(cls, days: Ints) -> Self:
        """The calendar that these ordinals are spaced by: months, weeks, or else days."""
        days = np.unique(days)
        if len(days) == 1:
            return cls(unit="day", origin=int(days[0]))
        gaps = np.diff(days)
        months = _months(days)

        crosses_months = (gaps >= 20) & (np.diff(months) > 0)
        if np.mean(crosses_months) >= 0.9 and np.mean(gaps % WEEK > 0) > 0.2:
            return cls(unit="month", origin=int(months[0]), step=int(np.gcd.reduce(np.diff(months))))

        usual = int(np.quantile(gaps, 0.5, method="lower"))
        is_regular = (gaps + 2) % usual <= 4  # a holiday may move a week's date by a day or two
        is_weekly = usual % WEEK == 0 and np.mean(is_regular) >= 0.9
        return cls(unit="day", origin=int(days[0]), step=usual if is_weekly else 1)

    @property
    def name(self) -> str:
        """What a period is called."""
        return _NAMES.get((self.unit, self.step), self.called)

    @property
    def per_year(self) -> float:
        """The periods in a year. One with neither a date nor a name is taken for a day."""
        units = PER_YEAR.get(self.called) or PER_YEAR.get(self.unit) or PER_YEAR["day"]
        return units / self.step

    @property
    def has_weekdays(self) -> bool:
        """Whether periods are single days."""
        return self.per_year == PER_YEAR["day"]

    def periods(self, days: Ints) -> Ints:
        """The period of each ordinal, or of each number."""
        places = _months(days) if self.unit == "month" else days
        return np.rint((places - self.origin) / self.step).astype(np.int64)

    def weekdays(self, periods: Ints) -> Ints:
        """Each period's weekday; Monday is 0."""
        return (self.origin + periods - 1) % WEEK

    def times_of_year(self, periods: Ints) -> Ints:
        """Each period's month, or else its week, from 0."""
        places = self.origin + periods * self.step
        if self.name == "month" or self.unit == "month":
            return places % 12
        if self.unit == "number":
            return places % WEEKS_IN_YEAR
        days = (places - EPOCH).astype("datetime64[D]")
        days_of_year = (days - days.astype("datetime64[Y]")).astype(np.int64)
        return np.asarray(np.minimum(days_of_year // WEEK, WEEKS_IN_YEAR - 1))

    def is_open(self, periods: Ints) -> Array:
        """Whether the shop usually opens in each period."""
        return ~np.isin(self.weekdays(periods), self.shut)

    def label(self, period: int) -> str:
        """A period as a planner would write it: 2024-01-31, 2024-01 or week 5."""
        place = self.origin + period * self.step
        if self.unit == "number":
            return f"{self.called} {place}"
        return str(np.datetime64(place, "M") if self.unit == "month" else np.datetime64(place - EPOCH, "D"))


def _months(days: Ints) -> Ints:
    return (days - EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


@dataclass(frozen=True, eq=False)
class Series:
    """What is known of an item's demand, in whole counts. A period that tells nothing is a sell-out at 0."""

    calendar: Calendar
    start: int
    counts: Ints
    sold_out: Array
    """Where demand is censored: it was at least the count, and may have been more."""

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def end(self) -> int:
        """The first period that has not come yet."""
        return self.start + len(self)

    @property
    def periods(self) -> Ints:
        """The calendar's number of each period."""
        return np.arange(self.start, self.end)

    @property
    def informative(self) -> Array:
        """[period]: whether it tells anything about demand."""
        return np.asarray(~self.sold_out | (self.counts > 0))

    def part(self, first: int, stop: int) -> Self:
        """A slice of the series, by places from its own start."""
        return replace(
            self, start=self.start + first, counts=self.counts[first:stop], sold_out=self.sold_out[first:stop]
        )

    def hiding(self, hidden: Array) -> Self:
        """The series, with the periods that are `hidden` telling nothing."""
        return replace(self, counts=np.where(hidden, 0, self.counts), sold_out=self.sold_out | hidden)


class Labels(NamedTuple):
    """What the files say about an item besides its name. Each is empty where they say nothing."""

    store: str = ""
    product: str = ""
    """The item's name without its store."""
    supplier: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False)
class History:
    """An item's sales in the file's own units, from its first period to the file's last."""

    item: str
    calendar: Calendar
    start: int
    sales: Floats
    """NaN where the shop was closed, or nothing is recorded."""
    sold_out: Array
    notes: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels)
    promotions: Floats | None = None
    """[period], from `start` and on through what is planned: 1 under a promotion, and otherwise 0."""
    prices: Floats | None = None
    """[period], from `start` and on through what is planned: the price of a unit, or NaN where none is known."""
    to_come: float = 0.0
    """The share of the last period that has not passed yet. If there is any, that period's sales are left out."""

    @property
    def recorded(self) -> Array:
        """[period]: whether its sales are known."""
        return ~np.isnan(self.sales)

    @property
    def unit(self) -> float:
        """The power of ten that demand is counted in: 1, unless sales are fractional or run to five digits."""
        sold = self.sales[self.sales > 0]
        if not len(sold):
            return 1.0
        large = np.quantile(sold, 0.9)
        if large >= 10**4:
            return float(10 ** np.floor(np.log10(large) - 3))
        powers = 10.0 ** -np.arange(7)
        for power in powers:
            if large >= FINE_ENOUGH * power or _is_whole(sold / power):
                return float(power)
        return float(powers[-1])

    def series(self, unit: float) -> Series:
        """The sales as whole counts of `unit`."""
        counts = np.rint(np.nan_to_num(self.sales) / unit).astype(np.int64)
        return Series(calendar=self.calendar, start=self.start, counts=counts, sold_out=self.sold_out | ~self.recorded)


def _is_whole(values: Floats) -> bool:
    return bool((abs(values - values.round()) <= 1e-9 * values).all())
