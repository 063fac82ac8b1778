"""Negative sales. A cancellation undoes its sale; any other return is no demand, and counts as 0."""

import numpy as np
import pandas as pd

from stockgym.arrays import Floats
from stockgym.planning.periods import PER_YEAR, Calendar
from stockgym.planning.reading.table import Table

REACH_DAYS = 92
"""How long after a sale it can be cancelled."""
ROUNDING = 1e-9


def without_cancelled(
    frame: pd.DataFrame, returns: pd.DataFrame, calendar: Calendar, is_list: bool, table: Table
) -> Floats:
    """[record]: the sales, less those that were cancelled.

    Args:
        frame: One record for each item and period, sorted by those.
        returns: The negative rows: `item`, `period`, `row`, the units `returned` in each, and how many such `lines`.
        calendar: The periods.
        is_list: Whether the file is a list of single sales.
        table: The file, for the notes.
    """
    sales: Floats = frame["sales"].to_numpy(float, copy=True)
    if returns.empty:
        return sales
    largest = frame["largest"].to_numpy()
    voided = frame["voided"].to_numpy(float, copy=True) if "voided" in frame else np.zeros(len(frame))
    record = frame.groupby("item", observed=True)["sales"].transform("max").to_numpy()
    reach = max(round(REACH_DAYS * calendar.per_year / PER_YEAR["day"]), 1)
    span = int(frame["period"].max()) + reach + 1

    def positions(records: pd.DataFrame) -> Floats:
        return np.asarray(records["item"].cat.codes.to_numpy(np.int64) * span + records["period"].to_numpy())

    returns = returns.sort_values(["item", "period", "returned", "row"], ascending=[True, True, False, True])
    places = np.searchsorted(positions(frame), positions(returns))
    firsts = np.searchsorted(positions(frame), positions(returns) - reach)
    undone = np.zeros(len(returns), np.int64)
    for index, (first, place, units, lines) in enumerate(
        zip(firsts, places, returns["returned"], returns["lines"], strict=True)
    ):
        # In a table of periods, only a freak sale is sought in an earlier one.
        window = slice(first if is_list or units == record[place] else place, place + 1)
        for _ in range(lines):
            if not _undo(units, sales[window], largest[window], voided[window], is_list):
                break
            undone[index] += 1

    rows = returns["row"].to_numpy()
    kept = returns["lines"].to_numpy() - undone
    table.note(rows[undone > 0], "a cancellation or refund, which undoes its sale", count=int(undone.sum()))
    table.note(rows[kept > 0], "a negative sale is a return, which is no demand, and counts as 0", int(kept.sum()))
    return sales


def _undo(units: float, sales: Floats, largest: Floats, voided: Floats, is_list: bool) -> bool:
    """Take units off the period that sold them, if one is found. The arrays run up to the return's own period.

    That is its own period, in a list of single sales; or else the latest with a sale of just so many; or in a list,
    the latest whose largest sale this mostly takes back.
    """
    if voided[-1] >= units:  # the sale is marked as void too, and is already left out
        voided[-1] -= units
        return True
    has_enough = sales >= units - ROUNDING
    if is_list and has_enough[-1]:
        fitting = has_enough
    else:
        fitting = has_enough & ((abs(largest - units) < ROUNDING) | (abs(sales - units) < ROUNDING))
    if is_list and not fitting.any():
        fitting = has_enough & (largest < 2 * units)
    if not fitting.any():
        return False
    place = np.flatnonzero(fitting)[-1]
    sales[place] = max(sales[place] - units, 0)
    return True
