"""Supply networks by plain loops and by listing every state and action, sharing no code with the package."""

from fractions import Fraction
from itertools import product

import numpy as np
from scipy import sparse

import stockgym


def period(model, stock, road, shipped, demand):
    """One period in tuples, given shipments that the parents can cover. Returns the stock, the road and the cost."""
    stock = list(stock)
    for point, units in enumerate(shipped):
        if model.parent[point] >= 0:
            stock[model.parent[point]] -= units
    queues = [(*own, units) for own, units in zip(road, shipped, strict=True)]
    cost = 0
    for point, queue in enumerate(queues):
        stock[point] += queue[0] - demand[point]
        cost += model.holding[point] * max(stock[point], 0) + model.penalty[point] * max(-stock[point], 0)
        if model.parent[point] >= 0:
            cost += model.holding[model.parent[point]] * sum(queue[1:])
        if model.lost_sales:
            stock[point] = max(stock[point], 0)
    return tuple(stock), tuple(queue[1:] for queue in queues), cost


def shares(model, stock, requests):
    """What each point would get if units could be split."""
    found = []
    for parent, units in zip(model.parent, requests, strict=True):
        asked = sum(own for other, own in zip(model.parent, requests, strict=True) if other == parent)
        found.append(units if parent < 0 or asked <= stock[parent] else Fraction(units * stock[parent], asked))
    return found


def optimum(model, most, backlog):
    """The least average cost if no point has more than `most` in stock and on the road, nor owes over `backlog`."""
    points = range(len(model.parent))
    demands = [
        (tuple(units for units, _ in outcome), np.prod([chance for _, chance in outcome]))
        for outcome in product(*map(enumerate, model.demand_laws))
    ]
    first = (0,) * len(points), tuple((0,) * (own - 1) for own in model.lead_time)
    number = {first: 0}
    states = [first]
    owners, costs, entries = [], [], []
    for stock, road in states:
        for shipped in product(*(range(int(limit) + 1) for limit in model.shipment_limit)):
            sent = [sum(shipped[child] for child in points if model.parent[child] == point) for point in points]
            held = [stock[point] + sum(road[point]) + shipped[point] - sent[point] for point in points]
            if max(held) > most or any(sent[point] > max(stock[point], 0) for point in points):
                continue
            expected = 0
            for demand, chance in demands:
                closing, later, cost = period(model, stock, road, shipped, demand)
                after = tuple(max(own, -backlog) for own in closing), later
                if after not in number:
                    number[after] = len(states)
                    states.append(after)
                entries.append((chance, len(costs), number[after]))
                expected += chance * cost
            owners.append(number[stock, road])
            costs.append(expected)
    chances, rows, columns = zip(*entries, strict=True)
    moves = sparse.csr_array((chances, (rows, columns)), (len(costs), len(states)))
    firsts = np.searchsorted(owners, range(len(states)))
    values = np.zeros(len(states))
    while True:
        change = np.minimum.reduceat(costs + moves @ values, firsts) - values
        if np.ptp(change) < 1e-8:
            return change.mean()
        values += 0.8 * (change - change[0])


SHAPES = [(-1,), (-1, 0), (1, -1), (-1, 0, 0), (2, 2, -1), (-1, 0, 1), (-1, 0, 0), (-1, 0, 0, 0), (-1, 0, 1, 0)]


def random_network(rng, shapes=SHAPES, **keys):
    """A small tree with any costs: holding may fall downstream, and a sale may not be worth its transit."""
    parent = shapes[rng.integers(len(shapes))]
    size = len(parent)
    lead_time = np.ones(size, int)
    lead_time[rng.integers(size)] += rng.integers(2 if size > 2 else 3)
    holding = rng.uniform(0.2, 2, size).round(2)
    if rng.random() < 0.7:
        holding[parent.index(-1)] = holding.min() * 0.9
    own = {
        "lead_time": lead_time,
        "holding": holding,
        "penalty": np.exp(rng.uniform(0, 3, size)).round(1),
        "lost_sales": bool(rng.integers(2)),
    }
    if "probabilities" not in keys:
        own["mean"] = rng.uniform(0.3, 2.4 / max(size - 1, 1), size).round(2)
    return stockgym.scenario("chain", parent=parent, **own | keys)


def tiny_network(rng):
    """One that `optimum` can list: a demand is 0 or 1, and a shipment at most 2."""
    parent = SHAPES[rng.integers(6)]
    laws = [[1 - chance, chance] for chance in rng.uniform(0.15, 0.4, len(parent))]
    return random_network(rng, [parent], probabilities=laws, max_shipment=2)


def stores(count, seed, **keys):
    """A warehouse with unlike stores."""
    rng = np.random.default_rng(seed)
    return stockgym.scenario(
        "warehouse",
        parent=[-1] + [0] * count,
        lead_time=[4, *rng.integers(1, 4, count).tolist()],
        holding=[0.5, *rng.uniform(0.7, 2, count).round(2)],
        mean=[0, *np.exp(rng.uniform(np.log(0.5), np.log(12), count)).round(2)],
        penalty=[0, *np.exp(rng.uniform(np.log(2), np.log(40), count)).round(1)],
        **keys,
    )


_SERIAL = {"parent": [-1, 0, 1, 2], "lead_time": 1, "mean": [0, 0, 0, 4]}
PUBLISHED = {
    "chain": ("chain", {}, 72.04674, [26, 15, 9]),
    "Shang and Song 1": ("chain", _SERIAL | {"holding": [0.25, 0.5, 0.75, 1], "penalty": 9}, 12.68790, [22, 18, 13, 8]),
    "Shang and Song 25": (
        "chain",
        _SERIAL | {"holding": [0.25, 2.75, 5.25, 5.5], "penalty": 99},
        74.56364,
        [26, 18, 14, 11],
    ),
    "warehouse": ("warehouse", {}, 16.62732, [37, 6, 6, 6]),
    "unlike stores": (
        "warehouse",
        {"lead_time": [6, 1, 1, 3], "holding": [0.95, 1, 1, 2], "mean": [0, 0.5, 8, 1], "penalty": [0, 39, 2, 9]},
        26.62560,
        [75, 4, 15, 5],
    ),
}
"""The scenario, its keys, the balance bound and the echelon levels, from a separate implementation."""


def published(case, **keys):
    name, own, *_ = PUBLISHED[case]
    return stockgym.scenario(name, **own | keys)
