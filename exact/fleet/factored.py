"""The Bellman operator over all states, without a transition matrix and without listing actions.

A table has an entry for each combination of stocks, with the last customer's changing fastest. Demands are independent,
so the expectation is taken along one customer's axis at a time. The maximum is too, with the vehicles allowed so far as
an extra axis: after customer i, entry (k, x_1..x_i, y_i+1..y_n) is the best over y_1..y_i within k trips.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import lean
from stockgym.errors import TooLargeError
from stockgym.exact.threads import solver_threads
from stockgym.models.direct_law import Fleet

MEMORY = 3 * 2**30
"""The most bytes that the tables may take."""
MAX_AXES = 32
"""The most customers: each is an axis of an array."""
PLANE_BYTES = 12
"""For each state and number of vehicles: a value and a choice."""
STATE_BYTES = 64
"""For each state: eight more tables."""
BLOCK = 256
"""How many neighbouring entries the maximum works on at once, so that they stay in the cache."""
BATCH = 2**14
"""How many states `every_state` lists at a time."""
THREADED_FROM = 50_000
"""The fewest states at which threads pay."""


def bytes_needed(fleet: Fleet) -> float:
    """The memory that the operator takes. It is infinite if there are too many customers for an array."""
    if len(fleet.kind) > MAX_AXES:
        return math.inf
    planes = _useful_vehicles(fleet) + 1
    return math.prod(fleet.sizes) * (PLANE_BYTES * planes + STATE_BYTES)


def every_state(sizes: Sequence[int]) -> Iterator[Ints]:
    """The stocks of a table's entries in order, as batches of [state, customer]."""
    states = math.prod(sizes)
    for first in range(0, states, BATCH):
        index = np.arange(first, min(first + BATCH, states))
        yield np.column_stack(np.unravel_index(index, sizes))


def expectation(values: Floats, laws: Sequence[Floats]) -> Floats:
    """The mean of a table over closing stocks, as a table over levels, given each customer's `law[level, stock]`."""
    for law in laws:
        # The first axis is summed out and the new one comes last, so after all of them the order is as it was.
        values = values.reshape(law.shape[1], -1).T @ law.T
    return values.ravel()


