"""The value of seeing lost demand, simulated for two newsvendors."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.compiled import compiled, exact_helper
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.terms import Terms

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
    draws = np.random.default_rng(0).random((PERIODS, PATHS))
    by_level = [np.ascontiguousarray(table.T) for table in (laws, tails, profits)]
    gains = _gains(demand.first, demand.chain, by_level[0], by_level[1], by_level[2], terms.critical_ratio, draws)
    return np.asarray(gains[BURN_IN:].mean(axis=0))


@compiled
def _gains(
    first: Floats, chain: Floats, laws: Floats, tails: Floats, profits: Floats, ratio: float, draws: Floats
) -> Floats:
    """[period, path]: the lead in expected profit. `laws`, `tails` and `profits` are by [level, state]."""
    states = len(first)
    paths = draws.shape[1]
    gains = np.zeros(draws.shape)
    # [state, newsvendor]: those who see come first, and then those who do not.
    beliefs = np.outer(first, np.ones(2 * paths))
    posteriors = np.empty(beliefs.shape)
    levels = np.zeros(2 * paths, np.int64)
    for period in range(len(draws)):
        for own in range(2 * paths):
            levels[own] = _quantile(beliefs, own, tails, ratio, levels[own])
        for path in range(paths):
            shelf = levels[paths + path]
            demand = _quantile(beliefs, path, tails, draws[period, path], levels[path])
            for state in range(states):
                gains[period, path] += beliefs[state, path] * (profits[levels[path], state] - profits[shelf, state])
                seen = laws[demand, state] if demand < shelf else tails[shelf, state]
                posteriors[state, path] = beliefs[state, path] * laws[demand, state]
                posteriors[state, paths + path] = beliefs[state, paths + path] * seen

        totals = posteriors.sum(axis=0)
        beliefs[:] = 0.0
        for state in range(states):
            for own in range(2 * paths):
                posteriors[state, own] /= totals[own]
            for after in range(states):
                chance = chain[state, after]
                for own in range(2 * paths):
                    beliefs[after, own] += chance * posteriors[state, own]
    return gains


@exact_helper
def _quantile(beliefs: Floats, own: int, tails: Floats, share: float, level: int) -> int:
    """The least level that demand stays within with a chance above `share`, by a walk from a guess at it."""
    while level > 0 and _chance(beliefs, own, tails, level) < 1 - share:
        level -= 1
    while level + 1 < len(tails) and _chance(beliefs, own, tails, level + 1) > 1 - share:
        level += 1
    return level


@exact_helper
def _chance(beliefs: Floats, own: int, tails: Floats, level: int) -> float:
    """The chance of at least this demand, under one newsvendor's belief."""
    chance = 0.0
    for state in range(len(beliefs)):
        chance += beliefs[state, own] * tails[level, state]
    return chance
