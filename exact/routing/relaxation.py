"""Lower bounds for `tours` at any size, by a Lagrangian relaxation.

A tour enters and leaves each customer that it visits. So each visit is charged half of the customer's two shortest
edges, and the limits of the vehicle and the depot are dropped. That leaves a lot-sizing problem for each customer,
which a small dynamic program solves. As in Held and Karp's bound (1970), each customer has a multiplier u, which makes
the price of a visit to i

    (the two least of d_ij + u_j) / 2 - u_i.

The multipliers cancel along any tour, so the bound holds for any of them, and subgradient steps raise it.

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
"""The most subgradient steps."""
FIRST_STEP = 0.5
"""As a share of Polyak's step."""
SHRINK = 0.9
"""What is left of that share after a step that did not raise the bound."""
QUANTILES = 5
"""Multipliers for sampled demand are found on this many equally likely demands."""
MOST_DECISIONS = 10**8
"""The most that one customer's program may hold: one for each period, demand and stock."""
AIM = 2.0
"""A step aims at no more than this times the bound so far, even if the known policy costs more."""

# Nominal seconds.
ROUND_WORK = 5e-5
EDGE_WORK = 2e-9
DECISION_WORK = 5e-9


def relaxed_bound(model: Tours, demand: Floats, reached: float, deadline: float) -> float:
    """A lower bound on the cost of one path of demand.

    Args:
        model: The scenario.
        demand: [period, customer].
        reached: Some policy's cost, or inf. The steps aim at it.
        deadline: On `clock.now`.
    """
    certain = DemandLaw(demands=demand[..., None], chances=np.ones((*demand.shape, 1)))
    bound, _ = _ascend(model, certain, reached, deadline)
    return bound


def expected_bound(model: Tours, reached: float, deadline: float) -> float:
    """A certain lower bound on any policy's expected cost, for a model that `has_demand_law`.

    The arguments are those of `relaxed_bound`.
    """
    decisions = model.horizon * (model.capacity + 1) * model.demand_outcomes()
    work = DECISION_WORK * decisions.sum() + ROUND_WORK * model.size
    if clock.now() + work > deadline or decisions.max() > MOST_DECISIONS:
        return model.depot_charges.least

    quantiles = ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES)
    demands = (model.usual_demand[..., None] + model.demand_deviation[..., None] * quantiles).round().clip(min=0)
    coarse = DemandLaw(demands=demands, chances=np.full(demands.shape, 1 / QUANTILES))
    _, multipliers = _ascend(model, coarse, reached, deadline - work)

    prices, _ = _visit_prices(model.distance, multipliers)
    bound = cost_of_idle_depot(model)
    for n in range(model.size):
        own = model.demand_law(n)
        law = DemandLaw(
            demands=np.ascontiguousarray(own.demands[:, None]), chances=np.ascontiguousarray(own.chances[:, None])
        )
        cost, _ = _customers_alone(model, law, prices, slice(n, n + 1))
        bound += cost
    clock.spend(work)
    return max(bound, model.depot_charges.least)


def _ascend(model: Tours, law: DemandLaw, reached: float, deadline: float) -> tuple[float, Floats]:
    """The best bound under a law by `[period, customer, outcome]`, and its multipliers by `[period, customer]`."""
    decisions = model.horizon * (model.capacity + 1) * law.demands.shape[2]
    work = ROUND_WORK + EDGE_WORK * model.horizon * model.size**2 + DECISION_WORK * decisions.sum()
    multipliers = np.zeros((model.horizon, model.size))
    if decisions.max() > MOST_DECISIONS:
        return model.depot_charges.least, multipliers

    constant = cost_of_idle_depot(model)
    periods = np.arange(model.horizon)[:, None, None]
    best = -np.inf
    best_multipliers = multipliers
    step = FIRST_STEP
    for _ in range(ROUNDS):
        if clock.now() + work > deadline:
            break
        prices, neighbours = _visit_prices(model.distance, multipliers)
        cost, visits = _customers_alone(model, law, prices, slice(None))
        clock.spend(work)
        bound = constant + cost
        if bound > best:
            best = bound
            best_multipliers = multipliers
        else:
            step *= SHRINK

        # How often each customer is taken as a neighbour, in halves, less how often it is visited itself.
        subgradient = -visits
        np.add.at(subgradient, (periods, neighbours), visits[..., None] / 2)
        if abs(subgradient).max() < 1e-9:
            break
        aim = min(reached, best + (AIM - 1) * abs(best))
        multipliers = multipliers + step * (aim - bound) / (subgradient**2).sum() * subgradient
    return max(float(best), model.depot_charges.least), best_multipliers


