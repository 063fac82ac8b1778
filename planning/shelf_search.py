"""The next order for an ageing shelf, by simulation: the one that costs least, or that reaches a fill rate.

For profit it is a rollout (Bertsekas, Tsitsiklis and Wu 1997). The rule of the later orders is tuned first. Then each
next order is tried on the same paths, with that rule after it.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from stockgym.planning.later_orders import Schedule
from stockgym.planning.periods import WEEK
from stockgym.planning.service import MOST_OVER
from stockgym.planning.shelf import BY_RULE, Outcome, Rule, Shelf

TUNING_PATHS = 256
RELIANCES = 1.0, 0.7
LEAST_SAFETY = -6.0
MOST_SAFETY = 10.0
"""The range of a rule's safety, in spreads."""
GRID = np.arange(-3, 4)
"""The points that a search tries at each scale."""
FINEST_SAFETY = 0.15
FINEST_ORDER = 0.03
"""The spacing at which a search ends, in spreads."""
HALVINGS = 12
CHANCE_HALVINGS = 7
TIE = 1e-9
"""The relative difference within which two costs are the same."""


class ShelfCosts(NamedTuple):
    """What an order is judged by, for each unit."""

    lost: float
    wasted: float
    holding: float
    """For a period."""
    discount: float


def profit_horizon(schedule: Schedule, life: float) -> float:
    """How far to simulate for profit: costs count in full, then fade, and then the last orders have time to expire."""
    return schedule.arrival + 2 * _settling(schedule, life) + life


def service_horizon(schedule: Schedule, life: float) -> float:
    """How far to simulate for a fill rate: until the shelf has settled, and then for whole weeks of cycles."""
    cycles = WEEK * np.ceil(2 * life / (WEEK * schedule.cycle))
    return float(schedule.arrival + _settling(schedule, life) + cycles * schedule.cycle)


def _settling(schedule: Schedule, life: float) -> float:
    """The time after an order's arrival in which it has most of its effect: whole cycles, which outlast it."""
    return float((np.ceil(life / schedule.cycle) + 1) * schedule.cycle)


def cheapest_order(shelf: Shelf, costs: ShelfCosts) -> float:
    """The next order with the least expected cost of lost sales, waste and holding, now and later."""
    if not shelf.paths.demands[shelf.between(shelf.schedule.arrival, shelf.schedule.end)].any():
        return 0.0
    cost_of = _cost_function(shelf, costs)

    @cache
    def rule_cost(safety: float, reliance: float) -> float:
        return cost_of(shelf.run(BY_RULE, Rule(safety, reliance), TUNING_PATHS))

    rules = []
    for reliance in RELIANCES:
        safety = _least(partial(rule_cost, reliance=reliance), centre=1.0, spacing=1.0, finest=FINEST_SAFETY)
        rules.append(Rule(safety, reliance))
    rule = min(rules, key=lambda rule: rule_cost(rule.safety, rule.reliance))

    @cache
    def order_cost(order: float) -> float:
        return cost_of(shelf.run(order, rule))

    limits = shelf.limits

    def allowed(packs: float) -> float:
        return max(round(packs) * limits.pack, limits.least)

    # The search is in packs, at spacings that are powers of 3, so that it can end on each single one.
    spread = shelf.spread / limits.pack
    packs = _least(
        lambda packs: order_cost(allowed(packs)),
        centre=round(allowed(shelf.run(BY_RULE, rule, 1).order / limits.pack) / limits.pack),
        spacing=3.0 ** np.floor(np.log(max(spread / 2, 1)) / np.log(3)),
        finest=max(3 * FINEST_ORDER * spread, 1),
    )
    order = allowed(packs)
    return order if order_cost(order) < (1 - TIE) * order_cost(0.0) else 0.0


def _cost_function(shelf: Shelf, costs: ShelfCosts) -> Callable[[Outcome], float]:
    """What gives an outcome's cost. Later costs fade, so that it matters little where in a cycle the horizon falls.

    Waste fades with the time of its arrival. Otherwise the last orders would earn in full, and waste for free.
    """
    settling = _settling(shelf.schedule, shelf.life)
    starts = shelf.edges[:-1] - shelf.schedule.arrival
    lengths = np.diff(shelf.edges)
    worth = costs.discount ** np.maximum(starts, 0)
    now = worth * np.clip(2 - starts / settling, 0, 1)
    on_arrival = worth * np.clip(2 - (starts + lengths - shelf.life) / settling, 0, 1)
    if shelf.life <= shelf.schedule.cycle:  # each order stands alone, and fades as one
        now = worth * np.clip(2 - (starts - starts % shelf.schedule.cycle) / settling, 0, 1)

    def cost_of(outcome: Outcome) -> float:
        running = costs.lost * outcome.lost + costs.holding * lengths * outcome.held
        return float(now @ running + costs.wasted * (on_arrival @ outcome.wasted))

    return cost_of


def _least(cost: Callable[[float], float], centre: float, spacing: float, finest: float) -> float:
    """Where a cost is least, by grids that move while an end is best, and then shrink to a third. Ties go down."""
    while True:
        points = centre + spacing * GRID
        costs = np.array([cost(round(point, 9)) for point in points.tolist()])
        is_least = costs <= costs.min() * (1 + TIE)
        best = int(is_least.argmax())
        centre = round(float(points[best]), 9)
        has_moved = not is_least[len(GRID) // 2]
        if has_moved and best in (0, len(GRID) - 1):
            continue
        if spacing <= finest:
            return centre
        spacing /= 3


def rule_for_service(shelf: Shelf, service: float) -> Rule:
    """The rule whose long run has a fill rate, of the demand that comes while a delivery is still good.

    Where one more unit moves the fill rate by over a point, two levels of safety take turns.
    """
    schedule = shelf.schedule
    starts = shelf.edges[:-1] - schedule.arrival
    is_in_reach = (starts.round(6) % schedule.cycle) < round(shelf.life, 6)
    counted = is_in_reach & (starts.round(6) >= _settling(schedule, shelf.life))
    wanted = shelf.paths.demands[counted].mean(axis=1).sum()

    def surplus(rule: Rule) -> float:
        return 1 - service - float(shelf.run(BY_RULE, rule).lost[counted].sum() / wanted) if wanted else 0.0

    lax, strict = _bracket(lambda safety: surplus(Rule(safety)) >= 0, LEAST_SAFETY, MOST_SAFETY, HALVINGS)
    if surplus(Rule(strict)) <= MOST_OVER:
        return Rule(strict)
    chance, _ = _bracket(lambda chance: surplus(Rule(strict, lax=lax, chance=chance)) < 0, 0.0, 1.0, CHANCE_HALVINGS)
    return Rule(strict, lax=lax, chance=chance)


def _bracket(holds: Callable[[float], bool], low: float, high: float, halvings: int) -> tuple[float, float]:
    """Two close points, between which something begins to hold."""
    for _ in range(halvings):
        middle = (low + high) / 2
        if holds(middle):
            high = middle
        else:
            low = middle
    return low, high
