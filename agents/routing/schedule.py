"""Whom to visit on each of the coming days, and in what order: ruin and recreate, under simulated annealing.

It minimises the tours' lengths, plus the cost of each customer's replenishment cycles, plus a quadratic penalty on each
day's load above the vehicle. A step *ruins* the schedule by taking some neighbouring customers out of all days' tours.
It *recreates* it by putting each back on the days that are best for it: a shortest path over its cycles, with each
visit priced at its cheapest insertion into that day's tour. The scheme is that of Schrimpf, Schneider, Stamm-Wilbrandt
and Dueck (2000).
"""

import math
from typing import NamedTuple

import numpy as np

from stockgym.agents.routing.cycles import NO_VISIT, Cycles
from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.routing.tour import next_random

MOST_REMOVED = 20
"""The most customers that one step takes out."""
RESOLUTION = 2**20
"""How many values a uniform random number can take."""


class Search(NamedTuple):
    """The settings of one search. The temperature falls geometrically."""

    steps: int
    first_temperature: float
    last_temperature: float
    overload_price: float
    """A day's load above its room costs this times its square."""


class _Schedule(NamedTuple):
    route: Ints
    """[day, stop]: the depot, the customers and the depot again."""
    stops: Ints
    """[day]: how many customers."""
    day_load: Floats
    """[day]"""
    load: Floats
    """[node, day]: the expected delivery."""
    cycle_cost: Floats
    """[node]: of all its cycles."""


class _Insertion(NamedTuple):
    """What is worked out to put one customer back."""

    detour: Floats
    """[day]: the cost of a visit."""
    after_stop: Ints
    """[day]: where that visit goes."""
    load_price: Floats
    """[day]: of a unit delivered, with a 0 for after the last day."""
    cost_to_go: Floats
    """[start of a cycle]"""
    next_visit: Ints
    """[start of a cycle]: its best end."""


def best_tours(
    distance: Floats, nearest: Ints, cycles: Cycles, room: Floats, start: list[Ints], search: Search, random: Ints
) -> list[Ints]:
    """The best schedule that is found: for each day, the nodes that are visited, in order and without the depot.

    Args:
        distance: [node, node]. The depot is node 0.
        nearest: [node, rank]: the customers' nodes by their distance.
        cycles: By node, for the planned days.
        room: [day]: the most that a tour should carry.
        start: The schedule to start from. It may have fewer days.
        search: Its steps must be at least as many as the customers.
        random: The state of `next_random`, which is advanced.
    """
    days = len(room)
    route = np.zeros((days, len(distance) + 1), np.int64)
    stops = np.zeros(days, np.int64)
    for day, nodes in enumerate(start[:days]):
        route[day, 1 : len(nodes) + 1] = nodes
        stops[day] = len(nodes)
    route, stops = _anneal(distance, nearest, cycles, room, route, stops, search, random)
    return [route[day, 1 : stops[day] + 1] for day in range(days)]


