"""An item's promotions and prices, past and planned, as regressors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stockgym.arrays import Floats
from stockgym.planning.fitting.levels import PRICES, PROMOTIONS, Form
from stockgym.planning.fitting.regressors import Listed
from stockgym.planning.periods import History, Series

RECENT_PRICES = 5
"""The usual price is the median of this many, the latest outside promotions."""
LEAST_CHANGE = 0.02
"""A price that never differs from the usual one by this share is steady."""
MOST_CHANGE = 3.0
"""A price counts as at most this many times the usual one, or as its inverse. Beyond that it may be a slip."""


def promotions_of(history: History) -> Listed | None:
    """1 in each period with a promotion; or None if there is none."""
    if history.promotions is None or not history.promotions.any():
        return None
    return Listed(start=history.start, values=history.promotions)


def prices_of(history: History) -> Listed | None:
    """The log of each period's price over today's usual one; or None if the price is steady."""
    known = known_prices(history)
    if known is None:
        return None
    prices, usual = known
    logs = np.log((prices / usual).clip(1 / MOST_CHANGE, MOST_CHANGE))
    if abs(logs).max() < LEAST_CHANGE:
        return None
    return Listed(start=history.start, values=logs)


def known_prices(history: History) -> tuple[Floats, float] | None:
    """Each period's price, past and planned, and today's usual one; or None if the past has none.

    A past period without a price has the usual one of its time. A coming one has the last that was planned outside a
    promotion, as far as the plans go, and today's usual one after that.
    """
    if history.prices is None:
        return None
    prices = pd.Series(history.prices).where(history.prices > 0)
    regular = prices
    if history.promotions is not None:
        regular = prices.mask(pd.Series(history.promotions).reindex(prices.index) > 0)
    today = len(history.sales)
    usual = regular[:today].dropna().rolling(RECENT_PRICES, min_periods=1).median()
    if usual.empty:
        return None

    standing = pd.concat([usual, regular[today:].dropna()]).reindex(prices.index).ffill().bfill()
    return prices.fillna(standing).to_numpy(), float(usual.iloc[-1])


def shows_effect(form: Form, series: Series, parameter: int) -> bool:
    """Whether an item's past has periods that differ in the regressor of this parameter."""
    regressor = form.regressors.get(parameter)
    past = series.periods[series.informative]
    return regressor is not None and len(np.unique(regressor(past))) > 1


def unknown_offers(form: Form, series: Series) -> Iterator[str]:
    """A remark on each kind of offer that is planned, and whose effect the item's own past cannot show."""
    coming = series.end + np.arange(round(series.calendar.per_year))
    for parameter, offer in ((PROMOTIONS, "promotion"), (PRICES, "change of price")):
        regressor = form.regressors.get(parameter)
        if regressor is None or not regressor(coming).any() or shows_effect(form, series, parameter):
            continue
        if parameter in dict(form.priors):
            yield f"Its first {offer} is planned, and is taken to work as those of the other items did."
        else:
            yield f"A {offer} is planned, but no past one shows what it does, so the forecast does not allow for it."
