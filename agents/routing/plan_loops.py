"""The compiled loops of `plans`: the best decision against a set of plans, and the backup of one plan."""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper

LOAD_PRICES = (0.0, 0.03, 0.1, 0.25)
"""The prices of a unit of the vehicle at which decisions are screened, as shares of the mean penalty."""
CROWDED_PRICES = (0.0, 0.6, 1.0, 1.5)
"""Or these shares of the vehicle's usual price, where that is more."""
MOST_TRIALS = 20
"""The most pairs of a plan and a tour whose loads are worked out in one decision."""
LEAVING_SHARE = 0.5
"""A customer that leaves a planned tour saves only this share of its detour, since others may have joined beside it."""
SLOPE_UNITS = 5
"""The price of the vehicle is the slope of the cost over this many units."""


class Plans(NamedTuple):
    """One period's plans."""

    cost: Floats
    """[plan, customer, level]: summed over customers, the cost to go from those levels, with that of buying them."""
    screen: Array
    """[customer, stock, load price, plan]: the most that a visit saves, if its load is paid for at that price."""
    load_prices: Floats
    """[load price]"""


class Decision(NamedTuple):
    """A period's tour and loads, and the plan that they start."""

    cost: float
    """Of the tour and the plan."""
    plan: int
    subset: int
    """Bit n says whether customer n is visited."""
    loads: Ints
    """[customer]"""
    load_price: float
    """What one more unit of the vehicle would save."""
    sums: int
    """How many the knapsacks took, as a measure of work."""


@compiled
def screening_table(cost: Floats, levels: Ints, load_prices: Floats) -> Array:
    """`Plans.screen`, from `Plans.cost`."""
    count, size, most = cost.shape
    screen = np.zeros((size, most, len(load_prices), count), np.float32)
    for n in range(size):
        for stock in range(levels[n] - 2, -1, -1):
            for plan in range(count):
                slope = cost[plan, n, stock] - cost[plan, n, stock + 1]
                for k in range(len(load_prices)):
                    screen[n, stock, k, plan] = max(screen[n, stock + 1, k, plan] + slope - load_prices[k], 0)
    return screen


@compiled
def decide(plans: Plans, levels: Ints, lengths: Floats, stock: Ints, room: int) -> Decision:
    """The plan, tour and loads that cost least from these stocks.

    Pricing the vehicle gives a lower bound for each plan and tour. They are tried from the lowest bound up.

    Args:
        plans: The period's.
        levels: [customer]: its capacity plus 1.
        lengths: [subset]: of its tour.
        stock: [customer].
        room: The most that the tour can carry.
    """
    count = len(plans.cost)
    half = len(stock) // 2
    low = _savings(plans.screen, stock, 0, half)
    high = _savings(plans.screen, stock, half, len(stock))
    idle = np.zeros(count)
    for n in range(len(stock)):
        for plan in range(count):
            idle[plan] += plans.cost[plan, n, stock[n]]
    for subset in range(len(low)):
        for k in range(len(LOAD_PRICES)):
            for plan in range(count):
                low[subset, k, plan] += plans.load_prices[k] * room

    net = np.full(count, np.inf, np.float32)
    _least_over_tours(low, high, lengths, net)
    bounds = idle + net

    least = idle.min()
    best = (int(np.argmin(idle)), 0, np.zeros_like(stock), 0.0)
    all_sums = 0
    by_subset = np.empty((count, len(lengths)))
    is_listed = np.zeros(count, np.bool_)
    for _ in range(MOST_TRIALS):
        plan = int(np.argmin(bounds))
        if bounds[plan] >= least:
            break
        if not is_listed[plan]:
            is_listed[plan] = True
            _bounds_by_tour(low, high, lengths, plan, by_subset[plan])
        subset = int(np.argmin(by_subset[plan]))
        by_subset[plan, subset] = np.inf
        bounds[plan] = idle[plan] + by_subset[plan, np.argmin(by_subset[plan])]
        cost, loads, load_price, sums = _best_loads(plans.cost[plan], levels, stock, subset, room)
        all_sums += sums
        if cost + lengths[subset] < least:
            least = cost + lengths[subset]
            best = (plan, subset, loads, load_price)
    plan, subset, loads, load_price = best
    return Decision(cost=least, plan=plan, subset=subset, loads=loads, load_price=load_price, sums=all_sums)


