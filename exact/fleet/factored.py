"""The Bellman operator over all states, without a transition matrix and without listing actions.

A table has an entry for each combination of stocks, with the last customer's changing fastest. Demands are independent,
so the expectation is taken along one customer's axis at a time. The maximum is too, with the vehicles allowed so far as
an extra axis: after customer i, entry (k, x_1..x_i, y_i+1..y_n) is the best over y_1..y_i within k trips.
"""

import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import lean
from stockgym.errors import TooLargeError
from stockgym.models.direct_law import Fleet

MEMORY = 3 * 2**30
MAX_AXES = 32
BLOCK = 256
"""How many neighbouring entries the maximum works on at once, so that they stay in the cache."""
BATCH = 2**14
THREADED_FROM = 50_000
MAX_THREADS = 16


def bytes_needed(fleet: Fleet) -> float:
    """A value and a choice for each number of vehicles, and eight more tables."""
    if len(fleet.kind) > MAX_AXES:
        return math.inf
    return math.prod(fleet.sizes) * (12 * (_useful_vehicles(fleet) + 1) + 64)


def _useful_vehicles(fleet: Fleet) -> int:
    return min(fleet.vehicles, int(fleet.trips(fleet.capacity[fleet.kind]).sum()))


def _threads() -> int:
    """One for each core that this process may use, within OMP_NUM_THREADS, which is 1 in a worker."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limit = int(asked) if asked.isdecimal() else 0
    return min(cores, limit or cores, MAX_THREADS)


def every_state(sizes: Sequence[int]) -> Iterator[Ints]:
    """The stocks of a table's entries in order, a batch at a time."""
    for first in range(0, math.prod(sizes), BATCH):
        yield np.column_stack(np.unravel_index(np.arange(first, min(first + BATCH, math.prod(sizes))), sizes))


def expectation(values: Floats, laws: Sequence[Floats]) -> Floats:
    """From a table over stocks to one over levels, given each customer's `law[level, stock]`."""
    for law in laws:
        # The first axis is summed out and the new one comes last, so after all of them the order is as it was.
        values = values.reshape(law.shape[1], -1).T @ law.T
    return values.ravel()


class Factored:
    def __init__(self, fleet: Fleet) -> None:
        if bytes_needed(fleet) > MEMORY:
            digits = sum(map(math.log10, fleet.sizes))
            raise TooLargeError(
                f"a table of all states has about 10^{digits:.0f} entries for {len(fleet.kind):,} customers, which is"
                f" past the limit of {MEMORY / 2**30:g} GB or {MAX_AXES} customers; use --method bracket, which turns"
                " to the Lagrangian bound"
            )
        self.fleet, self.sizes, self.states = fleet, fleet.sizes, math.prod(fleet.sizes)
        self.laws = [fleet.closing[kind, :size, :size] for kind, size in zip(fleet.kind, self.sizes, strict=True)]

    def index(self, stock: Ints) -> Ints:
        return np.asarray(np.ravel_multi_index(tuple(stock.T), self.sizes))

    def stocks(self, index: Array) -> Ints:
        return np.column_stack(np.unravel_index(index, self.sizes))

    def summed(self, own: Floats) -> Floats:
        """The table of the sum over customers of `own[kind, stock]`."""
        parts = [own[kind, :size] for kind, size in zip(self.fleet.kind, self.sizes, strict=True)]
        return np.asarray(reduce(np.add.outer, parts)).ravel()

    @cached_property
    def _separable(self) -> tuple[Floats, Floats]:
        """The parts of a day's profit that depend on the levels alone, and on the stocks alone."""
        refund = np.outer(self.fleet.revenue, np.arange(self.fleet.worth.shape[1]))
        return self.summed(self.fleet.worth), self.summed(-refund)

    def later(self, values: Floats) -> Floats:
        """By level: the discounted mean of tomorrow's values."""
        later = expectation(values, self.laws)
        later *= self.fleet.discount
        return later

    def maximise(self, later: Floats) -> tuple[Floats, Array]:
        """By stock: the best of today's profit plus `later`, and the index of the levels that earn it."""
        fleet, vehicles, (by_level, by_stock) = self.fleet, _useful_vehicles(self.fleet), self._separable
        values, chosen = np.empty((vehicles + 1, self.states)), np.empty((vehicles + 1, self.states), np.int32)
        np.add(by_level, later, out=values[0])
        chosen[0] = np.arange(self.states, dtype=np.int32)
        most = fleet.trips(fleet.capacity[fleet.kind]).tolist()
        threads = _threads() if self.states >= THREADED_FROM else 1
        top, to_come = 0, sum(most)
        # The short strides are slow, so they go first and last, when few numbers of vehicles are in play.
        with ThreadPoolExecutor(threads) as pool:
            for axis in np.roll(np.arange(len(most)), 1).tolist():
                new_top, to_come = min(top + most[axis], vehicles), to_come - most[axis]
                for plane in range(top + 1, new_top + 1):
                    values[plane], chosen[plane] = values[top], chosen[top]
                top, size, inner = new_top, self.sizes[axis], math.prod(self.sizes[axis + 1 :])
                shape = size, inner, max(vehicles - to_come, 1), top, fleet.load, fleet.trip_cost[fleet.kind[axis]]
                blocks = self.states // (size * inner) * math.ceil(inner / BLOCK)
                parts = pairwise(blocks * part // threads for part in range(threads + 1))
                for job in [pool.submit(_maximise_along, values, chosen, *part, *shape) for part in parts]:
                    job.result()
        return values[vehicles] + by_stock, chosen[vehicles].copy()


@lean
def _maximise_along(
    values: Floats,
    chosen: Array,
    first: int,
    last: int,
    size: int,
    inner: int,
    lowest: int,
    highest: int,
    load: int,
    trip_cost: float,
) -> None:
    """In place, for some blocks of one axis. A delivery draws on fewer vehicles, so the most are done first."""
    pieces = (inner + BLOCK - 1) // BLOCK
    for block in range(first, last):
        offset = block % pieces * BLOCK
        base, width = block // pieces * size * inner + offset, min(BLOCK, inner - offset)
        for vehicles in range(highest, lowest - 1, -1):
            for stock in range(size - 1):
                best, choice = values[vehicles, base + stock * inner :], chosen[vehicles, base + stock * inner :]
                trips, room = 1, load
                for level in range(stock + 1, min(size, stock + vehicles * load + 1)):
                    place, cost = base + level * inner, trips * trip_cost
                    offered, behind = values[vehicles - trips, place:], chosen[vehicles - trips, place:]
                    for k in range(width):
                        old, new, kept, taken = best[k], offered[k] - cost, choice[k], behind[k]
                        best[k], choice[k] = (new if new > old else old), (taken if new > old else kept)
                    trips, room = (trips, room - 1) if room > 1 else (trips + 1, load)
