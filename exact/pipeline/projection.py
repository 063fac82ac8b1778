"""The law of the stock that will be left when an order placed now arrives.

Let Y_k be the stock plus the first k open orders. The sales up to period k are S_k = min(S_k-1 + demand, Y_k), so their
law follows by one convolution for each period of the lead time. No decision from now on can change it.
"""

import numpy as np
from scipy.special import ndtr

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import lean
from stockgym.models.lost_sales import LostSales

NEGLIGIBLE = 1e-17
"""Sales and demands at either end of their law with less chance than this are left out."""
SPREAD = 12
"""About how many standard deviations the sales with more chance than that span."""
AFFORDABLE_SECONDS = 5e-5
"""The most nominal work for one state at which a projection is used by default."""


def projected_stock(model: LostSales, held: Array) -> Floats:
    """`[row, units]`: the chance that so many are left of `held[row, column]`, when an order placed now arrives."""
    whole = np.ascontiguousarray(held, np.int64).clip(min=0)
    width = int(whole.sum(axis=1).max(initial=0)) + 1
    law = np.zeros((len(whole), width))
    _project(whole, model.lead_time, likely_demands(model), np.empty((2, width)), law)
    return law


def roughly_projected_stock(model: LostSales, held: Floats) -> Floats:
    """`[row]`: about the mean of `projected_stock`, taking each period's balance as normal."""
    mean = np.zeros(len(held))
    variance = np.zeros(len(held))
    for arriving in held.T:
        balance = mean + arriving - model.mean_demand
        deviation = np.sqrt(variance + model.demand_deviation**2)
        above = ndtr(balance / deviation)
        density = np.exp(-((balance / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
        mean = balance * above + deviation * density
        variance = (balance * mean + deviation**2 * above - mean**2).clip(min=0)
    return mean


def arrival_costs(model: LostSales, law: Floats, orders: Ints) -> Floats:
    """`[row]`: the expected cost of the period in which each order arrives, given `projected_stock`.

    In the long run these costs have the same mean as those paid, and little of their noise.
    """
    stock = np.arange(law.shape[1]) + orders[:, None]
    return np.asarray(np.einsum("ru,ru->r", law, model.costs.take(stock, mode="clip")))


def nominal_projection_seconds(model: LostSales) -> float:
    """The work for one state that a good policy reaches."""
    periods = model.lead_time + 1
    spread = min(model.mean_demand * periods, SPREAD * model.demand_deviation * periods**0.5)
    return 2e-7 + model.lead_time * spread * (4e-9 + 1e-10 * min(spread, len(likely_demands(model))))


def is_affordable(model: LostSales) -> bool:
    """Whether a projection for each simulated period costs less than it is worth."""
    return nominal_projection_seconds(model) <= AFFORDABLE_SECONDS


def likely_demands(model: LostSales) -> Floats:
    """[demand]: its chance, up to the last that is not negligible."""
    chances = model.demand_chances
    return chances[: np.flatnonzero(chances > NEGLIGIBLE)[-1] + 1]


@lean
def _project(held: Ints, lead_time: int, chances: Floats, sales: Floats, law: Floats) -> None:
    """`sales[period % 2, units]` is the law of the sales before a period, from the units `low` to `high`."""
    for row in range(len(held)):
        supply = 0 if lead_time else held[row, 0]
        low = 0
        high = 0
        sales[0, 0] = 1.0
        for period in range(lead_time):
            supply += held[row, period]
            before = sales[period % 2]
            after = sales[1 - period % 2]
            top = min(high + len(chances) - 1, supply)
            after[low : top + 1] = 0.0
            for sold in range(low, high + 1):
                chance = before[sold]
                offset = np.uint64(sold)
                for demand in range(np.uint64(min(len(chances), supply - sold))):
                    after[offset + demand] += chance * chances[demand]
            if top == supply:
                after[supply] = max(1 - after[low:supply].sum(), 0.0)
            high = top
            while low < high and after[low] < NEGLIGIBLE:
                low += 1
            while low < high and after[high] < NEGLIGIBLE:
                high -= 1
        for sold in range(low, high + 1):
            law[row, supply - sold] = sales[lead_time % 2, sold]