@compiled
def _anneal(
    distance: Floats,
    nearest: Ints,
    cycles: Cycles,
    room: Floats,
    route: Ints,
    stops: Ints,
    search: Search,
    random: Ints,
) -> tuple[Ints, Ints]:
    """The `route` and `stops` of the best schedule, from those of the first."""
    days = len(room)
    nodes = len(distance)
    customers = nodes - 1
    trial = _without_loads(route, stops, nodes)
    current = _without_loads(route, stops, nodes)
    best = _without_loads(route, stops, nodes)
    insertion = _Insertion(
        detour=np.empty(days),
        after_stop=np.empty(days, np.int64),
        load_price=np.zeros(days + 1),
        cost_to_go=np.empty(days + 1),
        next_visit=np.empty(days + 1, np.int64),
    )
    removed = np.arange(1, nodes)
    is_removed = np.zeros(nodes, np.bool_)
    noise = np.ones(days)
    cooling = search.last_temperature / search.first_temperature
    current_cost = np.inf
    best_cost = np.inf
    current_cycles_cost = 0.0

    for step in range(search.steps + 1):
        count = 1 + next_random(random, min(MOST_REMOVED, customers))
        centre = 1 + next_random(random, customers)
        # The first steps put every customer back in turn, which fits a carried-over schedule to today's cycles.
        warming_up = step < customers
        if warming_up:
            count = 1
            centre = step + 1
        _shuffle_nearest(nearest, centre, count, removed, random)

        # Ruin. A removed customer's loads and cycle cost are saved in `current`, only so that the step can be undone.
        cycles_cost = current_cycles_cost
        for k in range(count):
            node = removed[k]
            is_removed[node] = True
            cycles_cost -= trial.cycle_cost[node]
            _copy_customer(trial, current, node)
            _unload(trial, node)
        _drop_from_tours(trial, is_removed)

        # Recreate. Every other step, the first half of the customers see each day's detours scaled by a random factor
        # from 0 to 2, which lets a whole group move to days that none would choose alone.
        for day in range(days):
            noise[day] = 1.0 if warming_up or step % 2 else 2 * next_random(random, RESOLUTION) / RESOLUTION
        for k in range(count):
            node = removed[k]
            is_removed[node] = False
            _price_visits(distance, cycles, room, search.overload_price, trial, node, insertion)
            if 2 * k < count:
                for day in range(days):
                    insertion.detour[day] *= noise[day]
            _shortest_path(cycles, node, insertion)
            _insert(cycles, trial, node, insertion)
            cycles_cost += trial.cycle_cost[node]

        # Accept the trial by the Metropolis rule, or undo it.
        cost = _total_cost(distance, room, search.overload_price, trial, cycles_cost)
        temperature = search.first_temperature * cooling ** (step / search.steps)
        if warming_up or cost < current_cost + temperature * _exponential(random):
            current_cost = cost
            current_cycles_cost = cycles_cost
            _copy_tours(trial, current)
            if warming_up or cost < best_cost:
                best_cost = cost
                _copy_tours(trial, best)
        else:
            _copy_tours(current, trial)
            for k in range(count):
                _copy_customer(current, trial, removed[k])
    return best.route, best.stops


@compiled
def _without_loads(route: Ints, stops: Ints, nodes: int) -> _Schedule:
    days = len(stops)
    return _Schedule(
        route=route.copy(),
        stops=stops.copy(),
        day_load=np.zeros(days),
        load=np.zeros((nodes, days)),
        cycle_cost=np.zeros(nodes),
    )


@exact_helper
def _exponential(random: Ints) -> float:
    return -math.log((1 + next_random(random, RESOLUTION)) / RESOLUTION)


@exact_helper
def _shuffle_nearest(nearest: Ints, centre: int, count: int, chosen: Ints, random: Ints) -> None:
    """Fill the start of `chosen` with the customers nearest to the centre, in random order."""
    for k in range(count):
        other = next_random(random, k + 1)
        chosen[k] = chosen[other]
        chosen[other] = nearest[centre, k]


@exact_helper
def _unload(schedule: _Schedule, node: int) -> None:
    for day in range(len(schedule.stops)):
        schedule.day_load[day] -= schedule.load[node, day]
        schedule.load[node, day] = 0


@exact_helper
def _drop_from_tours(schedule: _Schedule, is_removed: Array) -> None:
    route = schedule.route
    for day in range(len(schedule.stops)):
        kept = 0
        for stop in range(1, schedule.stops[day] + 1):
            route[day, kept + 1] = route[day, stop]
            kept += not is_removed[route[day, stop]]
        schedule.stops[day] = kept
        route[day, kept + 1] = 0


@exact_helper
def _price_visits(
    distance: Floats,
    cycles: Cycles,
    room: Floats,
    overload_price: float,
    schedule: _Schedule,
    node: int,
    insertion: _Insertion,
) -> None:
    """Fill in each day's `detour`, `after_stop` and `load_price`, which is the slope of the penalty on overload.

    The customer's load is not yet known, so the slope is taken with its level for a cycle of one day on board.
    """
    for day in range(len(room)):
        insertion.detour[day], insertion.after_stop[day] = _cheapest_insertion(distance, schedule, day, node)
        one_day_level = cycles.level[node, day + 1, day + 1]
        overload = max(schedule.day_load[day] + one_day_level - room[day], 0)
        insertion.load_price[day] = 2 * overload_price * overload


