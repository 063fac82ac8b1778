"""The state of a model with tours, and the compiled loops over it."""

import numpy as np

from stockgym.arrays import Floats, Observations
from stockgym.compiled import kernel

# The first columns of a state, after the periods left.
DEPOT = 1
"""The depot's stock, with today's production."""
REPAIRED = 2
"""Whether the last period's loads had to be scaled down."""
PAID = slice(3, 7)
"""The last period's costs."""
BLOCKS = 7
"""The column at which the blocks start. Each block has a column for each customer."""

# The blocks.
STOCK = 0
SEEN = 1
"""The last period's demand."""
LOADS = 2
"""The last period's loads."""
TOUR = 3
"""The last period's stops in order, then zeros."""
COMING = 4
"""Today's demand. A block for each later period follows."""

REPAIR_SLACK = 1e-6
"""Loads that exceed their limit by less than this share are not reported as repaired."""
SHARED_FEATURES = 5
"""How many features follow those of the customers."""


@kernel
def deliver(
    state: Floats, actions: Floats, demand: Floats, after: Floats, capacity: Floats, vehicle: float, whole: bool
) -> None:
    """Fill in all of the next state but the tour and the costs. A stock below 0 is a shortage, still to be settled.

    Args:
        state: [row, column].
        actions: [row, customer]: the share of its room that is asked for.
        demand: [row, customer].
        after: [row, column]: zeros, which become the next state.
        capacity: [customer].
        vehicle: Its capacity.
        whole: Whether loads are whole units.
    """
    size = len(capacity)
    stock = BLOCKS + STOCK * size
    seen = BLOCKS + SEEN * size
    loads = BLOCKS + LOADS * size
    coming = BLOCKS + COMING * size
    for row in range(len(state)):
        asked = 0.0
        for n in range(size):
            load = max(actions[row, n], 0) * (capacity[n] - state[row, stock + n])
            after[row, loads + n] = np.floor(load + 0.5) if whole else load
            asked += after[row, loads + n]

        most = min(vehicle, state[row, DEPOT])
        carried = 0.0
        for n in range(size):
            load = after[row, loads + n]
            if asked > most:
                load = np.floor(load * most / asked) if whole else load * most / asked
            carried += load
            after[row, loads + n] = load
            after[row, seen + n] = demand[row, n]
            after[row, stock + n] = min(state[row, stock + n] + load, capacity[n]) - demand[row, n]

        after[row, DEPOT] = max(state[row, DEPOT] - carried, 0)
        after[row, REPAIRED] = asked > most * (1 + REPAIR_SLACK)
        for column in range(coming, state.shape[1] - size):
            after[row, column] = state[row, column + size]


@kernel
def features(seen: Floats, usual: Floats, capacity: Floats, vehicle: float, out: Observations) -> None:
    """Fill in what a network is shown, each scaled to about -1 to 1.

    First come blocks with a column for each customer: its stock against its capacity, its stock against its usual
    demand, that demand, and each demand that is observed. Then the depot's stock, the periods left, and whether those
    are at most 1, 2 and 3.

    Args:
        seen: [row, column]: observations.
        usual: [period, customer]: the mean demand.
        capacity: [customer].
        vehicle: Its capacity.
        out: [row, feature].
    """
    horizon, size = usual.shape
    shared = out.shape[1] - SHARED_FEATURES
    for row in range(len(seen)):
        periods_left = seen[row, -1]
        period = min(horizon - int(periods_left), horizon - 1)
        for n in range(size):
            stock = seen[row, 1 + n]
            demand = usual[period, n]
            full = max(capacity[n], 1)
            cover = stock / max(demand, 1e-9)
            out[row, n] = 2 * stock / full - 1
            out[row, size + n] = 2 * min(max(cover - 0.5, 0), 1) - 1
            out[row, 2 * size + n] = 2 * demand / full - 1
            for column in range(3 * size + n, shared, size):
                observed = seen[row, column + 1 - 2 * size]
                out[row, column] = 2 * min(observed / full, 2) - 1
        out[row, shared] = 2 * min(seen[row, 0] / max(vehicle, 1), 1) - 1
        out[row, shared + 1] = 2 * periods_left / horizon - 1
        for few in range(1, 4):
            out[row, shared + 1 + few] = 2 * (periods_left <= few) - 1