@compiled
def before_delivery(
    cost: Floats, levels: Ints, lengths: Floats, decision: Decision, room: int, crowding: float
) -> Floats:
    """[customer, stock]: what it costs to keep to a decision and its plan, from other stocks than it was made for.

    Each customer may change its load, at the vehicle's price plus a quadratic term. It may also leave or join the
    tour, for its own detour. The sum over customers includes the tour.

    Args:
        cost: [customer, level]: that of the decision's plan.
        levels: [customer]: its capacity plus 1.
        lengths: [subset]: of its tour.
        decision: The decision.
        room: The most that the tour can carry.
        crowding: The quadratic term's second derivative, above 0.
    """
    stops = np.count_nonzero(decision.loads)
    spare = (room - decision.loads.sum()) / max(stops, 1)
    before = np.zeros(cost.shape)
    for n in range(len(levels)):
        detour = lengths[decision.subset | 1 << n] - lengths[decision.subset & ~(1 << n)]
        extra = np.maximum(np.arange(levels[n]) - decision.loads[n] - spare, -decision.load_price / crowding)
        charge = decision.load_price * extra + crowding * extra * extra / 2
        unvisited = 0.0
        if decision.subset >> n & 1:
            detour *= LEAVING_SHARE
            unvisited = charge[0] - detour
        own = before[n, : levels[n]]
        for stock in range(len(own)):
            own[stock] = cost[n, stock] + unvisited
        for load in range(1, levels[n]):
            _lower_to(own, cost[n, load : levels[n]], unvisited + detour + charge[load] - charge[0])
    before[0] += lengths[decision.subset]
    return before


@compiled
def _savings(screen: Array, stock: Ints, first: int, end: int) -> Array:
    """[subset, load price, plan]: what visits save, for each subset of the customers from `first` to before `end`."""
    savings = np.zeros((2 ** (end - first), screen.shape[2], screen.shape[3]), np.float32)
    for n in range(first, end):
        bit = 2 ** (n - first)
        own = screen[n, stock[n]]
        for rest in range(bit):
            for k in range(screen.shape[2]):
                for plan in range(screen.shape[3]):
                    savings[bit + rest, k, plan] = savings[rest, k, plan] + own[k, plan]
    return savings


@exact_helper
def _least_over_tours(low: Array, high: Array, lengths: Floats, net: Array) -> None:
    """Lower `net[plan]` to the least of a tour's length less the most that it can save."""
    for upper in range(len(high)):
        for lower in range(len(low)):
            length = np.float32(lengths[upper * len(low) + lower])
            for plan in range(len(net)):
                saving = low[lower, 0, plan] + high[upper, 0, plan]
                for k in range(1, len(LOAD_PRICES)):
                    other = low[lower, k, plan] + high[upper, k, plan]
                    saving = other if other < saving else saving
                net[plan] = length - saving if length - saving < net[plan] else net[plan]


@exact_helper
def _bounds_by_tour(low: Array, high: Array, lengths: Floats, plan: int, net: Floats) -> None:
    """Fill in `net[subset]`: its tour's length less the most that it can save in one plan."""
    for upper in range(len(high)):
        for lower in range(len(low)):
            saving = np.inf
            for k in range(len(LOAD_PRICES)):
                saving = min(saving, low[lower, k, plan] + high[upper, k, plan])
            net[upper * len(low) + lower] = lengths[upper * len(low) + lower] - saving


@compiled
def _best_loads(cost: Floats, levels: Ints, stock: Ints, subset: int, room: int) -> tuple[float, Ints, float, int]:
    """One plan's least cost with visits to a subset, the loads, the price of the vehicle and the sums taken.

    Each customer asks for its best load, and a knapsack shares out the cuts that make them fit.
    """
    size = len(stock)
    loads = np.zeros_like(stock)
    total = 0.0
    for n in range(size):
        if subset >> n & 1:
            loads[n] = np.argmin(cost[n, stock[n] : levels[n]])
        total += cost[n, stock[n] + loads[n]]
    excess = loads.sum() - room
    if excess <= 0:
        return total, loads, 0.0, 0

    lost = np.empty(cost.shape)  # by customer and cut: what it loses with the best load that is still allowed
    for n in range(size):
        least = np.inf
        for load in range(loads[n] + 1):
            least = min(least, cost[n, stock[n] + load])
            lost[n, loads[n] - load] = least - cost[n, stock[n] + loads[n]]

    loss = np.full((size + 1, excess + 1), np.inf)  # by how many customers share how many units of cuts
    loss[0, 0] = 0
    units = min(excess, SLOPE_UNITS)
    sums = 0
    asked_before = 0
    for n in range(size):
        fewest = max(asked_before - room - units, 0)  # with fewer cuts, those before it would not fit even alone
        for cut in range(min(loads[n], excess - fewest) + 1):
            earlier = loss[n, fewest : min(asked_before, excess - cut) + 1]
            _lower_to(loss[n + 1, fewest + cut :], earlier, lost[n, cut])
            sums += len(earlier)
        asked_before += loads[n]
    left = excess
    for n in range(size - 1, -1, -1):
        cut = 0
        while loss[n, left - cut] + lost[n, cut] > loss[n + 1, left]:
            cut += 1
        loads[n] = np.argmin(cost[n, stock[n] : stock[n] + loads[n] - cut + 1])
        left -= cut
    slope = (loss[size, excess] - loss[size, excess - units]) / units
    return total + loss[size, excess], loads, max(slope, 0.0), sums


@exact_helper
def _lower_to(least: Floats, costs: Floats, charge: float) -> None:
    """Lower the first entries of `least` to `costs` plus a charge."""
    for k in range(len(costs)):
        cost = costs[k] + charge
        least[k] = cost if cost < least[k] else least[k]
