"""Each item's history on the file's calendar: the rules for missing periods, closed days and new items."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.planning.periods import WEEK, Calendar, History, Labels
from stockgym.planning.reading.calendars import UNLIKELY, listed_weekdays, seems_closed, shut_weekdays
from stockgym.planning.reading.gaps import find_gaps
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.unfinished import share_by_sales, why_unfinished

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"


class Evidence(NamedTuple):
    """What a file of sales shows besides its figures."""

    labels: dict[str, Labels]
    is_list: bool
    """Whether it is a list of single sales."""
    to_come: float
    """The share of its last period that comes after its last date. It is 0 unless that date cuts the period short."""
    last_times: pd.Series | None
    """By date, the time of its last row in minutes."""


def make_histories(frame: pd.DataFrame, calendar: Calendar, table: Table, evidence: Evidence) -> list[History]:
    """Each item's history. It is empty if nothing is recorded.

    Args:
        frame: One record for each item and period, with those that are planned after the last sales.
        calendar: Their periods.
        table: The file that they came from.
        evidence: What else it shows.
    """
    item, names = pd.factorize(frame["item"])
    period = frame["period"].to_numpy()
    periods = np.arange(period[frame["sales"].notna()].max() + 1)
    labels = [evidence.labels[name] for name in names]
    notes = table.notes

    def planned(role: str) -> Floats:
        """[item, period]: a column of the records, on through what is planned, with NaN where there is none."""
        values = np.full((len(names), period.max() + 1), np.nan)
        values[item, period] = frame.get(role, np.nan)
        return values

    def pivoted(role: str) -> Floats:
        return planned(role)[:, : len(periods)]

    # In a period without a row, the shelf is as it last was.
    shelves = pivoted("empty")
    last_listed = np.maximum.accumulate(np.nan_to_num(pivoted("period")).astype(np.int32), axis=1)
    empty = np.take_along_axis(shelves == 1, last_listed, axis=1)

    # A weekday without any row is left for the rule on closed days.
    sales = pivoted("sales")
    has_rows = ~np.isnan(sales).all(axis=0)
    is_listed = listed_weekdays(sales, calendar)
    zero_share = frame["zero"][frame["sales"].notna()].mean()
    gaps = find_gaps(sales, is_listed, zero_share, evidence.is_list, labels, table.settings.missing)
    sales[gaps.are_zero & is_listed] = 0

    marked_closed = pivoted("closed") > 0
    sales[marked_closed] = np.nan
    calendar = replace(calendar, shut=shut_weekdays(sales, empty, calendar))
    usually_open = calendar.is_open(periods)
    said_closed = marked_closed.any(axis=0) & np.isnan(sales).all(axis=0)
    may_be_closed = has_rows | (table.settings.missing != "zero")
    closed = usually_open & ((seems_closed(sales, empty, usually_open) & may_be_closed) | said_closed)
    is_open = usually_open & ~closed
    sales[:, ~is_open] = np.nan
    _note_closures(calendar, closed, notes)
    _note_missing(gaps.missing & is_open, gaps.are_zero, names, calendar, notes)
    to_come = _leave_out_unfinished(sales, empty, calendar, evidence, notes)

    promotions = np.nan_to_num(planned("promotion")) if "promotion" in frame else None
    are_from_takings = "takings" in table.roles and "price" not in table.roles
    prices = planned("price") if "price" in frame and not are_from_takings else None
    histories = []
    for row, name in enumerate(names):
        history = _history(name, calendar, sales[row], empty[row], shelves[row] == 0, gaps.has_launch[row])
        remarks = history.notes
        if gaps.ended[row] >= 0:
            remarks += (f"Nothing is recorded after {calendar.label(int(gaps.ended[row]))}; is it still sold?",)
        histories.append(
            replace(
                history,
                notes=remarks,
                labels=labels[row],
                to_come=to_come,
                promotions=None if promotions is None else promotions[row, history.start :].copy(),
                prices=None if prices is None else prices[row, history.start :].copy(),
            )
        )
    return histories


def _history(name: str, calendar: Calendar, sales: Floats, empty: Array, stocked: Array, has_launch: bool) -> History:
    """One item's history from its launch on. Its arrays are by period. If it `has_launch`, that is its first figure."""
    is_recorded = ~np.isnan(sales)
    start = int(is_recorded.argmax()) if has_launch and is_recorded.any() else _launch(sales, empty, stocked)
    remarks = []
    if is_recorded[:start].any():
        remarks.append(f"It is taken to be new on {calendar.label(start)}, with its first sale.")
    return History(
        item=name,
        calendar=calendar,
        start=start,
        sales=sales[start:].copy(),
        sold_out=(empty & is_recorded)[start:],
        notes=tuple(remarks),
    )


def _note_closures(calendar: Calendar, closed: Array, notes: list[str]) -> None:
    if calendar.shut:
        notes.append(f"Took the shop to be closed every {some([WEEKDAYS[day] for day in calendar.shut], WEEK)}.")
    if closed.any():
        notes.append(f"Took the shop to be closed on {_labels(calendar, closed)}.")


def _note_missing(missing: Array, is_zero: Array, names: pd.Index, calendar: Calendar, notes: list[str]) -> None:
    for which, outcome in (
        (is_zero, "taken as no sales; --missing skip leaves them out"),
        (~is_zero, "left out; --missing zero takes them as no sales"),
    ):
        lacking = missing & which
        if lacking.any():
            whose = some(names[lacking.any(axis=1)].tolist(), 3)
            when = _labels(calendar, np.asarray(lacking.any(axis=0)))
            notes.append(f"Of {whose}, figures are missing, for {when}. They are {outcome}.")


def _leave_out_unfinished(
    sales: Floats, empty: Array, calendar: Calendar, evidence: Evidence, notes: list[str]
) -> float:
    """Make the last period's sales unknown, if they are those of a part of it. Returns the share still to come."""
    if evidence.to_come:
        why = "its date comes before its end"
    else:
        why = why_unfinished(np.where(empty, np.nan, sales), calendar, evidence.last_times)
    if not why:
        return 0.0
    to_come = evidence.to_come or share_by_sales(sales)
    sales[:, -1] = np.nan
    notes.append(
        f"The last {calendar.name}, {calendar.label(sales.shape[1] - 1)}, is taken to be only partly there: {why}."
        f" Its sales are left out, and the plan begins with the next {calendar.name}. The stock on hand must first meet"
        f" the other {to_come:.0%} of its demand."
    )
    return to_come


def _labels(calendar: Calendar, periods: Array) -> str:
    return some([calendar.label(period) for period in np.flatnonzero(periods).tolist()])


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
