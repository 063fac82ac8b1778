"""Short tours by local search: 3-opt with neighbour lists, which includes 2-opt and Or-opt, and double-bridge kicks.

It has its own generator, counts kicks and not time, and does its arithmetic as written. So the same distances give the
same tour on every machine.
"""

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper

NEIGHBOURS = 7
KICKS = 8
"""For each node."""
WINDOW = 30
"""The longest segment that a kick moves."""
TINY = 1e-7


def short_tour(distance: Floats, seed: int = 0) -> Ints:
    """All nodes in visiting order, from node 0. `distance` is symmetric."""
    if len(distance) <= 3:
        return np.arange(len(distance))
    near = np.argsort(distance + np.diag(np.full(len(distance), np.inf)), axis=1, kind="stable")
    near = np.ascontiguousarray(near[:, : min(NEIGHBOURS, len(distance) - 1)])
    tour = _search(np.ascontiguousarray(distance, float), near, KICKS * len(distance), seed)
    return np.roll(tour, -tour.argmin())


def length(distance: Floats, tour: Ints) -> float:
    return float(distance[tour, np.roll(tour, 1)].sum())


@exact_helper
def next_random(state: Ints, below: int) -> int:
    """Park and Miller's generator, in whole numbers. `state[0]` is 1 to 2**31 - 2."""
    state[0] = state[0] * 48271 % 2147483647
    return int(state[0] % below)


@compiled
def _search(distance: Floats, near: Ints, kicks: int, seed: int) -> Ints:
    size, state = len(distance), np.full(1, 1 + seed % 2147483646)
    tour, place = np.zeros(size, np.int64), np.full(size, -1)
    place[0] = 0
    for step in range(1, size):  # nearest neighbour
        nearest = -1
        for node in range(size):
            if place[node] < 0 and (nearest < 0 or distance[tour[step - 1], node] < distance[tour[step - 1], nearest]):
                nearest = node
        tour[step], place[nearest] = nearest, step

    stack, waiting, best = np.arange(size), np.ones(size, np.bool_), tour.copy()
    touched, height, change = np.zeros(8, np.int64), size, -np.inf
    for _ in range(kicks + 1):
        while height:
            height -= 1
            waiting[stack[height]] = False
            gain = _improve(distance, near, tour, place, stack[height], touched)
            if gain > 0:
                change, height = change - gain, _push(touched, 6, stack, waiting, height)
        for step in range(size):
            if change <= TINY:
                best[step] = tour[step]
            tour[step], place[best[step]] = best[step], step
        change = _kick(distance, best, tour, place, state, touched)
        height = _push(touched, 8, stack, waiting, 0)
    return best


@exact_helper
def _push(nodes: Ints, count: int, stack: Ints, waiting: Array, height: int) -> int:
    for k in range(count):
        if not waiting[nodes[k]]:
            stack[height], waiting[nodes[k]], height = nodes[k], True, height + 1
    return height


@exact_helper
def _kick(distance: Floats, old: Ints, tour: Ints, place: Ints, state: Ints, touched: Ints) -> float:
    """Three segments in a row come in the opposite order, each as it was. Returns the change in length."""
    size = len(old)
    start, longest = next_random(state, size), min(WINDOW, (size - 1) // 3)
    second = start + 1 + next_random(state, longest)
    third = second + 1 + next_random(state, longest)
    end, step, change = third + 1 + next_random(state, longest), start, 0.0
    for k, cut in enumerate((start, second, third, end)):
        touched[2 * k], touched[2 * k + 1] = old[(cut + size - 1) % size], old[cut % size]
        change -= distance[touched[2 * k], touched[2 * k + 1]]
    for first, last in ((third, end), (second, third), (start, second)):
        for source in range(first, last):
            tour[step % size], place[old[source % size]], step = old[source % size], step % size, step + 1
    for k in range(4):
        change += distance[touched[2 * k], touched[(2 * k + 5) % 8]]
    return change


@exact_helper
def _beside(tour: Ints, place: Ints, node: int, way: int) -> int:
    step = place[node] + way
    return int(tour[0 if step == len(tour) else step])


@exact_helper
def _swap(tour: Ints, place: Ints, a: int, b: int, c: int, d: int) -> None:
    """Replace the edges a-b and d-c, which point the same way, by a-d and b-c."""
    size = len(tour)
    first, last = (place[b], place[d]) if _beside(tour, place, a, 1) == b else (place[d], place[b])
    count = (last - first) % size + 1
    if 2 * count > size:  # reversing the rest gives the same cycle
        first, last, count = (last + 1) % size, (first - 1) % size, size - count
    for _ in range(count // 2):
        tour[first], tour[last] = tour[last], tour[first]
        place[tour[first]], place[tour[last]] = first, last
        first, last = (first + 1 if first + 1 < size else 0), (last - 1 if last else size - 1)


@exact_helper
def _improve(distance: Floats, near: Ints, tour: Ints, place: Ints, t1: int, touched: Ints) -> float:
    """Make the first move that gains by dropping an edge at t1. It drops t1-t2, t3-t4 and perhaps t5-t6."""
    size = len(tour)
    for way in (1, -1):
        t2 = _beside(tour, place, t1, way)
        for k in range(near.shape[1]):
            t3 = near[t2, k]
            opened = distance[t1, t2] - distance[t2, t3]
            if opened <= TINY:
                break
            if t3 == _beside(tour, place, t2, way):
                continue
            reach = way * (place[t3] - place[t2]) % size
            for closes in (True, False):
                t4 = _beside(tour, place, t3, -way if closes else way)
                dropped = opened + distance[t3, t4]
                for slot, node in enumerate((t1, t2, t3, t4, t1, t1)):
                    touched[slot] = node
                if closes and dropped - distance[t4, t1] > TINY:
                    _swap(tour, place, t1, t2, t3, t4)
                    return float(dropped - distance[t4, t1])
                for j in range(near.shape[1]):
                    t5 = near[t4, j]
                    if dropped - distance[t4, t5] <= TINY:
                        break
                    inside = way * (place[t5] - place[t2]) % size < reach
                    if t5 in (t1, t3) or not (closes or inside):
                        continue
                    for ahead in (True, False):
                        t6 = _beside(tour, place, t5, way if ahead else -way)
                        gain = dropped - distance[t4, t5] + distance[t5, t6] - distance[t6, t1]
                        if gain <= TINY or t6 in (t1, t4) or (closes and ahead != inside):
                            continue
                        if closes:
                            _swap(tour, place, t1, t2, t3, t4)
                            _swap(tour, place, t1, t4, t5, t6)
                        elif ahead:
                            _swap(tour, place, t1, t2, t4, t3)
                            _swap(tour, place, t1, t3, t5, t6)
                            _swap(tour, place, t3, t5, t4, t2)
                        else:
                            _swap(tour, place, t1, t2, t5, t6)
                            _swap(tour, place, t2, t5, t4, t3)
                        touched[4], touched[5] = t5, t6
                        return float(gain)
    return 0.0
