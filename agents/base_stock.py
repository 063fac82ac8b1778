"""The usual rules for lost sales with a lead time, each with the parameters that a search finds best."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Floats, Ints, Observations
from stockgym.compiled import compiled
from stockgym.exact.pipeline.averages import exact_average
from stockgym.exact.pipeline.table import Extent, optimal_extent
from stockgym.models import Model
from stockgym.models.lost_sales import LostSales, lost_sales
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import SOLVER_STREAM, generator

EXACT_MOVES = 3_000_000
"""Rules are compared by their exact averages if their chains have up to about this many transitions."""
PERIODS = 2**21
"""Otherwise they are compared on the same demands of this many periods."""
WARM_UP = 2**12
DEVIATIONS_IN_A_STRIDE = 0.25
"""The search's first steps, in standard deviations of demand. They are halved down to one unit."""
LEAST_GAIN = 1e-9
"""The search takes no step that saves less than this share of the cost."""


@dataclass(frozen=True)
class UpTo:
    """The orders that lift the stock plus open orders towards a level, by no more than a cap."""

    level: int
    cap: int

    def __call__(self, held: Observations) -> Floats:
        return np.asarray((self.level - held.sum(axis=1)).clip(0, self.cap))


def up_to_mean_demand(model: LostSales) -> UpTo:
    """The rule that covers the mean demand until an order arrives, and orders little more than one period's."""
    level = round(model.mean_demand * (model.lead_time + 1))
    cap = min(round(model.mean_demand) + 1, int(model.choices) - 1)
    return UpTo(level=level, cap=cap)


class BaseStock(Rule):
    """For lost sales: order up to a level of stock plus open orders."""

    level: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: LostSales) -> range:
        """The limits on an order to choose from."""
        largest = int(model.choices) - 1
        return range(largest, largest + 1)

    def policy(self, model: Model) -> Policy:
        problem = lost_sales(model, "a base-stock rule")
        levels = range(problem.position_cap + 1) if self.level is None else range(self.level, self.level + 1)
        best = best_rule(problem, levels, self.caps(problem))
        policy = _policy(problem, best)
        policy.remark = f"It orders up to {best.level}, and at most {min(best.cap, best.level)} at a time."
        return policy


class CappedBaseStock(BaseStock):
    """For lost sales: base-stock, with a limit on each order."""

    cap: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: LostSales) -> range:
        every = range(int(model.choices))
        if self.cap is None:
            return every
        cap = _nearest(self.cap, every)
        return range(cap, cap + 1)


@lru_cache(maxsize=16)
def best_rule(model: LostSales, levels: range, caps: range) -> UpTo:
    """Walk downhill from about the mean demand. The cost is convex in the level, though not proved so with a cap."""
    guess = up_to_mean_demand(model)
    best = UpTo(level=_nearest(guess.level, levels), cap=_nearest(guess.cap, caps))
    if len(levels) == len(caps) == 1:
        return best

    cost = cache(_judge(model, levels, caps))
    stride = max(int(DEVIATIONS_IN_A_STRIDE * model.demand_deviation), 1)
    while stride:
        moves = product((0, -stride, stride), repeat=2)
        around = [UpTo(level=best.level + up, cap=best.cap + more) for up, more in moves]
        allowed = [rule for rule in around if rule.level in levels and rule.cap in caps]
        cheapest = min(allowed, key=cost)
        if cost(cheapest) < cost(best) * (1 - LEAST_GAIN):
            best = cheapest
        else:
            stride //= 2
    return best


def _judge(model: LostSales, levels: range, caps: range) -> Callable[[UpTo], float]:
    """A rule's long-run average cost: exact where the chains are small, and otherwise simulated on fixed demands."""

    @cache
    def demands() -> Ints:
        uniforms = generator(0, SOLVER_STREAM).random(WARM_UP + PERIODS)
        return np.asarray(np.searchsorted(-model.at_least[1:], -uniforms), np.int64)

    def simulated(rule: UpTo) -> float:
        return _simulated_average(
            min(rule.level, model.position_cap), rule.cap, model.lead_time, demands(), model.costs
        )

    def exact(rule: UpTo) -> float:
        average = exact_average(model, _policy(model, rule))
        return simulated(rule) if average is None else average

    optimal = optimal_extent(model)
    level = min(_nearest(optimal.position, levels), model.position_cap)
    likely = Extent(order=min(_nearest(optimal.order, caps), level), position=level, open_orders=optimal.open_orders)
    moves = likely.states * (1 + level / (model.lead_time + 1))
    return exact if moves <= EXACT_MOVES else simulated


@compiled
def _simulated_average(level: int, cap: int, lead_time: int, demands: Ints, costs: Floats) -> float:
    """The mean expected cost of the periods after the warm-up."""
    on_order = np.zeros(lead_time + 1, np.int64)  # a ring, in which the oldest order follows the newest
    newest = 0
    stock = 0
    position = 0
    total = 0.0
    for period in range(len(demands)):
        order = min(level - position, cap)
        on_order[newest] = order
        newest = newest + 1 if newest < lead_time else 0
        stock += on_order[newest]
        if period >= WARM_UP:
            total += costs[stock]
        sales = min(stock, demands[period])
        stock -= sales
        position += order - sales
    return total / (len(demands) - WARM_UP)


def _nearest(number: int, allowed: range) -> int:
    return min(max(number, allowed[0]), allowed[-1])


def _policy(model: LostSales, rule: UpTo) -> Policy:
    policy = FunctionPolicy(rule)
    policy.observation_space = model.observation_space
    policy.deterministic = True
    return policy
