"""One MDP for each kind of customer, all solved together by policy iteration.

Each morning k trips are on offer, with a chance that may depend on the stock x, and each trip used costs a toll:

    V(x) = sum_k offer(k | x) * max over y within k trips of profit(x, y) - toll * trips + discount * E V(closing)
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.clock import spend
from stockgym.exact.solution import ROUNDING
from stockgym.models.direct_law import Fleet

ROUND_SECONDS, ENTRY_SECONDS = 1e-4, 3e-8
"""Nominal seconds for a round of policy iteration: in any case, and for each kind, stock and level."""


class CustomerValues(NamedTuple):
    values: Floats  # [kind, stock]
    trips: Floats  # [kind, stock]: their expected discounted number
    error: Floats  # [kind]: how far `values` can be from the optimum


def solve_customers(fleet: Fleet, toll: float = 0, offer: Floats | None = None) -> CustomerValues:
    """`offer` is `[kind, stock, k]`. Without it, every trip that the whole fleet could make is on offer."""
    kinds, size = fleet.worth.shape
    stock, kind = np.arange(size), np.arange(kinds)[:, None]
    units = stock - stock[:, None]
    trips = fleet.trips(units.clip(min=0))
    allowed = (units == 0) | ((units > 0) & (stock <= fleet.capacity[:, None, None]))
    entry = -fleet.revenue[:, None, None] * stock[:, None] - (fleet.trip_cost + toll)[:, None, None] * trips
    entry = np.where(allowed, entry, -np.inf)
    offers = (
        [(fleet.most_trips, np.ones((kinds, size)))] if offer is None else list(enumerate(offer.transpose(2, 0, 1)))
    )

    values: Floats = np.zeros((kinds, size, 2))
    last = np.inf
    for done in count():
        worth = entry + fleet.looking_ahead(values[..., 0])[:, None]
        reward, chain = np.zeros_like(values), np.zeros_like(fleet.closing)
        for most, chance in offers:
            level = np.where(trips <= most, worth, -np.inf).argmax(axis=2)
            today = entry[kind, stock, level] + fleet.worth[kind, level], trips[stock, level]
            reward += chance[..., None] * np.stack(today, axis=2)
            chain += fleet.discount * chance[..., None] * fleet.closing[kind, level]
        spend(ROUND_SECONDS + ENTRY_SECONDS * entry.size * len(offers))
        residual = abs(reward + chain @ values - values)[..., 0].max(axis=1)
        noise, total = ROUNDING * abs(values[..., 0]).max(axis=1), values[..., 0].sum()
        # Values rise with each new policy, so once they do not, what is left of the residual is rounding.
        if done and ((residual <= noise).all() or (done > 1 and total <= last)):
            break
        values, last = np.linalg.solve(np.eye(size) - chain, reward).astype(float), total
    return CustomerValues(values[..., 0], values[..., 1], (residual + noise) / (1 - fleet.discount))
