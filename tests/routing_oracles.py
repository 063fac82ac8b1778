"""Slow, plain restatements of the models with tours. They share no code with the solvers."""

import itertools

import numpy as np
from scipy.optimize import linprog

import stockgym


def cheapest_loads(model, visits, loads=None):
    """The least expected cost but for routing, by one plain linear program; inf if there is none."""
    (demands, chances), (periods, size), depot = model.planned_paths(), visits.shape, model.data.depot
    count = periods * size + len(chances) * periods * (size + 1) * size
    # Every quantity is a row of coefficients, with its constant last.
    unit, one = np.eye(count + 1)[:-1], np.eye(count + 1)[-1]
    load, sent = (
        unit[: periods * size].reshape(periods, size, -1),
        unit[periods * size :].reshape(-1, periods, size + 1, size, count + 1),
    )
    holding, first = np.r_[depot.holding, model.holding], np.r_[depot.stock, model.data.column("stock")]
    cost, at_least_0 = holding @ first * one, [model.vehicle * one - load.sum(axis=1)]
    for demand, chance, moved in zip(demands, chances, sent, strict=True):
        stock = np.outer(first, one)
        for t in range(periods):
            level = stock[1:] + load[t]
            stock = np.vstack(
                [stock[0] + model.production[t] * one - load[t].sum(axis=0), level - np.outer(demand[t], one)]
            )
            stock += np.vstack([0 * one, moved[t].sum(axis=0)]) - moved[t].sum(axis=1)
            at_least_0 += [stock, np.outer(model.capacity, one) - level, np.outer(model.capacity, one) - stock[1:]]
            cost = cost + chance * (holding @ stock + model.rate * np.tensordot(model.distance[:, 1:], moved[t], 2))
    bounds = [(0, None if visited else 0) for visited in visits.ravel()]
    bounds = bounds if loads is None else [(max(own - 1e-6, 0), own + 1e-6) for own in loads.ravel()]
    bounds += [(0, None if model.transshipment else 0)] * (count - len(bounds))
    rows = np.vstack(at_least_0)
    found = linprog(cost[:-1], -rows[:, :-1], rows[:, -1], bounds=bounds)
    return found.fun + cost[-1] if found.success else np.inf


def tour_cost(model, stops):
    return sum(model.distance[pair] for pair in itertools.pairwise([0, *stops, 0]))


def plan_cost(model, plan):
    loads = np.zeros((model.horizon, model.size))
    for row, step in zip(loads, plan, strict=True):
        row[np.array(step["tour"], int) - 1] = step["loads"]
    return cheapest_loads(model, loads > 0, loads) + sum(tour_cost(model, step["tour"]) for step in plan)


def random_transship(seed):
    rng = np.random.default_rng(seed)
    keys = {"customers": 3, "periods": 2} if seed % 2 else {"customers": 2, "periods": 3}
    keys |= {
        "rate": rng.choice([0.01, 0.1, 1]),
        "variation": rng.choice([0, 0.2, 0.5]),
        "samples": [None, 2][seed % 3 == 0],
    }
    keys |= {"transshipment": bool(seed % 4), "vehicle_capacity": [None, None, 40][seed % 3]}
    return stockgym.scenario("transship", instance_seed=seed, **keys)


def brute_force_transship(model):
    """The least cost over all choices of visits; inf if there is no plan."""
    choices = np.reshape(
        list(itertools.product([0, 1], repeat=model.horizon * model.size)), (-1, model.horizon, model.size)
    )

    def shortest(row):
        return min(tour_cost(model, order) for order in itertools.permutations(1 + np.flatnonzero(row)))

    return min(sum(map(shortest, visits)) + cheapest_loads(model, visits) for visits in choices)
