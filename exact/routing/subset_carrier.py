"""The carrier for a few customers, which tries every subset of them.

There is a price for each period, customer and bucket of the load. A load of q is in bucket q // width, so the buckets
of a tour's loads sum to at most vehicle // width. For each subset, a knapsack finds the buckets that earn the most
within that, and the carrier takes the subset whose shortest tour, less those takings, is least. The knapsacks are
solved for the subsets of each half of the customers, and then joined.

The search starts with wide buckets, which are quick, and halves them as it goes.
"""

from copy import copy as shallow_copy  # the code cache would take a global `copy` for the arrays' method
from typing import Self

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.exact.routing.carrier import Carrier, most_carried, usual_detour
from stockgym.exact.routing.customers import Prices, Response
from stockgym.models.tours import Tours
from stockgym.routing.subsets import subset_lengths

FEWEST_BUCKETS = 40
"""The widest buckets leave at least this many in the vehicle."""
MOST_BUCKETS = 1024
ROUNDS_AT_EACH_WIDTH = 200
"""Buckets are halved only if there is time for this many rounds with them."""
MOMENTUM = 0.85
TEMPERATURE = 0.2
"""The search follows a soft minimum over the subsets. This is its temperature, as a share of the step."""
REACH = 4
"""Subsets beyond this many temperatures from the best are left out of it."""
SMOOTHING = ((1.0, 0.25), (0.3, 0.03))
"""A step in one bucket's price moves its neighbours' too. Each pair is a weight, and a range as a share of all."""

# Nominal seconds.
ROUND_WORK = 1e-4
KNAPSACK_WORK = 1.6e-10
ROW_WORK = 8e-9


