"""What a period's demand leaves of a stock by age.

Call the units that outlive the period, unless they are sold, the *younger* ones. Demand takes them in a fixed order.
So one number, how many are *kept*, says what is left of each age.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints


class Outcomes(NamedTuple):
    """The next states after an order of 0. Any other order adds its `Grid.order_offsets` to their numbers."""

    places: Ints
    """`[row, outcome]`: their numbers."""
    chances: Floats
    """`[row, outcome]`"""


class Grid:
    """The numbering of states whose entries are within some limits. An item's oldest stock is its lowest digit.

    Args:
        caps: For each item, the largest entry. Anything above counts as that.
        columns: How many entries an item has in an observation.
    """

    def __init__(self, caps: Sequence[int], columns: int) -> None:
        self.caps = tuple(caps)
        self.columns = columns
        self.states: int = math.prod((cap + 1) ** columns for cap in caps)
        self.actions: int = math.prod(cap + 1 for cap in caps)

    @property
    def strides(self) -> Ints:
        """`[item, column]`: what a unit adds to a state's number."""
        radices = np.repeat(self.caps, self.columns) + 1
        return np.asarray((radices.cumprod() // radices).reshape(-1, self.columns))

    def places(self, held: Array) -> Ints:
        """`[row]`: the numbers of the observations `held[row, entry]`."""
        return np.asarray(np.minimum(held.astype(np.int64), np.repeat(self.caps, self.columns)) @ self.strides.ravel())

    def observations(self, places: Ints) -> Ints:
        """`[row, entry]`: the inverse of `places`."""
        return np.asarray(places[:, None] // self.strides.ravel() % (np.repeat(self.caps, self.columns) + 1))

    def order_offsets(self, orders: Ints) -> Ints:
        """`[row]`: what the `orders[row, ...]` add to the next state's number."""
        return np.asarray(np.minimum(orders.reshape(len(orders), -1), self.caps) @ self.strides[:, -1])

    def kept_places(self, item: int, younger: Ints, is_fifo: bool) -> Ints:
        """`[row, kept]`: what the left-overs of an item's `younger[row, age]` add to the next state's number."""
        kept = np.arange(younger.sum(axis=1).max() + 1)
        places = np.zeros((len(younger), len(kept)), np.int64)
        strides = self.strides[item]
        for age in range(younger.shape[1]):
            units = kept_of_age(younger, age, kept, is_fifo)
            places += np.minimum(units, self.caps[item]) * strides[age]
        return places


def kept_of_age(younger: Ints, age: int, kept: Ints, is_fifo: bool) -> Ints:
    """`[row, outcome]`: what is left of `younger[row, age]`, if `kept[outcome]` or `kept[row, outcome]` are in all."""
    sold_later = younger[:, age + 1 :] if is_fifo else younger[:, :age]
    return np.asarray((kept - sold_later.sum(axis=1, keepdims=True)).clip(0, younger[:, age, None]))


def tails(law: Floats) -> Floats:
    """`[..., units]`: the chance of at least that demand, from `law[..., demand]`. It ends with a 0."""
    at_least = np.zeros((*law.shape[:-1], law.shape[-1] + 1))
    at_least[..., :-1] = law[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return at_least


def kept_chances(at_least: Floats, sold_first: Ints, younger: Ints) -> Floats:
    """The law of how many of the younger units are kept.

    Args:
        at_least: `[row, units]`, or one row for all: the `tails` of demand. They may be of only some outcomes.
        sold_first: `[row]`: the units that demand takes before any younger one.
        younger: `[row]`: how many younger units there are.

    Returns:
        `[row, kept]`, up to the largest of `younger`.
    """
    sold = younger[:, None] - np.arange(younger.max() + 1)
    demand = np.where(sold > 0, sold_first[:, None] + sold, 0)
    at_most_kept = np.take_along_axis(at_least, demand.clip(max=at_least.shape[1] - 1), axis=1)
    return np.diff(at_most_kept, axis=1, prepend=0)


def total_law(law: Floats, periods: int, size: int) -> Floats:
    """`[units]`: the chance of each total demand of several periods, for the first `size` totals."""
    total = np.zeros(size)
    total[0] = 1
    for _ in range(periods):
        total = np.convolve(total, law[:size])[:size].astype(float)
    return total
