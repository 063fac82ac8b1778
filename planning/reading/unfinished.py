"""A last period that is only partly there. Its sales are left out, since they would pass for a whole one's."""

import numpy as np
import pandas as pd

from stockgym.arrays import Floats, Ints
from stockgym.planning.periods import EPOCH, WEEK, Calendar

FEWEST_PERIODS = 8
"""The earlier periods that it takes to tell what a whole one is like."""
RECENT_PERIODS = 12
FEWEST_ITEMS = 3
"""The items whose sales must all collapse at once to show that a period is cut short."""
COLLAPSE = 0.5
"""The share of the least recent total below which sales have collapsed."""
EARLY = 60
"""The minutes by which a day must end before the others to be cut short."""
SHORT_DAY = 0.8
"""The share of a usual day's sales that such a day must not reach."""


def ends_early(whens: Ints, calendar: Calendar) -> bool:
    """Whether the last of some distinct dates, in order, comes before a whole week or month has passed.

    Reports date each period by its last day, and the one that is under way by the day on which they are made.
    """
    if calendar.unit == "number" or calendar.name == "day" or len(whens) < 4:
        return False
    gaps = np.diff(whens)
    if calendar.unit == "day":
        is_regular = (gaps[:-1] % calendar.step == 0).all()
        return bool(gaps[-1] < calendar.step - (0 if is_regular else 2))
    days = pd.to_datetime(whens - EPOCH, unit="D")
    days_left = (days.days_in_month - days.day).to_numpy()
    if (days.day[:-1] == 1).all():
        return bool(days.day[-1] > 4 and days_left[-1] > 0)
    return bool(days_left[:-1].max() <= 3 and days_left[-1] > days_left[:-1].max() + 1)


def share_by_dates(whens: Ints, calendar: Calendar) -> float:
    """The share of the last period that comes after its date, where `ends_early` holds."""
    if calendar.unit == "day":
        return float(1 - (whens[-1] - whens[-2]) / calendar.step)
    last = pd.Timestamp.fromordinal(int(whens[-1]))
    return float((1 - last.day / last.days_in_month) / calendar.step)


def share_by_sales(sales: Floats) -> float:
    """The share of the last period that is still to come, going by the usual sales. They are by [item, period]."""
    totals = np.nansum(sales, axis=0)
    recent = totals[:-1][totals[:-1] > 0][-RECENT_PERIODS:]
    return float(max(1 - totals[-1] / np.median(recent), 0))


def why_unfinished(sales: Floats, calendar: Calendar, last_times: pd.Series | None) -> str:
    """What shows that the last period is not whole, or an empty string.

    Args:
        sales: By [item, period], with NaN where nothing is recorded or the shelf was empty.
        calendar: The periods.
        last_times: By date, the time of its last row in minutes.
    """
    totals = np.nansum(sales, axis=0)
    if (totals[:-1] > 0).sum() < FEWEST_PERIODS or not totals[-1]:
        return ""
    if calendar.name == "day":
        return _stops_early(totals, last_times)
    return "" if calendar.unit == "number" and calendar.called == "period" else _collapses(sales, calendar)


def _stops_early(totals: Floats, last_times: pd.Series | None) -> str:
    if last_times is None or len(last_times) <= FEWEST_PERIODS:
        return ""
    last = last_times.iloc[-1]
    earlier = last_times.iloc[-8 * WEEK - 1 : -1]
    same_weekday = earlier[(last_times.index[-1] - earlier.index) % WEEK == 0]
    usual = same_weekday if len(same_weekday) >= 3 else earlier
    # With few sales a day, the last one's time varies too much to tell.
    spread = usual.median() - usual.quantile(0.1)
    is_early = last < usual.quantile(0.1) - EARLY - spread and last < earlier.quantile(0.25)
    recent = totals[-8 * WEEK - 1 : -1]
    if not is_early or (totals[-1] >= SHORT_DAY * np.median(recent[recent > 0]) and last > usual.min() - 3 * EARLY):
        return ""
    return f"its rows stop at {int(last // 60)}:{int(last % 60):02}, well before those of other days"


def _collapses(sales: Floats, calendar: Calendar) -> str:
    """Whether nearly all items sold far less than in any recent period, and than a year before."""
    sales = sales[np.isfinite(sales[:, -1])]
    recent = sales[:, -RECENT_PERIODS - 1 : -1]
    totals = np.nansum(recent, axis=0)
    means = np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1)
    if (means > 0).sum() < FEWEST_ITEMS:
        return ""
    last = sales[:, -1].sum()
    year = round(calendar.per_year)
    year_before = np.nansum(sales[:, -year - 2 : -year + 1 or None], axis=0) if sales.shape[1] > year + 1 else totals
    least = np.concatenate([totals, year_before])
    least = least[least > 0].min()
    is_beyond_chance = least - last > 3 * np.sqrt(least)
    nearly_all_fell = (sales[:, -1] < means)[means > 0].mean() >= 0.8
    if last < COLLAPSE * least and is_beyond_chance and nearly_all_fell:
        return f"its sales are {last / np.median(totals[totals > 0]):.0%} of the usual, with nearly every item down"
    return ""
