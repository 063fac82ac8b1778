"""The state of a model with tours, and the compiled loops over it."""

import numpy as np

from stockgym.arrays import Floats, Observations
from stockgym.compiled import kernel

# The columns of a state: the depot's stock, the last period's repair and costs, then blocks with one for each customer.
# The last period's demand, loads and tour come before the demands that are still to come, with today's first.
DEPOT, REPAIRED, PAID, BLOCKS = 1, 2, slice(3, 7), 7
STOCK, SEEN, LOADS, TOUR, COMING = range(5)


@kernel
def deliver(
    state: Floats, actions: Floats, demand: Floats, after: Floats, capacity: Floats, vehicle: float, whole: bool
) -> None:
    """All of the next state but the tour and the costs. A stock below 0 is a shortage, still to be settled."""
    size = len(capacity)
    stock, seen, loads, coming = (
        BLOCKS + STOCK * size,
        BLOCKS + SEEN * size,
        BLOCKS + LOADS * size,
        BLOCKS + COMING * size,
    )
    for row in range(len(state)):
        asked, carried, most = 0.0, 0.0, min(vehicle, state[row, DEPOT])
        for n in range(size):
            load = max(actions[row, n], 0) * (capacity[n] - state[row, stock + n])
            after[row, loads + n] = np.floor(load + 0.5) if whole else load
            asked += after[row, loads + n]
        for n in range(size):
            load = after[row, loads + n]
            if asked > most:
                load = np.floor(load * most / asked) if whole else load * most / asked
            after[row, loads + n], after[row, seen + n], carried = load, demand[row, n], carried + load
            after[row, stock + n] = min(state[row, stock + n] + load, capacity[n]) - demand[row, n]
        after[row, DEPOT], after[row, REPAIRED] = max(state[row, DEPOT] - carried, 0), asked > most * (1 + 1e-6)
        for column in range(coming, state.shape[1] - size):
            after[row, column] = state[row, column + size]


@kernel
def features(seen: Floats, usual: Floats, capacity: Floats, vehicle: float, out: Observations) -> None:
    (horizon, size), last = usual.shape, out.shape[1] - 5
    for row in range(len(seen)):
        left = seen[row, -1]
        for n in range(size):
            stock, demand, full = seen[row, 1 + n], usual[min(horizon - int(left), horizon - 1), n], max(capacity[n], 1)
            out[row, n], out[row, 2 * size + n] = 2 * stock / full - 1, 2 * demand / full - 1
            out[row, size + n] = 2 * min(max(stock / max(demand, 1e-9) - 0.5, 0), 1) - 1
            for column in range(3 * size + n, last, size):
                out[row, column] = 2 * min(seen[row, column + 1 - 2 * size] / full, 2) - 1
        out[row, last] = 2 * min(seen[row, 0] / max(vehicle, 1), 1) - 1
        out[row, last + 1] = 2 * left / horizon - 1
        for near in range(1, 4):
            out[row, last + 1 + near] = 2 * (left <= near) - 1
