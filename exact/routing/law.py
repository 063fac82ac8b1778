"""The law of sampled demand, in which every customer and period is drawn on its own."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from stockgym.arrays import Floats
from stockgym.models.routing import Routing
from stockgym.models.tours import Tours
from stockgym.models.transship import Transship
from stockgym.routing.instance import MAX_QUANTITY

REACH = 13
"""Normal demand is listed up to this many deviations from its mean. The chance of the rest is below 1e-38."""


class Law(NamedTuple):
    """The demands that can come, along the last axis, and their chances. Some chances may be 0."""

    demands: Floats
    chances: Floats


def is_known(model: Routing) -> bool:
    """Whether its demand is sampled, and by the law that this module lists. A subclass may draw its own."""
    return model.paths() is None and type(model).sample in (Tours.sample, Transship.sample)


def outcomes(model: Routing) -> Floats:
    """[customer]: about how many demands `customer_law` lists for a period."""
    if isinstance(model, Transship):
        return np.full(model.size, float(model.scenarios))
    return np.asarray(np.ceil(2 * REACH * model.demand_deviation.max(axis=0)) + 3)


def customer_law(model: Routing, customer: int) -> Law:
    """[period, outcome], with demands that do not fall along the last axis."""
    mean = model.usual_demand[:, customer, None]
    if isinstance(model, Transship):
        factors, chances = model.factors
        return Law(mean * factors, np.tile(chances, (model.horizon, 1)))
    deviation = np.maximum(model.demand_deviation[:, customer, None], 1e-100)
    count = int(np.ceil(2 * REACH * deviation.max())) + 3
    units = np.floor(mean - REACH * deviation).clip(min=0) + np.arange(count)
    # A draw is rounded, and all draws below the first unit count as that.
    above = (units + 0.5 - mean) / deviation
    below = np.hstack([np.full(mean.shape, -np.inf), above[:, :-1]])
    chances = np.where(below > 0, ndtr(-below) - ndtr(-above), ndtr(above) - ndtr(below))  # exact in both tails
    return Law(units.clip(max=MAX_QUANTITY), chances)


def likeliest_paths(laws: list[Law]) -> Iterator[tuple[Floats, float]]:
    """Each `[period, customer]` that demand can be and its chance, the likeliest first, from every customer's law."""
    cells = [_likeliest_first(*cell) for law in laws for cell in zip(*law, strict=True)]

    def chance_of(ranks: tuple[int, ...]) -> float:
        return float(np.prod([cell.chances[rank] for cell, rank in zip(cells, ranks, strict=True)]))

    # A path is reached once only, by raising the ranks of its cells from the first to the last.
    first = (0,) * len(cells)
    waiting = [(-chance_of(first), first, 0)]
    while waiting:
        _, ranks, raised = heapq.heappop(waiting)
        chance = chance_of(ranks)
        demands = np.array([cell.demands[rank] for cell, rank in zip(cells, ranks, strict=True)])
        yield np.ascontiguousarray(demands.reshape(len(laws), -1).T), chance
        for place in range(raised, len(cells)):
            own, rank = cells[place].chances, ranks[place]
            if rank + 1 < len(own):
                following = (*ranks[:place], rank + 1, *ranks[place + 1 :])
                heapq.heappush(waiting, (-chance * own[rank + 1] / own[rank], following, place))


def _likeliest_first(demands: Floats, chances: Floats) -> Law:
    distinct, alike = np.unique(demands, return_inverse=True)
    total = np.bincount(alike, chances).astype(float)
    order = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
    return Law(distinct[order], total[order])
