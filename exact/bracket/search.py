"""The solver's outer loop: improve both bounds on the points held, then add points where the doubt is."""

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
from stockgym.exact.bracket.fixed_point import settle_lower, settle_upper
from stockgym.exact.bracket.law import arrange
from stockgym.exact.bracket.layer import Layer, Survey
from stockgym.exact.observed import solve_observed
from stockgym.tables import Outcomes, Tables

MEMORY = 256 * 2**20
"""The most bytes that the corners may take, and the most that the search may add to them."""
SWEEP = 10**9
"""The most multiplications in one sweep over the corners, during which the clock cannot be watched."""
FEWEST, GROWTH, SHARE = 16, 0.25, 0.97
"""A round extends up to FEWEST branches, plus GROWTH per point held, but no more than carry SHARE of the doubt."""
DEEPER = 6
"""With what it adds beyond the new points, a round stops at this many times as many."""
PRECISION = 0.1
"""How closely a round settles the bounds, as a share of the bracket's width."""
PATIENCE = 30
"""How many rounds in a row may fail to narrow the bracket."""


@dataclass(frozen=True)
class Bracket:
    lower: float
    upper: float
    vectors: list[tuple[Ints, Floats]]
    """For each period, levels and their gamma vectors. Acting greedily on them is worth at least `lower`."""
    stopped: str | None
    """Why the search stopped short of the width asked for, if it did."""
    rounding: float
    seconds: float


def close_bracket(tables: Tables, gap: float, seconds: float = math.inf, beliefs: float = math.inf) -> Bracket:
    """Narrow the bracket to a relative width of `gap`, within `seconds` and about `beliefs` points besides corners."""
    _check_size(tables)
    _warm_up()
    return _Search(tables, seconds).run(gap, beliefs)


def _check_size(tables: Tables) -> None:
    (levels, size), outcomes = tables.reward.shape, tables.outcomes
    branches = np.bincount(outcomes.level, np.count_nonzero(outcomes.likelihood, axis=1) > 1).max()
    moves = np.bincount(np.unique(np.column_stack([outcomes.level, outcomes.move]), axis=0)[:, 0]).max()
    # A corner holds a belief, a vector, a belief after each move, and four numbers for each branch.
    needed = 8 * levels * size * (size * (2 + moves) + 4 * branches) * (tables.horizon or 1)
    sweep = levels * size * size * (size * moves + branches)
    if needed > MEMORY or sweep > SWEEP:
        need = f"{needed / 2**20:,.0f} MB to begin, and its limit is {MEMORY / 2**20:.0f} MB"
        if needed <= MEMORY:
            need = f"{sweep:.1e} multiplications for each sweep, and its limit is {SWEEP:.0e}"
        raise TooLargeError(
            f"the solver would need {need}; choose a smaller problem, or --method observed for one bound"
        )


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


