"""Dates whose day and month a spreadsheet swapped.

Excel, set to month first, opens 03/04/2025 as 4 March, and leaves 13/04/2025 as text. So the column has *stored* dates,
none with a day above 12, among *written* ones that all have.
"""

import re
from datetime import date

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.dates import Dates
from stockgym.planning.reading.table import Table

MONTHS = 12
WRITTEN_SHARE = 1 / 3
"""The least share of the dates that must be written for the swap to be beyond doubt. Of all days, 60% are."""
MANY_WRITTEN = 20
"""This many written dates, all with a day above 12, show that the others were taken from among them."""

_WRITTEN = re.compile(r"\d\d?[-./]\d\d?[-./]\d\d")


def unswapped(found: Dates, cells: Array, table: Table) -> Dates:
    """The dates of some cells, with any swap undone. Where there are signs of one, but no proof, it is an error."""
    known = np.isfinite(found.values)
    if not found.dated or not known.any():
        return found
    is_written = np.array([bool(_WRITTEN.match(cell)) for cell in cells]) & known
    is_stored = known & ~is_written
    written = np.unique(found.values[is_written])
    stored = np.unique(found.values[is_stored])
    if not len(written):
        _refuse_months_as_days(stored, table)
        return found
    if found.order == "ymd" or not len(stored) or np.isfinite(_swapped(written)).any():
        return found

    swapped = _swapped(stored)
    changes = np.isfinite(swapped) & (swapped != stored)
    if np.isnan(swapped).any():  # some stored dates are sound, but a part of the file may have been swapped
        is_among_written = (written[0] - MONTHS <= swapped) & (swapped <= written[-1] + MONTHS)
        changes &= is_among_written & ~np.isin(swapped, stored)
        if len(written) >= MANY_WRITTEN and changes.sum() >= 3:
            raise _refusal(stored[changes][0], cells[is_written][0], table)
        return found

    is_closer = np.ptp([*written, *swapped]) <= np.ptp([*written, *stored])
    is_apart = stored[-1] < written[0] or stored[0] > written[-1]
    if not changes.any() or (not is_closer and (is_apart or len(written) < MANY_WRITTEN)):
        return found
    if not is_closer or len(written) < WRITTEN_SHARE * (len(written) + len(stored)):
        raise _refusal(stored[changes][0], cells[is_written][0], table)

    table.notes.append(
        f"{table.name} has dates as text, such as {cells[is_written][0]!r}, among dates whose day and month a"
        f" spreadsheet swapped. Those are swapped back: {_day(stored[changes][-1])} is read as"
        f" {_day(swapped[changes][-1])}. If that is wrong, write all dates as 2024-01-31."
    )
    values = found.values.copy()
    values[is_stored] = swapped[np.searchsorted(stored, values[is_stored])]
    return found._replace(values=values)


def _day(ordinal: float) -> date:
    return date.fromordinal(int(ordinal))


def _swapped(ordinals: Floats) -> Floats:
    """Each date with its day for its month and its month for its day, or NaN if the day is above 12."""
    days = [*map(_day, ordinals)]
    return np.array([date(own.year, own.day, own.month).toordinal() if own.day <= MONTHS else np.nan for own in days])


def _refuse_months_as_days(stored: Floats, table: Table) -> None:
    """Refuse the first days of months that were all swapped, and so became 1 to 12 January of each year."""
    days = [*map(_day, stored)]
    if len(days) > MONTHS and all(own.month == 1 and own.day <= MONTHS for own in days):
        raise InputError(
            f"{table.name}: all its dates are from 1 to 12 January, so a spreadsheet seems to have swapped the day and"
            " the month; write the months as 2024-02"
        )


def _refusal(stored: float, written: str, table: Table) -> InputError:
    return InputError(
        f"{table.name} has dates as text, such as {written!r}, among others whose day and month a spreadsheet may have"
        f" swapped, such as {_day(stored)}; use the export as it was before it was opened, or write all dates as"
        " 2024-01-31"
    )
