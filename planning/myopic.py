"""One item's next order under a forecast: a law of demand for each coming period, in each state of a Markov chain.

A unit sold earns `margin`, one left at the end of a period costs `overage`, and unmet demand is lost. With

    G(t, y) = E[margin * min(D, y) - overage * (y - D)+ + discount * W(t + 1, (y - D)+)],
    W(t, x) = max over y >= x of G(t, y),

the order is the one with the best expected G in the period when it arrives. That is optimal if periods are independent
and there is no lead time. Otherwise it is a heuristic: Morton's myopic rule, which takes later orders to arrive at
once, and gives no weight to what an order may reveal.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled

TIE = 1e-12
"""The relative difference within which two orders are worth the same."""


class MarkovForecast(NamedTuple):
    """The laws of one item's demand in the coming periods, which depend on a hidden Markov state."""

    belief: Floats
    """[state], in the first period."""
    chain: Floats
    """[state, next state]"""
    laws: Floats
    """[period, state, demand]"""

    @property
    def marginals(self) -> Floats:
        """[period, demand]: the law of demand, whatever the state."""
        beliefs = [self.belief]
        for _ in self.laws[1:]:
            beliefs.append(beliefs[-1] @ self.chain)
        return np.asarray(np.einsum("ts,tsd->td", beliefs, self.laws))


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
        joint = forecast.chain.T @ _after_demand(np.roll(joint, arriving, axis=1), laws)

    # Backwards: W, by stock, in the period after that.
    later = np.zeros(len(levels))
    for law in forecast.marginals[:lead:-1]:
        value_of_leftover = discount * later - (margin + overage) * levels
        worth = margin * levels + _expected(value_of_leftover, law[None])[0]
        later = np.maximum.accumulate(worth[::-1])[::-1]

    left = _by_order(joint, _expected(levels, forecast.laws[lead]))
    future = _by_order(joint, _expected(later, forecast.laws[lead]))
    sales = joint.sum(axis=0) @ held + np.arange(orders) - left
    return Outlook(worth=margin * sales - overage * left + discount * future, sales=sales, left=left)


def _by_order(joint: Floats, values: Floats) -> Floats:
    """[order]: the mean of `values[state, stock + order]` under the law `joint[state, stock]`."""
    return np.asarray(sum(np.correlate(row, chances) for row, chances in zip(values, joint, strict=True)))


@compiled
def _after_demand(joint: Floats, laws: Floats) -> Floats:
    """[state, stock]: the joint law after one period's demand."""
    after = np.zeros(joint.shape)
    for state in range(len(joint)):
        for level in range(joint.shape[1]):
            if joint[state, level] > 0:
                for demand in range(laws.shape[1]):
                    after[state, max(level - demand, 0)] += joint[state, level] * laws[state, demand]
    return after


@compiled
def _expected(values: Floats, laws: Floats) -> Floats:
    """[state, level]: the mean of `values` at the stock that demand leaves."""
    means = np.zeros((len(laws), len(values)))
    for state in range(len(laws)):
        for demand in range(laws.shape[1]):
            for level in range(len(values)):
                means[state, level] += laws[state, demand] * values[max(level - demand, 0)]
    return means
