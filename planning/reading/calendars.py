"""A file's calendar, and the days on which the shop was closed. `sales` and `empty` are by [item, period]."""

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError, TooLargeError
from stockgym.planning.periods import WEEK, Calendar
from stockgym.planning.reading.phrases import rows_phrase
from stockgym.planning.reading.records import Records
from stockgym.planning.reading.table import Table

MAX_PERIODS = 20_000
MAX_ITEMS = 100_000
MAX_CELLS = 20_000_000
UNLIKELY = 1e-3
"""A run of zeros with less than this chance is not taken for demand."""
FEWEST_DAYS = 20
"""The days with figures that it takes for a weekday without any to mean something."""


def find_calendar(records: Records, table: Table) -> Calendar:
    """The calendar that the records' dates are spaced by, or an error if they make no sense or too large a plan."""
    frame = records.frame
    whens = np.unique(frame["when"])
    _refuse_stray_dates(frame, whens, table)
    if records.dated:
        calendar = Calendar.of(whens)
    else:
        calendar = Calendar(unit="number", origin=int(whens[0]), called=records.called)

    span = int(calendar.periods(whens)[-1]) + 1
    items = frame["item"].nunique()
    if span > MAX_PERIODS or items > MAX_ITEMS or span * items > MAX_CELLS:
        raise TooLargeError(
            f"{table.name} has {items:,} items over {span:,} periods, and the limits are {MAX_ITEMS:,} items,"
            f" {MAX_PERIODS:,} periods and {MAX_CELLS:,} of both multiplied; split it, or leave out old sales"
        )
    if calendar.unit == "month" and (span > 2 * len(whens) or calendar.step >= 12):
        raise InputError(f"{table.name}: its dates read as scattered months; write them in full, as 2024-01-31")
    return calendar


def _refuse_stray_dates(frame: pd.DataFrame, whens: Array, table: Table) -> None:
    """Refuse one or two dates that lie more than a year from many close ones, as a mistyped year does."""
    gaps = np.diff(whens)
    if len(whens) <= 7 or np.median(gaps) >= 100:
        return
    for place in np.flatnonzero(gaps > max(366, len(whens))):
        stray = min(whens[: place + 1], whens[place + 1 :], key=len)
        if len(stray) <= 2:
            rows = rows_phrase(frame["row"][frame["when"].isin(stray)].to_numpy())
            raise InputError(f"{table.name}, {rows}: the date lies far from all others; mend or delete it")


def listed_weekdays(sales: Floats, calendar: Calendar) -> Array:
    """[period]: whether any figure is for its weekday. All are, in a file that is too short to tell."""
    has_figures = np.isfinite(sales).any(axis=0)
    if calendar.name != "day" or has_figures.sum() < FEWEST_DAYS:
        return np.ones(sales.shape[1], bool)
    weekdays = calendar.weekdays(np.arange(sales.shape[1]))
    return np.isin(weekdays, weekdays[has_figures])


def shut_weekdays(sales: Floats, empty: Array, calendar: Calendar) -> tuple[int, ...]:
    """The weekdays without a sale in four weeks or more, if they have no rows, or chance cannot explain it."""
    if calendar.unit != "day" or calendar.step != 1 or sales.shape[1] < 4 * WEEK:
        return ()
    weekdays = calendar.weekdays(np.arange(sales.shape[1]))
    is_listed = listed_weekdays(sales, calendar)
    unsold = (sales == 0) & ~empty
    shut = []
    for day in range(WEEK):
        on_day = weekdays == day
        if np.nansum(sales[:, on_day]):
            continue
        log_chance = _log_chance_of_none(sales[:, ~on_day]) @ unsold[:, on_day].sum(axis=1)
        if not is_listed[on_day].any() or log_chance < np.log(UNLIKELY / WEEK):
            shut.append(day)
    return tuple(shut) if len(shut) < WEEK else ()


def seems_closed(sales: Floats, empty: Array) -> Array:
    """[period]: whether no item sold, and the chance of that is too small. One or two items cannot tell."""
    totals = np.nansum(sales, axis=0)
    unsold = (sales == 0) & ~empty
    log_chances = _log_chance_of_none(sales[:, totals > 0]) @ unsold
    return np.asarray((totals == 0) & (unsold.sum(axis=0) >= 3) & (log_chances < np.log(UNLIKELY)))


def _log_chance_of_none(sales: Floats) -> Floats:
    """[item]: the log of its chance of selling nothing in a period like these."""
    zeros = (sales == 0).sum(axis=1)
    figures = np.isfinite(sales).sum(axis=1)
    return np.asarray(np.log((zeros + 1) / (figures + 1)))
