"""The compiled loops of a day of direct deliveries. `parts` has each delivery's full trips and the rest."""

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.models.kernels import inverse, show


@kernel
def draw(state: Floats, actions: Ints, uniforms: Floats, demand: Ints, kind: Ints, sums: Floats) -> None:
    for row in range(len(uniforms)):
        for customer in range(len(kind)):
            demand[row, customer] = inverse(sums, kind[customer], uniforms[row, customer])


@kernel
def repair(
    state: Floats, first: int, actions: Ints, delivered: Ints, capacity: Ints, parts: Ints, trips: Ints, vehicles: int
) -> None:
    """`trips` is room to count them by what they carry."""
    load = len(trips) - 1
    for row in range(len(state)):
        needed = 0
        for customer in range(len(capacity)):
            units = min(actions[row, customer], capacity[customer] - int(state[row, first + customer]))
            delivered[row, customer], needed = units, needed + parts[units, 0] + (parts[units, 1] > 0)
        if needed <= vehicles:
            continue
        for carried in range(load + 1):
            trips[carried] = 0
        for customer in range(len(capacity)):
            trips[load] += parts[delivered[row, customer], 0]
            trips[parts[delivered[row, customer], 1]] += 1
        # Trips that carry more than `least` all go, and of those that carry just that, as many as are `spare`.
        least, spare = load, vehicles
        while trips[least] <= spare:
            least, spare = least - 1, spare - trips[least]
        for customer in range(len(capacity)):
            full, rest = parts[delivered[row, customer], 0], parts[delivered[row, customer], 1]
            if least == load:
                full = min(full, spare)
                spare -= full
            goes = (rest == least) & (spare > 0)
            delivered[row, customer], spare = full * load + rest * ((rest > least) | goes), spare - goes


@kernel
def step(
    state: Floats, delivered: Ints, demand: Ints, after: Floats, rewards: Floats, money: Floats, parts: Ints
) -> None:
    size = len(money)
    for row in range(len(state)):
        for customer in range(size):
            units = delivered[row, customer]
            level, trips = int(state[row, 1 + customer]) + units, parts[units, 0] + (parts[units, 1] > 0)
            left, short = max(level - demand[row, customer], 0), max(demand[row, customer] - level, 0)
            earned = money[customer, 0] * units - money[customer, 1] * trips
            rewards[row] += earned - money[customer, 2] * (level + left) - money[customer, 3] * short
            after[row, 1 + customer], after[row, 1 + size + customer] = left, min(short, 1)
            after[row, 1 + 2 * size + customer] = units


@kernel
def report(state: Floats, actions: Ints, delivered: Ints, repaired: Array) -> None:
    size = actions.shape[1]
    for row in range(len(state)):
        for customer in range(size):
            delivered[row, customer] = state[row, 1 + 2 * size + customer]
            repaired[row] |= delivered[row, customer] != actions[row, customer]


@kernel
def play(
    state: Floats,
    actions: Ints,
    uniforms: Floats,
    room: Ints,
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
    """All of the above in one call, since for a single episode the calls cost more than the work."""
    demand, trips = room[: actions.size].reshape(actions.shape), room[actions.size :]
    draw(state, actions, uniforms, demand, kind, sums)
    repair(state, 1, actions, delivered, capacity, parts, trips, vehicles)
    step(state, delivered, demand, after, rewards, money, parts)
    report(after, actions, delivered, repaired)
    show(after, runs, observations)
