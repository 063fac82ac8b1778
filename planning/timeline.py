"""One item's stock from now on, under a forecast and the open orders. Unmet demand is lost.

Time is in periods from now, and need not be whole. Quantities are in the steps of the forecast's laws. A part of a
period pays its share of the holding cost, on the stock at its end.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.myopic import MarkovForecast, after_demand, expected_after
from stockgym.planning.splitting import moments, part_of_period
from stockgym.planning.terms import DIGITS

DEVIATIONS = 5
"""The standard deviations above its mean that the demand of several periods is taken never to pass."""


class Costs(NamedTuple):
    """What an order is judged by."""

    lost: float
    """The cost of a unit of demand that is not met."""
    holding: float
    """The cost of keeping a unit for a period."""
    discount: float = 1.0


class Piece(NamedTuple):
    """A time within one period, in which nothing arrives."""

    laws: Floats
    """[state, demand]"""
    length: float
    arriving: float
    """The open orders that arrive at its start."""
    ends_period: bool


class Timeline:
    """A forecast, and the open orders: `arrivals` has the quantity that is due at each time."""

    def __init__(self, forecast: MarkovForecast, arrivals: dict[float, float]) -> None:
        self.forecast = forecast
        self.arrivals = arrivals
        self._parts: dict[tuple[bytes, float], Floats] = {}

    def pieces(self, start: float, stop: float) -> Iterator[Piece]:
        """A span of time, cut wherever a period ends or an open order arrives."""
        start = round(start, DIGITS)
        stop = round(stop, DIGITS)
        cuts = {start, stop, *range(math.ceil(start), math.ceil(stop))}
        cuts.update(time for time in self.arrivals if start < time < stop)
        for first, last in pairwise(sorted(cuts)):
            length = round(last - first, DIGITS)
            yield Piece(
                laws=self._laws(math.floor(first), length),
                length=length,
                arriving=self.arrivals.get(first, 0),
                ends_period=last == int(last),
            )

    def stock_after(self, joint: Floats, start: float, stop: float) -> Floats:
        """[state, stock]: the law at `stop`, from that at `start`. Each is before what arrives at its time."""
        for piece in self.pieces(start, stop):
            joint = after_demand(joint, piece.laws, int(piece.arriving))
            if piece.ends_period and len(joint) > 1:
                joint = self.forecast.chain.T @ joint
        return joint

    def cost(self, start: float, stop: float, levels: int, costs: Costs) -> Floats:
        """[state, stock]: the expected cost of a span. It is right for a stock that stays below `levels`."""
        stock = np.arange(levels, dtype=float)
        values = np.zeros((len(self.forecast.belief), levels))
        for piece in reversed(list(self.pieces(start, stop))):
            if piece.ends_period and len(values) > 1:
                values = self.forecast.chain @ values
            # What is lost is the demand, less the stock, plus what is left.
            at_end = costs.discount**piece.length * values + (costs.lost + costs.holding * piece.length) * stock
            means = piece.laws @ np.arange(piece.laws.shape[1])
            values = expected_after(at_end, piece.laws) + costs.lost * (means[:, None] - stock)
            if piece.arriving:
                values = np.take(values, np.arange(levels) + int(piece.arriving), axis=1, mode="clip")
        return values

    def total(self, start: float, stop: float) -> Floats:
        """[demand]: the law of the whole demand in a span."""
        forecast = self.forecast
        most = reach(forecast, start, stop)
        joint = np.zeros((len(forecast.belief), most + 1))
        joint[:, most] = forecast.beliefs[math.floor(start)]
        left = Timeline(forecast, {}).stock_after(joint, start, stop)
        return np.asarray(left.sum(axis=0)[::-1].copy())

    def _laws(self, period: int, share: float) -> Floats:
        laws: Floats = self.forecast.laws[period]
        if share == 1:
            return laws
        key = laws.tobytes(), share
        if key not in self._parts:
            self._parts[key] = part_of_period(laws, share)
        return self._parts[key]


def shares(periods: int, start: float, stop: float) -> Floats:
    """[period]: how much of each lies within a span."""
    edges = np.arange(periods + 1.0).clip(start, stop)
    return np.asarray(edges[1:] - edges[:-1])


def reach(forecast: MarkovForecast, start: float, stop: float) -> int:
    """A demand that a span is all but sure not to pass, even if the hidden state never changes."""
    first = math.floor(start)
    last = math.ceil(stop)
    top = int(forecast.laws.shape[2]) - 1
    if last - first <= 1:
        return top
    beliefs = forecast.beliefs[first:last]
    means, variances = moments(forecast.laws[first:last])
    mean = (beliefs * means).sum(axis=1)
    between_states = np.sqrt((beliefs * (means - mean[:, None]) ** 2).sum(axis=1))
    deviation = math.sqrt((beliefs * variances).sum() + between_states.sum() ** 2)
    return min(math.ceil(mean.sum() - mean.max() + top + DEVIATIONS * deviation), (last - first) * top)
