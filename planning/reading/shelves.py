"""From records to one for each item and period, with whether it sold out and the stock that it closed with."""

import numpy as np
import pandas as pd

from stockgym.planning.periods import Calendar
from stockgym.planning.reading.ledger import lists_single_sales, merged
from stockgym.planning.reading.prices import period_prices
from stockgym.planning.reading.records import Records
from stockgym.planning.reading.returns import without_cancelled
from stockgym.planning.reading.snapshots import with_todays_stock
from stockgym.planning.reading.table import Table

KEYS = ["item", "period"]
DECIMALS = 9
"""Sums are rounded to this many places, so that the order of the rows leaves no trace."""
ROUNDING = 1e-9
"""A stock within this of 0 is none."""
FEWEST_PAIRS = 20
"""The different rows that must all come in pairs to show that a file was pasted twice."""
WORKING_COLUMNS = ["lines", "largest", "voided", "promoted", "weight", "worth", "row"]


def by_period(records: Records, calendar: Calendar, table: Table) -> tuple[pd.DataFrame, bool]:
    """One record for each item and period, sorted by those; and whether the file is a list of single sales.

    The `price` is the period's usual one, and `promotion` is 1 if at least half of its rows were under one.
    """
    frame = records.frame
    frame["period"] = calendar.periods(frame["when"].to_numpy())
    frame, adds_up = _without_copies(frame, records, table)
    is_list = adds_up or records.is_itemised

    periods = merged(frame, KEYS)
    if "band" in frame:
        periods["price"] = period_prices(frame, KEYS).to_numpy()
    if "promoted" in periods:
        periods["promotion"] = (2 * periods["promoted"] >= periods["lines"]).astype(float)
    if "sales" in periods:
        periods["sales"] = periods["sales"].round(DECIMALS)
        returns = frame[frame["returned"] > 0]
        periods["sales"] = without_cancelled(periods, returns, calendar, is_list, table).round(DECIMALS)
    if table.is_sales:
        periods = with_todays_stock(periods, table)
    periods["item"] = periods["item"].astype(object)
    return periods.drop(columns=WORKING_COLUMNS, errors="ignore"), is_list


def _without_copies(frame: pd.DataFrame, records: Records, table: Table) -> tuple[pd.DataFrame, bool]:
    """The records without rows that are there twice by mistake; and whether a period's rows add up as a rule."""
    adds_up = records.adds_up
    if "content" in frame and records.is_itemised:
        frame = _pasted_once(frame, table)
    if not adds_up:
        if not frame.duplicated(KEYS).any():
            return frame, False
        copies = frame.duplicated([*KEYS, "when", "content"])
        are_scanned_singly = records.is_itemised and (frame["sales"][copies] == 1).all()
        adds_up = are_scanned_singly or lists_single_sales(frame, KEYS, copies)
    if adds_up:
        table.notes.append(f"{table.name} has several rows for an item in a period, so their sales are added up.")
        return frame, True
    table.note(frame["row"][copies].to_numpy(), "the same as an earlier row, so it counts once")
    frame = frame[~copies]
    several = frame["row"][frame.duplicated(KEYS, keep=False)]
    table.note(several.to_numpy(), "different rows for one item and period, so their sales are added up")
    return frame, False


def _pasted_once(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The records of a list of single sales, with every second copy left out if each row has an even number."""
    equal = frame.groupby("content")
    if equal.ngroups < FEWEST_PAIRS or (equal.size() % 2).any():
        return frame
    is_second = equal.cumcount() % 2 == 1
    table.note(frame["row"][is_second].to_numpy(), "every row is there twice, so these count once")
    return frame[~is_second]


def with_shelves(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The records with `left`, the closing stock, and `empty`: 1, 0, or NaN where nothing says."""
    if "stock" in frame and "opening_stock" not in frame and "closing_stock" not in frame:
        role = "opening_stock" if _stock_is_opening(frame) else "closing_stock"
        notes.append(f"Took the stock to be the {role.replace('_', ' ')}; --column can name it as the other.")
        frame = frame.rename(columns={"stock": role})
    unknown = pd.Series(np.nan, frame.index)
    left = frame.get("closing_stock", frame.get("stock", unknown))
    if "opening_stock" in frame:
        left = left.fillna(_left_of_opening(frame, notes))

    empty = (left <= ROUNDING).where(left.notna()).astype(float)
    for role in ("in_stock", "sold_out"):
        if role in frame:
            flagged = (frame[role] < 1).where(frame[role].notna()).astype(float)
            empty = np.fmax(empty, flagged)
    return frame.assign(left=left.clip(lower=0), empty=empty)


def up_to_today(frame: pd.DataFrame) -> pd.DataFrame:
    """The records without the periods after the last sales. A stock in the first of those is the one on hand."""
    today = frame["period"][frame["sales"].notna()].max()
    tomorrow = frame[frame["period"] == today + 1].set_index("item")
    on_hand = tomorrow.filter(["opening_stock", "stock"]).min(axis=1)
    if on_hand.notna().any():
        frame = frame.assign(on_hand=frame["item"].map(on_hand))

    # An item that appears only later keeps one record, so that it is reported.
    is_later = frame["period"] > today
    is_first = frame["period"] == frame.groupby("item")["period"].transform("min")
    return frame[~is_later | is_first].assign(period=frame["period"].clip(upper=today))


def _following(frame: pd.DataFrame, role: str) -> pd.Series:
    """The same item's value in its next record."""
    return frame.groupby("item", sort=False)[role].shift(-1)


def _stock_is_opening(frame: pd.DataFrame) -> bool:
    """Whether a column that is just called stock is counted before the period's sales."""
    stock = frame["stock"]
    sales = frame["sales"]
    selling = sales > 0
    drop = stock - _following(frame, "stock")

    def drops_explained_by(sold: pd.Series) -> int:
        return int(np.isclose(drop, sold)[sold > 0].sum())

    if_opening = drops_explained_by(sales)
    if_closing = drops_explained_by(_following(frame, "sales"))
    if max(if_opening, if_closing) > selling.sum() / 4 and if_opening != if_closing:
        return if_opening > if_closing
    bounds_sales = (sales > stock).sum() <= selling.sum() / 100
    return bool(bounds_sales and (sales == stock)[selling].any())


def _left_of_opening(frame: pd.DataFrame, notes: list[str]) -> pd.Series:
    """The closing stock that the opening stock implies."""
    left = frame["opening_stock"].clip(lower=0) - frame["sales"]
    if "received" in frame:
        return left + frame["received"].fillna(0)
    following = _following(frame, "opening_stock")
    if (left < -ROUNDING).sum() > left.notna().sum() / 20:
        notes.append(
            "Sales often pass the opening stock, so deliveries come after it, and the next one is what was left."
        )
        return following.fillna(left.where(left >= 0))
    return left.where(left >= -ROUNDING, following)
