"""Periods still to come, with 0 for their sales in place of a blank. The figures show them, and never the clock."""

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Ints
from stockgym.planning.periods import WEEK, Calendar
from stockgym.planning.reading.names import STOCKS
from stockgym.planning.reading.records import Records
from stockgym.planning.reading.table import Table

RECENT = 28
"""The periods up to the last sale that show what is usual."""
FEWEST_PERIODS = 3
UNLIKELY = 1e-3
"""Zeros with less than this chance are not the usual demand."""
RARE = 0.01
"""The most that their chance can be without the busiest item, which may just be discontinued."""
BUSY = 3.0
"""A mean above this makes a 0 no less likely, since real sales vary more than chance would have it."""
NEARLY_ALWAYS = 0.9
A_YEAR = 364, 365, 366


def blank_future_zeros(records: Records, table: Table, has_stock_file: bool) -> None:
    """Blank the records' sales in a last run of periods in which a usually busy shop sold nothing, and say so.

    Args:
        records: The sales.
        table: The file that they came from.
        has_stock_file: Whether another file says when shelves were empty. It may explain the zeros, so they stay.
    """
    frame = records.frame
    is_known = frame["sales"].notna()
    is_active = is_known & ((frame["sales"] > 0) | ~frame["zero"])  # a return or a void line shows a day's trade too
    last_sale = frame["when"][is_active].max()
    if not (frame["when"][is_known] > last_sale).any():
        return

    whens = np.unique(frame["when"][is_known])
    numbered = Calendar(unit="number", origin=int(whens[0]), called=records.called)
    calendar = Calendar.of(whens) if records.dated else numbered
    is_quiet = ~np.isin(whens, frame["when"][is_active].unique())
    is_open = ~_are_closed(frame, whens, is_quiet, calendar)
    recent = whens[is_open & (whens <= last_sale)][-RECENT:]
    run = whens[is_open & (whens > last_sale)]
    if records.dated:
        run = run[~_were_quiet_a_year_before(run, whens, is_quiet & is_open)]
    if len(recent) < FEWEST_PERIODS or not len(run):
        return

    before = frame[frame["when"].isin(recent)]
    log_chances = len(run) * _log_chances_of_none(before, len(recent))
    log_chances[log_chances.index.isin(_out_of_stock(before, frame[frame["when"].isin(run)]))] = 0
    chance_of_quiet = is_quiet[np.isin(whens, recent)].mean() ** len(run)  # items may sell together, as on orders
    if log_chances.sum() >= np.log(UNLIKELY) or chance_of_quiet >= RARE:
        return

    is_coming = frame["when"] >= run[0]
    is_shop_wide = log_chances.sum() - log_chances.min() < np.log(RARE)
    first = calendar.label(int(calendar.periods(run)[0]))
    found = f"{table.name} has only zeros for the sales from {first} on"
    seems_to_come = is_shop_wide or _promotion_begins(frame, is_coming, last_sale)
    if table.settings.missing == "zero" or has_stock_file or not seems_to_come:
        table.notes.append(f"{found}, and they are taken as past. If they are still to come, leave the sales blank.")
        return

    frame.loc[is_coming, "sales"] = np.nan
    for role in frame.columns.intersection(STOCKS):
        frame.loc[is_coming & (frame[role] == 0), role] = np.nan
    table.notes.append(
        f"{found}, so that is taken to be still to come, and the plan begins there. If it is past, and nothing was"
        " sold, give --missing zero."
    )


def _are_closed(frame: pd.DataFrame, whens: Ints, is_quiet: Array, calendar: Calendar) -> Array:
    """[when]: whether it is flagged as closed, or is on a weekday that was mostly without sales of late."""
    closed = np.zeros(len(whens), bool)
    if "closed" in frame:
        is_flagged = (frame["closed"] > 0).groupby(frame["when"]).all()
        closed = is_flagged.reindex(whens).to_numpy() & is_quiet
    if calendar.name != "day" or calendar.unit != "day":
        return closed
    last_sale = whens[~is_quiet][-1]
    is_recent = (last_sale - RECENT < whens) & (whens <= last_sale)
    weekdays = whens % WEEK
    quiet_share = pd.Series(is_quiet[is_recent]).groupby(weekdays[is_recent]).mean()
    is_shut = quiet_share.reindex(weekdays, fill_value=1.0).to_numpy() > 0.5
    return np.asarray(closed | (is_shut & is_quiet))


def _were_quiet_a_year_before(run: Ints, whens: Ints, is_quiet: Array) -> Array:
    """[period of the run]: whether nothing sold at that time last year either, as in a shop that shuts for winter."""
    has_begun = np.logical_or.accumulate(~is_quiet)
    return np.asarray(np.isin(run[:, None] - A_YEAR, whens[is_quiet & has_begun]).any(axis=1))


def _log_chances_of_none(recent: pd.DataFrame, periods: int) -> pd.Series:
    """By item, the log of its chance of selling nothing in a period, by the records of the recent ones."""
    sales = recent.groupby(["item", "when"], observed=True)["sales"].sum()
    selling = (sales > 0).groupby("item", observed=True).sum()
    means = sales.groupby("item", observed=True).sum() / periods
    chances = (periods - selling + np.exp(-means.clip(upper=BUSY))) / (periods + 1)
    return np.log(chances)


def _out_of_stock(before: pd.DataFrame, run: pd.DataFrame) -> set[str]:
    """The items whose zeros a stock-out explains: they ran out just before, or have no stock while others have.

    A stock of 0 for all may stand for a blank too. And an item that sells out nearly every time still sells.
    """
    is_empty = (before.filter(STOCKS) <= 0).any(axis=1)
    if "opening_stock" in before:
        is_empty |= before["opening_stock"] <= before["sales"]
    items = set(before["item"][is_empty & (before["when"] == before["when"].max())])
    if (run.filter(STOCKS) > 0).any(axis=None):
        items |= set(run["item"][(run.filter(STOCKS) <= 0).any(axis=1)])
    is_usual = is_empty.groupby(before["item"], observed=True).transform("mean") >= NEARLY_ALWAYS
    return items - set(before["item"][is_usual])


def _promotion_begins(frame: pd.DataFrame, is_coming: pd.Series, last_sale: int) -> bool:
    """Whether a promotion begins among the zeros, as none does for an item that is discontinued."""
    if "promoted" not in frame:
        return False
    is_promoted = frame["promoted"] > 0
    return bool(is_promoted[is_coming].any() and not is_promoted[frame["when"] == last_sale].any())
