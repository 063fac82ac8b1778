"""The bracket of a supply network: a relaxation below, and above it a proof, a table or a simulated rule."""

import math
from dataclasses import replace

from stockgym.agents.network_rules import EchelonPolicy, echelon_levels
from stockgym.clock import now, spend
from stockgym.errors import TooLargeError
from stockgym.exact.confidence import CONFIDENCE
from stockgym.exact.methods import GRACE_SECONDS, Limits, Method
from stockgym.exact.network.balance import Balance, balance, cost_of_limits, rounding
from stockgym.exact.network.lost_sales import priced_balance, stores_alone
from stockgym.exact.network.optimum import fits, tabulate
from stockgym.exact.network.simulated import assured_average
from stockgym.exact.simulation import NO_UPPER_END
from stockgym.exact.solution import Solution
from stockgym.models import Model
from stockgym.models.network import Network, network

PRICING_SHARE = 0.1
"""Of the seconds, for the bounds on lost sales."""
TABLE_SHARE = 0.7
TUNING_SHARE = 0.4
SCORING_SHARE = 0.4
"""Those two are of the seconds that are left for the rule."""
MOST_RULE_SECONDS = 20
SIMULATED_WIDTH = 1e-3
"""A bracket that is this narrow is not worth a simulated end, whose margins are about as wide."""
SCORING_SEED = 1
"""The rule is tuned on seed 0."""

RELAXED = "the relaxation's bound, which more time would not raise"
TABLE_LIMIT = "the limit on time or memory for a table that would close it"
CUT_OFF = "The table cuts off stock and backlog. Widening every cut moved its optimum by less than this bracket allows."


class BalanceBound(Method):
    """For networks: Clark and Scarf's recursion alone. It solves a chain with backlog, and is otherwise a bound."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        problem = network(model, "balance")
        began = now()
        found = _by_recursion(problem, _relaxed(problem, limits.seconds), limits.gap)
        return replace(found, seconds=now() - began).in_sense("profit")


def best_bracket(model: Network, limits: Limits) -> Solution:
    """The narrowest that the seconds allow, in costs."""
    began = now()
    relaxed = _relaxed(model, PRICING_SHARE * limits.seconds)
    found = _by_recursion(model, relaxed, limits.gap)
    if found.stopped and fits(model, relaxed.levels):
        found = replace(found, stopped=TABLE_LIMIT)
        found = _with_table(model, relaxed, found, limits.gap, TABLE_SHARE * limits.seconds)
    if found.stopped and (found.width is None or found.width > SIMULATED_WIDTH):
        found = _with_rule(model, found, min(began + limits.seconds - now(), MOST_RULE_SECONDS), limits.gap)
    return replace(found, seconds=now() - began)


def exact_bracket(model: Network, limits: Limits) -> Solution:
    """The optimum of a chain with backlog, or of a small tree, in costs."""
    began = now()
    relaxed = _relaxed(model, PRICING_SHARE * limits.seconds)
    found = _by_recursion(model, relaxed, limits.gap)
    if found.stopped and found.upper is None and not fits(model, relaxed.levels):
        raise TooLargeError("this network has too many states for a table; --method bracket bounds its optimum")
    if found.stopped:
        found = _with_table(model, relaxed, replace(found, stopped=TABLE_LIMIT), limits.gap, limits.seconds)
    return replace(found, seconds=now() - began)


def _relaxed(model: Network, seconds: float) -> Balance:
    if not model.lost_sales:
        return balance(model)
    for_each = max(seconds, GRACE_SECONDS) / 2
    priced = priced_balance(model, for_each)
    return priced._replace(cost=max(priced.cost, stores_alone(model, for_each)))


def _by_recursion(model: Network, relaxed: Balance, gap: float) -> Solution:
    allowance = rounding(model)
    upper = math.inf
    if model.tree.is_chain and not model.lost_sales:
        upper = relaxed.cost + cost_of_limits(model) + allowance
    found = Solution(
        lower=max(relaxed.cost - allowance, 0),
        upper=upper if upper < math.inf else None,
        policy=EchelonPolicy(model, relaxed.levels, relaxed),
        seconds=0,
        rounding=allowance,
        sense="cost",
    )
    return _judged(found, gap, RELAXED)


def _with_table(model: Network, relaxed: Balance, found: Solution, gap: float, seconds: float) -> Solution:
    """The bracket, narrowed by dynamic programming if that gives a better upper end within the seconds."""
    assert found.lower is not None
    table = tabulate(model, relaxed.levels, gap, seconds)
    if table is None or table.upper is None or not found.lower <= table.upper <= (found.upper or math.inf):
        return found
    found = replace(found, upper=table.upper, policy=table.policy)
    if table.lower is not None:
        found = replace(found, lower=max(found.lower or 0, table.lower), remark=CUT_OFF)
    return _judged(found, gap, TABLE_LIMIT)


def _with_rule(model: Network, found: Solution, seconds: float, gap: float) -> Solution:
    """The bracket, with a confidence bound on the tuned echelon rule if that is the better upper end."""
    assert found.lower is not None
    tuning_seconds = TUNING_SHARE * max(seconds, 0)
    policy = EchelonPolicy(model, echelon_levels(model, tuning_seconds))
    spend(tuning_seconds)
    upper = assured_average(model, policy, SCORING_SHARE * seconds, SCORING_SEED)
    if upper is not None and found.lower <= upper < (found.upper or math.inf):
        return _judged(replace(found, upper=upper, policy=policy, confidence=CONFIDENCE), gap, found.stopped)
    return found if found.upper is not None else replace(found, policy=policy, stopped=NO_UPPER_END)


def _judged(found: Solution, gap: float, otherwise: str | None) -> Solution:
    """The solution, stopped for the reason `otherwise` unless it is as narrow as was asked."""
    assert found.lower is not None
    is_narrow = found.upper is not None and found.upper - found.lower <= gap * found.lower + 4 * found.rounding
    return replace(found, stopped=None if is_narrow else otherwise)
