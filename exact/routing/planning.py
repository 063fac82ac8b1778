"""The tours and loads that are best on average over some scenarios, with each scenario's stocks as the recourse.

The first stage has a tour and loads for each period. `recourse` adds the scenarios to it, in the extensive form or by
the L-shaped method. Both are solved by the same branch and cut, which adds the cuts against subtours too.

Nothing is taken on HiGHS's word. Bounds and cuts come from `Program`'s proven bounds, and a plan's cost from `audit`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stockgym import clock
from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InfeasibleError, TooLargeError
from stockgym.exact.routing.audit import Recourse, audited_cost
from stockgym.exact.routing.branching import WHOLE, Tree
from stockgym.exact.routing.limits import STOP_WORK, TIME_LIMIT, OutOfTimeError, check_time
from stockgym.exact.routing.recourse import FEASIBILITY, Cuts, ExtensiveForm, LShaped, Master, SecondStage
from stockgym.exact.routing.stocks import Stocks
from stockgym.routing.program import Program
from stockgym.routing.tour import length, short_tour
from stockgym.routing.tour_columns import TourColumns

MAX_COLUMNS = 400_000
TOLERANCE = 1e-7
"""The share of the cost by which both ends are moved outwards, since a plan meets its limits only to rounding."""
LEAST_LOAD = 1e-8
"""A load below this many units is rounding, and is left out."""
MAX_ROUNDS = 2000
"""Of cuts at one node."""
TAILING_OFF = 0.02
"""Cutting goes on while a round closes this share of what is left to the cutoff."""
MAX_CUTS = 250
"""Beyond this many cuts, those that do not bind are dropped."""
ROUNDING_POINTS = (0.5, 0.2)
"""A fractional solution is rounded to plans that make the visits above each of these."""

# Nominal seconds to look for one tour's cuts: a fixed part, and one times the cube of the number of nodes.
CUT_WORK = 2e-4
CUT_WORK_BY_NODES = 1e-8


class Candidate(NamedTuple):
    """A plan that has passed the audit, with its expected cost."""

    cost: float
    tours: list[Ints]
    """For each period, from the depot."""
    loads: Floats
    """[period, customer]"""

    @property
    def rounding(self) -> float:
        """How far rounding may have moved its cost."""
        return TOLERANCE * max(abs(self.cost), 1)


@dataclass(frozen=True)
class Planned:
    """The best plan that a search found, and a lower bound on the cost of all plans."""

    lower: float
    best: Candidate | None
    """None if it stopped before it had a plan."""
    stopped: str | None
    """The limit that kept it from closing the gap, or None."""
    cuts: int
    """How many the L-shaped method added."""

    @property
    def upper(self) -> float:
        """A bound on the best plan's cost, or inf without one."""
        return np.inf if self.best is None else self.best.cost + self.best.rounding