class _Search:
    def __init__(self, tables: Tables, seconds: float) -> None:
        self.began = now()
        self.tables, self.deadline = tables, self.began + seconds
        law, (levels, size), periods = arrange(tables), tables.reward.shape, tables.horizon or 1
        observed = solve_observed(tables)
        laws = [law] * (periods - 1) + [arrange(tables, last_period=True) if tables.horizon else law]
        bounds = observed.by_level + observed.error
        self.layers = [Layer(*period, self.deadline) for period in zip(laws, bounds, strict=True)]
        for layer, after in pairwise(self.layers):
            layer.after = after
        like = np.arange(levels) * size + tables.prior.argmax()
        self.roots = self.layers[0].add(np.tile(tables.prior, (levels, 1)), like, np.zeros(levels))
        self.lower, self.upper, self.rounding = -math.inf, observed.start + observed.error, observed.error
        self.precision = 0.01 * float(abs(observed.by_stock).max())
        self.vectors: list[tuple[Ints, Floats]] = []
        self.found: dict[int, tuple[Survey, Any]] = {}
        """For each period, its last survey and the optimistic policy's chain."""
        self.stale = periods - 1
        """The last period that has new points. The bounds of later ones stand."""

    @property
    def beliefs(self) -> int:
        return sum(len(layer) - layer.corners for layer in self.layers)

    @property
    def nbytes(self) -> int:
        return sum(layer.nbytes for layer in self.layers)

    def run(self, gap: float, beliefs: float) -> Bracket:
        idle, most_bytes = 0, self.nbytes + MEMORY
        while True:
            before = self.upper - self.lower
            self.improve()
            width = self.upper - self.lower
            idle = 0 if width < before - self.rounding else idle + 1
            at_rounding = width <= 4 * self.rounding
            limits = {
                "the time limit": now() >= self.deadline,
                "the limit on beliefs": self.beliefs >= beliefs,
                "the memory limit": self.nbytes >= most_bytes,
                "the limit of its precision": at_rounding or idle >= PATIENCE,
            }
            # No relative width can be had around 0, and a gap of 0 asks for whatever rounding allows.
            closed = width <= gap * min(abs(self.lower), abs(self.upper))
            closed |= at_rounding and (gap == 0 or self.lower <= 0 <= self.upper)
            stopped = None if closed else next((name for name, reached in limits.items() if reached), None)
            if closed or stopped:
                return Bracket(self.lower, self.upper, self.vectors, stopped, self.rounding, now() - self.began)
            self.grow()

    def improve(self) -> None:
        """Improve both bounds on the points held, and keep the best certificate so far."""
        first, entry = self.layers[0], self.tables.entry[self.tables.start]
        if self.tables.horizon:
            for period in reversed(range(self.stale + 1)):
                self.found[period] = self.layers[period].back_up(np.arange(len(self.layers[period])))
        else:
            every = np.arange(len(first))
            first.remix(every)
            chain = settle_upper(first, self.precision)
            survey = first.survey(every)
            settle_lower(first, survey, self.precision)
            self.found[0] = survey, chain
        self.upper = min(self.upper, float((entry + first.points.upper[self.roots]).max()) + self.rounding)
        lower = float((entry[first.nodes.level] + first.nodes.vector @ self.tables.prior).max()) - self.rounding
        if lower > self.lower:
            self.lower, self.vectors = lower, [(layer.nodes.level, layer.nodes.vector.copy()) for layer in self.layers]
        self.precision = max(PRECISION * (self.upper - self.lower), self.rounding / 2)

    def grow(self) -> None:
        """Extend the branches with the most visits times doubt, then those of the new points that have as much."""
        surveys = self._follow_optimistic_policy()
        blame = np.concatenate([_blame(*pair).ravel() for pair in zip(self.layers, surveys, strict=True)])
        spend(work.CALL * len(self.layers) + work.WRITTEN * len(blame))
        blame = -np.sort(-blame[blame > 0])
        self.stale = 0
        if not len(blame):
            return
        most = FEWEST * len(self.layers) + int(GROWTH * self.beliefs)
        wanted = min(most, int(np.searchsorted(blame.cumsum(), SHARE * blame.sum())) + 1)
        least, budget = blame[wanted - 1], DEEPER * most

        # Walk forwards in time, through the points just added to each period and, once, through its old ones.
        layer, waiting = self.layers[0], []
        for period in count():
            if period < len(surveys):
                waiting.append(surveys[period])
            if not waiting or budget <= 0 or now() >= self.deadline:
                return
            survey, waiting = Survey(*map(np.concatenate, zip(*waiting, strict=True))), []
            row, branch = np.nonzero(_blame(layer, survey) >= least)
            if len(row):
                new = layer.extend(survey, row, branch)
                waiting.append(layer.after.back_up(new)[0])
                budget, self.stale = budget - len(new), period + 1
            layer = layer.after

    def _follow_optimistic_policy(self) -> list[Survey]:
        """Bring the flows up to date, and return each period's survey."""
        first = self.layers[0]
        start = np.zeros(len(first))
        start[self.roots[(self.tables.entry[self.tables.start] + first.points.upper[self.roots]).argmax()]] = 1
        if self.tables.horizon:
            first.flow = start
            for period, layer in enumerate(self.layers[:-1]):
                layer.after.flow = layer.flow @ self.found[period][1]
            return [self.found[period][0] for period in range(len(self.layers))]
        inflow = self.found[0][1].T
        # The flows only rank the doubts, so a few steps on from the last round's are enough.
        for _ in range(10 + min(int(0.25 / (1 - self.tables.discount)), 200)):
            first.flow = start + inflow @ first.flow
        return [first.survey(np.flatnonzero(first.flow))]


def _blame(layer: Layer, survey: Survey) -> Floats:
    return layer.flow[survey.which, None] * survey.doubt
