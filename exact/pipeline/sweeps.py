"""One sweep of value iteration on a `Table`.

For a row H of the next states' values, let G_q(t) = E H(max(t - demand, q)). It is the mean value after a period that
begins with a stock of t - q and ends with the arrival of q. Lowering q changes only what follows a sell-out:

    G_q-1(t) = G_q(t) + P(demand > t - q) * (H(q - 1) - H(q)),    and    G_t(t) = H(t).

So all the expectations that one row gives cost a multiplication each, in loops that run in vector instructions.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.compiled import compiled, exact_helper
from stockgym.exact.pipeline.table import Table
from stockgym.exact.threads import in_parts


class Change(NamedTuple):
    """The range of Th - h over all states, where T is the Bellman operator."""

    least: float
    most: float
    largest_value: float
    """The largest size of h."""


def sweep(table: Table, updated: Floats, step: float, average: float, threads: int) -> Change:
    """Fill in the table's greedy orders, and set `updated[state]` to h + step * (Th - h - average)."""
    model = table.model
    extent = table.extent
    if not extent.open_orders:
        _minimise_single_row(
            table.values, model.at_least, model.costs, extent.order, model.lead_time, updated, table.orders
        )
        return Change(*_update(table.values, updated, 0, len(updated), step, average))

    arrays = table.values, updated, table.orders, table.row_starts, model.at_least, model.costs
    loop = partial(_sweep_rows, *arrays, extent.order + 1, extent.position, step, average)
    parts = np.array(in_parts(loop, extent.patterns // (extent.order + 1), threads))
    return Change(least=float(parts[:, 0].min()), most=float(parts[:, 1].max()), largest_value=float(parts[:, 2].max()))


@exact_helper
def _lower_arrival(means: Floats, values: Floats, row: int, length: int, arrival: int, at_least: Floats) -> None:
    """Turn `means[t]` from G_arrival into G_arrival-1, for the row of `values` that begins at `row`."""
    difference = values[row + arrival - 1] - values[row + arrival]
    offset = np.uint64(arrival)
    for stock in range(np.uint64(length - arrival)):
        means[offset + stock] += difference * at_least[stock + np.uint64(1)]
    means[arrival - 1] = values[row + arrival - 1]


@exact_helper
def _keep_least(means: Floats, arrival: int, length: int, order: int, least: Floats, orders: Array, row: int) -> None:
    """Where `means` is below the row of `least` that begins at `row`, put it there, and note the order."""
    source = np.uint64(arrival)
    target = np.uint64(row)
    for stock in range(np.uint64(length - arrival)):
        mean = means[source + stock]
        best = least[target + stock]
        chosen = orders[target + stock]
        least[target + stock] = min(mean, best)
        orders[target + stock] = np.int16(order) if mean < best else chosen


@compiled
def _update(
    values: Floats, updated: Floats, first: int, end: int, step: float, average: float
) -> tuple[float, float, float]:
    """From Th in `updated[first:end]`, make the new values there. Returns the fields of a `Change`."""
    least = np.inf
    most = -np.inf
    largest = 0.0
    for state in range(np.uint64(first), np.uint64(end)):
        change = updated[state] - values[state]
        updated[state] = values[state] + step * (change - average)
        least = min(least, change)
        most = max(most, change)
        largest = max(largest, abs(values[state]))
    return least, most, largest


@compiled
def _sweep_rows(
    values: Floats,
    updated: Floats,
    orders: Array,
    row_starts: Ints,
    at_least: Floats,
    costs: Floats,
    digits: int,
    position: int,
    step: float,
    average: float,
    first: int,
    end: int,
) -> tuple[float, float, float]:
    """Sweep the states whose later open orders, q_2..q_L-1 as a number, are in `range(first, end)`."""
    stride = (len(row_starts) - 1) // digits
    means = np.empty(position + 1)
    least = np.inf
    most = -np.inf
    largest = 0.0
    for later in range(first, end):
        if row_starts[later + 1] == row_starts[later]:
            continue
        for pattern in range(later, digits * stride, stride):
            updated[row_starts[pattern] : row_starts[pattern + 1]] = np.inf

        for order in range(digits):
            row = row_starts[later * digits + order]
            length = row_starts[later * digits + order + 1] - row
            if length:
                means[length - 1] = values[row + length - 1]
            for arrival in range(length - 1, -1, -1):
                if arrival < digits:
                    _keep_least(means, arrival, length, order, updated, orders, row_starts[arrival * stride + later])
                if arrival:
                    _lower_arrival(means, values, row, length, arrival, at_least)

        for pattern in range(later, digits * stride, stride):
            row = row_starts[pattern]
            for stock in range(row_starts[pattern + 1] - row):
                updated[row + stock] += costs[stock]
            change = _update(values, updated, row, row_starts[pattern + 1], step, average)
            least = min(least, change[0])
            most = max(most, change[1])
            largest = max(largest, change[2])
    return least, most, largest


@compiled
def _minimise_single_row(
    values: Floats, at_least: Floats, costs: Floats, largest_order: int, lead_time: int, least: Floats, orders: Array
) -> None:
    """Set `least` to Th where the state is the stock alone. With a lead time of 1, the order is what arrives."""
    length = len(values)
    means = values.copy()
    least[:] = np.inf
    for arrival in range(length - 1, -1, -1):
        if lead_time and arrival <= largest_order:
            _keep_least(means, arrival, length, arrival, least, orders, 0)
        if arrival:
            _lower_arrival(means, values, 0, length, arrival, at_least)
    if lead_time:
        least += costs[:length]
        return
    means += costs[:length]
    for order in range(largest_order + 1):
        _keep_least(means, order, length, order, least, orders, 0)
