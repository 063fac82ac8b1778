"""The tours and loads that are best on average over some scenarios, with each scenario's stocks as the recourse.

The *extensive* form holds every scenario in one program. The *L-shaped* method holds only the mean scenario, whose cost
bounds the mean cost, and learns the rest as cuts from one small program for each. Both are solved by the same branch
and cut, which adds the cuts against subtours too.
"""

import time
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InfeasibleError, TooLargeError
from stockgym.exact.routing.branching import WHOLE, Tree
from stockgym.exact.routing.stocks import Stocks
from stockgym.routing.program import Program
from stockgym.routing.tour_columns import TourColumns

Cuts = Literal["single", "multi"]

MAX_COLUMNS = 400_000
TOLERANCE = 1e-7
"""HiGHS's, as a share of the cost. Both ends are moved outwards by it."""
MAX_ROUNDS = 2000
"""Of cuts at one node."""
TAILING = 0.02
"""Cutting goes on while a round closes this share of what is left to the cutoff."""
POOL = 250
"""Beyond this many cuts, those that do not bind are dropped."""


class Candidate(NamedTuple):
    cost: float
    tours: list[Ints]
    """From the depot."""
    loads: Floats

    @property
    def rounding(self) -> float:
        return TOLERANCE * max(abs(self.cost), 1)


@dataclass(frozen=True)
class Planned:
    lower: float
    best: Candidate
    stopped: str | None
    cuts: int
    """How many the L-shaped method added."""


