"""Lower bounds for `tours` at any size, by a Lagrangian relaxation.

Each visit is charged half of the customer's two shortest edges, and the limits of the vehicle and the depot are
dropped. That leaves a small dynamic program for each customer. A *toll* that one end of an edge pays the other cancels
along any tour, so the bound holds for any tolls, and subgradient steps on them raise it.

With one path of demand, that bounds hindsight. With the law of demand, it bounds every policy that sees no further
than today's demand, and nothing is sampled.
"""

import numpy as np
from scipy.special import ndtri

from stockgym import clock
from stockgym.arrays import Array, Floats
from stockgym.compiled import compiled
from stockgym.models.routing import DemandLaw
from stockgym.models.tours import Tours

ROUNDS = 200
QUANTILES = 5
"""Tolls for sampled demand are found on this many equally likely demands."""
MOST_DECISIONS = 10**8
"""The most that one customer's program may hold: one for each period, demand and stock."""
AIM = 2.0
"""A step aims at no more than this times the bound so far, even if the known policy costs more."""

# Nominal seconds.
ROUND_WORK, EDGE_WORK, DECISION_WORK = 5e-5, 2e-9, 5e-9


def relaxed_bound(model: Tours, demand: Floats, reached: float, deadline: float) -> float:
    """A bound on the cost of this `[period, customer]` demand. `reached` is some policy's cost, or inf."""
    return _best_tolls(model, DemandLaw(demand[..., None], np.ones((*demand.shape, 1))), reached, deadline)[0]


def expected_bound(model: Tours, reached: float, deadline: float) -> float:
    """A certain bound on any policy's expected cost under sampled demand. `reached` is some policy's, or inf."""
    decisions = model.horizon * (model.capacity + 1) * model.demand_outcomes()
    work = DECISION_WORK * decisions.sum() + ROUND_WORK * model.size
    if clock.now() + work > deadline or decisions.max() > MOST_DECISIONS:
        return model.depot_charges.least
    steps = ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)
    demands = (model.usual_demand[..., None] + model.demand_deviation[..., None] * steps).round().clip(min=0)
    _, tolls = _best_tolls(model, DemandLaw(demands, np.full(demands.shape, 1 / QUANTILES)), reached, deadline - work)
    prices, _ = _two_shortest(model.distance, tolls)
    bound = _constant(model)
    for n in range(model.size):
        demands, chances = model.demand_law(n)
        law = DemandLaw(np.ascontiguousarray(demands[:, None]), np.ascontiguousarray(chances[:, None]))
        bound += _customers_alone(model, law, prices, slice(n, n + 1))[0]
    clock.spend(work)
    return max(bound, model.depot_charges.least)


def _best_tolls(model: Tours, law: DemandLaw, reached: float, deadline: float) -> tuple[float, Floats]:
    """The best bound under a law by `[period, customer, outcome]`, and its tolls by `[period, customer]`."""
    decisions = model.horizon * (model.capacity + 1) * law.demands.shape[2]
    work = ROUND_WORK + EDGE_WORK * model.horizon * model.size**2 + DECISION_WORK * decisions.sum()
    tolls = best_tolls = np.zeros((model.horizon, model.size))
    best, step, constant = -np.inf, 0.5, _constant(model)
    for _ in range(ROUNDS if decisions.max() <= MOST_DECISIONS else 0):
        if clock.now() + work > deadline:
            break
        prices, chosen = _two_shortest(model.distance, tolls)
        cost, visits = _customers_alone(model, law, prices, slice(None))
        clock.spend(work)
        bound = constant + cost
        if bound > best:
            best, best_tolls = bound, tolls
        else:
            step *= 0.9
        slope = -visits
        np.add.at(slope, (np.arange(model.horizon)[:, None, None], chosen), visits[..., None] / 2)
        if abs(slope).max() < 1e-9:
            break
        aim = min(reached, best + (AIM - 1) * abs(best))
        tolls = tolls + step * (aim - bound) / (slope**2).sum() * slope
    return max(float(best), model.depot_charges.least), best_tolls


