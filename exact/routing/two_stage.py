"""The two-stage problem of `transship`: its best plan, and what scenarios, foresight and the carrier are worth."""

import time
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Observations
from stockgym.errors import InfeasibleError, InputError
from stockgym.exact.routing.planning import Cuts, Planned, Planner
from stockgym.exact.routing.replay import plan_step
from stockgym.exact.routing.stocks import Stocks
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.transship import Transship
from stockgym.policy import Policy
from stockgym.scenarios import scenario

Range = tuple[float, float]
REMARK = "This is the paper's two-stage problem. eval and train measure against hindsight instead, which can be lower."


class PlanPolicy(Policy):
    """Delivers fixed loads, as far as there is room for them."""

    observation, deterministic = "stocks", True

    def __init__(self, model: Transship, loads: Floats) -> None:
        self.model, self.loads = model.showing("stocks"), np.where(loads > 1e-7, loads, 0)
        self.observation_space = self.model.observation_space

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        seen = self.model.read(observations)
        return self.model.actions_for(seen.stock, self.loads[seen.period]), None


def transship(model: Model, user: str) -> Transship:
    if not isinstance(model, Transship):
        raise InputError(f"{user} needs the transship scenario, not {model.name}")
    return model


def plan_two_stages(model: Transship, gap: float, seconds: float, cuts: Cuts | None, restricted: bool) -> Planned:
    deadline = time.perf_counter() + seconds
    planner = Planner(Stocks(model, lost_sales=False), *model.planned_paths(), cuts)
    if restricted:
        planner.restrict(model.usual_demand)
    try:
        return planner.solve(gap, deadline)
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}{' and inequalities 19 and 20' if restricted else ''}") from None


@cache
def _warm_up() -> None:
    plan_two_stages(Transship(customers=3, periods=2), 1, np.inf, None, restricted=False)


def solve_two_stages(model: Transship, gap: float, seconds: float, cuts: Cuts | None, restricted: bool) -> Solution:
    """In costs. The restricted problem's bound says nothing of the optimum, so it gives only a plan."""
    _warm_up()  # so that no solve is charged for compiling
    began, found = time.perf_counter(), plan_two_stages(model, gap, seconds, cuts, restricted)
    best = found.best
    return Solution(
        lower=None if restricted else found.lower,
        upper=best.cost + found.best.rounding,
        policy=PlanPolicy(model, best.loads),
        seconds=time.perf_counter() - began,
        value=best.cost if restricted else None,
        stopped=found.stopped,
        rounding=found.best.rounding,
        sense="cost",
        plan=[plan_step(tour[1:], loads) for tour, loads in zip(best.tours, best.loads, strict=True)],
        remark=REMARK,
    )


@dataclass(frozen=True)
class TwoStageValues:
    """Each is a certified range of cost saved. None stands for infinite: without it, some scenario cannot be met."""

    stochastic_solution: Range | None
    """Planning for all scenarios, against keeping the tours and loads that are best for the mean one."""
    perfect_information: Range
    """Knowing the scenario before planning."""
    transshipment: Range | None
    """Being allowed to transship."""


def two_stage_values(model: Model | str, gap: float = 1e-6, seconds: float = 60) -> TwoStageValues:
    """`seconds` is shared out over all the solves."""
    model = transship(scenario(model), "this analysis")
    demands, chances = model.planned_paths()
    stocks, share = Stocks(model, lost_sales=False), seconds / (len(demands) + 3)

    def solved(planner: Planner) -> Planned:
        return planner.solve(gap, time.perf_counter() + share)

    def ends(found: Planned) -> Floats:
        return np.array([found.lower, found.best.cost + found.best.rounding])

    def saving(without: Floats, having: Floats) -> Range:
        return max(float(without[0] - having[1]), 0), float(without[1] - having[0])

    best = ends(solved(Planner(stocks, demands, chances)))
    knowing = chances @ np.array([ends(solved(Planner(stocks, demand[None], np.ones(1)))) for demand in demands])

    mean = solved(Planner(stocks, np.tensordot(chances, demands, 1)[None], np.ones(1))).best
    kept = Planner(stocks, demands, chances)
    kept.program.bound(kept.load, (mean.loads - 1e-7).clip(min=0), mean.loads + 1e-7)
    kept.price(mean.tours, np.inf)

    other = Planner(Stocks(model.replace(transshipment=not model.transshipment), False), demands, chances)
    try:
        pair = ends(solved(other)), best
        allowing = saving(*(pair if model.transshipment else pair[::-1]))
    except InfeasibleError:
        allowing = None
    stochastic = None if kept.best is None else saving(np.full(2, kept.best.cost), best)
    return TwoStageValues(stochastic, saving(best, knowing), allowing)
