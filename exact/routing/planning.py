"""The tours and loads that are best on average over some scenarios, with each scenario's stocks as the recourse.

The *extensive* form holds every scenario in one program. The *L-shaped* method holds only the mean scenario, whose cost
bounds the mean cost, and learns the rest as cuts from one small program for each. Both are solved by the same branch
and cut, which adds the cuts against subtours too.

Nothing is taken on HiGHS's word. Bounds and cuts come from `Program`'s proven bounds, and a plan's cost from `audit`.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from stockgym import clock
from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InfeasibleError, TooLargeError
from stockgym.exact.routing.audit import Recourse, audited_cost
from stockgym.exact.routing.branching import WHOLE, Tree
from stockgym.exact.routing.limits import STOP_WORK, TIME_LIMIT, OutOfTimeError, check_time
from stockgym.exact.routing.stocks import Stocks, Units
from stockgym.routing.program import Program
from stockgym.routing.tour import length, short_tour
from stockgym.routing.tour_columns import TourColumns

Cuts = Literal["single", "multi"]

MAX_COLUMNS = 400_000
TOLERANCE = 1e-7
"""The share of the cost by which both ends are moved outwards, since a plan meets its limits only to rounding."""
FEASIBILITY = 1e-9
"""By how many units HiGHS may miss a row."""
CRUMB = 1e-8
"""A load below this many units is rounding, and is left out."""
MAX_ROUNDS = 2000
"""Of cuts at one node."""
TAILING = 0.02
"""Cutting goes on while a round closes this share of what is left to the cutoff."""
POOL = 250
"""Beyond this many cuts, those that do not bind are dropped."""
CUT_WORK, CUT_WORK_BY_NODES = 2e-4, 1e-8
"""Nominal seconds to look for one tour's cuts: a fixed part, and one times the cube of the number of nodes."""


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
    best: Candidate | None
    """None if it stopped before it had a plan."""
    stopped: str | None
    cuts: int
    """How many the L-shaped method added."""

    @property
    def upper(self) -> float:
        return np.inf if self.best is None else self.best.cost + self.best.rounding