def _constant(model: Tours) -> float:
    """The depot's cost if nothing is delivered."""
    charges = model.depot_charges
    return charges.constant + charges.stock * float((model.data.depot.stock + model.production[:-1].cumsum()).sum())


def _customers_alone(model: Tours, law: DemandLaw, prices: Floats, which: slice) -> tuple[float, Floats]:
    """`_lot_sizes` for the customers that `law` is about."""
    # A unit delivered saves the depot's holding on it to the end.
    per_unit = model.depot_charges.load - model.depot_charges.stock * np.arange(model.horizon, 0, -1.0)
    stock = np.array([site.stock for site in model.data.customers[which]], float)
    sizes = model.capacity[which], model.holding[which], model.penalties[which]
    return _lot_sizes(*law, np.ascontiguousarray(prices[:, which]), per_unit, stock, *sizes)


@compiled
def _two_shortest(distance: Floats, tolls: Floats) -> tuple[Floats, Array]:
    """[period, customer]: the price of a visit, and the customers at the far ends of its two edges."""
    prices, chosen = np.empty(tolls.shape), np.zeros((len(tolls), tolls.shape[1], 2), np.int64)
    for period in range(len(tolls)):
        for n in range(tolls.shape[1]):
            # Both edges may lead to the depot. It pays no half and no toll, so the customer stands in for it.
            first = second = 2 * distance[n + 1, 0] + tolls[period, n]
            picks = n, n
            for other in range(tolls.shape[1]):
                cost = np.inf if other == n else distance[n + 1, other + 1] + tolls[period, other]
                if cost < first:
                    first, second, picks = cost, first, (other, picks[0])
                elif cost < second:
                    second, picks = cost, (picks[0], other)
            prices[period, n] = (first + second) / 2 - tolls[period, n]
            chosen[period, n, 0], chosen[period, n, 1] = picks
    return prices, chosen


@compiled
def _lot_sizes(
    demands: Floats,
    chances: Floats,
    prices: Floats,
    per_unit: Floats,
    stock: Floats,
    capacity: Floats,
    holding: Floats,
    penalty: Floats,
) -> tuple[float, Floats]:
    """The least expected cost of all customers, each on its own, and the chance of a visit by period and customer.

    A period's demand is seen before its load is chosen.
    """
    periods, _, count = demands.shape
    total, visits = 0.0, np.zeros(prices.shape)
    for n in range(len(stock)):
        levels = int(capacity[n]) + 1
        later = np.zeros(levels)
        target = np.empty((periods, count, levels), np.int32)  # the level after the load, by the stock before it
        for t in range(periods - 1, -1, -1):
            now = np.zeros(levels)
            for k in range(count):
                need, best, pick = int(demands[t, n, k]), np.inf, 0
                for level in range(levels - 1, -1, -1):
                    left = max(level - need, 0)
                    staying = holding[n] * left + penalty[n] * max(need - level, 0) + later[left]
                    # A visit brings at least one unit, so `best` is over the higher levels.
                    visiting = prices[t, n] + best - per_unit[t] * level
                    now[level] += chances[t, n, k] * min(staying, visiting)
                    target[t, k, level] = pick if visiting < staying else level
                    if staying + per_unit[t] * level < best:
                        best, pick = staying + per_unit[t] * level, level
            later = now
        total += later[int(stock[n])]
        _follow(target, demands[:, n], chances[:, n], int(stock[n]), visits[:, n])
    return total, visits


@compiled
def _follow(target: Array, demands: Floats, chances: Floats, stock: int, visits: Floats) -> None:
    """Add up one customer's chance of a visit in each period, from this stock."""
    periods, count, levels = target.shape
    held = np.zeros(levels)
    held[stock] = 1
    for t in range(periods):
        following = np.zeros(levels)
        for level in range(levels):
            for k in range(count if held[level] > 0 else 0):
                chance = held[level] * chances[t, k]
                visits[t] += chance * (target[t, k, level] > level)
                following[max(target[t, k, level] - int(demands[t, k]), 0)] += chance
        held = following
