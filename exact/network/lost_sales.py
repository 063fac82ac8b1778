"""Lower bounds for a network whose unmet demand is lost. The main one is from the recursion of `balance.py`.

With lost sales, a point's echelon stock a lead time later is y - D + l, where l is what was lost below it meanwhile.
The recursion cannot follow l. So let the manager choose any l >= 0, at a *price* a unit, and take that price out of
the penalty: a lost unit is counted once for each of the point's `exposed_periods`, so a leaf is left with

    penalty - transit rate - sum over the leaf and the points above it of price * exposed periods.

A real policy pays just its own cost under these terms, whatever the prices are, so each choice of them is a bound. The
bound is concave in them, and a search raises it. Prices of 0 give the stores alone, with a supplier that never runs
out. Prices of penalty / lead time give the backlog problem of Janakiraman, Seshadri and Shanthikumar (2007).
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from stockgym.arrays import Floats
from stockgym.clock import now
from stockgym.errors import InputError
from stockgym.exact.network.balance import (
    Balance,
    best_levels,
    exposed_periods,
    least_cost,
    newsvendor,
    recurse,
    transit_rates,
)
from stockgym.exact.network.convex import Convex
from stockgym.exact.pipeline.optimum import bound_by_shorter_lead_time
from stockgym.models.lost_sales import LostSales
from stockgym.models.network import Network

MOST_LAYERS = 6
"""Points at one depth share a price, and so do all that are deeper than this."""
TRIES = 60
"""For each number that the search sets."""
STORE_GAP = 1e-4


def priced_balance(model: Network, seconds: float) -> Balance:
    """The best bound that a search over the prices finds, within about this many seconds."""
    deadline = now() + seconds
    layers = min(int(model.tree.depth.max()), MOST_LAYERS)
    first = np.append(np.full(layers, 0.5), 1.0)
    best = _bound(model, first)

    def negated(shares: Floats) -> float:
        nonlocal best
        if now() > deadline:
            return -best.cost
        found = _bound(model, shares)
        best = max(best, found, key=lambda own: own.cost)
        return -found.cost

    limits = [(0, None)] * len(first)
    simplex = np.vstack([first, first * (1 - 0.7 * np.eye(len(first)))])
    options = {"maxfev": TRIES * len(first), "initial_simplex": simplex, "xatol": 1e-3}
    minimize(negated, first, method="Nelder-Mead", bounds=limits, options=options)
    return best


def _bound(model: Network, shares: Floats) -> Balance:
    """The bound for one choice of prices.

    Args:
        model: The network.
        shares: A price for each layer of points that are no leaves, and then one for the leaves. Each is in units of
            the penalty that is to be shared out, divided by the periods that share it.
    """
    tree = model.tree
    periods = exposed_periods(model)
    transit = transit_rates(model)
    margin = np.array(model.penalty) - transit
    for_a_period = margin.clip(min=0) / tree.along_paths(np.array(model.lead_time))
    usual = tree.echelon_sums(for_a_period * model.mean_demand) / model.mean_below
    prices = np.where(tree.is_leaf, 0, usual * shares[np.minimum(tree.depth, max(len(shares) - 2, 0))])
    margin -= tree.along_paths(prices * periods)
    prices[tree.leaves] = (shares[-1] * margin.clip(min=0) / model.lead_time)[tree.leaves]
    margin[tree.leaves] -= (prices * periods)[tree.leaves]

    steepest = max(prices.max(), margin.max(), 0)
    prices[periods == 0] = np.inf
    costs = [_shelf(model.demand_laws[leaf], model.holding[leaf], margin[leaf], steepest) for leaf in tree.leaves]
    functions = recurse(model, costs, prices)
    cost = least_cost(model, functions) + float(transit @ model.mean_demand)
    return Balance(functions=functions, cost=cost, levels=best_levels(model, functions))


def _shelf(law: Floats, holding: float, penalty: float, steepest: float) -> Convex:
    """A convex function that is at most a leaf's expected cost, whose penalty may be negative, at each stock from 0.

    There is no stock below 0, so any slope will do there, and a steep one keeps the relaxation from going there.
    """
    at_most = law.cumsum()
    slopes = np.minimum(holding * at_most - penalty * (1 - at_most), holding)
    when_empty = penalty * float(law @ np.arange(len(law)))
    return Convex(-1, when_empty + steepest, np.append(-steepest, slopes))


def stores_alone(model: Network, seconds: float) -> float:
    """Another bound: each leaf's own optimum, as if its parent never ran out, plus the transit of what it sells.

    It leaves out all safety stock above the leaves, but follows their lost sales exactly. So it is the higher
    where many stores have lead times. A leaf that the seconds do not allow is given a shorter lead time.
    """
    transit = transit_rates(model)
    total = 0.0
    for leaf in model.tree.leaves:
        law = model.demand_laws[leaf]
        holding = model.holding[leaf]
        margin = model.penalty[leaf] - transit[leaf]
        total += min(transit[leaf], model.penalty[leaf]) * model.mean_demand[leaf]
        if margin <= 0 or not holding:
            continue
        least = float(newsvendor(law, holding, margin).values.min())
        if model.lead_time[leaf] > 1:
            with suppress(InputError):  # Its positions are too many.
                alone = LostSales(
                    probabilities=law, holding=holding, penalty=margin, lead_time=model.lead_time[leaf] - 1
                )
                least = max(least, bound_by_shorter_lead_time(alone, STORE_GAP, seconds / len(model.tree.leaves)))
        total += least
    return float(total)
