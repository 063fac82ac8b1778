"""The two-stage problem of `transship`: its best plan, and what scenarios, foresight and the carrier are worth."""

import time
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from stockgym import clock
from stockgym.arrays import Array, Floats, Observations
from stockgym.errors import InfeasibleError, TooLargeError
from stockgym.exact.problem import Problem
from stockgym.exact.routing.limits import GRACE, TIME_LIMIT, OutOfTimeError
from stockgym.exact.routing.planning import LEAST_LOAD, Candidate, Planned, Planner, plan
from stockgym.exact.routing.recourse import Cuts
from stockgym.exact.routing.replay import plan_step
from stockgym.exact.routing.stocks import Stocks
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.transship import Transship, transship
from stockgym.policy import Policy
from stockgym.scenarios import scenario

Range = tuple[float, float]
REMARK = "This is the paper's two-stage problem. eval and train measure against hindsight instead, which can be lower."


class PlanPolicy(Policy):
    """Delivers fixed [period, customer] loads, as far as there is room for them."""

    observation = "stocks"
    deterministic = True

    def __init__(self, model: Transship, loads: Floats) -> None:
        self.model = model.showing("stocks")
        self.loads = loads
        self.observation_space = self.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        seen = self.model.read(observations)
        return self.model.actions_for(seen.stock, self.loads[seen.period]), None


def plan_two_stages(model: Transship, gap: float, seconds: float, cuts: Cuts | None, restricted: bool) -> Planned:
    """The best plan that meets all demand in the model's scenarios. The arguments are those of `solve_two_stages`."""
    began = clock.now()
    stocks = Stocks(model, lost_sales=False)
    demands, chances = model.planned_paths()
    try:
        return plan(
            stocks, demands, chances, gap, began + seconds, first_by=began + GRACE, cuts=cuts, restricted=restricted
        )
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}{' and inequalities 19 and 20' if restricted else ''}") from None


@cache
def _warm_up() -> None:
    """Compile the loops, so that no solve loses its seconds to that."""
    with clock.counting_work():  # which no enclosing count is charged for
        plan_two_stages(Transship(customers=4, periods=2), 1, np.inf, None, restricted=False)


def solve_two_stages(model: Transship, gap: float, seconds: float, cuts: Cuts | None, restricted: bool) -> Solution:
    """A certificate in costs for the two-stage problem, with its best plan.

    Args:
        model: The scenario.
        gap: Stop when (upper - lower) / (1 + |lower|) is within this.
        seconds: On `clock.now`.
        cuts: Those of the L-shaped method, or None for the extensive form.
        restricted: Whether to add the paper's inequalities 19 and 20. That problem's bound says nothing of the
            optimum, so it gives only a plan.
    """
    _warm_up()
    began = time.perf_counter()
    found = plan_two_stages(model, gap, seconds, cuts, restricted)
    best = found.best
    lower = None if restricted else found.lower
    unplanned = Solution(
        lower=lower,
        upper=None,
        policy=PlanPolicy(model, np.zeros((model.horizon, model.size))),
        seconds=time.perf_counter() - began,
        stopped=found.stopped,
        sense="cost",
        remark=REMARK,
        problem=Problem(model, two_stage=True),
    )
    if best is None:
        return unplanned
    return replace(
        unplanned,
        upper=found.upper,
        policy=PlanPolicy(model, best.loads),
        value=best.cost if restricted else None,
        rounding=best.rounding,
        plan=[plan_step(tour[1:], loads) for tour, loads in zip(best.tours, best.loads, strict=True)],
    )


@dataclass(frozen=True)
class TwoStageValues:
    """What the parts of the two-stage problem are worth, each as a certified range of cost saved.

    None stands for infinite: without that part, some scenario cannot be met.
    """

    stochastic_solution: Range | None
    """Planning for all scenarios, against keeping the tours and loads that are best for the mean one."""
    perfect_information: Range
    """Knowing the scenario before planning."""
    transshipment: Range | None
    """Being allowed to transship."""


def two_stage_values(model: Model | str, gap: float = 1e-6, seconds: float = 60) -> TwoStageValues:
    """The values of the stochastic solution (VSS), of perfect information (EVPI) and of transshipment.

    Args:
        model: A `transship` scenario, or its name.
        gap: The relative gap of each solve.
        seconds: Shared out over all the solves.

    Raises:
        TooLargeError: If one of them finds no plan in time.
    """
    model = transship(scenario(model), "this analysis")
    _warm_up()
    demands, chances = model.planned_paths()
    stocks = Stocks(model, lost_sales=False)
    seconds_each = seconds / (len(demands) + 3)
    end = clock.now() + seconds + GRACE

    def solved(own: Stocks, paths: Floats, weights: Floats) -> Planned:
        found = plan(own, paths, weights, gap, min(clock.now() + seconds_each, end), first_by=end)
        if found.best is None:
            raise _no_plan(found.stopped)
        return found

    def ends(found: Planned) -> Floats:
        return np.array([found.lower, found.upper])

    def saving(without: Floats, having: Floats) -> Range:
        return max(float(without[0] - having[1]), 0), float(without[1] - having[0])

    best = ends(solved(stocks, demands, chances))

    mean_demand = np.tensordot(chances, demands, 1)
    mean_plan = solved(stocks, mean_demand[None], np.ones(1)).best
    assert mean_plan is not None
    keeping = _cost_of_keeping(stocks, mean_plan, demands, chances, end)

    switched = Stocks(model.replace(transshipment=not model.transshipment), lost_sales=False)
    try:
        other = ends(solved(switched, demands, chances))
        transshipment = saving(other, best) if model.transshipment else saving(best, other)
    except InfeasibleError:
        transshipment = None

    wait_and_see = chances @ np.array([ends(solved(stocks, demand[None], np.ones(1))) for demand in demands])
    return TwoStageValues(
        stochastic_solution=None if keeping is None else saving(keeping, best),
        perfect_information=saving(best, wait_and_see),
        transshipment=transshipment,
    )


def _cost_of_keeping(
    stocks: Stocks, kept: Candidate, demands: Floats, chances: Floats, deadline: float
) -> Floats | None:
    """Both ends of the cost of these tours and loads over all scenarios; None if they cannot meet one."""
    try:
        planner = Planner(stocks, demands, chances, deadline=deadline)
    except OutOfTimeError:
        raise _no_plan(TIME_LIMIT) from None
    slack = LEAST_LOAD * planner.units.goods
    planner.least_load = (kept.loads - slack).clip(min=0)
    planner.most_load = kept.loads + slack
    lower = planner.try_tours(kept.tours, deadline)
    if planner.best is not None:
        return np.array([lower, planner.best.cost + planner.best.rounding])
    if lower < np.inf and clock.now() >= deadline:
        raise _no_plan(TIME_LIMIT)
    return None


def _no_plan(limit: str | None) -> TooLargeError:
    return TooLargeError(f"a solve stopped at {limit} before it had a plan; give more seconds, or a smaller instance")
