"""Records that pile up as a long file is read, and are merged so that memory follows the items and periods."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from stockgym.arrays import Ints
from stockgym.planning.reading.names import STOCKS, TERMS

MERGE_FROM = 1_000_000
"""The records that may wait before they are merged."""
RECEIPTS = 0.1
"""A file in which more than this share of the periods have several different rows is a list of single sales."""
WORTH_MERGING = 1.25
"""The rows for each item and day from which merging saves memory."""
SUMS = "sales", "received", "lines", "voided", "promoted", "weight", "worth"
AGGREGATES = {
    **dict.fromkeys(("closing_stock", "stock", "in_stock", "sold_out", "closed", "row"), "min"),
    **dict.fromkeys(("opening_stock", "on_hand", "zero", "largest", *TERMS), "max"),
}
"""How several records become one, whatever their order. The `SUMS` add up."""

Thing = TypeVar("Thing", bound=Hashable)


class Codes(Generic[Thing]):
    """Numbers for things, in the order in which they first come."""

    def __init__(self) -> None:
        self.numbers: dict[Thing, int] = {}

    def of(self, things: Iterable[Thing]) -> Ints:
        """Each thing's number."""
        return np.array([self.numbers.setdefault(thing, len(self.numbers)) for thing in things], np.int64)


class Ledger:
    """Records by `name` and `day`, which are codes.

    Each row of the file is kept for as long as a repeated one might be a mistake. Once the file has proved to be a
    list of single sales, records are merged that have the same name, day, `band` of prices and quantity `returned`.

    Attributes:
        adds_up: Whether equal rows are known to be no mistake.
        has_merged: Whether any records were merged, after which the `content` of a row is of no use.
    """

    def __init__(self, adds_up: bool) -> None:
        self.adds_up = adds_up
        self.has_merged = False
        self._frames: list[pd.DataFrame] = []
        self._settled = 0
        self._waiting = 0

    def add(self, frame: pd.DataFrame) -> None:
        """Add the records of a part of the file."""
        if self._waiting > max(MERGE_FROM, self._settled / 2):
            self._settle()
        self._frames.append(frame.drop(columns="content", errors="ignore") if self.has_merged else frame)
        self._waiting += len(frame)

    def close(self) -> pd.DataFrame:
        """All the records, which the ledger then no longer holds."""
        frame = pd.concat(self._frames, ignore_index=True)
        self._frames = []
        return frame

    def _settle(self) -> None:
        frame = self.close()
        keys = ["name", "day"]
        if not self.adds_up and len(frame) > WORTH_MERGING * (~frame.duplicated(keys)).sum():
            self.adds_up = lists_single_sales(frame, keys, frame.duplicated([*keys, "content"]))
        if self.adds_up:
            frame = merged(frame, [*keys, *frame.filter(["band", "returned"])])
            self.has_merged = True
        self._frames = [frame]
        self._settled = len(frame)
        self._waiting = 0


def merged(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """One record for each value of the keys, sorted by those. Columns without a rule are dropped."""
    groups = frame.groupby(keys, observed=True)
    columns = {name: groups[name].agg(how) for name, how in AGGREGATES.items() if name in frame}
    columns |= {name: groups[name].sum(min_count=1) for name in SUMS if name in frame}
    return pd.DataFrame(columns, copy=False).reset_index()


def lists_single_sales(frame: pd.DataFrame, keys: list[str], copies: pd.Series) -> bool:
    """Whether a file has a row for each sale, so that the `copies` of earlier rows are no mistake.

    In a tally of single units, all of a period's rows are equal. A file pasted twice has no odd numbers of rows.
    """
    sizes = frame.groupby(keys, observed=True).size()
    is_tally = frame.filter(STOCKS).empty and (frame["sales"] == 1).mean() > 0.5 and (sizes % 2).mean() > RECEIPTS
    if not is_tally:
        sizes = frame.loc[~copies, keys].groupby(keys, observed=True).size()
    return bool((sizes > 1).mean() > RECEIPTS)