def cost_of_idle_depot(model: Tours) -> float:
    """The depot's cost if nothing is delivered."""
    charges = model.depot_charges
    supply = model.data.depot.stock + model.production[:-1].cumsum()
    return charges.constant + charges.stock * float(supply.sum())


def unit_costs(model: Tours) -> Floats:
    """[period]: what a unit delivered adds to the depot's cost. It saves the depot's holding on it to the end."""
    return model.depot_charges.load - model.depot_charges.stock * np.arange(model.horizon, 0, -1.0)


def _customers_alone(model: Tours, law: DemandLaw, prices: Floats, which: slice) -> tuple[float, Floats]:
    """`_lot_sizes` for the customers that `law` is about."""
    return _lot_sizes(
        demands=law.demands,
        chances=law.chances,
        prices=np.ascontiguousarray(prices[:, which]),
        unit_cost=unit_costs(model),
        stock=np.array([site.stock for site in model.data.customers[which]], float),
        capacity=model.capacity[which],
        holding=model.holding[which],
        penalty=model.penalties[which],
    )


@compiled
def _visit_prices(distance: Floats, multipliers: Floats) -> tuple[Floats, Array]:
    """[period, customer]: the price of a visit, and the customers at the far ends of its two edges."""
    periods, size = multipliers.shape
    prices = np.empty((periods, size))
    neighbours = np.zeros((periods, size, 2), np.int64)
    for t in range(periods):
        for n in range(size):
            # Both edges may lead to the depot. It pays no half and has no multiplier, so the customer stands in for it.
            shortest = 2 * distance[n + 1, 0] + multipliers[t, n]
            second_shortest = shortest
            nearest = n
            second_nearest = n
            for other in range(size):
                cost = np.inf if other == n else distance[n + 1, other + 1] + multipliers[t, other]
                if cost < shortest:
                    second_shortest = shortest
                    second_nearest = nearest
                    shortest = cost
                    nearest = other
                elif cost < second_shortest:
                    second_shortest = cost
                    second_nearest = other
            prices[t, n] = (shortest + second_shortest) / 2 - multipliers[t, n]
            neighbours[t, n, 0] = nearest
            neighbours[t, n, 1] = second_nearest
    return prices, neighbours


@compiled
def _lot_sizes(
    demands: Floats,
    chances: Floats,
    prices: Floats,
    unit_cost: Floats,
    stock: Floats,
    capacity: Floats,
    holding: Floats,
    penalty: Floats,
) -> tuple[float, Floats]:
    """The least expected cost of all customers, each on its own, and the chance of a visit by period and customer.

    It is found by backward induction on the stock. A period's demand is seen before its load is chosen.
    """
    periods, _, outcomes = demands.shape
    total = 0.0
    visits = np.zeros(prices.shape)
    for n in range(len(stock)):
        levels = int(capacity[n]) + 1
        cost_to_go = np.zeros(levels)
        target = np.empty((periods, outcomes, levels), np.int32)  # the level after the load, by the stock before it
        for t in range(periods - 1, -1, -1):
            expected = np.zeros(levels)
            for k in range(outcomes):
                demand = int(demands[t, n, k])
                # A visit brings at least one unit, so these are the best of the levels above the one at hand.
                best_cost = np.inf
                best_level = 0
                for level in range(levels - 1, -1, -1):
                    left = max(level - demand, 0)
                    staying = holding[n] * left + penalty[n] * max(demand - level, 0) + cost_to_go[left]
                    visiting = prices[t, n] + best_cost - unit_cost[t] * level
                    expected[level] += chances[t, n, k] * min(staying, visiting)
                    target[t, k, level] = best_level if visiting < staying else level
                    if staying + unit_cost[t] * level < best_cost:
                        best_cost = staying + unit_cost[t] * level
                        best_level = level
            cost_to_go = expected
        total += cost_to_go[int(stock[n])]
        _add_visits(target, demands[:, n], chances[:, n], int(stock[n]), visits[:, n])
    return total, visits


@compiled
def _add_visits(target: Array, demands: Floats, chances: Floats, stock: int, visits: Floats) -> None:
    """Add up one customer's chance of a visit in each period, by following the law of its stock from this one."""
    periods, outcomes, levels = target.shape
    stock_law = np.zeros(levels)
    stock_law[stock] = 1
    for t in range(periods):
        next_law = np.zeros(levels)
        for level in range(levels):
            if stock_law[level] == 0:
                continue
            for k in range(outcomes):
                chance = stock_law[level] * chances[t, k]
                visits[t] += chance * (target[t, k, level] > level)
                left = max(target[t, k, level] - int(demands[t, k]), 0)
                next_law[left] += chance
        stock_law = next_law