def columns_needed(stocks: Stocks, scenarios: int) -> int:
    model = stocks.model
    each = model.size * (2 if model.transshipment_costs is None else model.size + 3)
    return model.horizon * (model.size * (model.size + 5) // 2 + scenarios * each)


class _Recourse:
    """One scenario's program. Its cost is convex in the loads and visits, with the reduced costs as a slope."""

    def __init__(self, stocks: Stocks, demand: Floats) -> None:
        self.plain, self.elastic = Program(), Program()
        for program, weight in ((self.plain, 1), (self.elastic, 0)):
            self.given = program.columns((2, *demand.shape))
            stocks.add(program, demand, self.given[0], self.given[1], weight)
        self.elastic.allow_violations()

    def __call__(self, given: Floats) -> tuple[bool, float, Floats]:
        """Whether it is feasible; its cost, or else its least violation; and the slope of that."""
        for program in (self.plain, self.elastic):
            program.bound(self.given, given, given)
            value, solution = program.run()
            if solution is not None:
                break
        return program is self.plain, value, program.reduced_costs()[self.given]


class Planner:
    def __init__(self, stocks: Stocks, demands: Floats, chances: Floats, cuts: Cuts | None = None) -> None:
        """With `cuts`, by the L-shaped method."""
        if (needed := columns_needed(stocks, len(demands))) > MAX_COLUMNS:
            raise TooLargeError(
                f"the program would have {needed:,} columns, and the limit is {MAX_COLUMNS:,}; give fewer customers,"
                " periods or scenarios"
            )
        self.model = model = stocks.model
        self.program = program = Program(tolerance=1e-9 if cuts else 1e-7)
        self.tours = [TourColumns(program, model.distance) for _ in range(model.horizon)]
        self.visit = np.array([tour.visit[1:] for tour in self.tours])
        self.load = program.columns(self.visit.shape, model.depot_charges.load)
        program.constant = model.depot_charges.constant
        for t, tour in enumerate(self.tours):
            program.row(-np.inf, 0, (1, self.load[t]), (-model.vehicle, tour.visit[0]))
            program.row(-np.inf, model.data.depot.stock + model.production[: t + 1].sum(), (1, self.load[: t + 1]))

        self.chances, self.recourses, self.cuts = chances, list[_Recourse](), 0
        if cuts is None:
            for demand, chance in zip(demands, chances, strict=True):
                stocks.add(program, demand, self.load, self.visit, chance)
        else:
            self.recourses = [_Recourse(stocks, demand) for demand in demands]
            # Each estimate stands for a group of scenarios, and holds their costs times their chances.
            self.groups = np.eye(len(demands)) if cuts == "multi" else np.ones((1, len(demands)))
            self.estimate = program.columns((len(self.groups),), 1)
            mean = stocks.add(program, np.tensordot(chances, demands, 1), self.load, self.visit, 0)
            program.row(-np.inf, 0, *mean, (-1, self.estimate))
        self.best: Candidate | None = None
        self.tried: set[bytes] = set()
        self.gap, self.fixed_rows = 0.0, program.rows

    def restrict(self, demand: Floats) -> None:
        """Inequalities 19 and 20: the vehicle brings all nominal demand, and no load exceeds what is to come."""
        to_come = demand[::-1].cumsum(axis=0)[::-1]
        for n, needed in enumerate(to_come[0] - self.model.data.column("stock")):
            self.program.row(needed, np.inf, (1, self.load[:, n]))
            for load, visit, most in zip(self.load[:, n], self.visit[:, n], to_come[:, n], strict=True):
                self.program.row(-np.inf, 0, (1, load), (-most, visit))
        self.fixed_rows = self.program.rows

    def solve(self, gap: float, deadline: float) -> Planned:
        """Stops when (upper - lower) / (1 + |lower|) is within `gap`."""
        self.gap = max(gap, TOLERANCE)
        self.consider(np.ones(self.visit.shape, bool), deadline)
        if self.best is None:
            raise InfeasibleError("this instance is infeasible: no loads meet all demand within the capacities")
        self.consider(np.zeros(self.visit.shape, bool), deadline)
        tiers = [np.array([tour.visit[0] for tour in self.tours]), self.visit.ravel()]
        tiers.append(np.concatenate([tour.edge for tour in self.tours]))
        most = np.concatenate([np.ones(self.visit.size + len(self.tours)), *(tour.most for tour in self.tours)])
        lower = min(Tree(self, tiers, most, self.model.depot_charges.least).search(deadline), self.best.cost)
        limit = "the time limit" if time.perf_counter() >= deadline else "the limit of its precision"
        stopped = None if lower >= self.cutoff() - self.best.rounding else limit
        return Planned(lower - self.best.rounding, self.best, stopped, self.cuts)

    def cutoff(self) -> float:
        return np.inf if self.best is None else self.best.cost - self.gap / (1 + self.gap) * (1 + abs(self.best.cost))

    def guess(self, solution: Floats, deadline: float) -> None:
        for least in (0.5, 0.2):
            self.consider(solution[self.visit] > least, deadline)

    def consider(self, visited: Array, deadline: float) -> None:
        """Find short tours through these customers, and the best loads for them. The best plan so far is kept."""
        if visited.tobytes() not in self.tried and not (self.best and time.perf_counter() >= deadline):
            self.tried.add(visited.tobytes())
            self.price([self.model.tour(row)[0] for row in visited], deadline)

    def price(self, tours: list[Ints], deadline: float) -> None:
        for columns, tour in zip(self.tours, tours, strict=True):
            columns.fix(tour)
        self.relax(self.visit[:0], deadline)

    def relax(self, whole: Ints, deadline: float) -> tuple[float, Floats | None]:
        """Cut until no cut is found. While some of `whole` are not, stop when cuts no longer raise the bound much."""
        program, last = self.program, -np.inf
        for _ in range(MAX_ROUNDS):
            value, solution = program.run(deadline if self.best else np.inf, self.cutoff())
            if solution is None or value >= self.cutoff():
                return max(value, last), None
            settled = (abs(solution[whole] - solution[whole].round()) <= WHOLE).all()
            if not settled and value - last < TAILING * (self.cutoff() - value):
                return value, solution
            if program.rows > self.fixed_rows + POOL:
                program.drop_slack_rows(self.fixed_rows)
            rows, last = program.rows, value
            underrated = self._cut(solution)
            if settled and underrated is not None:
                self._keep(value + underrated, solution)
            if program.rows == rows:
                return value, solution
        return last, None

    def _keep(self, cost: float, solution: Floats) -> None:
        tours = [tour for columns in self.tours if (tour := columns.read(solution)) is not None]
        if len(tours) == len(self.tours) and (self.best is None or cost < self.best.cost):
            self.best = Candidate(cost, tours, solution[self.load].clip(min=0))

    def _cut(self, solution: Floats) -> float | None:
        """Add the cuts that it violates. Returns how far its estimates fall short; None if a scenario is infeasible."""
        for tour, load in zip(self.tours, self.load, strict=True):
            tour.cut_subtours(solution)
            tour.cut_overloads(solution, load, self.model.vehicle or 1)
        if not self.recourses:
            return 0.0
        columns, rows = np.array([self.load, self.visit]), self.program.rows
        given = solution[columns]
        feasible, values, slopes = map(np.array, zip(*(recourse(given) for recourse in self.recourses), strict=True))
        for violation, slope in zip(values[~feasible], slopes[~feasible], strict=True):
            self.program.row(-np.inf, np.vdot(slope, given) - violation, (slope, columns))
        for group, estimate in zip(self.groups * self.chances, self.estimate, strict=True):
            cost, slope = group @ values, np.tensordot(group, slopes, 1)
            if feasible[group > 0].all() and cost - solution[estimate] > TOLERANCE / 10 * max(cost, 1):
                self.program.row(-np.inf, np.vdot(slope, given) - cost, (slope, columns), (-1, estimate))
        self.cuts += self.program.rows - rows
        return float(self.chances @ values - solution[self.estimate].sum()) if feasible.all() else None
