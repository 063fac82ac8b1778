"""From records to one for each item and period, with whether it sold out and the stock that it closed with."""

import numpy as np
import pandas as pd

from stockgym.planning.reading.names import STOCKS, TERMS
from stockgym.planning.reading.table import Table

KEYS = ["item", "period"]
AGGREGATES = {
    **dict.fromkeys(("closing_stock", "stock", "in_stock", "sold_out", "closed", "row"), "min"),
    **dict.fromkeys(("opening_stock", "on_hand", "zero", *TERMS), "max"),
    "product": "first",
}
"""How the rows of one period become one, whatever their order. Sales and deliveries add up."""
RECEIPTS = 0.1
"""A file in which more than this share of the periods have several different rows is a list of single sales."""
ROUNDING = 1e-9
"""A stock within this of 0 is none."""


def by_period(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """One record for each item and period, sorted by those. The new column `zero` marks sales written as 0."""
    if "sales" in frame:
        returns = frame["sales"] < 0
        table.note(frame["row"][returns].to_numpy(), "a negative sale is a return, which is no demand, and counts as 0")
        frame = frame.assign(sales=frame["sales"].clip(lower=0), zero=frame["sales"] == 0)
    if not frame.duplicated(KEYS).any():
        return frame.sort_values(KEYS, ignore_index=True)

    copies = frame.duplicated([*KEYS, "when", "content"])
    if _lists_single_sales(frame, copies):
        table.notes.append(f"{table.name} has several rows for an item in a period, so their sales are added up.")
    else:
        table.note(frame["row"][copies].to_numpy(), "the same as an earlier row, so it counts once")
        frame = frame[~copies]
        several = frame["row"][frame.duplicated(KEYS, keep=False)]
        table.note(several.to_numpy(), "different rows for one item and period, so their sales are added up")

    summed = [role for role in ("sales", "received") if role in frame]
    groups = frame.sort_values(summed or KEYS).groupby(KEYS)  # sorted, so that rounding ignores the rows' order
    others = groups.agg({role: how for role, how in AGGREGATES.items() if role in frame})
    return others.join(groups[summed].sum(min_count=1)).reset_index()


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


def _lists_single_sales(frame: pd.DataFrame, copies: pd.Series) -> bool:
    """Whether a file has a row for each sale, so that equal rows are no mistake.

    In a tally of single units, all of a period's rows are equal. A file pasted twice has no odd numbers of rows.
    """
    sizes = frame.groupby(KEYS).size()
    is_tally = frame.filter(STOCKS).empty and (frame["sales"] == 1).mean() > 0.5 and (sizes % 2).mean() > RECEIPTS
    if not is_tally:
        sizes = frame[~copies].groupby(KEYS).size()
    return bool((sizes > 1).mean() > RECEIPTS)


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
