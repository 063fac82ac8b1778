"""Short tours by iterated local search: 3-opt with neighbour lists, and double-bridge kicks.

3-opt includes 2-opt and Or-opt. Its moves are built an edge at a time, with the nodes t1 to t6 and the gain criterion
of Lin and Kernighan (1973). Throughout, `tour` has the nodes in order, and `place` each node's index in it.

It has its own generator, counts kicks and not time, and does its arithmetic as written. So the same distances give the
same tour on every machine.
"""

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper

NEIGHBOURS = 7
"""A new edge leads to one of this many nearest nodes."""
KICKS = 8
"""For each node."""
LONGEST_SEGMENT = 30
"""The most nodes in one of the segments that a kick moves."""
LEAST_GAIN = 1e-7
MOVE_ENDS = 6
"""The ends of the three edges that a move drops."""
KICK_ENDS = 8
"""The ends of the four edges that a kick drops."""

# Park and Miller's generator.
MODULUS = 2**31 - 1
MULTIPLIER = 48271


def short_tour(distance: Floats, seed: int = 0) -> Ints:
    """A short tour through all nodes, in visiting order from node 0. `distance` is symmetric, by [node, node]."""
    size = len(distance)
    if size <= 3:
        return np.arange(size)
    to_others = distance + np.diag(np.full(size, np.inf))
    near = np.argsort(to_others, axis=1, kind="stable")[:, : min(NEIGHBOURS, size - 1)]
    tour = _search(np.ascontiguousarray(distance, float), np.ascontiguousarray(near), KICKS * size, random_state(seed))
    return np.roll(tour, -tour.argmin())


def length(distance: Floats, tour: Ints) -> float:
    """The length of a tour, with the way back to its first node."""
    return float(distance[tour, np.roll(tour, 1)].sum())


def random_state(seed: int) -> Ints:
    """A state for `next_random`."""
    return np.array([1 + seed % (MODULUS - 1)])


@exact_helper
def next_random(state: Ints, below: int) -> int:
    """A random whole number from 0 to `below` - 1. It advances the state in place."""
    state[0] = state[0] * MULTIPLIER % MODULUS
    return int(state[0] % below)


@compiled
def _search(distance: Floats, near: Ints, kicks: int, random: Ints) -> Ints:
    size = len(distance)
    tour = np.zeros(size, np.int64)
    place = np.full(size, -1)
    _nearest_neighbour(distance, tour, place)
    best = tour.copy()
    change = -np.inf  # the length of `tour` less that of `best`

    # The nodes at which a move may still gain: at first all, and later those whose edges have changed.
    stack = np.arange(size)
    on_stack = np.ones(size, np.bool_)
    height = size
    touched = np.zeros(KICK_ENDS, np.int64)

    for _ in range(kicks + 1):
        while height:
            height -= 1
            on_stack[stack[height]] = False
            gain = _improve(distance, near, tour, place, stack[height], touched)
            if gain > 0:
                change -= gain
                height = _push(touched, MOVE_ENDS, stack, on_stack, height)
        # Keep the tour if it is no longer, or else go back to the best.
        for step in range(size):
            if change <= LEAST_GAIN:
                best[step] = tour[step]
            tour[step] = best[step]
            place[best[step]] = step
        change = _double_bridge(distance, best, tour, place, random, touched)
        height = _push(touched, KICK_ENDS, stack, on_stack, 0)
    return best


@exact_helper
def _nearest_neighbour(distance: Floats, tour: Ints, place: Ints) -> None:
    """Fill in a first tour from node 0. `place` comes with -1 for every node."""
    place[0] = 0
    for step in range(1, len(tour)):
        last = tour[step - 1]
        nearest = -1
        for node in range(len(tour)):
            if place[node] < 0 and (nearest < 0 or distance[last, node] < distance[last, nearest]):
                nearest = node
        tour[step] = nearest
        place[nearest] = step


@exact_helper
def _push(nodes: Ints, count: int, stack: Ints, on_stack: Array, height: int) -> int:
    """Put the first `count` nodes on the stack, unless they are there. Returns its new height."""
    for k in range(count):
        if not on_stack[nodes[k]]:
            stack[height] = nodes[k]
            on_stack[nodes[k]] = True
            height += 1
    return height