class Factored:
    """The Bellman operator in two halves: `later` takes the expectation, and `maximise` the maximum.

    Raises:
        TooLargeError: If its tables would take more than `MEMORY`.
    """

    def __init__(self, fleet: Fleet) -> None:
        if bytes_needed(fleet) > MEMORY:
            digits = sum(map(math.log10, fleet.sizes))
            raise TooLargeError(
                f"a table of all states has about 10^{digits:.0f} entries for {len(fleet.kind):,} customers, which is"
                f" past the limit of {MEMORY / 2**30:g} GB or {MAX_AXES} customers; use --method bracket, which turns"
                " to the Lagrangian bound"
            )
        self.fleet = fleet
        self.sizes = fleet.sizes
        self.states = math.prod(self.sizes)
        self.laws = [fleet.closing[kind, :size, :size] for kind, size in zip(fleet.kind, self.sizes, strict=True)]

    def index(self, stock: Ints) -> Ints:
        """[row]: where each row of `stock[row, customer]` is in a table."""
        return np.asarray(np.ravel_multi_index(tuple(stock.T), self.sizes))

    def stocks(self, index: Array) -> Ints:
        """[row, customer]: the stocks at these places of a table."""
        return np.column_stack(np.unravel_index(index, self.sizes))

    def summed(self, own: Floats) -> Floats:
        """The table of the sum over customers of `own[kind, stock]`."""
        parts = [own[kind, :size] for kind, size in zip(self.fleet.kind, self.sizes, strict=True)]
        return np.asarray(reduce(np.add.outer, parts)).ravel()

    def later(self, values: Floats) -> Floats:
        """The discounted mean of tomorrow's values, as a table over today's levels."""
        later = expectation(values, self.laws)
        later *= self.fleet.discount
        return later

    def maximise(self, later: Floats) -> tuple[Floats, Array]:
        """Choose the levels that maximise today's profit plus `later`, which is a table over levels.

        Returns:
            Two tables over stocks: the maximum, and the index of the levels that earn it.
        """
        fleet = self.fleet
        vehicles = _useful_vehicles(fleet)
        values = np.empty((vehicles + 1, self.states))
        chosen = np.empty((vehicles + 1, self.states), np.int32)
        np.add(self._profit_by_level, later, out=values[0])
        chosen[0] = np.arange(self.states, dtype=np.int32)

        most_trips = fleet.trips(fleet.capacity[fleet.kind]).tolist()
        trips_to_come = sum(most_trips)
        highest = 0  # the most vehicles that the customers so far can use
        threads = solver_threads() if self.states >= THREADED_FROM else 1
        # The short strides are slow, so they go first and last, when few numbers of vehicles are in play.
        order = np.roll(np.arange(len(most_trips)), 1).tolist()
        with ThreadPoolExecutor(threads) as pool:
            for customer in order:
                filled = highest
                highest = min(filled + most_trips[customer], vehicles)
                values[filled + 1 : highest + 1] = values[filled]
                chosen[filled + 1 : highest + 1] = chosen[filled]
                trips_to_come -= most_trips[customer]

                size = self.sizes[customer]
                stride = math.prod(self.sizes[customer + 1 :])
                maximise_blocks = partial(
                    _maximise_along,
                    values,
                    chosen,
                    size=size,
                    stride=stride,
                    lowest=max(vehicles - trips_to_come, 1),
                    highest=highest,
                    load=fleet.load,
                    trip_cost=fleet.trip_cost[fleet.kind[customer]],
                )
                blocks = self.states // (size * stride) * math.ceil(stride / BLOCK)
                edges = [blocks * part // threads for part in range(threads + 1)]
                jobs = [pool.submit(maximise_blocks, first, last) for first, last in pairwise(edges)]
                for job in jobs:
                    job.result()
        return values[vehicles] + self._profit_by_stock, chosen[vehicles].copy()

    @cached_property
    def _profit_by_level(self) -> Floats:
        """The table of the part of a day's profit that depends on the levels alone."""
        return self.summed(self.fleet.worth)

    @cached_property
    def _profit_by_stock(self) -> Floats:
        """The table of the part that depends on the stocks alone: a unit that is already there earns no revenue."""
        stock = np.arange(self.fleet.worth.shape[1])
        return self.summed(-np.outer(self.fleet.revenue, stock))


def _useful_vehicles(fleet: Fleet) -> int:
    """The vehicles, or the trips that would fill every customer from empty, if those are fewer."""
    trips_to_fill = fleet.trips(fleet.capacity[fleet.kind])
    return min(fleet.vehicles, int(trips_to_fill.sum()))


@lean
def _maximise_along(
    values: Floats,
    chosen: Array,
    first: int,
    last: int,
    size: int,
    stride: int,
    lowest: int,
    highest: int,
    load: int,
    trip_cost: float,
) -> None:
    """Maximise over one customer's level, in place, in the blocks from `first` up to `last`.

    The customer has `size` stocks, which lie `stride` entries apart. Only the planes for `lowest` to `highest` vehicles
    are updated. A delivery reads the planes for fewer vehicles, so the highest is done first.
    """
    blocks_in_stride = (stride + BLOCK - 1) // BLOCK
    for block in range(first, last):
        offset = block % blocks_in_stride * BLOCK
        base = block // blocks_in_stride * size * stride + offset
        width = min(BLOCK, stride - offset)
        for vehicles in range(highest, lowest - 1, -1):
            for stock in range(size - 1):
                best = values[vehicles, base + stock * stride :]
                best_choice = chosen[vehicles, base + stock * stride :]
                trips = 1
                room = load  # on the last of those trips; counted, since dividing is slow
                for level in range(stock + 1, min(size, stock + vehicles * load + 1)):
                    cost = trips * trip_cost
                    candidate = values[vehicles - trips, base + level * stride :]
                    candidate_choice = chosen[vehicles - trips, base + level * stride :]
                    # Everything is read first and written without a branch, so that this loop uses SIMD.
                    for k in range(width):
                        old = best[k]
                        new = candidate[k] - cost
                        old_choice = best_choice[k]
                        new_choice = candidate_choice[k]
                        best[k] = new if new > old else old
                        best_choice[k] = new_choice if new > old else old_choice
                    if room > 1:
                        room -= 1
                    else:
                        trips += 1
                        room = load
