"""The solver's outer loop: improve both bounds on the points held, then add points where the gap arises."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import count, pairwise
from typing import Any

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import counting_work, now, spend
from stockgym.errors import TooLargeError
from stockgym.exact.bracket import work
from stockgym.exact.bracket.fixed_point import improve_controller, solve_upper
from stockgym.exact.bracket.law import make_law
from stockgym.exact.bracket.layer import Layer
from stockgym.exact.bracket.lower import Comparison
from stockgym.exact.observed import solve_observed
from stockgym.tables import Outcomes, Tables

MEMORY = 256 * 2**20
"""The most bytes that the corners may take, and the most that the search may add to them."""
MAX_SWEEP = 10**9
"""The most multiplications in one sweep over the corners, during which the clock cannot be watched."""

BASE_QUOTA = 16
GROWTH = 0.25
"""A round's quota of successors to expand is BASE_QUOTA for each period, plus GROWTH for each point held."""
PRIORITY_SHARE = 0.97
"""A round expands no more successors than carry this share of all priority."""
DEEPER = 6
"""A round also expands the successors of its new points, until it has added this many times its quota."""

FIRST_PRECISION = 0.01
"""How closely the first round solves for the bounds, as a share of the largest completely observed value."""
PRECISION = 0.1
"""How closely a later round solves for them, as a share of the bracket's width."""
PATIENCE = 30
"""How many rounds in a row may fail to narrow the bracket."""


@dataclass(frozen=True)
class Bracket:
    """Bounds on the optimum from the start state, and the alpha vectors that earn the lower one."""

    lower: float
    upper: float
    vectors: list[tuple[Ints, Floats]]
    """For each period, `level[vector]` and `alpha[vector, hidden]`. Acting greedily is worth at least `lower`."""
    stopped: str | None
    """Why the search stopped short of the width asked for, if it did."""
    rounding: float
    """How far each bound was moved outwards to allow for rounding."""
    seconds: float
    """The solver's own time, without compiling."""


def close_bracket(tables: Tables, gap: float, seconds: float = math.inf, beliefs: float = math.inf) -> Bracket:
    """Narrow a lower and an upper bound on the optimum of a partially observed problem.

    Args:
        tables: The problem.
        gap: The width at which to stop, as a share of the bound nearer to 0. With 0, it goes as far as rounding allows.
        seconds: A limit on the time.
        beliefs: A limit on the points besides corners, which the last round may overshoot.

    Raises:
        TooLargeError: If the corners alone would not fit.
    """
    _check_size(tables)
    _warm_up()
    return _Search(tables, seconds).run(gap, beliefs)


