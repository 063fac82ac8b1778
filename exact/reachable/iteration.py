"""The optimal values on a `Table`, with bounds that hold wherever the iteration stops.

With the Bellman operator

    (T v)(s) = max over a of reward(s, a) + discount * E[v(next state)]

and d = T v - v for any v, the discounted optimum lies within T v + discount / (1 - discount) * [min d, max d]
(MacQueen), and the best long-run average within [min d, max d] (Odoni). The greedy policy reaches the lower end. So v
may come from anywhere. Here it comes from modified policy iteration: after each backup over all actions, the greedy
policy alone is followed for some sweeps, which cost far less. A horizon is solved by backward induction.
"""

import math
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.clock import now, spend
from stockgym.compiled import compiled
from stockgym.errors import TooLargeError
from stockgym.exact.reachable.listing import Table
from stockgym.exact.solution import ROUNDING, total_weight

TIME_LIMIT = "the time limit"
UNEVEN = "a long-run average that differs between states"
FINE_GAP = 1e-10
POLISH_SECONDS = 1
"""Once the width that was asked for is reached, it goes on to `FINE_GAP` for this long, or for as long again."""
DAMPED_STEP = 0.9
"""Near a discount of 1, stopping short of a full step keeps a periodic chain from cycling."""
ROUND_ENTRIES = 2**21
"""The sweeps between two backups may read this many entries, or more if a backup does."""
PATIENCE = 50
"""After this many backups without progress, the sweeps are left out: for an average, they need not converge."""
MAX_VALUES = 2**26
"""States, times the periods of a horizon."""
CALL_SECONDS = 5e-5
ENTRY_SECONDS = 1.5e-9
"""Nominal seconds: for a backup or a run of sweeps, and for each entry of the table that they read."""


class Values(NamedTuple):
    """Bounds on the optimum from the start, in profits, and what they came from."""

    lower: float
    """The policy in `choices` earns at least this."""
    upper: float
    rounding: float
    """How far each bound was moved outwards."""
    values: list[Floats]
    """`[state]`, for each period of a horizon and its own states, or just once. For an average, relative values."""
    choices: list[Array]
    """The greedy actions, in the same form."""
    stopped: str | None


