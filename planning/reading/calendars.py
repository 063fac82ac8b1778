"""A file's calendar, and the days on which the shop was closed. `sales` and `empty` are by [item, period]."""

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError, TooLargeError
from stockgym.planning.periods import WEEK, Calendar
from stockgym.planning.reading.phrases import rows_phrase
from stockgym.planning.reading.records import Records
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.unfinished import ends_early, share_by_dates

MAX_PERIODS = 20_000
MAX_ITEMS = 100_000
MAX_CELLS = 20_000_000
UNLIKELY = 1e-3
"""A run of zeros with less than this chance is not taken for demand."""
RARE = 0.01
"""A weekday without rows is taken for a closed one if the chance of that is less than this."""
FEWEST_DAYS = 20
"""The days with figures that it takes for a weekday without any to mean something."""
FEW_CLOSED = 0.1
"""The most that scattered closed days can be, as a share of all. More are days on which nobody ordered."""
LONG_CLOSURE = 10
"""The days in a row without sales that are not scattered."""


def find_calendar(records: Records, table: Table) -> tuple[Calendar, float]:
    """The calendar that the dates up to the last sales are spaced by; and the share of its period after the last.

    A date that cuts its period short is moved, in the records, to the period's end. Dates that make no sense, or too
    large a plan, are an error.
    """
    frame = records.frame
    today = frame["when"][frame["sales"].notna()].max()
    whens = np.unique(frame["when"])
    past = whens[whens <= today]
    _refuse_stray_dates(frame, past, table)
    is_cut_short = False
    if records.dated:
        calendar = Calendar.of(past if len(past) > 1 else whens)
        before_the_last = Calendar.of(past[:-1]) if len(past) > 3 else calendar
        is_cut_short = ends_early(past, before_the_last)
        if is_cut_short:
            calendar = before_the_last
        if is_cut_short and calendar.unit == "day":
            frame.loc[frame["when"] == today, "when"] = past[-2] + calendar.step
    else:
        calendar = Calendar(unit="number", origin=int(whens[0]), called=records.called)

    span = int(calendar.periods(whens)[-1]) + 1
    items = len(records.labels)
    if span > MAX_PERIODS or items > MAX_ITEMS or span * items > MAX_CELLS:
        raise TooLargeError(
            f"{table.name} has {items:,} items over {span:,} periods, and the limits are {MAX_ITEMS:,} items,"
            f" {MAX_PERIODS:,} periods and {MAX_CELLS:,} of both multiplied; split it, or leave out old sales"
        )
    if calendar.unit == "month" and (calendar.periods(past)[-1] >= 2 * len(past) or calendar.step >= 12):
        raise InputError(f"{table.name}: its dates read as scattered months; write them in full, as 2024-01-31")
    return calendar, share_by_dates(past, calendar) if is_cut_short else 0.0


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
    """[period]: whether any figure is for its weekday. All are, in a file too short or too sparse to tell."""
    has_figures = np.asarray(np.isfinite(sales).any(axis=0))
    if calendar.name != "day" or has_figures.sum() < FEWEST_DAYS:
        return np.ones(sales.shape[1], bool)
    weekdays = calendar.weekdays(np.arange(sales.shape[1]))
    is_listed = np.isin(weekdays, weekdays[has_figures])
    chance_of_none = 1 - has_figures[is_listed].mean()
    return np.asarray(is_listed | (chance_of_none ** (len(weekdays) // WEEK) >= RARE))


def shut_weekdays(sales: Floats, empty: Array, calendar: Calendar) -> tuple[int, ...]:
    """The weekdays without a sale in four weeks or more, if they have no rows, or chance cannot explain it."""
    if calendar.unit != "day" or calendar.step != 1 or sales.shape[1] < 4 * WEEK:
        return ()
    weekdays = calendar.weekdays(np.arange(sales.shape[1]))
    is_listed = listed_weekdays(sales, calendar)
    unsold = (sales == 0) & ~empty
    is_selling_weekday = np.isin(weekdays, weekdays[np.nansum(sales, axis=0) > 0])
    if not is_selling_weekday.any():
        return ()
    shut = []
    for day in range(WEEK):
        on_day = weekdays == day
        if np.nansum(sales[:, on_day]):
            continue
        log_chance = _log_chance_of_none(sales[:, ~on_day]) @ unsold[:, on_day].sum(axis=1)
        # Items may sell together, as on a wholesaler's orders. So whole days without sales must be rare too.
        quiet_share = (np.nansum(sales, axis=0)[is_selling_weekday] == 0).mean()
        is_rare = quiet_share ** on_day.sum() < RARE
        if not is_listed[on_day].any() or (is_rare and log_chance < np.log(UNLIKELY / WEEK)):
            shut.append(day)
    return tuple(shut) if len(shut) < WEEK else ()


def seems_closed(sales: Floats, empty: Array, usually_open: Array) -> Array:
    """[period]: whether no item sold, and the chance of that is too small. One or two items cannot tell.

    Where such periods are common, they will be in future too, and are no closures. A long run of them is one anyway,
    if most other periods have sales.
    """
    totals = np.nansum(sales, axis=0)
    unsold = (sales == 0) & ~empty
    log_chances = _log_chance_of_none(sales[:, totals > 0]) @ unsold
    closed = usually_open & (totals == 0) & (unsold.sum(axis=0) >= 3) & (log_chances < np.log(UNLIKELY))

    runs = np.cumsum(totals > 0)
    is_long = np.bincount(runs, weights=totals == 0)[runs] >= LONG_CLOSURE
    others = usually_open & ~(is_long & (totals == 0))
    quiet = (others & (totals == 0) & unsold.any(axis=0)).sum()
    if quiet <= max(FEW_CLOSED * others.sum(), 2):
        return np.asarray(closed)
    return np.asarray(closed & is_long & (quiet < others.sum() / 3))


def _log_chance_of_none(sales: Floats) -> Floats:
    """[item]: the log of its chance of selling nothing in a period like these."""
    zeros = (sales == 0).sum(axis=1)
    figures = np.isfinite(sales).sum(axis=1)
    return np.asarray(np.log((zeros + 1) / (figures + 1)))
