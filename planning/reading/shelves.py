"""From records to one for each item and period, with whether it sold out and the stock that it closed with."""

import numpy as np
import pandas as pd

from stockgym.planning.reading.records import STOCKS, TERMS
from stockgym.planning.reading.table import Table

KEYS = ["item", "period"]
JOINED = dict.fromkeys(("closing_stock", "stock", "in_stock", "sold_out", "closed", "row"), "min")
JOINED |= dict.fromkeys(("opening_stock", "on_hand", "zero", *TERMS), "max") | {"product": "first"}
"""How the rows of one period become one, whatever their order. Sales and deliveries add up."""
RECEIPTS = 0.1
"""A file in which more than this share of the periods have several different rows is a list of single sales."""


def by_period(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Sorted by item and period."""
    if "sales" in frame:
        returns = frame["sales"] < 0
        table.note(frame["row"][returns].to_numpy(), "a negative sale is a return, which is no demand, and counts as 0")
        frame = frame.assign(sales=frame["sales"].clip(lower=0), zero=frame["sales"] == 0)
    if not frame.duplicated(KEYS).any():
        return frame.sort_values(KEYS, ignore_index=True)

    copies = frame.duplicated([*KEYS, "when", "content"])
    several = frame[~copies].duplicated(KEYS, keep=False)
    sizes = frame.groupby(KEYS).size()
    tallies = frame.filter(STOCKS).empty and (frame["sales"] == 1).mean() > 0.5 and (sizes % 2).mean() > RECEIPTS
    if ((sizes if tallies else frame[~copies].groupby(KEYS).size()) > 1).mean() > RECEIPTS:
        table.notes.append(f"{table.name} has several rows for an item in a period, so their sales are added up.")
    else:
        table.note(frame["row"][copies].to_numpy(), "the same as an earlier row, so it counts once")
        frame = frame[~copies]
        table.note(
            frame["row"][several].to_numpy(), "different rows for one item and period, so their sales are added up"
        )
    groups = frame.sort_values([role for role in ("sales", "received") if role in frame] or KEYS).groupby(KEYS)
    sums = groups[[role for role in ("sales", "received") if role in frame]].sum(min_count=1)
    return groups.agg({role: how for role, how in JOINED.items() if role in frame}).join(sums).reset_index()


def with_shelves(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Adds `left`, the closing stock, and `empty`: 1, 0, or NaN where nothing says."""
    if "stock" in frame and not {"opening_stock", "closing_stock"} & set(frame):
        role = "opening_stock" if _opens(frame) else "closing_stock"
        notes.append(f"Took the stock to be the {role.replace('_', ' ')}; --column can name it as the other.")
        frame = frame.rename(columns={"stock": role})
    left = frame.get("closing_stock", frame.get("stock", pd.Series(np.nan, frame.index)))
    if "opening_stock" in frame:
        left = left.fillna(_left_of_opening(frame, notes))
    empty = (left <= 1e-9).where(left.notna()).astype(float)
    for role in {"in_stock", "sold_out"} & set(frame):
        empty = np.fmax(empty, (frame[role] < 1).where(frame[role].notna()).astype(float))
    return frame.assign(left=left.clip(lower=0), empty=empty)


def up_to_today(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the periods after the last sales. A stock in the first of those is the one on hand."""
    later = frame["period"] > (today := frame["period"][frame["sales"].notna()].max())
    counted = frame[frame["period"] == today + 1].set_index("item").filter(["opening_stock", "stock"]).min(axis=1)
    if counted.notna().any():
        frame = frame.assign(on_hand=frame["item"].map(counted))
    return frame[~later | (frame["period"] == frame.groupby("item")["period"].transform("min"))].assign(
        period=frame["period"].clip(upper=today)
    )


def _following(frame: pd.DataFrame, role: str) -> pd.Series:
    """The same item's value in its next record."""
    return frame.groupby("item", sort=False)[role].shift(-1)


def _opens(frame: pd.DataFrame) -> bool:
    """Whether a column that is just called stock is counted before the period's sales."""
    stock, sales = frame["stock"], frame["sales"]
    drop, selling = stock - _following(frame, "stock"), sales > 0
    before, after = (np.isclose(drop, sold)[sold > 0].sum() for sold in (sales, _following(frame, "sales")))
    if max(before, after) > selling.sum() / 4 and before != after:
        return bool(before > after)
    return bool((sales > stock).sum() <= selling.sum() / 100 and (sales == stock)[selling].any())


def _left_of_opening(frame: pd.DataFrame, notes: list[str]) -> pd.Series:
    left = frame["opening_stock"].clip(lower=0) - frame["sales"]
    if "received" in frame:
        return left + frame["received"].fillna(0)
    following = _following(frame, "opening_stock")
    if (left < -1e-9).sum() > left.notna().sum() / 20:
        notes.append(
            "Sales often pass the opening stock, so deliveries come after it, and the next one is what was left."
        )
        return following.fillna(left.where(left >= 0))
    return left.where(left >= -1e-9, following)