def iterate(table: Table, discount: float, gap: float, deadline: float) -> Values:
    """The optimum without a horizon: discounted, or at a discount of 1 the long-run average.

    Args:
        table: The problem.
        discount: From 0 to 1.
        gap: The relative width to reach.
        deadline: On `clock.now`.
    """
    states, actions, shocks = table.following.shape
    began = now()
    step = DAMPED_STEP if discount > 0.99 else 1.0
    most_sweeps = max(4 * actions, ROUND_ENTRIES // (states * shocks))
    values = np.zeros(states)
    change = np.full(states, np.inf)
    sweeps = 2
    idle = 0
    best = None
    closed_at = None
    while True:
        backed_up, choices = backup(table, slice(0, states), values, discount)
        last_change = change
        change = backed_up - values
        found = _bounds(table, discount, backed_up, change, choices)
        is_better = best is None or found.upper - found.lower < best.upper - best.lower
        best = found if best is None or is_better else best
        idle = 0 if is_better else idle + 1

        width = best.upper - best.lower
        size = min(abs(best.lower), abs(best.upper))
        if width <= max(min(gap, FINE_GAP) * size, 4 * best.rounding):
            return best
        if closed_at is None and width <= gap * size:
            closed_at = now()
        if closed_at is not None and now() > min(closed_at + max(closed_at - began, POLISH_SECONDS), deadline):
            return best
        if discount == 1 and not sweeps and abs(change - last_change).max() <= found.rounding:
            return best if closed_at else found._replace(stopped=UNEVEN)
        if now() >= deadline:
            return best._replace(stopped=None if closed_at else TIME_LIMIT)

        values += step * change
        sweeps = 0 if discount == 1 and idle >= PATIENCE else min(2 * sweeps, most_sweeps)
        if sweeps:
            every = np.arange(states)
            rewards = table.rewards[every, choices]
            following = table.following[every, choices]
            _follow(rewards, following, table.probabilities, discount, step, values, sweeps)
            spend(CALL_SECONDS + ENTRY_SECONDS * sweeps * following.size)
        values -= values[0]  # the bounds do not change, and the values stay small


def _bounds(table: Table, discount: float, backed_up: Floats, change: Floats, choices: Array) -> Values:
    """MacQueen's or Odoni's, from one backup."""
    least = float(change.min())
    most = float(change.max())
    rounding = _rounding(table, abs(backed_up).max() + abs(change).max())
    if discount == 1:
        return Values(least - rounding, most + rounding, rounding, [backed_up], [choices], stopped=None)
    later = discount / (1 - discount)
    start = float(table.start @ backed_up[: len(table.start)])
    rounding /= 1 - discount
    return Values(
        lower=start + later * least - rounding,
        upper=start + later * most + rounding,
        rounding=rounding,
        values=[backed_up + later * (least + most) / 2],
        choices=[choices],
        stopped=None,
    )


def _rounding(table: Table, largest_value: float) -> float:
    """The allowance for one backup. A longer sum gets more."""
    return float(ROUNDING * largest_value * (1 + len(table.probabilities) / 50))


def induct(table: Table, periods: list[slice], discount: float, deadline: float) -> Values:
    """The optimum over a horizon, where `periods` has the states of each period.

    If the deadline comes first, the earlier periods get the myopic policy, and the bounds are loose.
    """
    if sum(states.stop - states.start for states in periods) > MAX_VALUES:
        raise TooLargeError(f"its states in all periods are more than {MAX_VALUES:,}; give a shorter horizon")
    later = np.zeros(len(table.rewards))
    values: list[Floats] = []
    choices: list[Array] = []
    for states in reversed(periods):
        if values and now() >= deadline:
            break
        best, chosen = backup(table, states, later, discount)
        later[states] = best
        values.insert(0, best)
        choices.insert(0, chosen)

    largest = max(abs(own).max() for own in values)
    rounding = _rounding(table, largest) * total_weight(discount, len(periods))
    left = periods[: len(periods) - len(values)]
    if not left:
        start = float(table.start @ values[0][: len(table.start)])
        return Values(start - rounding, start + rounding, rounding, values, choices, stopped=None)

    myopic = table.rewards.argmax(axis=1)
    earned = table.rewards.max(axis=1)
    weight = total_weight(discount, len(left))
    rounding += _rounding(table, abs(earned).max()) * weight
    return Values(
        lower=float(weight * earned.min() + discount ** len(left) * values[0].min() - rounding),
        upper=float(weight * earned.max() + discount ** len(left) * values[0].max() + rounding),
        rounding=rounding,
        values=[earned[states] for states in left] + values,
        choices=[myopic[states] for states in left] + choices,
        stopped=TIME_LIMIT,
    )


def backup(table: Table, states: slice, later: Floats, discount: float) -> tuple[Floats, Array]:
    """T `later` on some states, and the first action that reaches it in each."""
    following = table.following[states]
    spend(CALL_SECONDS + ENTRY_SECONDS * following.size)
    return _backup(table.rewards[states], following, table.probabilities, float(discount), later)


@compiled
def _backup(
    rewards: Floats, following: Array, probabilities: Floats, discount: float, later: Floats
) -> tuple[Floats, Array]:
    states, actions, shocks = following.shape
    best = np.empty(states)
    choices = np.empty(states, np.int32)
    for state in range(states):
        best[state] = -math.inf
        for action in range(actions):
            expected = 0.0
            for shock in range(shocks):
                expected += probabilities[shock] * later[np.uint32(following[state, action, shock])]
            worth = rewards[state, action] + discount * expected
            if worth > best[state]:
                best[state] = worth
                choices[state] = action
    return best, choices


@compiled
def _follow(
    rewards: Floats, following: Array, probabilities: Floats, discount: float, step: float, values: Floats, sweeps: int
) -> None:
    """Move `values` towards those of one policy, in place. `following` is `[state, shock]`."""
    states, shocks = following.shape
    change = np.empty(states)
    for _ in range(sweeps):
        for state in range(states):
            expected = 0.0
            for shock in range(shocks):
                expected += probabilities[shock] * values[np.uint32(following[state, shock])]
            change[state] = rewards[state] + discount * expected - values[state]
        for state in range(states):
            values[state] += step * (change[state] - change[0])