class SubsetCarrier(Carrier):
    """Solves each period's problem exactly, but for the rounding of loads to buckets.

    Args:
        model: The scenario.
        seconds: About how long the search will take, which decides how narrow the buckets get.
    """

    excess: Floats
    """[period, customer, bucket]: the running mean of what is bought less what is sold."""
    smoothing: Floats
    """[customer, bucket, bucket]"""

    def __init__(self, model: Tours, seconds: float) -> None:
        self.periods = model.horizon
        self.vehicle = most_carried(model)
        self.largest = np.minimum(model.capacity, self.vehicle).astype(np.int64)
        """[customer]: its largest load."""
        self.detour = usual_detour(model)
        self.lengths = subset_lengths(model.distance)
        self.widths = self._affordable_widths(seconds)
        self.width = self.vehicle + 1
        self.visit = np.full((model.horizon, model.size, 1), self.detour / 2)
        self._use_width(self.widths[0])

    def offer(self, step: float) -> tuple[Prices, float]:
        self.sold = np.zeros(self.visit.shape)
        temperature = TEMPERATURE * step * self.detour
        cost = _sell(self.visit, self.buckets, self.lengths, self.vehicle // self.width, temperature, self.sold)
        return Prices(visit=self.visit, unit=np.zeros(self.visit.shape[:2]), width=self.width), cost

    def adjust(self, response: Response, step: float, progress: float) -> None:
        self.excess = MOMENTUM * self.excess + (1 - MOMENTUM) * (response.visits - self.sold)
        direction = (self.excess.swapaxes(0, 1) @ self.smoothing).swapaxes(0, 1)
        self.visit = np.ascontiguousarray(self.visit + step * self.detour * direction)
        width = self.widths[min(int(progress * len(self.widths)), len(self.widths) - 1)]
        if width != self.width:
            self._use_width(width)

    def settle(self) -> None:
        """The last prices are as good as any."""

    def work(self) -> float:
        return self._work_at(self.width)

    def for_one_path(self, seconds: float) -> Self:
        other = shallow_copy(self)
        other.widths = self._affordable_widths(seconds)[-2:]
        other._use_width(other.widths[0])
        return other

    def _work_at(self, width: int) -> float:
        size = len(self.largest)
        room = self.vehicle // width + 1
        buckets = self.largest // width + 1
        rows = (2 ** (size // 2) + 2 ** (size - size // 2)) * buckets.mean()
        sums = room * (rows + 2**size) + size * buckets.max() ** 2 / 2
        return float(ROUND_WORK + self.periods * (KNAPSACK_WORK * sums + ROW_WORK * (rows + 2**size)))

    def _affordable_widths(self, seconds: float) -> list[int]:
        """Falling powers of two, which get equal shares of the seconds."""
        widths = [2 ** max((self.vehicle // FEWEST_BUCKETS).bit_length() - 1, 0)]
        while widths[-1] > 1:
            narrower = widths[-1] // 2
            is_slow = ROUNDS_AT_EACH_WIDTH * self._work_at(narrower) * (len(widths) + 1) > seconds
            if is_slow or self.vehicle // narrower > MOST_BUCKETS:
                break
            widths.append(narrower)
        return widths

    def _use_width(self, width: int) -> None:
        """Change to buckets of this width, each at the price that its middle load had."""
        self.buckets = self.largest // width + 1
        bucket = np.arange(self.buckets.max())
        old = np.minimum((bucket * width + width // 2) // self.width, self.visit.shape[2] - 1)
        self.visit = np.ascontiguousarray(self.visit[:, :, old])
        self.width = width
        self.excess = np.zeros(self.visit.shape)

        # A step has a part that is common to a customer's buckets, one that is linear in them, and local ones.
        place = ((bucket + 0.5) / self.buckets[:, None]).clip(max=1)
        rows = place[:, :, None]
        columns = place[:, None]
        self.smoothing = 1 + (2 * rows - 1) * (2 * columns - 1)
        for weight, reach in SMOOTHING:
            self.smoothing += weight * np.exp(-abs(rows - columns) / reach)


@compiled
def _sell(prices: Floats, buckets: Ints, lengths: Floats, room: int, temperature: float, sold: Floats) -> float:
    """The carrier's least cost over all periods. `sold` gets the chance of each sale under the soft minimum.

    Args:
        prices: [period, customer, bucket].
        buckets: [customer]: how many it has.
        lengths: [subset]: of its tour.
        room: The most that a tour's buckets may sum to.
        temperature: Above 0.
        sold: [period, customer, bucket]: zeros.
    """
    half = len(buckets) // 2
    low = np.empty((2**half, room + 1))
    high = np.empty((2 ** (len(buckets) - half), room + 1))
    takings = np.empty((len(high), len(low)))
    total = 0.0
    for t in range(len(prices)):
        _knapsacks(prices[t, :half], buckets[:half], low)
        _knapsacks(prices[t, half:], buckets[half:], high)
        by_room = low.T.copy()
        for upper in range(len(high)):
            takings[upper] = -np.inf
            for used in range(room + 1):
                _raise_to(takings[upper], by_room[used], high[upper, room - used])
        costs = lengths - takings.ravel()
        least = costs.min()
        total += least

        near = np.flatnonzero(costs <= least + REACH * temperature)
        weights = np.exp((least - costs[near]) / temperature)
        weights /= weights.sum()
        for k in range(len(near)):
            upper, lower = divmod(near[k], len(low))
            used = int(np.argmax(low[lower] + high[upper, ::-1]))
            _trace(prices[t, :half], buckets[:half], low, lower, used, weights[k], sold[t, :half])
            _trace(prices[t, half:], buckets[half:], high, upper, room - used, weights[k], sold[t, half:])
    return total


@exact_helper
def _knapsacks(prices: Floats, buckets: Ints, takings: Floats) -> None:
    """Fill in `takings[subset, room]`: the most from one sale to each member, with buckets that fit in the room."""
    takings[0] = 0
    for n in range(len(buckets)):
        for rest in range(2**n):
            own = takings[2**n + rest]
            own[:] = -np.inf
            for bucket in range(buckets[n]):
                _raise_to(own[bucket:], takings[rest], prices[n, bucket])


@exact_helper
def _raise_to(most: Floats, takings: Floats, price: float) -> None:
    """Raise each entry of `most` to that of `takings` plus a price."""
    for k in range(len(most)):
        total = takings[k] + price
        most[k] = total if total > most[k] else most[k]


@exact_helper
def _trace(prices: Floats, buckets: Ints, takings: Floats, subset: int, room: int, weight: float, sold: Floats) -> None:
    """Add a weight to each of the sales that make up `takings[subset, room]`."""
    for n in range(len(buckets) - 1, -1, -1):
        if subset >> n & 1:
            rest = subset - (1 << n)
            bucket = 0
            while takings[rest, room - bucket] + prices[n, bucket] < takings[subset, room]:
                bucket += 1
            sold[n, bucket] += weight
            subset = rest
            room -= bucket
