"""The optimum of a `Table`, by value iteration, with bounds that hold wherever it stops.

For any values v, let d = T v - v. The best long-run average lies within [min d, max d] (Odoni 1969), and the discounted
optimum within T v + discount / (1 - discount) * [min d, max d] (MacQueen 1966). The policy that is greedy for v reaches
the lower end.
"""

import math
from functools import cache

import numpy as np

from stockgym.clock import now, spend
from stockgym.exact.perishable.table import Greedy, Table
from stockgym.exact.pipeline.optimum import usable_bytes
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.exact.threads import solver_threads
from stockgym.policy import Policy

MAX_STATES = 250_000_000
STATE_BYTES = 48
MAX_SWEEP_SECONDS = 120
"""The most nominal work in one sweep, which cannot be cut short."""
QUICK_SWEEP_SECONDS = 0.3
FEWEST_SWEEPS = 10
"""Fewer give a bracket that is of little use."""
RELAXED_ROUNDING = 1e-11
"""The allowance for rounding in a relaxed optimum, as a share of the largest value."""
THREADED_FROM = 0.005
"""The fewest nominal seconds in a sweep that are worth several threads."""
STEP = 0.9
"""The share of a sweep's change that is made. Stopping short of 1 keeps a periodic chain from cycling."""
UNITS_FOR_A_ROUNDING = 16
"""A sweep adds up a term for each unit on hand. `ROUNDING` covers this many of them."""


def why_too_large(table: Table) -> str | None:
    """In words, the limit that the table is past; or None if it can be solved."""
    grid = table.grid
    most = int(min(MAX_STATES, usable_bytes() / STATE_BYTES))
    if grid.states > most:
        states = f"{grid.states:,}" if grid.states < 10**15 else f"about 10^{math.log10(grid.states):.0f}"
        return f"the limit of {most:,} states, since its table has {states}"
    if table.sweep_seconds(grid) > MAX_SWEEP_SECONDS:
        return f"the limit on one sweep, since its table has {grid.states:,} states with {grid.actions:,} actions each"
    return None


def why_too_slow(table: Table, seconds: float) -> str | None:
    """In words, why the seconds are too few for a table to be of use; or None if they are enough."""
    needed = FEWEST_SWEEPS * table.sweep_seconds(table.grid)
    if needed <= seconds:
        return None
    return (
        f"the time limit, since its table has {table.grid.states:,} states; give at least {math.ceil(needed)} seconds"
    )


def is_quick(table: Table) -> bool:
    """Whether the table is solved in a few seconds."""
    return why_too_large(table) is None and table.sweep_seconds(table.grid) <= QUICK_SWEEP_SECONDS


def relaxed_solution(table: Table, policy: Policy, reason: str) -> Solution:
    """An upper bound on the profit that needs no table. It vouches for no `policy`, and stopped for this `reason`."""
    began = now()
    rounding = _relaxed_rounding(table)
    upper = table.relaxed_optimum() + rounding
    return Solution(lower=None, upper=upper, policy=policy, seconds=now() - began, stopped=reason, rounding=rounding)


def _relaxed_rounding(table: Table) -> float:
    discount = table.model.discount
    return RELAXED_ROUNDING * table.largest_reward() * (1 if discount == 1 else 1 / (1 - discount))


def iterate_values(table: Table, gap: float, seconds: float) -> Solution:
    """Bracket the optimum from an empty start, as a profit. The solution's policy is a `Greedy`.

    Args:
        table: One that is not too large.
        gap: The relative width at which to stop.
        seconds: When to stop in any case, after at least one sweep.
    """
    discount = table.model.discount
    _load_loops(type(table))
    began = now()
    sweep_seconds = table.sweep_seconds(table.grid)
    threads = solver_threads() if sweep_seconds >= THREADED_FROM else 1
    rewards = table.stock_rewards()
    largest_reward = float(abs(rewards).max() + table.order_costs.max())
    terms = 1 + table.model.life * sum(table.grid.caps) / UNITS_FOR_A_ROUNDING
    values = np.zeros(table.grid.states)

    while True:
        change = table.later_values(values, threads)
        change += rewards
        change -= values
        spend(sweep_seconds)
        lower = float(change.min())
        upper = float(change.max())
        middle = (lower + upper) / 2
        rounding = ROUNDING * terms * (float(max(values.max(), -values.min())) + largest_reward)
        if discount < 1:  # The start's own value is kept at 0, so T v there is its change.
            lower = float(change[0]) + discount / (1 - discount) * lower
            upper = float(change[0]) + discount / (1 - discount) * upper
            rounding /= 1 - discount
        is_closed = upper - lower <= max(gap * min(abs(lower), abs(upper)) - 2 * rounding, 4 * rounding)
        if is_closed or now() >= began + seconds:
            break
        change -= change[0]
        change *= STEP
        values += change

    if discount < 1:
        values += middle / (1 - discount)
    return Solution(
        lower=lower - rounding,
        upper=min(upper + rounding, table.relaxed_optimum() + _relaxed_rounding(table)),
        policy=Greedy(table, values),
        seconds=now() - began,
        stopped=None if is_closed else "the time limit",
        rounding=rounding,
    )


@cache
def _load_loops(kind: type[Table]) -> None:
    """Sweep a tiny table, so that compiling is not counted as solving."""
    table = kind(kind.model_class(life=1))
    table.later_values(np.zeros(table.grid.states), threads=1)
