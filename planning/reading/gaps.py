"""Periods without a figure, and which of them stand for no sales. `sales` is by [item, period], with NaN in those."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.planning.periods import Labels
from stockgym.planning.reading.calendars import UNLIKELY

STALE = 14
"""After this many periods without a figure, an item may no longer be sold."""
FEW_ZEROS = 0.02
"""The share of its figures that a list of single sales may have as 0. With more, it lists quiet periods too."""


class Gaps(NamedTuple):
    """Where figures are missing, and what is made of that."""

    missing: Array
    """[item, period]: whether it was on offer, and has no figure."""
    are_zero: Array
    """[item, period]: whether a figure is missing that is taken for 0."""
    has_launch: Array
    """[item]: whether its first period on offer is settled, so that zeros at its start are demand."""
    ended: Ints
    """[item]: its last period with a figure, if others go on long after it and it is not known to omit zeros; or -1."""


def find_gaps(
    sales: Floats, is_listed: Array, zero_share: float, is_list: bool, labels: list[Labels], rule: str | None
) -> Gaps:
    """Decide which missing figures stand for 0.

    Args:
        sales: The figures.
        is_listed: [period], whether the file has rows for its weekday.
        zero_share: The share of the figures that are written as 0.
        is_list: Whether the file is a list of single sales.
        labels: Each item's.
        rule: `zero` or `skip`, if the planner decides.
    """
    is_known = ~np.isnan(sales)
    has_begun = np.logical_or.accumulate(is_known, axis=1)
    only_sales = zero_share <= (FEW_ZEROS if is_list else 0)
    if rule or not only_sales:
        zeroed = np.full(len(sales), rule == "zero")
    else:
        zeroed = _omits_zeros(sales, has_begun & ~is_known & is_listed) | is_list
    if only_sales:
        has_begun |= zeroed[:, None] & _on_offer_earlier(has_begun, sales, labels)
    missing = has_begun & ~is_known

    # An item whose rows stop while the others go on has stopped selling.
    silence = is_known[:, ::-1].argmax(axis=1)
    ended = np.where((silence >= STALE) & ~zeroed, sales.shape[1] - 1 - silence, -1)
    is_after_end = (np.arange(sales.shape[1]) > ended[:, None]) & (ended[:, None] >= 0) & (rule is None)
    are_zero = missing & (zeroed[:, None] | is_after_end)
    return Gaps(missing=missing, are_zero=are_zero, has_launch=zeroed & only_sales, ended=ended)


def _omits_zeros(sales: Floats, gaps: Array) -> Array:
    """[item]: whether its gaps stand for 0, in a file that has none.

    Where sales of 1 are common, some would be 0. Very many gaps are no accident. And what holds for most items
    holds for the file.
    """
    figures = np.isfinite(sales).sum(axis=1)
    often_one = (sales == 1).sum(axis=1) >= figures / 10
    many_gaps = gaps.sum(axis=1) > figures / 3
    omits = often_one | many_gaps
    return np.asarray(omits | (omits[figures > 0].mean() > 0.5))


def _on_offer_earlier(has_begun: Array, sales: Floats, labels: list[Labels]) -> Array:
    """[item, period]: where an item is taken to have been on offer before its first row, in a file of sales only.

    It was from its store's first row on, unless chance cannot explain that all its sales come so late.
    """
    stores = pd.factorize(np.array([own.store for own in labels], object))[0]
    firsts = pd.Series(np.where(has_begun[:, -1], has_begun.argmax(axis=1), sales.shape[1]))
    openings = firsts.groupby(stores).transform("min").to_numpy()
    has_rows = np.isfinite(sales).any(axis=0)
    is_trading = np.arange(sales.shape[1]) >= openings[:, None]
    late_share = (has_begun & has_rows).sum(axis=1) / np.maximum((is_trading & has_rows).sum(axis=1), 1)
    figures = np.isfinite(sales).sum(axis=1)
    is_old = (late_share**figures >= UNLIKELY) & (figures > 0)
    return np.asarray(is_trading & is_old[:, None])
