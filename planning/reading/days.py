"""The dates of a table's rows, and the times of day that go with them."""

import numpy as np
import pandas as pd

from stockgym.arrays import Floats, Ints
from stockgym.errors import InputError
from stockgym.formats.dates import Dates, split_time
from stockgym.planning.reading.blanks import Blanks
from stockgym.planning.reading.date_texts import date_cells, read_periods
from stockgym.planning.reading.ledger import Codes
from stockgym.planning.reading.roles import heads_groups
from stockgym.planning.reading.table import Table

FEW_TIMES = 3
"""More different times of day than this show when things were sold, and not when a report was made."""


class Days:
    """Numbers the days of a table, in each of its parts in turn. They are read as dates at the end, all together.

    Attributes:
        times: Some of the different times of day that were met, in minutes.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        place = table.roles["date"]
        self.blanks = Blanks(table, place, of_order=True, may_be_merged=not heads_groups(table, 0, place))
        self.texts: Codes[str] = Codes()
        self.times: set[float] = set()
        self._rows = np.zeros(0)
        self._latest = np.zeros(0)

    def read(self, part: Table) -> tuple[Ints, Floats]:
        """[row], twice: the number of its day's text, and its time in minutes or NaN."""
        cells = date_cells(part, self.blanks.filled(part))
        codes, texts = pd.factorize(cells)
        days, clock = zip(*map(split_time, texts), strict=True)
        numbers = self.texts.of(days)[codes]
        minutes = np.array(clock)[codes]
        if "time" in part.roles:
            minutes = np.fmax(minutes, _times_of_day(part))

        added = len(self.texts.numbers) - len(self._rows)
        self._rows = np.pad(self._rows, (0, added)) + np.bincount(numbers, minlength=len(self.texts.numbers))
        self._latest = np.pad(self._latest, (0, added), constant_values=np.nan)
        np.fmax.at(self._latest, numbers, minutes)
        self.times.update(np.unique(minutes[minutes >= 0])[: FEW_TIMES + 1].tolist())
        return numbers, minutes

    @property
    def are_timed(self) -> bool:
        """Whether the rows have times of day that vary."""
        return len(self.times) > FEW_TIMES

    def dates(self) -> Dates:
        """The date of each day's number."""
        heading = self.table.keys[self.table.roles["date"]]
        return read_periods(self.table, np.array(list(self.texts.numbers), object), self._rows, heading)

    def last_times(self, dates: Dates) -> pd.Series:
        """By date, the time of its last row in minutes. It is empty if the rows have no times."""
        return pd.Series(self._latest).groupby(dates.values).max().dropna()


def listed_dates(table: Table, dates: Table) -> Dates:
    """[row]: the dates that another table gives, row by row."""
    if "date" not in dates.roles:
        raise dates.refusal("has no column of dates", "date")
    if len(dates.rows) != len(table.rows):
        raise InputError(f"{dates.name} has {len(dates.rows):,} dates, but {table.name} has {len(table.rows):,} rows")
    return read_periods(dates, date_cells(dates), heading=dates.keys[dates.roles["date"]])


def _times_of_day(part: Table) -> Floats:
    """[row]: the minutes in the column of times, which may also hold whole hours."""
    codes, texts = pd.factorize(part.cells[:, part.roles["time"]])
    written = [f"{text}:00" if text.isdigit() and len(text) <= 2 else text for text in texts]
    return np.asarray(np.array([split_time(text)[1] for text in written])[codes])
