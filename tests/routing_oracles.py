"""Slow, plain restatements of the models with tours. They share no code with the solvers."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm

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
    unit_cost = abs(cost[:-1]).max() / 100 or 1  # HiGHS would take tiny costs for 0
    found = linprog(cost[:-1] / unit_cost, -rows[:, :-1], rows[:, -1], bounds=bounds)
    return found.fun * unit_cost + cost[-1] if found.success else np.inf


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


def rescaled(model, goods, money=1.0):
    """The same `transship` problem, with its quantities times `goods`, and its costs but for tours times `money`."""
    data = model.data.model_dump() | {"vehicle_capacity": model.vehicle * goods}
    for site in (data["depot"], *data["customers"]):
        site["holding"] *= money / goods
        site |= {key: site[key] * goods for key in site.keys() & {"stock", "capacity"}}
        site |= {key: [each * goods for each in site[key]] for key in site.keys() & {"demand", "production"}}
    keys = {key: getattr(model, key) for key in ("scenarios", "variation", "samples", "transshipment")}
    return stockgym.scenario("transship", instance=data, rate=model.rate * money / goods, **keys)


def random_sampled(seed):
    """A tiny scenario with sampled demand in whole units, often rare or nearly sure, and often with a huge penalty.

    One in four is `transship`, without transshipment and with an ample vehicle, so that whole loads are optimal.
    """
    rng = np.random.default_rng(seed)
    size, periods = int(rng.integers(1, 4)), int(rng.choice([1, 2, 3, 5, 8]))
    penalty = float(rng.choice([5, 300, 1e4, 1e6, 1e9]))

    def place():
        return {"x": int(rng.integers(200)), "y": int(rng.integers(200))}

    def site(**entries):
        capacity = int(rng.integers(1, 5))
        stock = int(rng.integers(capacity + 1))
        return place() | {"capacity": capacity, "stock": stock, "holding": float(rng.choice([0, 0.1, 5]))} | entries

    def past():
        odd = rng.permutation(60) < rng.choice([1, 2, 4, 10, 25])
        usual, unusual = [(0, 1), (0, 1), (1, 0), (1, 2), (0, 3), (2, 0)][rng.integers(6)]
        return np.where(odd, unusual, usual).tolist()

    depot = place() | {"stock": 100, "production": [12] * periods, "holding": float(rng.choice([0, 0.05]))}
    if seed % 4 == 0:
        sites = [site(demand=[2] * periods) for _ in range(size)]
        instance = {"vehicle_capacity": 12, "depot": depot, "customers": sites}
        scenarios, variation = [(3, 0.5), (3, 1), (5, 1), (2, 0.5)][rng.integers(4)]
        keys = {"scenarios": scenarios, "variation": variation, "samples": 3, "transshipment": False}
        return stockgym.scenario("transship", instance=instance, penalty=penalty, **keys)
    sites = [site(past=past(), demand=[0] * periods, penalty=penalty) for _ in range(size)]
    instance = {"vehicle_capacity": int(rng.integers(1, 7)), "depot": depot, "customers": sites}
    return stockgym.scenario("tours", instance=instance, demand="sampled")


def demand_chances(model, period, customer, most=40):
    """The chance of each demand from 0 to `most`, in a model from `random_sampled`."""
    mean = model.usual_demand[period, customer]
    if model.name == "transship":
        factors = 1 + model.variation * np.linspace(-1, 1, model.scenarios)
        weights = np.array([min(k + 1, model.scenarios - k) for k in range(model.scenarios)])
        return np.bincount((mean * factors).round().astype(int), weights / weights.sum(), most + 1)
    at_least = norm.sf(np.arange(most + 1) - 0.5, mean, max(model.demand_deviation[period, customer], 1e-12))
    return -np.diff([1, *at_least[1:], 0])


def brute_force_sampled(model):
    """The least expected cost of a model from `random_sampled`, by dynamic programming over all customers' stocks."""
    depot, first = model.data.depot, tuple(int(site.stock) for site in model.data.customers)
    shape = tuple(int(capacity) + 1 for capacity in model.capacity)
    stocks = np.array(list(np.ndindex(shape)))
    loads = stocks[None] - stocks[:, None]  # [stock before, level after, customer]
    allowed = (loads >= 0).all(axis=2) & (loads.sum(axis=2) <= model.vehicle)
    tours = np.empty((2,) * model.size)
    for visits in np.ndindex(tours.shape):
        tours[visits] = min(tour_cost(model, order) for order in itertools.permutations(1 + np.flatnonzero(visits)))
    driving = np.where(allowed, tours[tuple(np.moveaxis(loads > 0, 2, 0).astype(int))], np.inf)

    values = np.zeros(shape)
    for period in reversed(range(model.horizon)):
        own_costs = np.zeros(len(stocks))
        for n, levels in enumerate(shape):
            moves, costs = np.zeros((levels, levels)), np.zeros(levels)
            for level, (demand, chance) in itertools.product(
                range(levels), enumerate(demand_chances(model, period, n))
            ):
                left, lost = max(level - demand, 0), max(demand - level, 0)
                moves[level, left] += chance
                costs[level] += chance * (model.holding[n] * left + model.penalties[n] * lost)
            values = np.moveaxis(np.tensordot(moves, values, (1, n)), 0, n)
            own_costs += costs[stocks[:, n]]
        saved = depot.holding * (model.horizon - period) * loads.sum(axis=2)  # the depot never runs out
        values = (driving - saved + own_costs + values.ravel()).min(axis=1).reshape(shape)
    idle = depot.holding * (depot.stock + np.cumsum(depot.production)).sum()
    initial = depot.holding * depot.stock + model.holding @ first if model.name == "transship" else 0
    return float(values[first] + idle + initial)
