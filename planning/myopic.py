"""One item's next order under a forecast: a law of demand for each coming period, in each state of a Markov chain.

A unit sold earns `margin`, one left at the end of a period costs `overage`, and unmet demand is lost. With

    G(t, y) = E[margin * min(D, y) - overage * (y - D)+ + discount * W(t + 1, (y - D)+)],
    W(t, x) = max over y >= x of G(t, y),

the order is the one with the best expected G in the period when it arrives. That is optimal if periods are independent
and there is no lead time. Otherwise it is a rule: Morton's myopic one, which takes later orders to arrive at once, and
gives no weight to what an order may reveal.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled


class MarkovForecast(NamedTuple):
    belief: Floats
    """[state], in the first period."""
    chain: Floats
    laws: Floats
    """[period, state, demand]"""

    @property
    def marginals(self) -> Floats:
        """[period, demand]"""
        beliefs = [self.belief]
        for _ in self.laws[1:]:
            beliefs.append(beliefs[-1] @ self.chain)
        return np.asarray(np.einsum("ts,tsd->td", beliefs, self.laws))


class Outlook(NamedTuple):
    """For each order, from 0: what is expected in the period when it arrives."""

    worth: Floats
    sales: Floats
    left: Floats

    @property
    def best(self) -> int:
        """The least, if several tie."""
        return int(np.argmax(self.worth >= self.worth.max() - 1e-12 * abs(self.worth).max()))


def outlook(
    forecast: MarkovForecast, stock: int, arrivals: Ints, margin: float, overage: float, discount: float
) -> Outlook:
    """`arrivals` are the open orders, one for the start of each period before this order's."""
    lead, orders = len(arrivals), forecast.laws.shape[2]
    levels = np.arange(stock + arrivals.sum() + orders, dtype=float)
    joint = np.outer(forecast.belief, levels[: 1 - orders or None] == stock)
    for laws, arriving in zip(forecast.laws, arrivals, strict=False):
        joint = forecast.chain.T @ _after_demand(np.roll(joint, arriving, axis=1), laws)

    later = np.zeros(len(levels))
    for law in forecast.marginals[:lead:-1]:
        worth = margin * levels + _expected(discount * later - (margin + overage) * levels, law[None])[0]
        later = np.maximum.accumulate(worth[::-1])[::-1]
    left, kept = (_after_ordering(joint, _expected(values, forecast.laws[lead])) for values in (levels, later))
    sales = joint.sum(axis=0) @ levels[: joint.shape[1]] + np.arange(orders) - left
    return Outlook(margin * sales - overage * left + discount * kept, sales, left)


def _after_ordering(joint: Floats, values: Floats) -> Floats:
    """[order], from the law of [state, stock] and values by [state, level]."""
    return np.asarray(sum(np.correlate(own, chances) for own, chances in zip(values, joint, strict=True)))


@compiled
def _after_demand(joint: Floats, laws: Floats) -> Floats:
    after = np.zeros(joint.shape)
    for state in range(len(joint)):
        for level in range(joint.shape[1]):
            if joint[state, level] > 0:
                for demand in range(laws.shape[1]):
                    after[state, max(level - demand, 0)] += joint[state, level] * laws[state, demand]
    return after


@compiled
def _expected(values: Floats, laws: Floats) -> Floats:
    """[state, level]: the value of what is left."""
    means = np.zeros((len(laws), len(values)))
    for state in range(len(laws)):
        for demand in range(laws.shape[1]):
            for level in range(len(values)):
                means[state, level] += laws[state, demand] * values[max(level - demand, 0)]
    return means
