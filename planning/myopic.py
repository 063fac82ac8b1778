"""One item's next order under a forecast: a law of demand for each coming period, in each state of a Markov chain.

A unit sold earns `margin`, one left at the end of a period costs `overage`, and unmet demand is lost. With

    G(t, y) = E[margin * min(D, y) - overage * (y - D)+ + discount * W(t + 1, (y - D)+)],
    W(t, x) = max over y >= x of G(t, y),

the order is the one with the best expected G in the period when it arrives. That is optimal if periods are independent
and there is no lead time. Otherwise it is a heuristic: Morton's myopic rule, which takes later orders to arrive at
once, and gives no weight to what an order may reveal.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled

TIE = 1e-12
"""The relative difference within which two orders are worth the same."""
NEGLIGIBLE = 1e-14
"""A chance that is left out of a sum."""


@dataclass(frozen=True, eq=False)
class MarkovForecast:
    """The laws of one item's demand in the coming periods, which depend on a hidden Markov state."""

    belief: Floats
    """[state], in the first period."""
    chain: Floats
    """[state, next state]"""
    laws: Floats
    """[period, state, demand]"""

    @cached_property
    def beliefs(self) -> Floats:
        """[period, state], up to the period after the last."""
        beliefs = np.ones((len(self.laws) + 1, len(self.belief)))
        if len(self.belief) > 1:
            beliefs[0] = self.belief
            for period in range(len(self.laws)):
                beliefs[period + 1] = beliefs[period] @ self.chain
        return beliefs

    @cached_property
    def marginals(self) -> Floats:
        """[period, demand]: the law of demand, whatever the state."""
        return np.asarray(np.einsum("ts,tsd->td", self.beliefs[:-1], self.laws))


class Outlook(NamedTuple):
    """For each order, from 0: what is expected in the period when it arrives."""

    worth: Floats
    """G: the period's profit, and the value of what is left."""
    sales: Floats
    left: Floats

    @property
    def best(self) -> int:
        """The order that is worth most; the least, if several tie."""
        return int(np.argmax(self.worth >= self.worth.max() - TIE * abs(self.worth).max()))


def outlook(
    forecast: MarkovForecast, stock: int, arrivals: Ints, margin: float, overage: float, discount: float
) -> Outlook:
    """What each order, up to the largest demand, is expected to bring.

    Args:
        forecast: From this period to beyond the order's arrival.
        stock: On hand now.
        arrivals: [period], the open orders, one for the start of each period before this order's.
        margin: What a unit sold earns.
        overage: What a unit left at the end of a period costs.
        discount: What money a period later is worth.
    """
    lead = len(arrivals)
    orders = forecast.laws.shape[2]
    most_held = stock + arrivals.sum()
    levels = np.arange(most_held + orders, dtype=float)
    held = levels[: most_held + 1]

    # Forwards: the law of [state, stock] just before the order arrives.
    joint = np.outer(forecast.belief, held == stock)
    for laws, arriving in zip(forecast.laws, arrivals, strict=False):
        joint = forecast.chain.T @ after_demand(joint, laws, int(arriving))

    # Backwards: W, by stock, in the period after that.
    later = np.zeros(len(levels))
    for law in forecast.marginals[:lead:-1]:
        value_of_leftover = discount * later - (margin + overage) * levels
        worth = margin * levels + expected_after(value_of_leftover[None], law[None])[0]
        later = np.maximum.accumulate(worth[::-1])[::-1]

    left = by_order(joint, expected_after(np.tile(levels, (len(joint), 1)), forecast.laws[lead]))
    future = by_order(joint, expected_after(np.tile(later, (len(joint), 1)), forecast.laws[lead]))
    sales = joint.sum(axis=0) @ held + np.arange(orders) - left
    return Outlook(worth=margin * sales - overage * left + discount * future, sales=sales, left=left)


def by_order(joint: Floats, values: Floats) -> Floats:
    """[order]: the mean of `values[state, stock + order]` under the law `joint[state, stock]`."""
    return np.asarray(sum(np.correlate(row, chances) for row, chances in zip(values, joint, strict=True)))


@compiled
def after_demand(joint: Floats, laws: Floats, arriving: int) -> Floats:
    """[state, stock]: the joint law after an arrival and then a demand. The stock must stay within its levels."""
    after = np.zeros(joint.shape)
    for state in range(len(joint)):
        backwards = laws[state, ::-1].copy()
        beyond = backwards.cumsum()
        for level in range(arriving, joint.shape[1]):
            chance = joint[state, level - arriving]
            if chance > NEGLIGIBLE:
                # The demands that leave something, from the largest.
                count = min(level, len(backwards))
                demands = backwards[len(backwards) - count :]
                stocks = after[state, level - count + 1 : level + 1]
                for place in range(count):
                    stocks[place] += chance * demands[place]
                if count < len(backwards):
                    after[state, 0] += chance * beyond[len(backwards) - count - 1]
    return after


@compiled
def expected_after(values: Floats, laws: Floats) -> Floats:
    """[row, level]: the mean of a row's values at the stock that demand leaves. One law may serve for all rows."""
    levels = values.shape[1]
    means = np.zeros(values.shape)
    for row in range(len(values)):
        law = laws[row % len(laws)]
        source = values[row]
        beyond = 0.0
        for demand in range(len(law) - 1, -1, -1):
            chance = law[demand]
            if demand < levels:
                means[row, demand] += beyond * source[0]
                if chance > NEGLIGIBLE:
                    target = means[row, demand:]
                    for level in range(len(target)):
                        target[level] += chance * source[level]
            beyond += chance
    return means
