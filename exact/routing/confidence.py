"""From costs on some paths of demand to bounds on their mean over all paths.

Where a few paths hold nearly all of the chance, they are *listed*, the rest count at their best or worst, and the
bounds are certain. Otherwise paths are sampled. Student's t then gives no margin for what the sample missed, and n
paths can miss an event whose chance is up to 1 - risk^(1/n). So that chance, times what one surprising demand can cost
or save, is a second margin. The two are added.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.confidence import CONFIDENCE, student_margin
from stockgym.models.routing import DemandLaw, Routing

RISK = (1 - CONFIDENCE) / 2
"""Of each end."""
SURPRISE = 3
"""A surprising demand is this many deviations from the others that were seen."""
COVERED = 0.99
"""The least chance that listed paths must hold."""
NEGLIGIBLE = 1e-9
"""A chance, or a cost as a share of the longest distance, that is not worth another path."""
ROUNDING = 1e-14
"""The allowance for rounding in each demand's chance."""
MOST_CELLS = 200
"""Paths are listed for up to this many customers times periods."""
MOST_OUTCOMES = 10**6
"""The most outcomes that the laws of all customers and periods may have between them."""


class Listing(NamedTuple):
    """The likeliest paths of demand, and bounds on what the rest can add."""

    demands: Floats
    """[path, period, customer]"""
    chances: Floats
    """[path]"""
    least: float
    """The least that all other paths add to the mean cost, under any policy."""
    most: Floats
    """[path]: the most that all paths after it add, likewise."""


def margin(sample: Floats, unseen: float) -> float:
    """How far the mean can be beyond the sample's on one side, if a missed event moves a cost by `unseen` that way."""
    count = len(sample)
    student = student_margin(sample.std(ddof=1) / math.sqrt(count), count, RISK)
    return float(student) + _missed(count) * unseen


def surprise_cost(model: Routing) -> float:
    """What one surprising demand can cost or save: its units lost or held to the end, and the longest return trip."""
    deviation = model.demand_deviation.max(axis=0)
    if not deviation.any():
        return 0.0
    units = SURPRISE * deviation + model.whole_units * (deviation > 0)
    per_unit = model.penalties + model.horizon * (model.holding + 2 * model.data.depot.holding)
    return float((units * per_unit).max() + 2 * model.distance[0].max())


def extreme_paths(model: Routing) -> Floats:
    """[path, period, customer]: every demand at the least that it plausibly is, and at the most. Or no paths."""
    laws = _laws(model)
    if not laws:
        return np.empty((0, model.horizon, model.size))
    least = [np.where(own.chances > NEGLIGIBLE, own.demands, np.inf).min(axis=1) for own in laws]
    most = [np.where(own.chances > NEGLIGIBLE, own.demands, 0).max(axis=1) for own in laws]
    return np.ascontiguousarray(np.swapaxes([least, most], 1, 2))


def listing(model: Routing, count: int) -> Listing | None:
    """All paths, or up to `count` of the likeliest; None if a sample of that size would say more."""
    paths = model.paths()
    if paths is not None:
        demands, chances = paths
        most = np.append(np.full(len(chances) - 1, np.inf), 0)
        return Listing(demands=demands, chances=chances, least=0.0, most=most)
    laws = _laws(model) if model.size * model.horizon <= MOST_CELLS else []
    return _likeliest_listing(model, laws, count) if laws else None


def _likeliest_listing(model: Routing, laws: list[DemandLaw], count: int) -> Listing | None:
    """Up to `count` of the likeliest paths; None if they leave out too much."""
    ceiling = _most_without_shortage(model)
    # Nothing is transshipped at more than the penalty, so no shortage costs more than losing all demand.
    all_lost = float(model.penalties @ [(own.demands * own.chances).sum() for own in laws])
    demands: list[Floats] = []
    chances: list[float] = []
    lost: list[float] = []
    most: list[float] = []
    for demand, chance in islice(likeliest_paths(laws), count):
        within_reach = math.fsum(chances) + chance * (count - len(chances))
        if within_reach < COVERED:
            return None
        demands.append(demand)
        chances.append(chance)
        lost.append(chance * float(demand.sum(axis=0) @ model.penalties))
        rest = max(1 - math.fsum(chances), 0)
        most.append(rest * ceiling + max(all_lost - math.fsum(lost), 0))
        if rest <= NEGLIGIBLE and most[-1] <= NEGLIGIBLE * model.distance.max():
            break
    if most[-1] > _missed(count) * surprise_cost(model) + NEGLIGIBLE * ceiling:
        return None
    rounding = ROUNDING * model.size * model.horizon * (ceiling + all_lost)
    return Listing(
        demands=np.array(demands),
        chances=np.array(chances),
        least=rest * model.depot_charges.least,
        most=np.add(most, rounding),
    )


def likeliest_paths(laws: list[DemandLaw]) -> Iterator[tuple[Floats, float]]:
    """Each `[period, customer]` that demand can be and its chance, the likeliest first, from every customer's law."""
    # A cell is one customer in one period, and a path gives each cell the rank of one of its outcomes.
    cells = []
    for law in laws:
        for demands, chances in zip(law.demands, law.chances, strict=True):
            cells.append(_likeliest_first(demands, chances))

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
            own = cells[place].chances
            rank = ranks[place]
            if rank + 1 < len(own):
                following = (*ranks[:place], rank + 1, *ranks[place + 1 :])
                heapq.heappush(waiting, (-chance * own[rank + 1] / own[rank], following, place))


def _likeliest_first(demands: Floats, chances: Floats) -> DemandLaw:
    """One cell's distinct demands that can come, by falling chance."""
    distinct, alike = np.unique(demands, return_inverse=True)
    total = np.bincount(alike, chances).astype(float)
    order = np.argsort(-total, kind="stable")[: np.count_nonzero(total)]
    return DemandLaw(demands=distinct[order], chances=total[order])


def _missed(count: int) -> float:
    """The largest chance of an event that this many paths all miss, with a chance of `RISK`."""
    return float(1 - RISK ** (1 / count))


def _laws(model: Routing) -> list[DemandLaw]:
    """Every customer's law, or none if they are unknown or too long."""
    if not model.has_demand_law or model.horizon * model.demand_outcomes().sum() > MOST_OUTCOMES:
        return []
    return [model.demand_law(n) for n in range(model.size)]


def _most_without_shortage(model: Routing) -> float:
    """The most that an episode's holding and tours can cost."""
    supply = model.data.depot.stock + model.production[:-1].cumsum()
    period = (model.size + 1) * model.distance.max() + model.holding @ model.capacity
    return float(model.horizon * period + model.depot_charges.stock * supply.sum() + model.depot_charges.constant)