class _Search:
    """The state of one solve: a layer for each period, and the best bounds so far."""

    def __init__(self, tables: Tables, seconds: float) -> None:
        self.began = now()
        self.deadline = self.began + seconds
        self.tables = tables
        self.start_entry = tables.entry[tables.start]

        observed = solve_observed(tables)
        laws = [make_law(tables)] * (tables.horizon or 1)
        if tables.horizon:
            laws[-1] = make_law(tables, last_period=True)
        corner_bounds = observed.by_level + observed.error
        self.layers = [Layer(law, bounds, self.deadline) for law, bounds in zip(laws, corner_bounds, strict=True)]
        for layer, following in pairwise(self.layers):
            layer.next = following

        levels, size = tables.reward.shape
        likeliest_corners = np.arange(levels) * size + tables.prior.argmax()
        self.roots = self.layers[0].add_points(np.tile(tables.prior, (levels, 1)), likeliest_corners, np.zeros(levels))
        """[level]: the point that has the prior belief."""

        self.lower = -math.inf
        self.upper = observed.start + observed.error
        self.rounding = observed.error
        self.vectors: list[tuple[Ints, Floats]] = []
        self.tolerance = FIRST_PRECISION * float(abs(observed.by_stock).max())

        self.comparisons: dict[int, Comparison] = {}
        """With a horizon, each period's latest."""
        self.chains: dict[int, Any] = {}
        """Each period's discounted chain under the optimistic policy."""
        self.last_changed = len(self.layers) - 1
        """The last period that has new points. The bounds of later ones stand."""

    @property
    def beliefs(self) -> int:
        """How many points there are besides corners."""
        return sum(len(layer) - layer.corners for layer in self.layers)

    @property
    def nbytes(self) -> int:
        """The memory that all layers take."""
        return sum(layer.nbytes for layer in self.layers)

    def run(self, gap: float, beliefs: float) -> Bracket:
        """Run rounds until the bracket is narrow enough, or a limit is reached."""
        most_bytes = self.nbytes + MEMORY
        idle_rounds = 0
        while True:
            old_width = self.upper - self.lower
            self.improve_bounds()
            self.keep_best_bounds()
            width = self.upper - self.lower
            idle_rounds = 0 if width < old_width - self.rounding else idle_rounds + 1

            at_rounding = width <= 4 * self.rounding
            limits = {
                "the time limit": now() >= self.deadline,
                "the limit on beliefs": self.beliefs >= beliefs,
                "the memory limit": self.nbytes >= most_bytes,
                "the limit of its precision": at_rounding or idle_rounds >= PATIENCE,
            }
            if width <= gap * min(abs(self.lower), abs(self.upper)):
                return self.bracket(stopped=None)
            # No relative width can be had around 0, and a gap of 0 asks for whatever rounding allows.
            if at_rounding and (gap == 0 or self.lower <= 0 <= self.upper):
                return self.bracket(stopped=None)
            for limit, reached in limits.items():
                if reached:
                    return self.bracket(stopped=limit)

            self.tolerance = max(PRECISION * width, self.rounding / 2)
            self.add_points()

    def bracket(self, stopped: str | None) -> Bracket:
        """The result so far."""
        return Bracket(
            lower=self.lower,
            upper=self.upper,
            vectors=self.vectors,
            stopped=stopped,
            rounding=self.rounding,
            seconds=now() - self.began,
        )

    def improve_bounds(self) -> None:
        """Steps 1 and 2: improve the upper values and the controller, on the points held."""
        if self.tables.horizon:
            for period in reversed(range(self.last_changed + 1)):
                layer = self.layers[period]
                self.comparisons[period], self.chains[period] = layer.back_up(np.arange(len(layer)))
        else:
            layer = self.layers[0]
            every_point = np.arange(len(layer))
            layer.improve_mixes(every_point)
            self.chains[0] = solve_upper(layer, self.tolerance)
            improve_controller(layer, layer.compare_bounds(every_point), self.tolerance)

    def keep_best_bounds(self) -> None:
        """Read off both bounds at the start state, and keep each if it is the best so far."""
        upper = float(self.upper_by_first_level().max()) + self.rounding
        self.upper = min(self.upper, upper)

        nodes = self.layers[0].nodes
        node_values = self.start_entry[nodes.level] + nodes.alpha @ self.tables.prior
        lower = float(node_values.max()) - self.rounding
        if lower > self.lower:
            self.lower = lower
            self.vectors = [(layer.nodes.level, layer.nodes.alpha.copy()) for layer in self.layers]

    def upper_by_first_level(self) -> Floats:
        """[level]: an upper bound on the value of choosing it in the start state."""
        return np.asarray(self.start_entry + self.layers[0].points.upper[self.roots])

    def add_points(self) -> None:
        """Step 3: expand the successors of highest priority, then those of the new points that have as much."""
        self.update_occupancy()
        if self.tables.horizon:
            comparisons = [self.comparisons[period] for period in range(len(self.layers))]
        else:  # the controller has changed since the last comparison
            comparisons = [self.layers[0].compare_bounds(np.flatnonzero(self.layers[0].occupancy))]

        by_period = [_priority(layer, found).ravel() for layer, found in zip(self.layers, comparisons, strict=True)]
        priorities = np.concatenate(by_period)
        spend(work.CALL * len(self.layers) + work.WRITTEN * len(priorities))
        ranked = -np.sort(-priorities[priorities > 0])

        self.last_changed = 0
        if len(ranked):
            quota = BASE_QUOTA * len(self.layers) + int(GROWTH * self.beliefs)
            enough = int(np.searchsorted(ranked.cumsum(), PRIORITY_SHARE * ranked.sum())) + 1
            threshold = ranked[min(quota, enough) - 1]
            self.expand_above(threshold, comparisons, budget=DEEPER * quota)

    def expand_above(self, threshold: float, comparisons: list[Comparison], budget: int) -> None:
        """Expand the successors whose priority reaches `threshold`, breadth first, until about `budget` are added.

        It walks forwards in time, through the points just added to each period and, once, through its old ones. Each
        new point is backed up at once, which gives its own successors their priorities.
        """
        layer = self.layers[0]
        waiting: list[Comparison] = []
        for period in count():
            if period < len(comparisons):
                waiting.append(comparisons[period])
            if not waiting or budget <= 0 or now() >= self.deadline:
                return
            comparison = Comparison._make(np.concatenate(parts) for parts in zip(*waiting, strict=True))
            waiting = []
            row, branch = np.nonzero(_priority(layer, comparison) >= threshold)
            if len(row):
                new = layer.expand(comparison, row, branch)
                at_new_points, _ = layer.next.back_up(new)
                waiting.append(at_new_points)
                budget -= len(new)
                self.last_changed = period + 1
            layer = layer.next

    def update_occupancy(self) -> None:
        """Follow the optimistic policy from the start state, and set each point's discounted visits."""
        first = self.layers[0]
        start = np.zeros(len(first))
        start[self.roots[self.upper_by_first_level().argmax()]] = 1
        if self.tables.horizon:
            first.occupancy = start
            for period, layer in enumerate(self.layers[:-1]):
                layer.next.occupancy = layer.occupancy @ self.chains[period]
        else:
            # The visits only rank the successors, so a few steps on from the last round's are enough.
            steps = 10 + min(int(0.25 / (1 - self.tables.discount)), 200)
            inflow = self.chains[0].T
            for _ in range(steps):
                first.occupancy = start + inflow @ first.occupancy


