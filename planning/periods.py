"""Periods: the days, weeks or months that sales are counted in, and one item's run of them."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from stockgym.arrays import Array, Floats, Ints

EPOCH = date(1970, 1, 1).toordinal()
PER_YEAR = {"day": 365.25, "week": 365.25 / 7, "month": 12.0, "year": 1.0}


@dataclass(frozen=True)
class Calendar:
    """Periods count from 0, at `origin`. Each is `step` of `unit`."""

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
        """The one that these ordinals are spaced by."""
        days = np.unique(days)
        gaps, months = np.diff(days), _months(days)
        if len(gaps) and np.mean((gaps >= 20) & (np.diff(months) > 0)) >= 0.9 and np.mean(gaps % 7 > 0) > 0.2:
            return cls("month", int(months[0]), int(np.gcd.reduce(np.diff(months))))
        usual = int(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1
        # A holiday may move a week's date by a day or two.
        return cls("day", int(days[0]), usual if usual % 7 == 0 and np.mean((gaps + 2) % usual <= 4) >= 0.9 else 1)

    @property
    def name(self) -> str:
        return {("day", 1): "day", ("day", 7): "week", ("month", 1): "month"}.get((self.unit, self.step), self.called)

    @property
    def per_year(self) -> float:
        """A period with neither a date nor a name is taken for a day."""
        return PER_YEAR.get(self.called, PER_YEAR.get(self.unit, PER_YEAR["day"])) / self.step

    @property
    def has_weekdays(self) -> bool:
        return self.per_year == PER_YEAR["day"]

    def periods(self, days: Ints) -> Ints:
        return np.rint(((_months(days) if self.unit == "month" else days) - self.origin) / self.step).astype(np.int64)

    def weekdays(self, periods: Ints) -> Ints:
        return (self.origin + periods - 1) % 7

    def times_of_year(self, periods: Ints) -> Ints:
        """The month, or else the week, from 0."""
        places = self.origin + periods * self.step
        if self.name == "month" or self.unit == "month":
            return places % 12
        if self.unit == "number":
            return places % 52
        days = (places - EPOCH).astype("datetime64[D]")
        return np.asarray(np.minimum((days - days.astype("datetime64[Y]")).astype(np.int64) // 7, 51))

    def is_open(self, periods: Ints) -> Array:
        return ~np.isin(self.weekdays(periods), self.shut)

    def label(self, period: int) -> str:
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
    """Where demand was at least the count, and may have been more."""

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def end(self) -> int:
        """The first period that has not come yet."""
        return self.start + len(self)

    @property
    def periods(self) -> Ints:
        return np.arange(self.start, self.end)

    @property
    def telling(self) -> Array:
        return np.asarray(~self.sold_out | (self.counts > 0))

    def part(self, first: int, stop: int) -> Self:
        return replace(
            self, start=self.start + first, counts=self.counts[first:stop], sold_out=self.sold_out[first:stop]
        )

    def hiding(self, hidden: Array) -> Self:
        return replace(self, counts=np.where(hidden, 0, self.counts), sold_out=self.sold_out | hidden)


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

    @property
    def recorded(self) -> Array:
        return ~np.isnan(self.sales)

    @property
    def unit(self) -> float:
        """The power of ten that demand is counted in: 1, unless sales are fractional or run to five digits."""
        if not len(sold := self.sales[self.sales > 0]):
            return 1.0
        if (large := np.quantile(sold, 0.9)) >= 10**4:
            return float(10 ** np.floor(np.log10(large) - 3))
        powers = 10.0 ** -np.arange(7)
        return float(next((own for own in powers if large >= 30 * own or _is_whole(sold / own)), powers[-1]))

    def series(self, unit: float) -> Series:
        counts = np.rint(np.nan_to_num(self.sales) / unit).astype(np.int64)
        return Series(self.calendar, self.start, counts, self.sold_out | ~self.recorded)


def _is_whole(values: Floats) -> bool:
    return bool((abs(values - values.round()) <= 1e-9 * values).all())
