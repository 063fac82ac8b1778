"""The expected cost of each customer's replenishment cycles, which are the spans from one visit to the next.

A cycle's visit fills the customer to a quantile of the cycle's demand, which is taken to be normal:

    chance of a stockout = min(holding * days of the cycle / penalty on its first day, 1/2)

This approximates the newsvendor's holding / (holding + penalty) for a high penalty. The level is at most the capacity,
and at least what is expected to be left of today's stock.

The cycle costs the expected holding and shortage of its days. As in Wagner and Whitin's lot sizing, any choice of
visiting days is then a path of cycles, and its cost is their sum plus that of the visits.
"""

import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled, exact_helper

NO_VISIT = 0
"""The start of the cycle that is under way, which lives on the stock that the customer has."""
VISIT_TODAY = 1
UNRESCUED = 0.1
"""The share of a shortage that an emergency visit still leaves to pay, so that no plan counts on one."""
NORMAL_POINTS = np.array([-1.75, -1.04, -0.6, -0.19, 0.19, 0.6, 1.04, 1.75]) / 1.06
"""Equally likely values that stand for a standard normal, scaled to a variance of about 1."""
TINY = 1e-9


class Cycles(NamedTuple):
    """Tables by [customer, start, end].

    `start` is `NO_VISIT`, or d + 1 for a visit on day d, where today is day 0. `end` is the day of the next visit, and
    the last `end` means that there is none within the table's days.
    """

    cost: Floats
    level: Floats
    """The stock that the cycle starts with."""
    leftover: Floats
    """The expected stock that the next visit finds."""


def cycle_tables(
    stock: Floats,
    capacity: Floats,
    holding: Floats,
    penalty: Floats,
    mean: Floats,
    variance: Floats,
    emergency_price: Floats,
) -> Cycles:
    """Every cycle within the days of a forecast.

    Args:
        stock: [customer]: today's.
        capacity: [customer].
        holding: [customer]: for a unit and a day.
        penalty: [day, customer]: for a unit that is lost.
        mean: [day, customer]: of demand.
        variance: [day, customer]: of demand.
        emergency_price: [customer]: the price of an unplanned visit. After a cycle's first day, a day's shortage costs
            at most this plus the share `UNRESCUED` of its penalty.
    """
    cost, level, leftover = _tables(stock, capacity, holding, penalty, mean, variance, emergency_price)
    return Cycles(cost=cost, level=level, leftover=leftover)


def within_window(cycles: Cycles, days: int, visit_price: Floats) -> Cycles:
    """The tables for planning only the first days, by [node, start, end]. Node 0 is the depot, and costs nothing.

    The last `end` stands for the best of all later visits, and its cost includes all that follows.

    Args:
        cycles: Over all days of the forecast.
        days: How many of them are planned.
        visit_price: [customer]: of each visit after those.
    """
    is_later = np.arange(cycles.cost.shape[1]) >= days
    cost = cycles.cost + np.where(is_later, _cost_to_go(cycles, visit_price), 0)[:, None]
    starts = slice(days + 1)
    ends = np.tile(np.arange(days + 1), (len(cost), days + 1, 1))
    ends[..., days] += cost[:, starts, days:].argmin(axis=2)

    def cut(table: Floats) -> Floats:
        kept = np.take_along_axis(table[:, starts], ends, axis=2)
        return np.pad(kept, ((1, 0), (0, 0), (0, 0)))

    return Cycles(cost=cut(cost), level=cut(cycles.level), leftover=cut(cycles.leftover))


def next_visit_after_window(cycles: Cycles, days: int, visit_price: Floats) -> Ints:
    """[customer]: the best day for its next visit, if it has one today and none on the other planned days.

    The arguments are those of `within_window`.
    """
    cost = cycles.cost[:, VISIT_TODAY] + _cost_to_go(cycles, visit_price)
    return np.asarray(days + cost[:, days:].argmin(axis=1))


def _cost_to_go(cycles: Cycles, visit_price: Floats) -> Floats:
    """[customer, day]: the least cost from a visit on that day to the end, at a flat price for each visit."""
    customers, starts, _ = cycles.cost.shape
    to_go = np.zeros((customers, starts))
    for day in reversed(range(starts - 1)):
        by_next_visit = cycles.cost[:, day + 1, day + 1 :] + to_go[:, day + 1 :]
        to_go[:, day] = visit_price + by_next_visit.min(axis=1)
    return to_go


@compiled
def _tables(
    stock: Floats,
    capacity: Floats,
    holding: Floats,
    penalty: Floats,
    mean: Floats,
    variance: Floats,
    emergency_price: Floats,
) -> tuple[Floats, Floats, Floats]:
    days, customers = mean.shape
    cost, level, leftover = np.zeros((3, customers, days + 1, days + 1))
    for n in range(customers):
        for start in range(days + 1):
            first = max(start - 1, 0)
            unused = max(stock[n] - mean[:first, n].sum(), 0.0)  # of today's stock, which a visit does not take away
            for end in range(start, days + 1):
                span = slice(first, end)
                opening = unused
                if start != NO_VISIT:
                    stockout_chance = holding[n] * (end - first) / max(penalty[first, n], TINY)
                    safety = _safety_stock(math.sqrt(variance[span, n].sum()), stockout_chance)
                    newsvendor = min(mean[span, n].sum() + safety, capacity[n])
                    opening = max(newsvendor, unused)
                level[n, start, end] = opening
                cost[n, start, end], leftover[n, start, end] = _cycle(
                    opening, holding[n], penalty[span, n], mean[span, n], variance[span, n], emergency_price[n]
                )
    return cost, level, leftover


@exact_helper
def _cycle(
    level: float, holding: float, penalty: Floats, mean: Floats, variance: Floats, emergency_price: float
) -> tuple[float, float]:
    """The expected cost of one cycle from this level, and the stock that it leaves. The arrays are by its days."""
    cost = 0.0
    closing = level
    mean_so_far = 0.0
    variance_so_far = 0.0
    for day in range(len(mean)):
        deviation = math.sqrt(variance[day])
        shortage_cost = 0.0
        for z in NORMAL_POINTS:
            opening = max(level - mean_so_far + z * math.sqrt(variance_so_far), 0)
            lost = penalty[day] * _normal_loss(opening, mean[day], deviation)
            if day > 0:  # a low stock is seen in the morning, in time for an emergency visit
                lost = min(lost, emergency_price + lost * UNRESCUED)
            shortage_cost += lost / len(NORMAL_POINTS)
        mean_so_far += mean[day]
        variance_so_far += variance[day]
        closing = level - mean_so_far + _normal_loss(level, mean_so_far, math.sqrt(variance_so_far))
        cost += shortage_cost + holding * closing
    return cost, closing


@exact_helper
def _safety_stock(deviation: float, stockout_chance: float) -> float:
    """The normal quantile by Schmeiser's approximation (1979), times the deviation. It is never below 0."""
    chance = min(max(stockout_chance, TINY), 0.5)
    return float(deviation * 5.06 * ((1 - chance) ** 0.135 - chance**0.135))


@exact_helper
def _normal_loss(stock: float, mean: float, deviation: float) -> float:
    """The expected amount by which normal demand exceeds the stock."""
    z = (stock - mean) / deviation
    if abs(z) > 5:
        return max(mean - stock, 0.0)
    density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return deviation * (density - z * math.erfc(z / math.sqrt(2)) / 2)