def columns_needed(stocks: Stocks, scenarios: int) -> int:
    model = stocks.model
    each = model.size * (2 if model.transshipment_costs is None else model.size + 3)
    return model.horizon * (model.size * (model.size + 5) // 2 + scenarios * each)


class _Cut(NamedTuple):
    """A plane below a scenario's cost, or where the scenario cannot be met, below its violation."""

    value: float
    slope: Floats
    recourse: Recourse | None
    """None where it cannot be met."""


class _Subproblem:
    """One scenario's program. Its cost is convex in the loads and visits, with the reduced costs as a slope."""

    def __init__(self, stocks: Stocks, demand: Floats, units: Units, deadline: float) -> None:
        self.plain = Program(units.money)  # more lenient than the master, which meets its cuts only to rounding
        self.elastic = Program(1.0, FEASIBILITY)
        for program, weight in ((self.plain, 1), (self.elastic, 0)):
            load = program.columns(demand.shape, upper=0, unit=units.goods)
            visit = program.columns(demand.shape, upper=0)
            self.scenario = stocks.add(program, demand, load, visit, weight, deadline)
        self.given = np.array([load, visit])
        self.elastic.allow_violations()

    def cut(self, given: Floats, deadline: float) -> _Cut:
        """At these loads and visits."""
        for program in (self.plain, self.elastic):
            program.bound(self.given, given, given)
            value, solution = program.run(deadline)
            if solution is not None:
                recourse = self.scenario.recourse(solution) if program is self.plain else None
                return _Cut(value, program.reduced_costs[self.given], recourse)
        return _Cut(0.0, np.zeros(given.shape), None)  # true of any violation, and cuts nothing off


def plan(
    stocks: Stocks,
    demands: Floats,
    chances: Floats,
    gap: float,
    deadline: float,
    *,
    first_by: float = -np.inf,
    cuts: Cuts | None = None,
    restricted: bool = False,
) -> Planned:
    """The best plan that is found by the deadline, and a bound on all plans.

    Args:
        stocks: The model, and whether sales may be lost.
        demands: [scenario, period, customer]
        chances: [scenario]
        gap: Stop when (upper - lower) / (1 + |lower|) is within this.
        deadline: On `clock.now`.
        first_by: A later deadline, for as long as there is no plan at all.
        cuts: Those of the L-shaped method, or None for the extensive form.
        restricted: Whether to add the paper's inequalities 19 and 20.

    Raises:
        InfeasibleError: If there is proven to be no plan.
    """
    first_by = max(first_by, deadline)
    try:
        planner = Planner(stocks, demands, chances, cuts, first_by)
    except OutOfTimeError:
        return Planned(lower=stocks.model.depot_charges.least, best=None, stopped=TIME_LIMIT, cuts=0)
    if restricted:
        planner.restrict(stocks.model.usual_demand)
    return planner.solve(gap, deadline, first_by)


class Planner:
    def __init__(
        self, stocks: Stocks, demands: Floats, chances: Floats, cuts: Cuts | None = None, deadline: float = np.inf
    ) -> None:
        """With `cuts`, by the L-shaped method. Raises `OutOfTimeError` if the program is not built by the deadline."""
        if (needed := columns_needed(stocks, len(demands))) > MAX_COLUMNS:
            raise TooLargeError(
                f"the program would have {needed:,} columns, and the limit is {MAX_COLUMNS:,}; give fewer customers,"
                " periods or scenarios"
            )
        check_time(deadline)
        stocks = replace(stocks, most_demand=float(demands.sum(axis=(1, 2)).max()))
        self.model = model = stocks.model
        self.units = units = stocks.units(demands)
        self.vehicle = stocks.vehicle
        self.program = program = Program(units.money, FEASIBILITY)
        self.tours = [TourColumns(program, model.distance) for _ in range(model.horizon)]
        self.visit = np.array([tour.visit[1:] for tour in self.tours])
        self.least_load: Floats = np.zeros(self.visit.shape)
        self.most_load: Floats = np.minimum(stocks.capacity, stocks.vehicle)
        self.load = program.columns(self.visit.shape, model.depot_charges.load, upper=self.most_load, unit=units.goods)
        program.constant = model.depot_charges.constant
        for t, tour in enumerate(self.tours):
            program.row(-np.inf, 0, (1, self.load[t]), (-self.vehicle, tour.visit[0]), unit=units.goods)

        self.demands, self.chances, self.cuts = demands, chances, 0
        self.subproblems: list[_Subproblem] = []
        if cuts is None:
            pairs = zip(demands, chances, strict=True)
            self.scenarios = [
                stocks.add(program, own, self.load, self.visit, chance, deadline) for own, chance in pairs
            ]
        else:
            self.subproblems = [_Subproblem(stocks, demand, units, deadline) for demand in demands]
            # Each estimate stands for a group of scenarios, and holds their costs times their chances.
            self.groups = np.eye(len(demands)) if cuts == "multi" else np.ones((1, len(demands)))
            mean = stocks.add(program, np.tensordot(chances, demands, 1), self.load, self.visit, 0, deadline)
            dearest = max(own.plain.constant + own.plain.cost.clip(min=0) @ own.plain.upper for own in self.subproblems)
            self.estimate = program.columns((len(self.groups),), 1, upper=dearest, unit=units.money)
            program.row(-np.inf, -mean.constant, *mean.costs, (-1, self.estimate), unit=units.money)
        self.best: Candidate | None = None
        self.tried: set[bytes] = set()
        self.gap, self.fixed_rows = 0.0, program.rows

    def restrict(self, demand: Floats) -> None:
        """Inequalities 19 and 20: the vehicle brings all nominal demand, and no load exceeds what is to come."""
        to_come = demand[::-1].cumsum(axis=0)[::-1]
        for n, needed in enumerate(to_come[0] - self.model.data.column("stock")):
            self.program.row(needed, np.inf, (1, self.load[:, n]), unit=self.units.goods)
            for load, visit, most in zip(self.load[:, n], self.visit[:, n], to_come[:, n], strict=True):
                self.program.row(-np.inf, 0, (1, load), (-most, visit), unit=self.units.goods)
        self.fixed_rows = self.program.rows

    def solve(self, gap: float, deadline: float, first_by: float) -> Planned:
        """The arguments are those of `plan`."""
        self.gap = max(gap, TOLERANCE)
        lower = self.model.depot_charges.least
        if self.consider(np.ones(self.visit.shape, bool), first_by) == np.inf:
            raise InfeasibleError("this instance is infeasible: no loads meet all demand within the capacities")
        if self.best is None:
            return Planned(lower=lower, best=None, stopped=_limit(first_by), cuts=self.cuts)
        self.consider(np.zeros(self.visit.shape, bool), deadline)
        tiers = [np.array([tour.visit[0] for tour in self.tours]), self.visit.ravel()]
        tiers.append(np.concatenate([tour.edge for tour in self.tours]))
        most = np.concatenate([np.ones(self.visit.size + len(self.tours)), *(tour.most for tour in self.tours)])
        lower = min(Tree(self, tiers, most, lower).search(deadline), self.best.cost)
        stopped = None if lower >= self.cutoff() - self.best.rounding else _limit(deadline)
        return Planned(lower=float(lower) - self.best.rounding, best=self.best, stopped=stopped, cuts=self.cuts)

    def cutoff(self) -> float:
        return np.inf if self.best is None else self.best.cost - self.gap / (1 + self.gap) * (1 + abs(self.best.cost))

    def guess(self, solution: Floats, deadline: float) -> None:
        for least in (0.5, 0.2):
            self.consider(solution[self.visit] > least, deadline)

    def consider(self, visited: Array, deadline: float) -> float:
        """Find short tours through these customers, and `price` them. Returns -inf if they are not tried."""
        if visited.tobytes() in self.tried:
            return -np.inf
        self.tried.add(visited.tobytes())
        rows, alike = np.unique(visited, axis=0, return_inverse=True)
        tours = []
        for row in rows:
            if clock.now() >= deadline:
                return -np.inf
            nodes = np.concatenate([[0], 1 + np.flatnonzero(row)])
            tours.append(nodes[short_tour(self.model.distance[np.ix_(nodes, nodes)])])
            clock.spend(STOP_WORK * len(nodes))
        return self.price([tours[place] for place in alike.ravel()], deadline)

    def price(self, tours: list[Ints], deadline: float) -> float:
        """Find the best loads for these tours, and keep the best plan so far. Returns a bound on their cost."""
        for columns, tour in zip(self.tours, tours, strict=True):
            columns.fix(tour)
        return self.relax(self.visit[:0], deadline)[0]

    def relax(self, whole: Ints, deadline: float) -> tuple[float, Floats | None]:
        """Cut until no cut is found. While some of `whole` are not, stop when cuts no longer raise the bound much."""
        program, last = self.program, -np.inf
        # The row that ties a load to its visit lets a little through, which a huge capacity makes much.
        program.bound(self.load, self.least_load, self.most_load * program.upper[self.visit])
        for _ in range(MAX_ROUNDS):
            value, solution = program.run(deadline, self.cutoff())
            if solution is None or value >= self.cutoff():
                return max(value, last), None
            settled = (abs(solution[whole] - solution[whole].round()) <= WHOLE).all()
            if not settled and value - last < TAILING * (self.cutoff() - value):
                return value, solution
            if program.rows > self.fixed_rows + POOL:
                program.drop_slack_rows(self.fixed_rows)
            rows, last = program.rows, value
            self._cut_tours(solution)
            recourses = self._recourses(solution, deadline)
            if settled and recourses is not None:
                self._keep(solution, recourses)
            if program.rows == rows:
                return value, solution
            if clock.now() >= deadline:
                break
        return last, None

    def _keep(self, solution: Floats, recourses: list[Recourse]) -> None:
        """Make it the best plan, if it has no subtours, passes the audit and costs less."""
        tours = [tour for columns in self.tours if (tour := columns.read(solution)) is not None]
        if len(tours) < len(self.tours):
            return
        delivered = (solution[self.visit] > 0.5) & (solution[self.load] > CRUMB * self.units.goods)
        loads = np.where(delivered, solution[self.load], 0)
        costs = [audited_cost(self.model, loads, *pair) for pair in zip(self.demands, recourses, strict=True)]
        cost = float(self.chances @ costs) + sum(length(self.model.distance, tour) for tour in tours)
        if cost < (np.inf if self.best is None else self.best.cost):
            self.best = Candidate(cost, tours, loads)
            if self.subproblems:  # only cheaper plans are still of interest
                self.program.bound(self.estimate, 0, 2 * (cost - self.model.depot_charges.least) + self.units.money)

    def _cut_tours(self, solution: Floats) -> None:
        for tour, load in zip(self.tours, self.load, strict=True):
            tour.cut_subtours(solution)
            tour.cut_overloads(solution, load, self.vehicle or 1)
            clock.spend(CUT_WORK + CUT_WORK_BY_NODES * tour.size**3)

    def _recourses(self, solution: Floats, deadline: float) -> list[Recourse] | None:
        """Each scenario's, or None if one cannot be met. The L-shaped method adds the cuts that are violated."""
        if not self.subproblems:
            return [scenario.recourse(solution) for scenario in self.scenarios]
        program, columns = self.program, np.array([self.load, self.visit])
        given, rows = solution[columns], program.rows
        found = []
        for subproblem in self.subproblems:
            if clock.now() >= deadline:
                return None
            found.append(subproblem.cut(given, deadline))
        for cut in found:
            if cut.recourse is None and cut.value > FEASIBILITY:
                program.row(-np.inf, np.vdot(cut.slope, given) - cut.value, (cut.slope, columns))
        feasible = np.array([cut.recourse is not None for cut in found])
        values = np.array([cut.value for cut in found])
        slopes = np.array([cut.slope for cut in found])
        for group, estimate in zip(self.groups * self.chances, self.estimate, strict=True):
            cost, slope = group @ values, np.tensordot(group, slopes, 1)
            if feasible[group > 0].all() and cost - solution[estimate] > TOLERANCE / 10 * max(cost, self.units.money):
                limit = np.vdot(slope, given) - cost
                program.row(-np.inf, limit, (slope, columns), (-1, estimate), unit=self.units.money)
        self.cuts += program.rows - rows
        return [cut.recourse for cut in found if cut.recourse is not None] if feasible.all() else None


def _limit(deadline: float) -> str:
    return TIME_LIMIT if clock.now() >= deadline else "the limit of its precision"
