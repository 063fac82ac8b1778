"""The least long-run average cost, by relative value iteration on a table over the stock and the open orders.

With a stock x, open orders q_1..q_L-1 and a new order q_L, a sweep is (Zipkin 2008)

    h(x, q_1..q_L-1) <- cost(x) + min over q_L of E h(max(x - demand, 0) + q_1, q_2..q_L).

After a sweep that changed the values by d, the optimum lies within [min d, max d], and the greedy policy costs at most
the upper end (Odoni 1969).
"""

import math
import os
from dataclasses import replace

import numpy as np

from stockgym.clock import counts_work, now, spend
from stockgym.exact.pipeline.sweeps import sweep
from stockgym.exact.pipeline.table import Table, nominal_sweep_seconds, table_extent
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.exact.threads import solver_threads
from stockgym.models.lost_sales import LostSales
from stockgym.policy import FunctionPolicy

MAX_STATES = 400_000_000
"""The most in a table."""
STATE_BYTES = 18
MEMORY_SHARE = 0.5
"""The most of the machine's memory that a table may take."""
MAX_PATTERNS = 50_000_000
"""The most rows in a table. Each takes 8 bytes, and twice that while it is laid out."""
SMALL_ENTRIES = 40_000_000
"""A table with up to this many pairs of a state and an order is solved whenever it is of use."""
THREADED_FROM = 200_000
"""The fewest states that are worth several threads."""
STEP = 0.9
"""The share of a sweep's change that is made. Stopping short of 1 keeps a periodic chain from cycling."""
SWEEPS_FOR_EACH_PERIOD = 5
"""About how many sweeps close the bracket to 1e-4, for each period that an order takes to show."""
STOCKS_FOR_A_ROUNDING = 16
"""A sweep adds up a term for each stock. `ROUNDING` covers this many of them."""


def fits(model: LostSales) -> bool:
    """Whether the model's table is within the limits on memory."""
    extent = table_extent(model)
    return extent.patterns <= MAX_PATTERNS and extent.states <= min(MAX_STATES, usable_bytes() / STATE_BYTES)


def usable_bytes() -> float:
    """The most memory that a table may take."""
    if not hasattr(os, "sysconf"):
        return math.inf
    return MEMORY_SHARE * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def is_small(model: LostSales) -> bool:
    """Whether the model's table is solved in a few seconds."""
    extent = table_extent(model)
    return max(extent.patterns, extent.entries) <= SMALL_ENTRIES


def expected_seconds(model: LostSales) -> float:
    """About how long `iterate_values` takes, on the clock of `stockgym.clock`. Infinite if the table does not fit."""
    if not fits(model):
        return math.inf
    work = SWEEPS_FOR_EACH_PERIOD * (model.lead_time + 1) * nominal_sweep_seconds(table_extent(model))
    return work if counts_work() else work / solver_threads()


def iterate_values(model: LostSales, gap: float, seconds: float) -> tuple[Solution, Table]:
    """Bracket the least average cost by relative value iteration.

    Args:
        model: A problem that `fits`.
        gap: The relative width at which to stop.
        seconds: When to stop in any case, after at least one sweep.

    Returns:
        The solution, in costs; and the relative values h.
    """
    began = now()
    extent = table_extent(model)
    row_starts = extent.row_starts()
    states = int(row_starts[-1])
    table = Table(model, extent, row_starts, values=np.zeros(states), orders=np.zeros(states, np.int16))
    updated = np.empty(states)
    threads = solver_threads() if states >= THREADED_FROM else 1
    sweep_seconds = nominal_sweep_seconds(extent)
    largest_cost = float(model.costs[: extent.position + 1].max())

    average = 0.0
    while True:
        change = sweep(table, updated, STEP, average, threads)
        spend(sweep_seconds)
        rounding = ROUNDING * (change.largest_value + largest_cost) * (1 + extent.position // STOCKS_FOR_A_ROUNDING)
        closed = change.most - change.least <= max(gap * change.least, 4 * rounding)
        if closed or now() >= began + seconds:
            break
        average += (updated[0] - table.values[0]) / STEP  # Th - h at the start, which keeps the values near 0
        spare = table.values
        table = replace(table, values=updated)
        updated = spare

    policy = FunctionPolicy(table.greedy)
    policy.observation_space = model.observation_space
    solution = Solution(
        lower=change.least - rounding,
        upper=change.most + rounding,
        policy=policy,
        seconds=now() - began,
        stopped=None if closed else "the time limit",
        rounding=rounding,
        sense="cost",
    )
    return solution, table


def with_lead_time(model: LostSales, lead_time: int) -> LostSales:
    """The model with a lead time that is no longer, and the same limits. Its optimum is no higher.

    With a shorter lead time, one can copy any policy by placing each order that much later. The position is then never
    higher, so the limit on it may stay, as may that on orders.
    """
    return model.replace(lead_time=lead_time, max_position=model.position_cap)


def bound_by_shorter_lead_time(model: LostSales, gap: float, seconds: float) -> float:
    """A lower bound on the least average cost: the optimum at the longest lead time that the seconds allow.

    Args:
        model: A problem with a lead time, whose own table need not fit.
        gap: The relative width at which the shorter problem counts as solved.
        seconds: When to stop in any case.
    """
    shorter = with_lead_time(model, 1)
    while shorter.lead_time < model.lead_time:
        longer = with_lead_time(model, shorter.lead_time + 1)
        if expected_seconds(longer) > seconds:
            break
        shorter = longer
    return iterate_values(shorter, gap, seconds)[0].lower or 0.0
