"""Whom to visit on each of the coming days, and in what order: ruin and recreate, under simulated annealing.

A step takes some neighbouring customers out of all days' tours. Each is then put back on the days that are best for it,
by a shortest path over its *stretches* between visits, with each visit priced at its detour in that day's actual tour.
"""

import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.routing.tour import next_random

RESOLUTION = 2**20


class Stretches(NamedTuple):
    """Indexed [node, from, to]. From 0 is today without a visit, and d + 1 a visit on day d. To `days` is no more."""

    cost: Floats
    level: Floats
    """The stock that the visit leaves."""
    left: Floats
    """The expected stock that the next visit finds."""


class Schedule(NamedTuple):
    route: Ints  # [day, stop]: the depot, the customers and the depot again
    stops: Ints  # [day]: how many customers
    load: Floats  # [node, day]: expected
    own: Floats  # [node]: the cost of its stretches


def empty_schedule(nodes: int, days: int) -> Schedule:
    return Schedule(
        np.zeros((days, nodes + 1), np.int64), np.zeros(days, np.int64), np.zeros((nodes, days)), np.zeros(nodes)
    )


@compiled
def anneal(
    distance: Floats,
    near: Ints,
    stretches: Stretches,
    plan: Schedule,
    room: Floats,
    crowding: float,
    steps: int,
    heat: tuple[float, float],
    largest: int,
    state: Ints,
) -> Ints:
    """The best routes found, from `plan`'s. A day's load above its `room` costs `crowding` times its square."""
    nodes, days = plan.load.shape
    route, stops, load, own = plan
    kept_route, kept_stops, kept_load, kept_own = route.copy(), stops.copy(), np.empty((nodes, days)), np.empty(nodes)
    best_route, taken, out = route.copy(), np.arange(1, nodes), np.zeros(nodes, np.bool_)
    total, bias, prices = np.zeros(days), np.ones(days), np.zeros(days + 1)
    detour, spot = np.empty(days), np.empty(days, np.int64)
    value, link, kept_total = np.empty(days + 1), np.empty(days + 1, np.int64), np.zeros(days)
    current, best, inventory = np.inf, np.inf, 0.0
    for step in range(steps + 1):
        # The first steps put every customer back in turn, which fits a carried-over plan to today's stretches.
        settling = step < nodes - 1
        count, seed = 1 + next_random(state, min(largest, nodes - 1)), 1 + next_random(state, nodes - 1)
        if settling:
            count, seed = 1, step + 1
        for k in range(count):
            other = next_random(state, k + 1)
            taken[k] = taken[other]
            taken[other] = near[seed, k]
        before = inventory
        for k in range(count):
            node = taken[k]
            out[node], kept_own[node], inventory = True, own[node], inventory - own[node]
            for day in range(days):
                kept_load[node, day], total[day], load[node, day] = load[node, day], total[day] - load[node, day], 0
        for day in range(days):
            kept = 0
            for stop in range(1, stops[day] + 1):
                route[day, kept + 1] = route[day, stop]
                kept += not out[route[day, stop]]
            stops[day], route[day, kept + 1] = kept, 0
            # A random view of what a day costs lets a whole group move to days that none would choose alone.
            bias[day] = 1.0 if settling or step % 2 else 2 * next_random(state, RESOLUTION) / RESOLUTION

        for k in range(count):
            node = taken[k]
            out[node] = False
            for day in range(days):
                detour[day], spot[day] = _cheapest_detour(distance, route, day, stops[day], node)
                detour[day] *= bias[day] if 2 * k < count else 1.0
                prices[day] = 2 * crowding * max(total[day] + stretches.level[node, day + 1, day + 1] - room[day], 0)
            _best_days(stretches, node, detour, prices, value, link)
            start, day, own[node] = 0, link[0], 0
            while True:
                own[node] += stretches.cost[node, start, day]
                if day == days:
                    break
                for stop in range(stops[day] + 1, spot[day], -1):
                    route[day, stop + 1] = route[day, stop]
                route[day, spot[day] + 1], stops[day] = node, stops[day] + 1
                load[node, day] = max(
                    stretches.level[node, day + 1, link[day + 1]] - stretches.left[node, start, day], 0
                )
                total[day] += load[node, day]
                start, day = day + 1, link[day + 1]
            inventory += own[node]

        cost = inventory
        for day in range(days):
            cost += crowding * max(total[day] - room[day], 0) ** 2
            for stop in range(stops[day] + 1):
                cost += distance[route[day, stop], route[day, stop + 1]]
        temperature = heat[0] * (heat[1] / heat[0]) ** (step / steps)
        if settling or cost < current - temperature * math.log((1 + next_random(state, RESOLUTION)) / RESOLUTION):
            current = cost
            _copy(route, stops, total, kept_route, kept_stops, kept_total)
            if cost < best or settling:
                best = cost
                _copy(route, stops, total, best_route, kept_stops, kept_total)
            continue
        _copy(kept_route, kept_stops, kept_total, route, stops, total)
        inventory = before
        for k in range(count):
            own[taken[k]] = kept_own[taken[k]]
            for day in range(days):
                load[taken[k], day] = kept_load[taken[k], day]
    return best_route


@exact_helper
def _copy(route: Ints, stops: Ints, total: Floats, to_route: Ints, to_stops: Ints, to_total: Floats) -> None:
    for day in range(len(stops)):
        to_stops[day], to_total[day] = stops[day], total[day]
        for stop in range(stops[day] + 2):
            to_route[day, stop] = route[day, stop]


@exact_helper
def _cheapest_detour(distance: Floats, route: Ints, day: int, stops: int, node: int) -> tuple[float, int]:
    """And the stop that it comes after."""
    best, spot, last, coming = np.inf, 0, np.uint64(0), distance[node, 0]
    for stop in range(stops + 1):
        following = np.uint64(route[day, stop + 1])  # unsigned, so that numba need not allow for a negative index
        going = distance[node, following]
        detour = coming + going - distance[last, following]
        if detour < best:
            best, spot = detour, stop
        last, coming = following, going
    return best, spot


@exact_helper
def _best_days(stretches: Stretches, node: int, detour: Floats, prices: Floats, value: Floats, link: Ints) -> None:
    """Fill in `link[from]`, the day of the next visit. `prices` are those of a unit of each day's load."""
    days = len(detour)
    for start in range(days, -1, -1):
        value[start] = np.inf
        for day in range(start, days + 1):
            cost = stretches.cost[node, start, day] - prices[day] * stretches.left[node, start, day]
            if start:
                cost += prices[start - 1] * stretches.level[node, start, day]
            if day < days:
                cost += detour[day] + value[day + 1]
            if cost < value[start]:
                value[start], link[start] = cost, day