def columns_needed(stocks: Stocks, scenarios: int) -> int:
    """About how many columns the extensive form has."""
    model = stocks.model
    tour_and_loads = model.size * (model.size + 5) // 2
    scenario = model.size * (2 if model.transshipment_costs is None else model.size + 3)
    return model.horizon * (tour_and_loads + scenarios * scenario)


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
    """The master program and its best plan so far, as a problem for `Tree`.

    The arguments are those of `plan`. It raises `OutOfTimeError` if the program is not built by the deadline.
    """

    def __init__(
        self, stocks: Stocks, demands: Floats, chances: Floats, cuts: Cuts | None = None, deadline: float = np.inf
    ) -> None:
        needed = columns_needed(stocks, len(demands))
        if needed > MAX_COLUMNS:
            raise TooLargeError(
                f"the program would have {needed:,} columns, and the limit is {MAX_COLUMNS:,}; give fewer customers,"
                " periods or scenarios"
            )
        check_time(deadline)
        stocks = replace(stocks, most_demand=float(demands.sum(axis=(1, 2)).max()))
        model = stocks.model
        self.model = model
        self.demands = demands
        self.chances = chances
        self.units = stocks.units(demands)
        self.vehicle = stocks.vehicle

        program = Program(self.units.money, FEASIBILITY)
        program.constant = model.depot_charges.constant
        self.program = program
        self.tours = [TourColumns(program, model.distance) for _ in range(model.horizon)]
        self.visit = np.array([tour.visit[1:] for tour in self.tours])
        self.least_load: Floats = np.zeros(self.visit.shape)
        self.most_load: Floats = np.minimum(stocks.capacity, stocks.vehicle)
        goods = self.units.goods
        self.load = program.columns(self.visit.shape, model.depot_charges.load, upper=self.most_load, unit=goods)
        for tour, load in zip(self.tours, self.load, strict=True):
            program.row(-np.inf, 0, (1, load), (-self.vehicle, tour.visit[0]), unit=goods)

        master = Master(program=program, units=self.units, load=self.load, visit=self.visit)
        self.second_stage: SecondStage
        if cuts is None:
            self.second_stage = ExtensiveForm(master, stocks, demands, chances, deadline)
        else:
            self.second_stage = LShaped(master, stocks, demands, chances, cuts, deadline)

        self.fixed_rows = program.rows
        """The rows after these are cuts, which may be dropped."""
        self.best: Candidate | None = None
        self.tried: set[bytes] = set()
        self.gap = 0.0

    def restrict(self, demand: Floats) -> None:
        """Add inequalities 19 and 20: the vehicle brings all nominal demand, and no load exceeds what is to come."""
        to_come = demand[::-1].cumsum(axis=0)[::-1]
        for n, needed in enumerate(to_come[0] - self.model.data.column("stock")):
            self.program.row(needed, np.inf, (1, self.load[:, n]), unit=self.units.goods)
            for load, visit, most in zip(self.load[:, n], self.visit[:, n], to_come[:, n], strict=True):
                self.program.row(-np.inf, 0, (1, load), (-most, visit), unit=self.units.goods)
        self.fixed_rows = self.program.rows

    def solve(self, gap: float, deadline: float, first_by: float) -> Planned:
        """Find a first plan, and then branch. The arguments are those of `plan`."""
        self.gap = max(gap, TOLERANCE)
        least = self.model.depot_charges.least
        everyone = np.ones(self.visit.shape, bool)
        if self._try_visits(everyone, first_by) == np.inf:
            raise InfeasibleError("this instance is infeasible: no loads meet all demand within the capacities")
        if self.best is None:
            return Planned(lower=least, best=None, stopped=_limit(first_by), cuts=self.second_stage.cuts)
        self._try_visits(~everyone, deadline)

        # Branch on whether a period has a tour, then on whom it visits, and last on its edges.
        has_tour = np.array([tour.visit[0] for tour in self.tours])
        edges = np.concatenate([tour.edge for tour in self.tours])
        most = np.concatenate([np.ones(len(has_tour) + self.visit.size), *(tour.most_uses for tour in self.tours)])
        searched = Tree(self, [has_tour, self.visit.ravel(), edges], most, least).search(deadline)

        lower = min(searched, self.best.cost)
        closed = lower >= self.cutoff() - self.best.rounding
        return Planned(
            lower=float(lower) - self.best.rounding,
            best=self.best,
            stopped=None if closed else _limit(deadline),
            cuts=self.second_stage.cuts,
        )

    def cutoff(self) -> float:
        """The bound from which the best plan is within the gap."""
        if self.best is None:
            return np.inf
        return self.best.cost - self.gap / (1 + self.gap) * (1 + abs(self.best.cost))

    def guess(self, solution: Floats, deadline: float) -> None:
        """Round a solution's visits, and try them."""
        for point in ROUNDING_POINTS:
            self._try_visits(solution[self.visit] > point, deadline)

    def try_tours(self, tours: list[Ints], deadline: float) -> float:
        """Find the best loads for these tours, and keep the best plan so far. Returns a bound on their cost."""
        for columns, tour in zip(self.tours, tours, strict=True):
            columns.fix(tour)
        bound, _ = self.relax(np.empty(0, np.int64), deadline)
        return bound

    def relax(self, whole: Ints, deadline: float) -> tuple[float, Floats | None]:
        """Cut until no cut is found. While some of `whole` are not, stop when cuts no longer raise the bound much."""
        program = self.program
        # The row that ties a load to its visit lets a little through, which a huge capacity makes much.
        program.bound(self.load, self.least_load, self.most_load * program.upper[self.visit])
        last_bound = -np.inf
        for _ in range(MAX_ROUNDS):
            bound, solution = program.run(deadline, self.cutoff())
            if solution is None or bound >= self.cutoff():
                return max(bound, last_bound), None
            is_whole = (abs(solution[whole] - solution[whole].round()) <= WHOLE).all()
            if not is_whole and bound - last_bound < TAILING_OFF * (self.cutoff() - bound):
                return bound, solution
            last_bound = bound

            if program.rows > self.fixed_rows + MAX_CUTS:
                program.drop_slack_rows(self.fixed_rows)
            rows = program.rows
            self._cut_tours(solution)
            recourses = self.second_stage.recourses(solution, deadline)
            if is_whole and recourses is not None:
                self._keep(solution, recourses)
            if program.rows == rows:
                return bound, solution
            if clock.now() >= deadline:
                break
        return last_bound, None

    def _try_visits(self, visited: Array, deadline: float) -> float:
        """`try_tours` with short tours through these [period, customer]. Returns -inf if they are not tried."""
        if visited.tobytes() in self.tried:
            return -np.inf
        self.tried.add(visited.tobytes())
        distinct, alike = np.unique(visited, axis=0, return_inverse=True)
        tours = []
        for customers in distinct:
            if clock.now() >= deadline:
                return -np.inf
            nodes = np.concatenate([[0], 1 + np.flatnonzero(customers)])
            order = short_tour(self.model.distance[np.ix_(nodes, nodes)])
            tours.append(nodes[order])
            clock.spend(STOP_WORK * len(nodes))
        return self.try_tours([tours[place] for place in alike.ravel()], deadline)

    def _keep(self, solution: Floats, recourses: list[Recourse]) -> None:
        """Make a whole solution the best plan, if it has no subtours, passes the audit and costs less."""
        tours = []
        for columns in self.tours:
            tour = columns.read(solution)
            if tour is None:
                return
            tours.append(tour)
        delivered = (solution[self.visit] > 0.5) & (solution[self.load] > LEAST_LOAD * self.units.goods)
        loads = np.where(delivered, solution[self.load], 0)
        costs = [
            audited_cost(self.model, loads, demand, recourse)
            for demand, recourse in zip(self.demands, recourses, strict=True)
        ]
        cost = float(self.chances @ costs) + sum(length(self.model.distance, tour) for tour in tours)
        if cost < (np.inf if self.best is None else self.best.cost):
            self.best = Candidate(cost=cost, tours=tours, loads=loads)
            self.second_stage.limit_cost(cost - self.model.depot_charges.least)

    def _cut_tours(self, solution: Floats) -> None:
        for tour, load in zip(self.tours, self.load, strict=True):
            tour.cut_subtours(solution)
            tour.cut_overloads(solution, load, self.vehicle or 1)
            clock.spend(CUT_WORK + CUT_WORK_BY_NODES * tour.size**3)


def _limit(deadline: float) -> str:
    """What stopped a search that did not close its gap."""
    return TIME_LIMIT if clock.now() >= deadline else "the limit of its precision"