@exact_helper
def _double_bridge(distance: Floats, old: Ints, tour: Ints, place: Ints, random: Ints, touched: Ints) -> float:
    """Put three segments in a row into the opposite order, each as it was. Returns the change in length."""
    size = len(old)
    longest = min(LONGEST_SEGMENT, (size - 1) // 3)
    first = next_random(random, size)
    second = first + 1 + next_random(random, longest)
    third = second + 1 + next_random(random, longest)
    end = third + 1 + next_random(random, longest)

    change = 0.0
    for k, cut in enumerate((first, second, third, end)):
        touched[2 * k] = old[(cut + size - 1) % size]
        touched[2 * k + 1] = old[cut % size]
        change -= distance[touched[2 * k], touched[2 * k + 1]]

    step = first
    for start, stop in ((third, end), (second, third), (first, second)):
        for source in range(start, stop):
            node = old[source % size]
            tour[step % size] = node
            place[node] = step % size
            step += 1

    for k in range(4):  # the node before each cut is now joined to the one after the next cut but one
        change += distance[touched[2 * k], touched[(2 * k + 5) % KICK_ENDS]]
    return change


@exact_helper
def _beside(tour: Ints, place: Ints, node: int, way: int) -> int:
    """The node after this one if `way` is 1, or before it if -1."""
    step = place[node] + way
    return int(tour[0 if step == len(tour) else step])


@exact_helper
def _two_opt(tour: Ints, place: Ints, a: int, b: int, c: int, d: int) -> None:
    """Replace the edges a-b and d-c, which point the same way, by a-d and b-c."""
    size = len(tour)
    first = place[b]
    last = place[d]
    if _beside(tour, place, a, 1) != b:
        first, last = last, first
    count = (last - first) % size + 1
    if 2 * count > size:  # reversing the rest gives the same cycle
        first, last = last, first
        first = (first + 1) % size
        last = (last - 1) % size
        count = size - count
    for _ in range(count // 2):
        tour[first], tour[last] = tour[last], tour[first]
        place[tour[first]] = first
        place[tour[last]] = last
        first = first + 1 if first + 1 < size else 0
        last = last - 1 if last else size - 1


@exact_helper
def _improve(distance: Floats, near: Ints, tour: Ints, place: Ints, t1: int, touched: Ints) -> float:
    """Make the first move that gains by dropping an edge at t1, and return its gain; or 0 if there is none.

    It drops t1-t2, adds t2-t3 and drops t3-t4. Then it either closes the tour with t4-t1, or adds t4-t5, drops t5-t6
    and closes with t6-t1. `touched` gets those nodes.
    """
    size = len(tour)
    for way in (1, -1):
        t2 = _beside(tour, place, t1, way)
        for k in range(near.shape[1]):
            t3 = near[t2, k]
            gain_at_t3 = distance[t1, t2] - distance[t2, t3]
            if gain_at_t3 <= LEAST_GAIN:
                break
            if t3 == _beside(tour, place, t2, way):
                continue
            steps_to_t3 = way * (place[t3] - place[t2]) % size

            # With t4 before t3 the tour can be closed at once. With t4 after it, t2 to t3 is a subtour to be broken.
            for can_close in (True, False):
                t4 = _beside(tour, place, t3, -way if can_close else way)
                gain_at_t4 = gain_at_t3 + distance[t3, t4]
                for slot, node in enumerate((t1, t2, t3, t4, t1, t1)):
                    touched[slot] = node
                if can_close and gain_at_t4 - distance[t4, t1] > LEAST_GAIN:
                    _two_opt(tour, place, t1, t2, t3, t4)
                    return float(gain_at_t4 - distance[t4, t1])

                for j in range(near.shape[1]):
                    t5 = near[t4, j]
                    gain_at_t5 = gain_at_t4 - distance[t4, t5]
                    if gain_at_t5 <= LEAST_GAIN:
                        break
                    before_t3 = way * (place[t5] - place[t2]) % size < steps_to_t3
                    if t5 in (t1, t3) or not (can_close or before_t3):
                        continue
                    for t6_follows in (True, False):
                        t6 = _beside(tour, place, t5, way if t6_follows else -way)
                        gain = gain_at_t5 + distance[t5, t6] - distance[t6, t1]
                        if gain <= LEAST_GAIN or t6 in (t1, t4) or (can_close and t6_follows != before_t3):
                            continue
                        if can_close:
                            _two_opt(tour, place, t1, t2, t3, t4)
                            _two_opt(tour, place, t1, t4, t5, t6)
                        elif t6_follows:
                            _two_opt(tour, place, t1, t2, t4, t3)
                            _two_opt(tour, place, t1, t3, t5, t6)
                            _two_opt(tour, place, t3, t5, t4, t2)
                        else:
                            _two_opt(tour, place, t1, t2, t5, t6)
                            _two_opt(tour, place, t2, t5, t4, t3)
                        touched[4] = t5
                        touched[5] = t6
                        return float(gain)
    return 0.0
