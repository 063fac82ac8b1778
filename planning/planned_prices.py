"""What a unit will sell for in the periods that an order covers, where the sales file plans other prices."""

import math

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.coming import coming_demand
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.offers import LEAST_CHANGE, known_prices
from stockgym.planning.fitting.regressors import Listed
from stockgym.planning.periods import History
from stockgym.planning.terms import Terms

SAME = 0.05
"""A price of the terms within this share of the file's usual one is the file's. Any other was given, and holds."""


def planned_price(history: History, terms: Terms, demand: Demand, belief: Floats) -> float:
    """The mean price of the demand that an order covers. Unless another is planned, it is that of the terms."""
    known = known_prices(history)
    if known is None or not terms.has_prices:
        return terms.price
    prices, usual = known
    first = math.floor(terms.lead_time)
    stop = math.ceil(terms.lead_time) + terms.order_every
    ahead = np.arange(first, stop)
    changes = Listed(start=-len(history.sales), values=prices / usual - 1)(ahead)
    if abs(terms.price / usual - 1) > SAME or abs(changes).max() < LEAST_CHANGE:
        return terms.price

    covered = np.minimum(ahead + 1, terms.lead_time + terms.order_every) - np.maximum(ahead, terms.lead_time)
    weights = covered * coming_demand(demand, belief, history, stop).mean[first:stop]
    if not weights.any():
        return terms.price
    return usual * (1 + float(np.average(changes, weights=weights)))
