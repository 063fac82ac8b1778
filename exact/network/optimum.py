"""The least long-run average cost of a small network, by relative value iteration.

After a backup that changed the values by d, the table's optimum lies within [min d, max d] (Odoni, 1969).

The model has no limit on stock or backlog, and a table must. So it is solved again with every cut wider, until that no
longer moves the optimum. A rare, large demand could fall beyond both cuts alike, so the optimum must also stay where it
is when backlog beyond the cut is charged dearly. The larger move, doubled, is added to both ends. That shows that the
cuts do not matter, and does not prove it. With lost sales the upper end is certain: cuts only bar some policies.
"""

import math
from itertools import count
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import now, spend
from stockgym.exact.network.balance import rounding
from stockgym.exact.network.layout import Layout, cuts_around
from stockgym.exact.network.stages import GreedyPolicy, Stages, nominal_backup_seconds
from stockgym.models.network import Network
from stockgym.policy import Policy

MAX_NUMBERS = 2**28
"""The most in all the copies of a table that are held at once."""
MAX_AXES = 24
SPARE_COPIES = 6
UNMOVED = 1e-4
"""A widening that moves the optimum by more than this share shows that the cuts still matter."""
FEWEST_TABLES = 3
"""With backlog, it takes about this many to show that."""
FINEST_GAP = 1e-10
ITERATION_SHARE = 1 / 32
ROUNDING = 1e-13
"""In a backup, as a share of the largest value."""
STEP = 0.9
"""The share of a backup's change that is made. Stopping short of 1 keeps a periodic chain from cycling."""
BACKUPS_FOR_EACH_PERIOD = 8
"""About how many a table needs, for each period that a decision takes to show."""


class Tabulated(NamedTuple):
    """What the tables say of the optimum. An end is None if they do not vouch for it."""

    lower: float | None
    upper: float | None
    policy: Policy


class _Solved(NamedTuple):
    """One table's optimum."""

    lower: float
    upper: float
    stages: Stages
    values: Floats

    def distance_to(self, other: "_Solved") -> float:
        """The most by which the two optima can differ."""
        return max(self.upper - other.lower, other.upper - self.lower)


def expected_seconds(model: Network, levels: Ints, widenings: int) -> float:
    """About how long one table takes. Infinite if it does not fit."""
    layout = Layout(model, cuts_around(model, levels, widenings))
    numbers = max(layout.size, max(layout.shape) ** 2) * (model.tree.size + SPARE_COPIES)
    if len(layout.shape) > MAX_AXES or numbers > MAX_NUMBERS:
        return math.inf
    return BACKUPS_FOR_EACH_PERIOD * (model.total_lead_time + 1) * nominal_backup_seconds(layout)


def fits(model: Network, levels: Ints) -> bool:
    """Whether the tables that could show anything are within the limits on memory."""
    return _least_seconds(model, levels) < math.inf


def _least_seconds(model: Network, levels: Ints) -> float:
    tables = 1 if model.lost_sales else FEWEST_TABLES
    return sum(expected_seconds(model, levels, widenings) for widenings in range(tables))


def tabulate(model: Network, levels: Ints, gap: float, seconds: float) -> Tabulated | None:
    """Solve ever wider tables, until the bracket is within `gap`, or the next would not end within the seconds.

    Args:
        model: The network.
        levels: Echelon levels near the best, around which the first table is cut.
        gap: The relative width to reach.
        seconds: On the clock of `stockgym.clock`.

    Returns:
        None if there is not even time for the tables that could show anything.
    """
    deadline = now() + seconds
    if _least_seconds(model, levels) > seconds:
        return None
    gap = float(np.clip(gap, FINEST_GAP, UNMOVED))
    last = _iterate(Stages(Layout(model, cuts_around(model, levels, 0))), gap, deadline)
    lower = None
    upper = None
    for widenings in count(1):
        if expected_seconds(model, levels, widenings) > deadline - now():
            break
        layout = Layout(model, cuts_around(model, levels, widenings))
        wider = _iterate(Stages(layout), gap, deadline)
        tolerance = UNMOVED * wider.upper + rounding(model)
        moved = wider.distance_to(last)
        if moved <= tolerance and not model.lost_sales:
            moved = max(
                moved, wider.distance_to(_iterate(Stages(layout, charges_cuts=True), gap, deadline, wider.values))
            )
        if moved > tolerance and now() >= deadline:  # It was cut short, so the last table is the better one.
            break
        last = wider
        lower = wider.lower - 2 * moved if moved <= tolerance else None
        upper = wider.upper + (0 if model.lost_sales else 2 * moved)
        if lower is not None and upper - lower <= gap * lower + rounding(model):
            break
    policy = GreedyPolicy(last.stages, last.values)
    if model.lost_sales:
        return Tabulated(lower, last.upper, policy)
    return Tabulated(lower, None if lower is None else upper, policy)


def _iterate(stages: Stages, gap: float, deadline: float, values: Floats | None = None) -> _Solved:
    """Iterate from some values, or from 0, to a small part of the `gap` that the whole bracket may have."""
    layout = stages.layout
    values = np.zeros(layout.shape) if values is None else values
    while True:
        change = stages.backup(values) - values
        spend(nominal_backup_seconds(layout))
        noise = ROUNDING * float(abs(values).max())
        lower = float(change.min(where=stages.is_valid, initial=np.inf)) - noise
        upper = float(change.max(where=stages.is_valid, initial=0)) + noise
        wanted = ITERATION_SHARE * (gap * upper + rounding(layout.model))
        if upper - lower <= max(wanted, 4 * noise) or now() >= deadline:
            return _Solved(lower=lower, upper=upper, stages=stages, values=values)
        values = values + STEP * (change - change.flat[0]) * stages.is_valid
