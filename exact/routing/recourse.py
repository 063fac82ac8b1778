"""Two ways to put the scenarios' expected cost into the program that chooses the tours and loads.

With x for the loads and visits, and Q_s(x) for the least cost of scenario s, that cost is sum_s p_s Q_s(x). The
*extensive form* holds every scenario's columns and rows. The *L-shaped method* (Van Slyke and Wets 1969) holds an
estimate theta in their place. Q_s is convex, so each scenario's own program gives a slope g_s at the current x', and

    theta >= sum_s p_s (Q_s(x') + g_s . (x - x'))

is an optimality cut. The multi-cut form (Birge and Louveaux 1988) has an estimate and a cut for each scenario. Where a
scenario cannot be met, a plane below its least violation is a feasibility cut.
"""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np

from stockgym import clock
from stockgym.arrays import Floats, Ints
from stockgym.exact.routing.audit import Recourse
from stockgym.exact.routing.stocks import Stocks, Units
from stockgym.routing.program import Program

Cuts = Literal["single", "multi"]

FEASIBILITY = 1e-9
"""By how many units HiGHS may miss a row."""
LEAST_VIOLATION = 1e-8
"""An optimality cut is added if the estimate falls short by this share of the cost."""


class Master(NamedTuple):
    """The program of the first stage."""

    program: Program
    units: Units
    load: Ints
    """[period, customer]: its columns."""
    visit: Ints
    """[period, customer]: its columns."""


class SecondStage(ABC):
    """The scenarios' part of a master program, which it adds when it is made."""

    cuts = 0
    """How many it has added."""

    @abstractmethod
    def recourses(self, solution: Floats, deadline: float) -> list[Recourse] | None:
        """Each scenario's recourse to a solution; None if one has none, or time is up. It adds any violated cuts."""

    @abstractmethod
    def limit_cost(self, most: float) -> None:
        """Learn that no solution is of interest in which the scenarios cost more than this."""


class ExtensiveForm(SecondStage):
    """Every scenario within the master program. `demands` is by [scenario, period, customer]."""

    def __init__(self, master: Master, stocks: Stocks, demands: Floats, chances: Floats, deadline: float) -> None:
        self.scenarios = [
            stocks.add(master.program, demand, master.load, master.visit, chance, deadline)
            for demand, chance in zip(demands, chances, strict=True)
        ]

    def recourses(self, solution: Floats, deadline: float) -> list[Recourse] | None:
        return [scenario.recourse(solution) for scenario in self.scenarios]

    def limit_cost(self, most: float) -> None:
        """Its columns have tight bounds already."""


class _Cut(NamedTuple):
    """A plane below a scenario's cost, or where the scenario cannot be met, below its violation."""

    value: float
    slope: Floats
    recourse: Recourse | None
    """None where it cannot be met."""


class LShaped(SecondStage):
    """A program for each scenario, whose costs the master learns as cuts. The arguments are as in `ExtensiveForm`."""

    def __init__(
        self, master: Master, stocks: Stocks, demands: Floats, chances: Floats, cuts: Cuts, deadline: float
    ) -> None:
        program = master.program
        self.program = program
        self.money = master.units.money
        self.first_stage = np.array([master.load, master.visit])
        self.subproblems = [_Subproblem(stocks, demand, master.units, deadline) for demand in demands]
        groups = np.eye(len(demands)) if cuts == "multi" else np.ones((1, len(demands)))
        self.weights = groups * chances
        """[estimate, scenario]: each estimate stands for a group of scenarios' costs, times their chances."""

        # By Jensen's inequality the mean scenario's cost bounds the mean cost, which spares most of the early cuts.
        mean = stocks.add(program, np.tensordot(chances, demands, 1), master.load, master.visit, 0, deadline)
        dearest = max(subproblem.most_cost() for subproblem in self.subproblems)
        self.estimates = program.columns((len(groups),), 1, upper=dearest, unit=self.money)
        program.row(-np.inf, -mean.constant, *mean.costs, (-1, self.estimates), unit=self.money)

    def recourses(self, solution: Floats, deadline: float) -> list[Recourse] | None:
        given = solution[self.first_stage]
        found = []
        for subproblem in self.subproblems:
            if clock.now() >= deadline:
                return None
            found.append(subproblem.cut(given, deadline))

        rows = self.program.rows
        self._add_feasibility_cuts(found, given)
        self._add_optimality_cuts(found, given, solution)
        self.cuts += self.program.rows - rows

        recourses = [cut.recourse for cut in found if cut.recourse is not None]
        return recourses if len(recourses) == len(found) else None

    def limit_cost(self, most: float) -> None:
        self.program.bound(self.estimates, 0, 2 * most + self.money)

    def _add_feasibility_cuts(self, found: list[_Cut], given: Floats) -> None:
        for cut in found:
            if cut.recourse is None and cut.value > FEASIBILITY:
                self.program.row(-np.inf, np.vdot(cut.slope, given) - cut.value, (cut.slope, self.first_stage))

    def _add_optimality_cuts(self, found: list[_Cut], given: Floats, solution: Floats) -> None:
        feasible = np.array([cut.recourse is not None for cut in found])
        values = np.array([cut.value for cut in found])
        slopes = np.array([cut.slope for cut in found])
        for weights, estimate in zip(self.weights, self.estimates, strict=True):
            cost = weights @ values
            violated = cost - solution[estimate] > LEAST_VIOLATION * max(cost, self.money)
            if violated and feasible[weights > 0].all():
                slope = np.tensordot(weights, slopes, 1)
                limit = np.vdot(slope, given) - cost
                self.program.row(-np.inf, limit, (slope, self.first_stage), (-1, estimate), unit=self.money)


class _Subproblem:
    """One scenario's program. Its cost is convex in the loads and visits, with the reduced costs as a slope."""

    def __init__(self, stocks: Stocks, demand: Floats, units: Units, deadline: float) -> None:
        self.plain = Program(units.money)  # more lenient than the master, which meets its cuts only to rounding
        self.elastic = Program(1.0, FEASIBILITY)
        """The same rows, with their violation as the only cost."""
        for program, weight in ((self.plain, 1), (self.elastic, 0)):
            load = program.columns(demand.shape, upper=0, unit=units.goods)
            visit = program.columns(demand.shape, upper=0)
            self.scenario = stocks.add(program, demand, load, visit, weight, deadline)
        self.first_stage = np.array([load, visit])
        self.elastic.allow_violations()

    def most_cost(self) -> float:
        return float(self.plain.constant + self.plain.cost.clip(min=0) @ self.plain.upper)

    def cut(self, given: Floats, deadline: float) -> _Cut:
        """The plane at these loads and visits."""
        for program in (self.plain, self.elastic):
            program.bound(self.first_stage, given, given)
            value, solution = program.run(deadline)
            if solution is not None:
                recourse = self.scenario.recourse(solution) if program is self.plain else None
                return _Cut(value=value, slope=program.reduced_costs[self.first_stage], recourse=recourse)
        # This is true of any violation, and cuts nothing off.
        return _Cut(value=0.0, slope=np.zeros(given.shape), recourse=None)
