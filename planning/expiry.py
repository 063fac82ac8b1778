"""Stock of which the oldest is sold first: which deliveries it consists of, and how much of it will expire."""

from collections.abc import Callable

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.terms import Terms


def newest_first(deliveries: Floats, stock: float) -> Floats:
    """[delivery], from the newest: how much of each is still in a stock."""
    return np.asarray(np.diff(np.minimum(deliveries.cumsum(), stock), prepend=0))


def expiring_stock(terms: Terms, demand_until: Callable[[float], float], before: float) -> float:
    """The stock on hand that expires unsold before a time, if demand runs at its mean. It is 0 without a shelf life.

    Args:
        terms: The item's stock and shelf life.
        demand_until: Gives the demand from now to a time, in periods from now.
        before: That time.
    """
    sold = 0.0
    expired = 0.0
    for batch in terms.batches:
        expires = (terms.shelf_life or 0) - batch.age
        if expires < before:
            selling = min(batch.quantity, max(demand_until(max(expires, 0)) - sold, 0))
            sold += selling
            expired += batch.quantity - selling
    return expired


def last_expiry(terms: Terms) -> float:
    """The periods until all stock and open orders have expired, as if those were here now. It needs a shelf life."""
    ages = [batch.age for batch in terms.batches]
    youngest = 0 if terms.on_order else min(ages, default=0)
    return max((terms.shelf_life or 0) - youngest, 0)