@exact_helper
def _cheapest_insertion(distance: Floats, schedule: _Schedule, day: int, node: int) -> tuple[float, int]:
    """The least that the node adds to the day's tour, and the stop that it then comes after."""
    least = np.inf
    after_stop = 0
    previous = np.uint64(0)  # unsigned, so that numba need not allow for a negative index
    from_previous = distance[node, 0]
    for stop in range(schedule.stops[day] + 1):
        following = np.uint64(schedule.route[day, stop + 1])
        to_following = distance[node, following]
        detour = from_previous + to_following - distance[previous, following]
        if detour < least:
            least = detour
            after_stop = stop
        previous = following
        from_previous = to_following
    return least, after_stop


@exact_helper
def _shortest_path(cycles: Cycles, node: int, insertion: _Insertion) -> None:
    """Fill in `cost_to_go` and `next_visit`, backwards from the last day."""
    days = len(insertion.detour)
    load_price = insertion.load_price
    cost_to_go = insertion.cost_to_go
    for start in range(days, -1, -1):
        cost_to_go[start] = np.inf
        for end in range(start, days + 1):
            # A load is one cycle's level less what the cycle before left over, so each cycle pays for its own part.
            cost = cycles.cost[node, start, end] - load_price[end] * cycles.leftover[node, start, end]
            if start != NO_VISIT:
                cost += load_price[start - 1] * cycles.level[node, start, end]
            if end < days:
                cost += insertion.detour[end] + cost_to_go[end + 1]
            if cost < cost_to_go[start]:
                cost_to_go[start] = cost
                insertion.next_visit[start] = end


@exact_helper
def _insert(cycles: Cycles, schedule: _Schedule, node: int, insertion: _Insertion) -> None:
    """Follow the shortest path, and add each of its visits to that day's tour and load."""
    route = schedule.route
    day = insertion.next_visit[NO_VISIT]
    leftover = cycles.leftover[node, NO_VISIT, day]
    schedule.cycle_cost[node] = cycles.cost[node, NO_VISIT, day]
    while day < len(schedule.stops):
        for stop in range(schedule.stops[day] + 1, insertion.after_stop[day], -1):
            route[day, stop + 1] = route[day, stop]
        route[day, insertion.after_stop[day] + 1] = node
        schedule.stops[day] += 1

        start = day + 1
        end = insertion.next_visit[start]
        schedule.load[node, day] = max(cycles.level[node, start, end] - leftover, 0)
        schedule.day_load[day] += schedule.load[node, day]
        schedule.cycle_cost[node] += cycles.cost[node, start, end]
        leftover = cycles.leftover[node, start, end]
        day = end


@exact_helper
def _total_cost(
    distance: Floats, room: Floats, overload_price: float, schedule: _Schedule, cycles_cost: float
) -> float:
    cost = cycles_cost
    for day in range(len(room)):
        cost += overload_price * max(schedule.day_load[day] - room[day], 0) ** 2
        for stop in range(schedule.stops[day] + 1):
            cost += distance[schedule.route[day, stop], schedule.route[day, stop + 1]]
    return cost


@exact_helper
def _copy_tours(source: _Schedule, target: _Schedule) -> None:
    for day in range(len(source.stops)):
        target.stops[day] = source.stops[day]
        target.day_load[day] = source.day_load[day]
        for stop in range(source.stops[day] + 2):
            target.route[day, stop] = source.route[day, stop]


@exact_helper
def _copy_customer(source: _Schedule, target: _Schedule, node: int) -> None:
    target.cycle_cost[node] = source.cycle_cost[node]
    for day in range(len(source.stops)):
        target.load[node, day] = source.load[node, day]
