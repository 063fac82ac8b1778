"""The bracket of lost sales whose table is out of reach: cutting planes below, and our best rule above."""

from stockgym.agents import base_stock, projected_stock
from stockgym.clock import now, spend
from stockgym.errors import InputError
from stockgym.exact.confidence import CONFIDENCE
from stockgym.exact.methods import Limits, Method
from stockgym.exact.pipeline.cuts import bound_by_cuts
from stockgym.exact.pipeline.optimum import bound_by_shorter_lead_time
from stockgym.exact.pipeline.projection import is_affordable
from stockgym.exact.pipeline.simulated import simulate_average
from stockgym.exact.simulation import NO_UPPER_END
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.lost_sales import LostSales, lost_sales
from stockgym.policy import FunctionPolicy, Policy

TUNING_SHARE = 0.35
"""The most of the seconds that may go to tuning `projected-stock`."""
CHOOSING_SHARE = 0.04
"""Of the seconds, for each rule's run that decides which is the best."""
SCORING_SHARE = 0.2
MOST_RULE_SECONDS = 200
"""Seconds beyond these all go to the lower end."""
SHORTER_SHARE = 0.08
MOST_SHORTER_SECONDS = 3
SHORTER_GAP = 1e-4
CAPPED_SECONDS = 0.4
"""The nominal work in tuning `capped-base-stock`."""
CHOOSING_SEED = 1
SCORING_SEED = 2
"""The rules are tuned on seed 0."""
STOPPED = "the time limit of the cutting planes, which narrow a bracket but do not close it"


class CuttingPlanes(Method):
    """For lost sales: from cutting planes to our best rule. bracket turns to it where the table is out of reach."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        problem = lost_sales(model, "cuts")
        if problem.lead_time < 2:
            raise InputError("cuts needs a lead_time of at least 2; a shorter one is solved at once by --method exact")
        return solve_by_cuts(problem, limits).in_sense("profit")


def solve_by_cuts(model: LostSales, limits: Limits) -> Solution:
    """A bracket in costs. Its lower end is certain, and its upper end is a confidence bound, if time allows one."""
    began = now()
    rule_seconds = min(limits.seconds, MOST_RULE_SECONDS)
    policy = _best_rule(model, rule_seconds)
    scored = simulate_average(model, policy, SCORING_SHARE * rule_seconds, SCORING_SEED)
    enough = float("inf") if scored is None else scored.upper / (1 + limits.gap)

    lower = bound_by_shorter_lead_time(model, SHORTER_GAP, min(SHORTER_SHARE * limits.seconds, MOST_SHORTER_SECONDS))
    if lower < enough:
        lower = max(lower, bound_by_cuts(model, began + limits.seconds - now(), enough))
    stopped = NO_UPPER_END if scored is None else STOPPED
    return Solution(
        lower=lower,
        upper=None if scored is None else max(scored.upper, lower),
        policy=policy,
        seconds=now() - began,
        stopped=None if lower >= enough else stopped,
        sense="cost",
        confidence=None if scored is None else CONFIDENCE,
    )


def _best_rule(model: LostSales, seconds: float) -> Policy:
    """The better of `projected-stock` and `capped-base-stock`, or what can be had of them in the seconds."""
    if seconds < CAPPED_SECONDS:
        return FunctionPolicy(base_stock.up_to_mean_demand(model))
    capped = base_stock.CappedBaseStock().policy(model)
    spend(CAPPED_SECONDS)
    tuning_seconds = projected_stock.nominal_search_seconds(model)
    if tuning_seconds > TUNING_SHARE * seconds or not is_affordable(model):
        return capped
    projected = projected_stock.ProjectedStock().policy(model)
    spend(tuning_seconds)

    of_capped = simulate_average(model, capped, CHOOSING_SHARE * seconds, CHOOSING_SEED)
    of_projected = simulate_average(model, projected, CHOOSING_SHARE * seconds, CHOOSING_SEED)
    if of_capped is not None and of_projected is not None and of_capped.mean < of_projected.mean:
        return capped
    return projected
