"""The compiled loops of a day of direct deliveries.

After the periods left, a state has three blocks with a column for each customer: the stocks, whether each ran short
yesterday, and yesterday's deliveries. Actions, deliveries and demands are [row, customer].
"""

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.models.kernels import inverse, show

STOCK = 1
"""The column of a state at which the blocks start."""

# The columns of `money[customer, rate]`. Half the holding cost is paid on the level, and half on the closing stock.
REVENUE, TRIP_COST, HALF_HOLDING, PENALTY = range(4)

# The columns of `parts[units, part]`, which has a delivery's full trips and the rest, since dividing is slow.
FULL, REST = range(2)


@kernel
def draw(state: Floats, actions: Ints, uniforms: Floats, demand: Ints, kind: Ints, sums: Floats) -> None:
    """Fill in each customer's demand, from the cumulative laws `sums[kind, demand]`."""
    for row in range(len(uniforms)):
        for customer in range(len(kind)):
            demand[row, customer] = inverse(sums, kind[customer], uniforms[row, customer])


@kernel
def repair(
    state: Floats, first: int, actions: Ints, delivered: Ints, capacity: Ints, parts: Ints, trips: Ints, vehicles: int
) -> None:
    """Cut the actions to each customer's room, and then drop the lightest trips until the vehicles suffice.

    Args:
        state: [row, column].
        first: The column at which its stocks start.
        actions: [row, customer].
        delivered: [row, customer]: gets the result.
        capacity: [customer].
        parts: [units, part].
        trips: [load + 1]: scratch space, to count the trips by what they carry.
        vehicles: How many trips a day has.
    """
    load = len(trips) - 1
    for row in range(len(state)):
        needed = 0
        for customer in range(len(capacity)):
            room = capacity[customer] - int(state[row, first + customer])
            units = min(actions[row, customer], room)
            needed += parts[units, FULL] + (parts[units, REST] > 0)
            delivered[row, customer] = units
        if needed <= vehicles:
            continue

        for carried in range(load + 1):
            trips[carried] = 0
        for customer in range(len(capacity)):
            units = delivered[row, customer]
            trips[load] += parts[units, FULL]
            trips[parts[units, REST]] += 1

        # Trips that carry more than `least` all go, and of those that carry just that, as many as are `spare`.
        least = load
        spare = vehicles
        while trips[least] <= spare:
            spare -= trips[least]
            least -= 1
        for customer in range(len(capacity)):
            units = delivered[row, customer]
            full = parts[units, FULL]
            rest = parts[units, REST]
            if least == load:
                full = min(full, spare)
                spare -= full
            takes_spare = (rest == least) & (spare > 0)
            rest_goes = (rest > least) | takes_spare
            delivered[row, customer] = full * load + rest * rest_goes
            spare -= takes_spare


@kernel
def step(
    state: Floats, delivered: Ints, demand: Ints, after: Floats, rewards: Floats, money: Floats, parts: Ints
) -> None:
    """Fill in the next state and add up the day's profit, for deliveries that have been repaired."""
    size = len(money)
    for row in range(len(state)):
        for customer in range(size):
            units = delivered[row, customer]
            level = int(state[row, STOCK + customer]) + units
            trips = parts[units, FULL] + (parts[units, REST] > 0)
            left = max(level - demand[row, customer], 0)
            short = max(demand[row, customer] - level, 0)
            earned = money[customer, REVENUE] * units - money[customer, TRIP_COST] * trips
            holding = money[customer, HALF_HOLDING] * (level + left)
            rewards[row] += earned - holding - money[customer, PENALTY] * short
            after[row, STOCK + customer] = left
            after[row, STOCK + size + customer] = min(short, 1)
            after[row, STOCK + 2 * size + customer] = units


@kernel
def report(state: Floats, actions: Ints, delivered: Ints, repaired: Array) -> None:
    """Fill in what was delivered on the way to `state`, and in `repaired[row]` whether that differs from the action."""
    size = actions.shape[1]
    for row in range(len(state)):
        for customer in range(size):
            delivered[row, customer] = state[row, STOCK + 2 * size + customer]
            repaired[row] |= delivered[row, customer] != actions[row, customer]


@kernel
def play(
    state: Floats,
    actions: Ints,
    uniforms: Floats,
    scratch: Ints,
    after: Floats,
    observations: Observations,
    rewards: Floats,
    delivered: Ints,
    repaired: Array,
    kind: Ints,
    sums: Floats,
    capacity: Ints,
    parts: Ints,
    vehicles: int,
    money: Floats,
    runs: Ints,
) -> None:
    """Run a whole day in one call, since for a single episode the calls cost more than the work."""
    demand = scratch[: actions.size].reshape(actions.shape)
    trips = scratch[actions.size :]
    draw(state, actions, uniforms, demand, kind, sums)
    repair(state, STOCK, actions, delivered, capacity, parts, trips, vehicles)
    step(state, delivered, demand, after, rewards, money, parts)
    report(after, actions, delivered, repaired)
    show(after, runs, observations)