def _priority(layer: Layer, comparison: Comparison) -> Floats:
    """[row, branch]: each successor's part in the width of the bracket, which is visits times residual."""
    return layer.occupancy[comparison.which, None] * comparison.residual


def _check_size(tables: Tables) -> None:
    """Refuse a problem whose corners take too much memory, or too long to sweep."""
    levels, size = tables.reward.shape
    outcomes = tables.outcomes
    is_branch = np.count_nonzero(outcomes.likelihood, axis=1) > 1
    branches = np.bincount(outcomes.level, is_branch).max()
    levels_and_moves = np.unique(np.column_stack([outcomes.level, outcomes.move]), axis=0)
    moves = np.bincount(levels_and_moves[:, 0]).max()

    # A corner holds a belief, a vector, a belief after each move, and four numbers for each branch.
    numbers = size * (2 + moves) + 4 * branches
    memory = 8 * levels * size * numbers * (tables.horizon or 1)
    sweep = levels * size * size * (size * moves + branches)
    if memory > MEMORY:
        need = f"{memory / 2**20:,.0f} MB to begin, and its limit is {MEMORY / 2**20:.0f} MB"
    elif sweep > MAX_SWEEP:
        need = f"{sweep:.1e} multiplications for each sweep, and its limit is {MAX_SWEEP:.0e}"
    else:
        return
    raise TooLargeError(f"the solver would need {need}; choose a smaller problem, or --method observed for one bound")


@cache
def _warm_up() -> None:
    """Compile or load the loops on a problem with one level, so that no solve is charged for that."""
    zero = np.zeros(1, np.int64)
    tables = Tables(
        entry=np.zeros((1, 1)),
        reward=np.ones((1, 2)),
        moves=np.eye(2)[None],
        outcomes=Outcomes(level=zero, move=zero, likelihood=np.ones((1, 2)), stock=zero),
        final=np.zeros(1),
        discount=0.5,
        horizon=None,
        start=0,
        prior=np.full(2, 0.5),
        actions=zero,
    )
    with counting_work():
        _Search(tables, math.inf).run(gap=1, beliefs=0)
