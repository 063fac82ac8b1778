"""Each item's history on the file's calendar: the rules for missing periods, closed days and new items."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError, TooLargeError
from stockgym.planning.periods import Calendar, History
from stockgym.planning.reading.records import Records
from stockgym.planning.reading.table import Table, rows_phrase, some

MAX_PERIODS, MAX_ITEMS, MAX_CELLS = 20_000, 100_000, 20_000_000
UNLIKELY = 1e-3
"""A run of zeros with less than this chance is not taken for demand."""
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"


def find_calendar(records: Records, table: Table) -> Calendar:
    frame = records.frame
    whens = np.unique(frame["when"])
    gaps = np.diff(whens)
    for place in np.flatnonzero(gaps > max(366, len(whens))) if len(whens) > 7 and np.median(gaps) < 100 else ():
        if len(stray := min(whens[: place + 1], whens[place + 1 :], key=len)) <= 2:
            rows = rows_phrase(frame["row"][frame["when"].isin(stray)].to_numpy())
            raise InputError(f"{table.name}, {rows}: the date lies far from all others; mend or delete it")
    calendar = Calendar.of(whens) if records.dated else Calendar("number", int(whens[0]), called=records.called)
    span, items = int(calendar.periods(whens)[-1]) + 1, frame["item"].nunique()
    if span > MAX_PERIODS or items > MAX_ITEMS or span * items > MAX_CELLS:
        raise TooLargeError(
            f"{table.name} has {items:,} items over {span:,} periods, and the limits are {MAX_ITEMS:,} items,"
            f" {MAX_PERIODS:,} periods and {MAX_CELLS:,} of both multiplied; split it, or leave out old sales"
        )
    if calendar.unit == "month" and (span > 2 * len(whens) or calendar.step >= 12):
        raise InputError(f"{table.name}: its dates read as scattered months; write them in full, as 2024-01-31")
    return calendar


def make_histories(frame: pd.DataFrame, calendar: Calendar, table: Table) -> list[History]:
    """`frame` has one record for each item and period. An item with nothing recorded gets an empty history."""
    item, names = pd.factorize(frame["item"])
    period, notes = frame["period"].to_numpy(), table.notes

    def spread(role: str) -> Floats:
        values = np.full((len(names), period.max() + 1), np.nan)
        values[item, period] = frame.get(role, np.nan)
        return values

    sales, empty, listed = spread("sales"), spread("empty") == 1, ~np.isnan(spread("period"))
    begun = np.logical_or.accumulate(~np.isnan(sales), axis=1)
    absent, marked = begun & np.isnan(sales), spread("closed") > 0
    zeroed = np.full(len(names), table.settings.missing == "zero")
    if table.settings.missing is None and not frame["zero"].any():
        zeroed = _omits_zeros(sales, absent, calendar)
    last_listed = np.maximum.accumulate(np.where(listed, np.arange(listed.shape[1]), 0), axis=1)
    # A weekday without any row is left for the rule on closed days.
    sales[absent & zeroed[:, None] & _listed_weekdays(sales, calendar)] = 0
    empty, sales[marked] = np.take_along_axis(empty, last_listed, axis=1), np.nan

    calendar = replace(calendar, shut=_shut_weekdays(sales, empty, calendar))
    is_open = calendar.is_open(np.arange(sales.shape[1]))
    closed = is_open & (_nothing_sold(sales, empty) | (marked.any(axis=0) & np.isnan(sales).all(axis=0)))
    sales[:, closed | ~is_open] = np.nan
    if calendar.shut:
        notes.append(f"Took the shop to be closed every {some([WEEKDAYS[day] for day in calendar.shut], 7)}.")
    if closed.any():
        notes.append(f"Took the shop to be closed on {_labels(calendar, closed)}.")
    for which, told in (
        (zeroed, "taken as no sales; --missing skip leaves them out"),
        (~zeroed, "left out; --missing zero takes them as no sales"),
    ):
        if (lacking := absent & which[:, None] & is_open & ~closed).any():
            whose = some(names[lacking.any(axis=1)].tolist(), 3)
            when = _labels(calendar, np.asarray(lacking.any(axis=0)))
            notes.append(f"Of {whose}, figures are missing, for {when}. They are {told}.")

    histories, in_stock = [], spread("empty") == 0
    for name, own, own_empty, stocked in zip(names, sales, empty, in_stock, strict=True):
        start, remarks = _launch(own, own_empty, stocked), []
        if not np.isnan(own[:start]).all():
            remarks.append(f"It is taken to be new on {calendar.label(start)}, with its first sale.")
        if len(recorded := np.flatnonzero(~np.isnan(own))) and recorded[-1] < len(own) - 14:
            remarks.append(f"Nothing is recorded after {calendar.label(int(recorded[-1]))}; is it still sold?")
        sold_out = own_empty & ~np.isnan(own)
        histories.append(History(name, calendar, start, own[start:].copy(), sold_out[start:], tuple(remarks)))
    return histories


def _labels(calendar: Calendar, periods: Array) -> str:
    return some([calendar.label(period) for period in np.flatnonzero(periods).tolist()])


def _listed_weekdays(sales: Floats, calendar: Calendar) -> Array:
    """[period]: whether any figure is for its weekday, if the file is long enough for that to tell."""
    if calendar.name != "day" or np.isfinite(sales).any(axis=0).sum() < 20:
        return np.ones(sales.shape[1], bool)
    weekdays = calendar.weekdays(np.arange(sales.shape[1]))
    return np.isin(weekdays, weekdays[np.isfinite(sales).any(axis=0)])


def _omits_zeros(sales: Floats, absent: Array, calendar: Calendar) -> Array:
    """[item], in a file without a 0: where sales of 1 are common some would be 0, and so many gaps are no accident."""
    figures, gaps = np.isfinite(sales).sum(axis=1), (absent & _listed_weekdays(sales, calendar)).sum(axis=1)
    return np.asarray(((sales == 1).sum(axis=1) >= figures / 10) | (gaps > figures / 3))


def _log_chance_of_none(sales: Floats) -> Floats:
    """[item]: of selling nothing, in a period in which the shop sells something."""
    trading = sales[:, np.nansum(sales, axis=0) > 0]
    return np.asarray(np.log(((trading == 0).sum(axis=1) + 1) / (np.isfinite(trading).sum(axis=1) + 1)))


def _nothing_sold(sales: Floats, empty: Array) -> Array:
    """[period]: where no item sold, and the chance of that is too small. One or two items cannot tell."""
    idle = (sales == 0) & ~empty
    unlikely = _log_chance_of_none(sales) @ idle < np.log(UNLIKELY)
    return np.asarray((np.nansum(sales, axis=0) == 0) & (idle.sum(axis=0) >= 3) & unlikely)


def _shut_weekdays(sales: Floats, empty: Array, calendar: Calendar) -> tuple[int, ...]:
    """Those without a sale in four weeks or more, if they have no rows, or chance cannot explain it."""
    if calendar.unit != "day" or calendar.step != 1 or sales.shape[1] < 28:
        return ()
    weekdays: Ints = calendar.weekdays(np.arange(sales.shape[1]))
    shut = []
    for day in range(7):
        own, others = sales[:, weekdays == day], sales[:, weekdays != day]
        idle = ((own == 0) & ~empty[:, weekdays == day]).sum(axis=1)
        chances = np.log(((others == 0).sum(axis=1) + 1) / (np.isfinite(others).sum(axis=1) + 1))
        unlisted = np.isnan(own).all() and np.isfinite(sales).any(axis=0).sum() >= 20
        if not np.nansum(own) and (unlisted or chances @ idle < np.log(UNLIKELY / 7)):
            shut.append(day)
    return tuple(shut) if len(shut) < 7 else ()


def _launch(sales: Floats, empty: Array, stocked: Array) -> int:
    """The first period in which the item was on offer. Before its first sale, it may just not have been listed."""
    recorded, selling = np.flatnonzero(~np.isnan(sales)), np.flatnonzero(sales > 0)
    if not len(selling):
        return int(recorded[0]) if len(recorded) else len(sales)
    before = recorded[recorded < selling[0]]
    if len(on_shelf := before[stocked[before]]):
        before, first = before[before < on_shelf[0]], on_shelf[0]
    else:
        first = selling[0]
    later = sales[recorded[recorded >= first]]
    chance = ((np.sum(later == 0) + 1) / (len(later) + 2)) ** len(before)
    return int(first if len(before) >= 4 and (empty[before].all() or chance < UNLIKELY) else recorded[0])
