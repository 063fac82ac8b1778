"""Random small `tours` instances, their optima by brute force, and every bound that must be below those."""

import itertools

import numpy as np
from routing_oracles import demand_chances, tour_cost

import stockgym
from stockgym import clock
from stockgym.exact.routing.customers import in_hindsight, under_the_law
from stockgym.exact.routing.cut_carrier import CutCarrier
from stockgym.exact.routing.decomposition import ascend, penalised_bound
from stockgym.exact.routing.subset_carrier import SubsetCarrier


def random_tours(seed):
    """Up to 5 customers. The vehicle and the depot often bind, and on a small map, rounding makes short cuts."""
    rng = np.random.default_rng(seed)
    size, periods = int(rng.integers(1, 6)), int(rng.integers(1, 6))
    side = int(rng.choice([4, 200, 200]))
    most = [30, 12, 5, 3, 2][size - 1]
    penalty = side * rng.choice([0.3, 1, 1, 3, 3, 1e6])

    def place():
        return {"x": rng.uniform(0, side), "y": rng.uniform(0, side)}

    def site():
        capacity = int(rng.integers(rng.random() < 0.9, most + 1))
        past = rng.normal(rng.uniform(0.2, 0.8) * most, rng.choice([0, 0.1, 0.3]) * most, 12).round().clip(0)
        return place() | {
            "capacity": capacity,
            "stock": int(rng.integers(capacity + 1)),
            "holding": side * rng.choice([0, 0.002, 0.05]),
            "penalty": penalty * rng.uniform(0.3, 1),
            "past": past.tolist(),
            "demand": rng.permutation(past)[:periods].tolist(),
        }

    sites = [site() for _ in range(size)]
    room = sum(site["capacity"] for site in sites)
    supply = (rng.uniform(0, room * rng.choice([2, 16]), periods + 1).round() / 4).tolist()
    depot = place() | {"stock": supply[0], "production": supply[1:], "holding": side * rng.choice([0, 0.001, 0.02])}
    instance = {"vehicle_capacity": round(room * rng.uniform(0.1, 1.2), 1), "depot": depot, "customers": sites}
    return stockgym.scenario("tours", instance=instance, demand="sampled", accounting=["standard", "roldan"][seed % 2])


def brute_force_tours(model, demand=None):
    """The least expected cost, by trying all loads in all states; with `demand[period, customer]`, in hindsight."""
    depot, shape = model.data.depot, tuple(int(capacity) + 1 for capacity in model.capacity)
    supply = depot.stock + np.cumsum(depot.production)
    shipped = np.arange(model.horizon * int(model.capacity.sum()) + 1).reshape(-1, *[1] * model.size)
    shortest = {
        visits: min(tour_cost(model, order) for order in itertools.permutations(1 + np.flatnonzero(visits)))
        for visits in itertools.product([False, True], repeat=model.size)
    }
    values = np.zeros((len(shipped), *shape))
    for period in reversed(range(model.horizon)):
        for n, levels in enumerate(shape):
            law = [(int(demand[period, n]), 1)] if demand is not None else None
            law = law or list(enumerate(demand_chances(model, period, n, most=200)))
            moves, costs = np.zeros((levels, levels)), np.zeros(levels)
            for level, (units, chance) in itertools.product(range(levels), law):
                left, lost = max(level - units, 0), max(units - level, 0)
                moves[level, left] += chance
                costs[level] += chance * (model.holding[n] * left + model.penalties[n] * lost)
            values = np.moveaxis(np.moveaxis(values, n + 1, -1) @ moves.T + costs, -1, n + 1)
        best = np.full(values.shape, np.inf)
        for loads in np.ndindex(shape):
            carried = sum(loads)
            if carried > model.vehicle:
                continue
            closing = supply[period] - shipped[carried:]
            charged = closing if model.accounting == "standard" else 2 * (depot.production[period] - carried)
            after = values[tuple(slice(load, None) for load in (carried, *loads))]
            cost = shortest[tuple(load > 0 for load in loads)] + depot.holding * charged + after
            before = best[tuple(map(slice, after.shape))]
            before[:] = np.minimum(before, np.where((closing >= 0) | (carried == 0), cost, np.inf))
        values = best
    return float(values[(0, *(int(site.stock) for site in model.data.customers))])


def bounds_and_optima(model, rounds):
    """For each bound's name: the bound after so many rounds, and the optimum that it must not exceed."""
    demand = model.data.column("demand")
    problems = {
        "under the law": (under_the_law(model), brute_force_tours(model)),
        "in hindsight": (in_hindsight(model, demand), brute_force_tours(model, demand)),
    }
    found = {}
    for problem, (customers, optimum) in problems.items():
        carriers = {"cuts": CutCarrier(model), "subsets": SubsetCarrier(model, 1), "buckets": SubsetCarrier(model, 1)}
        carriers["buckets"].widths = [3, 2]
        for name, carrier in carriers.items():
            dual = ascend(model, customers, carrier, np.inf, rounds)
            found[f"{name}, {problem}"] = dual.bound, optimum
            if problem == "under the law" and name != "buckets":
                with clock.counting_work():  # the deadline is that of about 20 paths
                    bound = penalised_bound(model, dual, np.random.default_rng(0), 0.2, most_rounds=20)
                found[f"{name}, with a penalty"] = bound, optimum
    return found
