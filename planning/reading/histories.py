"""Each item's history on the file's calendar: the rules for missing periods, closed days and new items."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.planning.periods import WEEK, Calendar, History
from stockgym.planning.reading.calendars import UNLIKELY, listed_weekdays, seems_closed, shut_weekdays
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
STALE = 14
"""After this many periods without a figure, an item may no longer be sold."""


def make_histories(frame: pd.DataFrame, calendar: Calendar, table: Table) -> list[History]:
    """Each item's history, from one record for each item and period. It is empty if nothing is recorded."""
    item, names = pd.factorize(frame["item"])
    period = frame["period"].to_numpy()
    periods = np.arange(period.max() + 1)
    notes = table.notes

    def pivoted(role: str) -> Floats:
        """[item, period]: a column of the records, with NaN where there is none."""
        values = np.full((len(names), len(periods)), np.nan)
        values[item, period] = frame.get(role, np.nan)
        return values

    # In a period without a row, the shelf is as it last was.
    shelves = pivoted("empty")
    last_listed = np.maximum.accumulate(np.nan_to_num(pivoted("period")).astype(np.int64), axis=1)
    empty = np.take_along_axis(shelves == 1, last_listed, axis=1)

    # Missing figures may stand for 0. A weekday without any row is left for the rule on closed days.
    sales = pivoted("sales")
    missing = np.logical_or.accumulate(~np.isnan(sales), axis=1) & np.isnan(sales)
    gaps = missing & listed_weekdays(sales, calendar)
    if table.settings.missing is None and not frame["zero"].any():
        zeroed = _omits_zeros(sales, gaps)
    else:
        zeroed = np.full(len(names), table.settings.missing == "zero")
    sales[gaps & zeroed[:, None]] = 0

    marked_closed = pivoted("closed") > 0
    sales[marked_closed] = np.nan
    calendar = replace(calendar, shut=shut_weekdays(sales, empty, calendar))
    usually_open = calendar.is_open(periods)
    said_closed = marked_closed.any(axis=0) & np.isnan(sales).all(axis=0)
    closed = usually_open & (seems_closed(sales, empty) | said_closed)
    is_open = usually_open & ~closed
    sales[:, ~is_open] = np.nan

    if calendar.shut:
        notes.append(f"Took the shop to be closed every {some([WEEKDAYS[day] for day in calendar.shut], WEEK)}.")
    if closed.any():
        notes.append(f"Took the shop to be closed on {_labels(calendar, closed)}.")
    for which, outcome in (
        (zeroed, "taken as no sales; --missing skip leaves them out"),
        (~zeroed, "left out; --missing zero takes them as no sales"),
    ):
        lacking = missing & which[:, None] & is_open
        if lacking.any():
            whose = some(names[lacking.any(axis=1)].tolist(), 3)
            when = _labels(calendar, np.asarray(lacking.any(axis=0)))
            notes.append(f"Of {whose}, figures are missing, for {when}. They are {outcome}.")

    return [_history(name, calendar, sales[row], empty[row], shelves[row] == 0) for row, name in enumerate(names)]


def _history(name: str, calendar: Calendar, sales: Floats, empty: Array, stocked: Array) -> History:
    """One item's history from its launch on. Its arrays are by period."""
    start = _launch(sales, empty, stocked)
    is_recorded = ~np.isnan(sales)
    remarks = []
    if is_recorded[:start].any():
        remarks.append(f"It is taken to be new on {calendar.label(start)}, with its first sale.")
    if is_recorded.any() and not is_recorded[-STALE:].any():
        last = int(np.flatnonzero(is_recorded)[-1])
        remarks.append(f"Nothing is recorded after {calendar.label(last)}; is it still sold?")
    return History(
        item=name,
        calendar=calendar,
        start=start,
        sales=sales[start:].copy(),
        sold_out=(empty & is_recorded)[start:],
        notes=tuple(remarks),
    )


def _labels(calendar: Calendar, periods: Array) -> str:
    return some([calendar.label(period) for period in np.flatnonzero(periods).tolist()])


def _omits_zeros(sales: Floats, gaps: Array) -> Array:
    """[item]: whether its gaps stand for 0, in a file that has none.

    Where sales of 1 are common, some would be 0. And very many gaps are no accident.
    """
    figures = np.isfinite(sales).sum(axis=1)
    often_one = (sales == 1).sum(axis=1) >= figures / 10
    many_gaps = gaps.sum(axis=1) > figures / 3
    return np.asarray(often_one | many_gaps)


def _launch(sales: Floats, empty: Array, stocked: Array) -> int:
    """The first period in which the item was on offer. Before its first sale, it may just not have been listed."""
    recorded = np.flatnonzero(~np.isnan(sales))
    if not (sales > 0).any():
        return int(recorded[0]) if len(recorded) else len(sales)
    first_seen = np.flatnonzero((sales > 0) | (stocked & ~np.isnan(sales)))[0]
    before = recorded[recorded < first_seen]
    later = sales[recorded[recorded >= first_seen]]

    chance_of_zero = (np.sum(later == 0) + 1) / (len(later) + 2)
    was_not_listed = empty[before].all() or chance_of_zero ** len(before) < UNLIKELY
    return int(first_seen if len(before) >= 4 and was_not_listed else recorded[0])
