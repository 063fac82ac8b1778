"""The value of seeing lost demand, simulated for two newsvendors."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.terms import Terms
from stockgym.probability import cumulative

PATHS = 64
PERIODS = 60
BURN_IN = PERIODS // 4


def gains_from_seeing(demand: Demand, laws: Floats, terms: Terms) -> Floats:
    """Of two newsvendors who meet the same demands, the lead of the one who sees them over the one who sees sales.

    Both are scored under the belief of the one who sees, which has the same mean as the true demand and far less noise.

    Args:
        demand: The hidden chain.
        laws: [state, demand], the same in every period.
        terms: The margin and the cost of what is left.

    Returns:
        [path]: the mean lead in a period's profit.
    """
    tails = laws[:, ::-1].cumsum(axis=1)[:, ::-1]
    sales = tails.cumsum(axis=1) - 1
    left = np.arange(laws.shape[1]) - sales
    profits = terms.margin * sales - terms.overage * left  # [state, level]

    def next_belief(belief: Floats, likelihood: Floats) -> Floats:
        posterior = belief * likelihood
        return np.asarray(posterior / posterior.sum(axis=1, keepdims=True) @ demand.chain)

    rng = np.random.default_rng(0)
    seeing = np.tile(demand.first, (PATHS, 1))
    blind = seeing.copy()
    gains = np.zeros((PERIODS, PATHS))
    for period in range(PERIODS):
        worth = seeing @ profits
        blind_level = (blind @ profits).argmax(axis=1)
        gains[period] = worth.max(axis=1) - worth[np.arange(PATHS), blind_level]

        demands = (cumulative(seeing @ laws) <= rng.random((PATHS, 1))).sum(axis=1)
        exact = laws.T[demands]
        censored = np.where((demands < blind_level)[:, None], exact, tails.T[blind_level])
        seeing = next_belief(seeing, exact)
        blind = next_belief(blind, censored)
    return np.asarray(gains[BURN_IN:].mean(axis=0))
