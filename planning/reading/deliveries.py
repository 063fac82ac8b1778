"""When an item's stock arrived, as its past sales and stock show it, if the oldest is sold first.

A period's delivery is what its closing stock, sales and waste exceed the last closing stock by, and its waste follows
from the earlier deliveries. A file does not say whether its closing stock still counts what expires that night. So both
readings are tried, and one under which stock must vanish for no reason is the wrong one. In a third, nothing is ever
written off, and what has expired stays on the books.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.compiled import compiled

ROUNDING = 1e-6
"""The share of a period's mean sales that is taken for none."""
MOST_MISFIT = 0.2
"""A column of deliveries is passed over if it misses the closing stock by more than this share of the sales."""
NEARLY_ALL = 0.95
CLEARLY = 0.5
"""The unusual reading of the closing stock is taken if it leaves less than this share of the usual one's misfit."""
LARGE = 10
"""A write-off is large from this many periods' sales, and as many units."""


class Movements(NamedTuple):
    """An item's figures by period, with NaN where the file has none."""

    sales: Floats
    closing: Floats
    received: Floats
    opening: Floats


class Trace(NamedTuple):
    """One reading of an item's movements."""

    left: Floats
    """[period]: how much of its delivery is still there after the last period."""
    wasted: Floats
    """[period]: what expired at its end."""
    misfit: float
    """The units by which the closing stock contradicts this reading, over all periods."""


def traced(movements: Movements, life: int) -> Trace:
    """The reading that fits an item's movements best, if a delivery can be sold in `life` periods."""
    sales = np.nan_to_num(movements.sales)
    noise = ROUNDING * sales.mean()
    # An opening stock that has the delivery in it tells more: less the sales, it surely counts what expires.
    unsold = movements.opening - sales
    is_known = ~np.isnan(unsold - movements.closing)
    counts_expired = bool(is_known.any() and np.mean((unsold >= movements.closing - noise)[is_known]) >= NEARLY_ALL)
    closing = np.fmax(unsold, movements.closing) if counts_expired else movements.closing

    def read(received: Floats, life: int, counts_expired: bool) -> Trace:
        return Trace(*_trace(sales, closing, received, life, counts_expired, noise))

    def best(received: Floats) -> Trace:
        usual = read(received, life, counts_expired)
        other = read(received, life, not counts_expired)
        return other if other.misfit < CLEARLY * usual.misfit else usual

    for_ever = len(sales) + 2
    if (movements.received > 0).any():
        received = np.nan_to_num(movements.received).clip(min=0)
        listed = best(received)
        on_the_books = read(received, for_ever, counts_expired)
        if on_the_books.misfit < CLEARLY * listed.misfit:
            listed = on_the_books
        if listed.misfit <= MOST_MISFIT * sales.sum():
            return listed

    unknown = np.full(len(sales), np.nan)
    found = best(unknown)
    # A large write-off that a delivery makes up for to the unit, each time, did not happen.
    is_unmoved = abs(np.diff(closing, prepend=np.nan) + sales) <= noise
    if is_unmoved[found.wasted > 0].all() and found.wasted.max() > LARGE * max(sales.mean(), 1):
        return read(unknown, for_ever, counts_expired)
    return found


@compiled
def _trace(
    sales: Floats, closing: Floats, received: Floats, life: int, counts_expired: bool, noise: float
) -> tuple[Floats, Floats, float]:
    """The fields of a `Trace`. It keeps running totals of what has arrived, what has expired and what is gone."""
    periods = len(sales)
    arrived = np.zeros(periods + 1)  # before each period
    wasted = np.zeros(periods)
    gone = 0.0
    misfit = 0.0
    for period in range(periods):
        sold = gone + sales[period]
        is_listed = not np.isnan(received[period])
        total = max(arrived[period] + (received[period] if is_listed else 0.0), sold)
        expired = total if life == 1 else arrived[max(period + 2 - life, 0)]
        gone = sold
        if not np.isnan(closing[period]):
            uncounted = sold if counts_expired else max(sold, expired)
            surplus = closing[period] - (total - uncounted)
            if period and abs(surplus) > noise and (is_listed or surplus < 0):
                misfit += abs(surplus)
            total += max(surplus, 0.0)
            gone = total - closing[period]
        if life == 1:
            expired = total
        if expired - sold > noise:
            wasted[period] = expired - sold
        gone = max(gone, expired)
        arrived[period + 1] = total

    left = np.zeros(periods)
    for period in range(periods):
        rest = arrived[period + 1] - max(arrived[period], gone)
        left[period] = rest if rest > noise else 0.0
    return left, wasted, misfit
