"""The usual rules for lost sales with a lead time, each with the parameters that a search finds best."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Floats, Observations
from stockgym.exact.pipeline.averages import exact_average, simulated_averages
from stockgym.models import Model
from stockgym.models.lost_sales import LostSales, lost_sales
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import SOLVER_STREAM, generator, play

EPISODES = 256
"""How many episodes judge a rule whose chain is too large to solve."""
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
    """For lost-sales: order up to a level of stock plus open orders."""

    level: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: LostSales) -> range:
        """The limits on an order to choose from."""
        largest = int(model.choices) - 1
        return range(largest, largest + 1)

    def policy(self, model: Model) -> Policy:
        problem = lost_sales(model, "a base-stock rule")
        levels = range(problem.position_cap + 1) if self.level is None else range(self.level, self.level + 1)
        best = _search(problem, levels, self.caps(problem))
        policy = _policy(problem, best)
        policy.remark = f"It orders up to {best.level}, and at most {min(best.cap, best.level)} at a time."
        return policy


class CappedBaseStock(BaseStock):
    """For lost-sales: base-stock, with a limit on each order."""

    cap: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: LostSales) -> range:
        every = range(int(model.choices))
        if self.cap is None:
            return every
        cap = _nearest(self.cap, every)
        return range(cap, cap + 1)


def _search(model: LostSales, levels: range, caps: range) -> UpTo:
    """Walk downhill from about the mean demand. The cost is convex in the level, though not proved so with a cap."""

    @cache
    def cost(rule: UpTo) -> float:
        return _average_cost(model, _policy(model, rule))

    guess = up_to_mean_demand(model)
    best = UpTo(level=_nearest(guess.level, levels), cap=_nearest(guess.cap, caps))
    if len(levels) == len(caps) == 1:
        return best
    while True:
        around = [UpTo(level=best.level + up, cap=best.cap + more) for up, more in product((0, -1, 1), repeat=2)]
        allowed = [rule for rule in around if rule.level in levels and rule.cap in caps]
        cheapest = min(allowed, key=cost)
        if cost(cheapest) >= cost(best) * (1 - LEAST_GAIN):
            return best
        best = cheapest


def _average_cost(model: LostSales, policy: Policy) -> float:
    """The long-run average cost: exact where the chain is small enough, and otherwise simulated on fixed demands."""
    exact = exact_average(model, policy)
    if exact is not None:
        return exact
    periods = play(model, policy, model.begin(EPISODES), generator(0, SOLVER_STREAM))
    return float(simulated_averages(model, periods, values=None).mean())


def _nearest(number: int, allowed: range) -> int:
    return min(max(number, allowed[0]), allowed[-1])


def _policy(model: LostSales, rule: UpTo) -> Policy:
    policy = FunctionPolicy(rule)
    policy.observation_space = model.observation_space
    policy.deterministic = True
    return policy
