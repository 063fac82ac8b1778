"""An item's demand in each coming period, with its range: the forecast as a buyer sees it."""

import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.periods import History

RANGE = 0.8
"""Demand lies within its range with at least this chance, and the rest is shared between the two sides."""
RARITY = 1e-4
"""The chance of the tail that is cut off."""
LEVELS = 100
"""Beyond this many, demand is counted in packs."""
BEYOND = {"day": 28, "month": 6}
USUALLY_BEYOND = 12
"""The periods that are forecast beyond those that an order is for, unless `BEYOND` has a number for their kind."""
NO_DEMAND = 1e-3
"""A mean below this many counts a period is as good as none."""


class Coming(NamedTuple):
    """The demand in each period after an item's history, in the file's units. A closed day has none."""

    mean: Floats
    low: Floats
    """The 10% quantile."""
    high: Floats
    """The 90% quantile."""


def coming_demand(demand: Demand, belief: Floats, history: History, span: int) -> Coming:
    """Forecast an item's demand, period by period.

    Args:
        demand: Its fitted demand.
        belief: [state], in the last period of the history.
        history: Its sales.
        span: The periods that an order is for, from now. The forecast goes on beyond them.
    """
    calendar = history.calendar
    count = span + BEYOND.get(calendar.name, USUALLY_BEYOND)
    periods = history.start + len(history.sales) + np.arange(count)
    beliefs = np.empty((count, len(belief)))
    for place in range(count):
        belief = belief @ demand.chain
        beliefs[place] = belief

    top = max(demand.top(calendar, periods, beliefs.mean(axis=0), RARITY), 1)
    pack = math.ceil(top / LEVELS)
    laws = np.einsum("ts,tsd->td", beliefs, demand.laws(calendar, periods, pack, math.ceil(top / pack)))
    at_most = laws.cumsum(axis=1)
    size = pack * history.unit
    return Coming(
        mean=size * (laws @ np.arange(laws.shape[1])),
        low=size * (at_most < (1 - RANGE) / 2).sum(axis=1),
        high=size * (at_most < (1 + RANGE) / 2).sum(axis=1),
    )


def demand_until(time: float, means: Floats) -> float:
    """The mean demand from now to a time. `means` is the forecast, which goes on as in `periods_covered`."""
    within = np.interp(time, np.arange(len(means) + 1), np.append(0, means.cumsum()))
    return float(within + max(time - len(means), 0) * means[len(means) // 2 :].mean())


def periods_covered(quantity: float, means: Floats, unit: float) -> float | None:
    """How many periods a quantity lasts; or None, if it is never sold.

    Args:
        quantity: What there is.
        means: [period], the forecast. Beyond its end, demand goes on at the mean of its last half.
        unit: What demand is counted in.
    """
    if quantity <= 0:
        return 0.0
    sold = means.cumsum()
    whole = int(np.searchsorted(sold, quantity))
    if whole < len(means):
        return float(whole + 1 - (sold[whole] - quantity) / means[whole])
    later = means[len(means) // 2 :].mean()
    if later < NO_DEMAND * unit:
        return None
    return float(len(means) + (quantity - sold[-1]) / later)
