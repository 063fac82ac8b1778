"""When open orders are due, as times on the sales' calendar."""

import math
import re
from collections.abc import Iterable

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.dates import ORDERS, DateOrder, looks_like_date, parse_dates
from stockgym.planning.periods import EPOCH, Calendar
from stockgym.planning.reading.cells import read_dates
from stockgym.planning.reading.table import Table

PLAIN_DATES = "date", "period", "week", "day", "month", "datum"
"""These name the due date only where no other heading does, and nothing speaks against it."""
NEAR = -60, 183
"""The days from now between which an open order is likely to be due."""

_LAST_DAY = re.compile(r"end(ing|ed|date)?$|^we$")
"""The key of a heading whose dates are those on which the periods end."""
_ORDERED_ON = re.compile(
    "(date)?(order|ordered|po|purchase|purchaseorder|placed|created|creation|issued?|raised)(date|on|at)?|bestelldatum"
)


def read_due_times(table: Table, is_open: Array, calendar: Calendar, now: float, sales: Table) -> Floats:
    """[row]: the time on the calendar at which it is due, or NaN. That is the start of its day.

    Args:
        table: The file of open orders, with the role `due`.
        is_open: [row], whether it is counted.
        calendar: The sales' periods.
        now: The time at which the sales end.
        sales: The table of the sales.
    """
    coming = math.ceil(now)
    place = table.roles["due"]
    is_plain = table.keys[place] in PLAIN_DATES
    if is_plain:
        _refuse_rival_dates(table, place)
    table.refuse_uncalculated([place])
    cells = table.cells[:, place]
    is_filled = cells != ""
    times = np.full(len(cells), np.nan)
    if not is_filled.any():
        return times
    if calendar.unit != "number":
        _settle_date_order(table, is_open, _first_day(calendar, coming), sales)
    dates = read_dates(table, cells[is_filled])
    if dates.dated == (calendar.unit == "number"):
        wanted = "periods' numbers" if dates.dated else "dates"
        raise InputError(
            f"{table.name} has {cells[is_filled][0]!r} under {table.headings[place]!r}, but the sales go by {wanted};"
            f" write due dates as they do, where {calendar.label(coming)} comes next"
        )

    places = dates.values
    if calendar.unit == "month":
        places = _in_months(places)
    elif calendar.unit == "day" and calendar.step > 1:
        is_dated_by_end = "date" in sales.roles and _LAST_DAY.search(sales.keys[sales.roles["date"]])
        early = calendar.step - 1 if is_dated_by_end else 0
        places = places + early
        first_day = np.datetime64(calendar.origin + coming * calendar.step - early - EPOCH, "D")
        table.notes.append(f"For the open orders, the next {calendar.name} is taken to begin on {first_day}.")
    times[is_filled] = (places - calendar.origin) / calendar.step
    if is_plain:
        _check_plain_dates(table, place, times[is_open] - now)
    return times


def _refuse_rival_dates(table: Table, place: int) -> None:
    """Refuse a heading such as `Date` beside other dates, unless those are known to be of ordering or of receipt."""
    for other, name in enumerate(table.keys):
        is_explained = other in table.roles.values() or name in PLAIN_DATES or _ORDERED_ON.fullmatch(name)
        if not is_explained and not table.is_numeric(other) and table.mostly(other, looks_like_date):
            raise InputError(
                f"{table.name} has dates under both {table.headings[place]!r} and {table.headings[other]!r}, and"
                " neither is known to be when an order is due. Head one of them 'due date'"
            )


def _check_plain_dates(table: Table, place: int, ahead: Floats) -> None:
    """Refuse a heading such as `Date` over dates that have passed. `ahead` is the periods from now to each."""
    heading = table.headings[place]
    if (ahead < 0).any() and not (ahead > 0).any():
        raise InputError(
            f"{table.name} has no date to come under {heading!r}, so those may be when the orders were placed. Add a"
            " column 'due date', or if they are all overdue, give that heading to this one"
        )
    table.notes.append(f"Took {heading!r}, in {table.name}, for when an order is due, and not when it was placed.")


def _settle_date_order(table: Table, is_open: Array, today: int, sales: Table) -> None:
    """Where due dates such as 01/07/2025 can be read in two ways, choose one if other evidence allows it."""
    cells = table.cells[:, table.roles["due"]]
    if table.settings.date_order or _proved_order(cells):
        return
    readings = {order: parse_dates(cells.tolist(), order, table.grid.serial_zero) for order in ORDERS}
    if readings["dmy"].order is None:
        return
    is_date = np.any([~np.isnan(own.values) for own in readings.values()], axis=0)
    fitting = [order for order, own in readings.items() if not np.isnan(own.values[is_date]).any()]
    ahead = {order: readings[order].values[is_date & is_open] - today for order in fitting}
    near = [order for order, days in ahead.items() if ((NEAR[0] <= days) & (days <= NEAR[1])).all()]

    in_file = _proved_order(table.cells[:, _date_places(table)].ravel())
    in_sales = _proved_order(sales.cells[:, sales.roles["date"]] if "date" in sales.roles else sales.headings)
    if in_file in fitting:
        order = in_file
        reason = "its other dates have that order"
    elif in_sales in (near or fitting):
        order = in_sales
        reason = "the sales have that order"
    elif len(near) == 1 and in_sales not in fitting:
        order = near[0]
        reason = "only then are they near the sales' end"
    else:
        return
    table.settings = table.settings.model_copy(update={"date_order": order})
    table.notes.append(
        f"The due dates of {table.name} can be read in two ways. One was chosen since {reason}; if it is wrong, write"
        " them as 2024-01-31."
    )


def _date_places(table: Table) -> list[int]:
    names = [table.roles.get(role) for role in ("item", "store")]
    return [place for place in range(len(table.keys)) if place not in names and table.mostly(place, looks_like_date)]


def _proved_order(cells: Iterable[str]) -> DateOrder | None:
    """The order of day, month and year that some cells need and prove, if any."""
    try:
        return parse_dates([*filter(looks_like_date, dict.fromkeys(cells))]).order
    except InputError:
        return None


def _first_day(calendar: Calendar, period: int) -> int:
    """The ordinal of the date by which a period goes."""
    return EPOCH + int(np.datetime64(calendar.label(period), "D").astype(np.int64))


def _in_months(ordinals: Floats) -> Floats:
    """Dates as months since 1970, with the share of its own month that has passed before each."""
    days = (np.nan_to_num(ordinals, nan=EPOCH).astype(np.int64) - EPOCH).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    firsts = months.astype("datetime64[D]")
    lengths = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - firsts
    return np.where(np.isnan(ordinals), np.nan, months.astype(np.int64) + (days - firsts) / lengths)
