"""Clark and Scarf's recursion (1960), with the balance relaxation for a point that has several children.

Let y be a point's echelon position after its shipment, and x its echelon stock, which leaves out what is on the road to
it. With h and p its holding rate and penalty, and D(n) the demand at and below it over n periods:

    at a leaf:        F(x) = E[h (x - D(1))+ + p (D(1) - x)+]      C(y) = E F(y - D(lead_time - 1))
    at other points:  F(x) = min h k + sum of the children's C(y)   C(y) = E F(y - D(lead_time))

The minimum is over the stock k >= 0 that is kept, and the children's positions, which together make x. It may lower a
child's position, as if stock could be taken back: that is the relaxation. A chain never wants to.

Every unit also pays its sender's rate for a lead time on each link: on the road, and for the night on which it arrived
at the sender. That *transit* cost, plus the root's least C, is the bound. No backlog is cut off, since all these
functions are linear below 0.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from stockgym.arrays import Floats, Ints
from stockgym.clock import spend
from stockgym.exact.network.convex import NO_DEMAND, Convex, Demand, shared
from stockgym.models.network import Network

ROUNDING = 1e-10
"""The allowance for rounding and for negligible tails, as a share of the cost of a lead time without stock."""
FLAT = 1e-13
"""Slopes that differ by this share of the largest rate count as equal."""
POINT_SECONDS = 1e-4
"""The nominal work for a point in one recursion, beside its convolution."""
PRODUCT_SECONDS = 2e-10


class Recursion(NamedTuple):
    """The functions of each point."""

    of_stock: list[Convex]
    """F"""
    of_position: list[Convex]
    """C"""


class Balance(NamedTuple):
    """The relaxed problem's solution."""

    functions: Recursion
    cost: float
    """Its least average, with the transit cost."""
    levels: Ints
    """`[point]`: the echelon positions that it ships up to."""


@lru_cache(maxsize=4)
def balance(model: Network) -> Balance:
    """The balance relaxation of the network, as if its unmet demand waited."""
    leaves = model.tree.leaves
    costs = [newsvendor(model.demand_laws[leaf], model.holding[leaf], model.penalty[leaf]) for leaf in leaves]
    functions = recurse(model, costs, np.full(model.tree.size, np.inf))
    cost = least_cost(model, functions) + float(transit_rates(model) @ model.mean_demand)
    return Balance(functions=functions, cost=cost, levels=best_levels(model, functions))


def newsvendor(law: Floats, holding: float, penalty: float) -> Convex:
    """The expected cost of meeting a demand of this law from x units."""
    at_most = np.append(0, law.cumsum())
    mean = float(law @ np.arange(len(law)))
    return Convex(-1, penalty * (mean + 1), holding * at_most - penalty * (1 - at_most))


def recurse(model: Network, leaf_costs: Sequence[Convex], prices: Floats) -> Recursion:
    """Work out F and C, from the leaves up.

    Args:
        model: The network.
        leaf_costs: F, for each of the tree's leaves.
        prices: `[point]`: what it costs to add a unit to its echelon stock, at the last moment. It may be infinite.
    """
    tree = model.tree
    of_stock = dict(zip(tree.leaves.tolist(), leaf_costs, strict=True))
    of_position: dict[int, Convex] = {}
    demands = demands_in_transit(model)
    for point in tree.top_down[::-1].tolist():
        if not tree.is_leaf[point]:
            of_stock[point] = shared([of_position[child] for child in tree.children[point]], model.holding[point])
        demand = demands[point]
        of_position[point] = of_stock[point].with_supply(prices[point]).after(demand)
        spend(POINT_SECONDS + PRODUCT_SECONDS * len(demand.chances) * min(len(of_position[point].slopes), 1000))
    points = range(tree.size)
    return Recursion([of_stock[point] for point in points], [of_position[point] for point in points])


def exposed_periods(model: Network) -> Ints:
    """`[point]`: how many periods' demand comes between a shipment to it and the use of that shipment."""
    return np.asarray(np.array(model.lead_time) - model.tree.is_leaf)


@lru_cache(maxsize=4)
def demands_in_transit(model: Network) -> list[Demand]:
    """For each point, the law of the demand at and below it over its `exposed_periods`."""
    tree = model.tree
    in_a_period = [NO_DEMAND.plus(Demand(0, law)) for law in model.demand_laws]
    for point in tree.top_down[:0:-1]:
        parent = tree.parent[point]
        in_a_period[parent] = in_a_period[parent].plus(in_a_period[point])
    return [demand.over(periods) for demand, periods in zip(in_a_period, exposed_periods(model), strict=True)]


def transit_rates(model: Network) -> Floats:
    """`[point]`: the least holding cost that a unit pays on its way there."""
    return model.tree.along_paths(model.tree.of_parents(np.array(model.holding)) * model.lead_time)


def least_cost(model: Network, functions: Recursion) -> float:
    """The least of the root's C."""
    root = functions.of_position[model.tree.root]
    return float(root(root.reaches(0)))


def best_levels(model: Network, functions: Recursion) -> Ints:
    """`[point]`: the position from which one more unit costs as much there as at the parent.

    A point where that never happens takes all that it can get, so it is given its parent's level.
    """
    tree = model.tree
    flat = FLAT * _largest_rate(model)
    levels = np.zeros(tree.size, np.int64)
    for point, rate in zip(tree.top_down, tree.of_parents(np.array(model.holding))[tree.top_down], strict=True):
        own = functions.of_position[point]
        levels[point] = own.reaches(rate - flat)
        if own.slopes[-1] < rate - flat:
            levels[point] = levels[tree.parent[point]]
    return levels


def _largest_rate(model: Network) -> float:
    return max(model.holding) + float(np.array(model.penalty)[model.tree.leaves].max())


def rounding(model: Network) -> float:
    """The most by which the recursion's cost is off."""
    root = model.tree.root
    units = model.mean_below[root] * model.total_lead_time + model.deviation_below[root]
    return float(ROUNDING * _largest_rate(model) * units)


def cost_of_limits(model: Network) -> float:
    """The most that the limits on shipments add to the cost of echelon base stock, in a chain with backlog.

    With c the least limit, let W be the queue W' = (W + D - c)+. Each point's position is below what it would be
    without limits by at most the largest of n values of W, one for each point. A unit less costs at most the penalty
    and the sum of the holding rates. By Spitzer's identity and Chernoff's bound, for any t > 0 with
    m = E exp(t (D - c)) < 1, the mean of W is at most -log(1 - m) / (e t).
    """
    leaf = model.tree.leaves[0]
    law = model.demand_laws[leaf]
    excess = np.arange(len(law)) - model.shipment_limit.min()
    if excess[-1] <= 0:
        return 0.0
    queue = np.inf
    for exponent in np.geomspace(1e-3 / len(law), 50, 100):
        log_moment = logsumexp(exponent * excess, b=law)
        if log_moment < 0:
            queue = min(queue, -np.log1p(-np.exp(log_moment)) / (np.e * exponent))
    return float((model.penalty[leaf] + sum(model.holding)) * model.tree.size * queue)
