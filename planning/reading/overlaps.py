"""Days that a list of single sales has more than once, as when exports that overlap are pasted together.

A file may be too long to remember its lines. So of each store's day, a few are kept: those with the least hashes. A
copy has its line's hash, wherever it is in the file, and so these few are counted exactly.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from stockgym.arrays import Array, Floats, Ints
from stockgym.formats.dates import Dates
from stockgym.planning.periods import Calendar
from stockgym.planning.reading.ledger import RECEIPTS, SUMS, Codes, merged
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table

KEPT = 32
"""The lines that are kept of a store's day."""
HASH_BITS = 36
"""A line is one number: its hash in this many low bits, and the code of its store's day above them."""
DAY_BITS = 32
NO_CHANCE = 1e-6
"""Equal lines with less than this chance are not an item that was rung up twice."""
RARE = 0.02
"""The least share of the lines that are taken to have an equal by chance."""
FEWEST_EQUAL = 8
"""The lines with an equal that it takes to show anything."""


class Overlaps:
    """Samples the lines of a table, in each of its parts in turn, and at the end takes out the repeated days."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._store_days: Codes[int] = Codes()
        self._lines = [np.zeros(0, np.int64)]
        self._counts = [np.zeros(0, np.int64)]

    def add(self, part: Table, stores: Ints, days: Ints, columns: list[Array]) -> None:
        """Sample a part. By row, it has codes of `stores` and `days`; and lines are equal in all the `columns`."""
        if "order" in part.roles:
            columns = [*columns, part.cells[:, part.roles["order"]]]
        hashes = np.zeros(len(days), np.uint64)
        for column in columns:
            hashes = pd.util.hash_array(hashes ^ pd.util.hash_array(column))
        codes, distinct = pd.factorize(stores << DAY_BITS | days)
        store_days = self._store_days.of(distinct.tolist())[codes]
        lines = store_days << HASH_BITS | (hashes >> np.uint64(64 - HASH_BITS)).astype(np.int64)
        self._keep(*np.unique(lines, return_counts=True))
        if sum(map(len, self._lines[1:])) > len(self._lines[0]):
            self._settle()

    def removed(self, frame: pd.DataFrame, stores: Ints, dates: Dates, is_itemised: bool) -> pd.DataFrame | None:
        """The records, merged, with each repeated day counted once; or None if none is. Doubtful days are noted.

        Args:
            frame: The records, by `name` and `day`.
            stores: [name], the code of its store.
            dates: By the codes of the days.
            is_itemised: Whether receipts or times of day tell one sale from another.
        """
        days = self._judged(dates)
        if not (days["is_repeated"] | days["is_suspect"]).any():
            return None
        store_days = self._codes(frame, stores)
        if days["is_repeated"][
            days["when"].notna()
        ].all():  # there is no other day to show that lines are single as a rule
            is_pasted_twice = "content" in frame and not (frame["content"].value_counts() % 2).any()
            if is_itemised and not is_pasted_twice:
                self._warn(days, dates)
            return None
        if not is_itemised:
            others = frame[~days["is_repeated"].to_numpy()[store_days]]
            is_list = (others.groupby(["name", "day"])["lines"].sum() > 1).mean() > RECEIPTS
            if is_list:
                self._warn(days[days["is_repeated"]], dates)
            return None

        frame = merged(frame, ["name", "day", *frame.filter(["band", "returned"])])
        store_days = self._codes(frame, stores)
        is_uneven = frame["lines"].to_numpy() % days["times"].to_numpy()[store_days] > 0
        is_whole = days["is_repeated"] & ~days.index.isin(store_days[is_uneven])
        self._warn(days[(days["is_repeated"] | days["is_suspect"]) & ~is_whole], dates)
        if not is_whole.any():
            return None

        times = days["times"].where(is_whole, 1).to_numpy()[store_days]
        for column in frame.columns.intersection(SUMS):
            frame[column] = frame[column] // times if column == "lines" else frame[column] / times
        self.table.notes.append(
            f"{self.table.name} has every line of {_listed(days[is_whole], dates)} more than once, as when exports"
            " overlap. Each counts once."
        )
        return frame

    def _keep(self, lines: Ints, counts: Ints) -> None:
        """Keep the first of each store's day, of distinct lines in order."""
        store_days = lines >> HASH_BITS
        is_kept = np.arange(len(lines)) - np.searchsorted(store_days, store_days) < KEPT
        self._lines.append(lines[is_kept])
        self._counts.append(counts[is_kept])

    def _settle(self) -> None:
        lines, places = np.unique(np.concatenate(self._lines), return_inverse=True)
        counts = np.bincount(places, np.concatenate(self._counts)).astype(np.int64)
        self._lines = []
        self._counts = []
        self._keep(lines, counts)

    def _codes(self, frame: pd.DataFrame, stores: Ints) -> Ints:
        """[record]: the code of its store's day."""
        keys = stores[frame["name"]] << DAY_BITS | frame["day"].to_numpy()
        return np.asarray(pd.Index(list(self._store_days.numbers)).get_indexer(keys))

    def _judged(self, dates: Dates) -> pd.DataFrame:
        """By store's day: `when`, the `times` that all its lines are there, `is_repeated`, and `is_suspect`."""
        self._settle()
        counts = self._counts[0]
        starts = np.flatnonzero(np.diff(self._lines[0] >> HASH_BITS, prepend=-1))
        stores, day_codes = np.divmod(np.array(list(self._store_days.numbers)), 1 << DAY_BITS)
        days = pd.DataFrame({"store": stores, "when": dates.values[day_codes]})
        days["lines"] = np.diff(starts, append=len(counts))
        days["equal"] = np.add.reduceat((counts > 1).astype(np.int64), starts)
        days["times"] = np.gcd.reduceat(counts, starts)
        is_dated = days["when"].notna()

        # Days that follow one another add up their evidence, against how often other days' lines have an equal.
        single = days[is_dated & (days["times"] == 1)]
        usual = (single["equal"].sum() + 1) / (single["lines"].sum() + 2)
        ordered = days.sort_values(["store", "when"])
        runs = (ordered["times"] == 1).cumsum()
        evidence = ordered["lines"].where(ordered["times"] > 1, 0).groupby([ordered["store"], runs]).transform("sum")
        is_beyond_chance = evidence.sort_index() >= max(np.log(NO_CHANCE) / np.log(usual), FEWEST_EQUAL)
        days["is_repeated"] = is_dated & (days["times"] > 1) & is_beyond_chance

        # Copies can only raise a day's share of equal lines, so the usual one is taken from below the middle.
        usual_share = max(RARE, (single["equal"] / single["lines"]).quantile(0.4))
        chances = bdtrc(days["equal"] - 1, days["lines"], usual_share)
        is_half_equal = days["equal"] >= np.maximum(days["lines"] / 2, FEWEST_EQUAL)
        days["is_suspect"] = is_dated & is_half_equal & (chances < NO_CHANCE) & ("order" in self.table.roles)
        return days

    def _warn(self, days: pd.DataFrame, dates: Dates) -> None:
        if len(days):
            self.table.notes.append(
                f"{self.table.name} has many lines of {_listed(days, dates)} more than once, and all are counted. If"
                " exports overlap there, delete the copies, or the orders will be too large."
            )


def _listed(days: pd.DataFrame, dates: Dates) -> str:
    """Some days in a sentence: each by itself, or else how many there are from the first to the last."""
    whens: Floats = np.unique(days["when"].dropna())
    calendar = Calendar(unit="day" if dates.dated else "number", origin=0)
    labels = [calendar.label(int(when)) for when in whens]
    return some(labels) if len(labels) <= 3 else f"{len(labels):,} days from {labels[0]} to {labels[-1]}"
