"""The policies that have a name: what `--policy` chooses from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from stockgym.agents import routing_rules
from stockgym.agents.base_stock import BaseStock, CappedBaseStock
from stockgym.agents.cbw import CbwPolicy
from stockgym.agents.myopic import myopic_policy
from stockgym.agents.rule import SECONDS, Rule
from stockgym.errors import InputError, TooLargeError, unknown
from stockgym.exact import Switching, solve
from stockgym.exact.fleet.kleywegt import Kleywegt, KleywegtOptions
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.exact.greedy import observed_policy
from stockgym.exact.k_design import Form
from stockgym.exact.observed import solve_observed
from stockgym.exact.reference import solved_reference
from stockgym.exact.repeatable import repeatably
from stockgym.exact.routing.hindsight import best_policy
from stockgym.models import Model
from stockgym.models.base import MAX_UNITS
from stockgym.models.direct import DirectDelivery, direct
from stockgym.models.routing import Routing
from stockgym.models.tabular import Tabular, tabular
from stockgym.models.two_item import TwoItem
from stockgym.policy import FunctionPolicy, Policy


class Optimal(Rule):
    """The solver's policy, which reaches the bracket. With tours, the best that we have."""

    def policy(self, model: Model) -> Policy:
        if isinstance(model, Routing):
            return best_policy(model, SECONDS)
        if (best := solved_reference(model)).lower is None or best.upper is None:
            raise TooLargeError(f"the solver stopped at {best.stopped}; so it has no policy to vouch for")
        return best.policy


class KDesign(Rule):
    """The best that fills the shelf after more than k sell-outs in a row."""

    k: int = Field(default=2, ge=0)
    form: Form = "bracket"

    def policy(self, model: Model) -> Policy:
        seconds = 10 if self.form == "bracket" else SECONDS
        design = solve(model, "k-design", seconds=seconds, k=self.k, form=self.form)
        if design.stopped:
            design.policy.remark = f"The K design stopped at {design.stopped}, so this policy may fall short of it."
        return design.policy


class SalesAsDemand(Rule):
    """The completely observed optimum, mistaking the last sales for demand."""

    def policy(self, model: Model) -> Policy:
        if not isinstance(model, Tabular) or model.tables.sold_out is None:
            raise InputError("sales-as-demand needs a scenario in which selling out hides demand")
        return observed_policy(model, solve_observed(model.tables), "raw")


class Coc(Rule):
    """The completely observed optimum, mistaking the count for the stock, plus an offset."""

    offset: int = Field(default=0, ge=-MAX_UNITS, le=MAX_UNITS)
    """Added to every order, even to one of 0. The sum is cut off at 0 and at the capacity."""

    def policy(self, model: Model) -> Policy:
        if not isinstance(model, Tabular) or model.tables.readings is None:
            raise InputError("coc needs a scenario with noisy counts")
        trusting = observed_policy(model, solve_observed(model.tables), "raw")
        policy = FunctionPolicy(lambda seen: np.clip(trusting(seen) + self.offset, 0, model.choices - 1), "raw")
        policy.observation_space = trusting.observation_space
        return policy


class BestZeroMemory(Rule):
    """The best rule found that orders by the latest count alone."""

    def policy(self, model: Model) -> Policy:
        return solve(model, "zero-memory").policy


class Myopic(Rule):
    """The best for one period. What is left counts at what it saves on the next order, if orders cost."""

    def policy(self, model: Model) -> Policy:
        if isinstance(model, DirectDelivery):
            return knapsack_policy(model, model.fleet.worth)
        policy = myopic_policy(tabular(model, "myopic"))
        if isinstance(model, TwoItem) and not model.horizon:
            policy.remark = Switching(model).myopic_verdict()
        return policy


class Lagrangian(Rule):
    """For direct deliveries: one day's look-ahead on the customers' values, with a price on each later trip."""

    def policy(self, model: Model) -> Policy:
        return solve(model, "lagrangian").policy


class KleywegtRule(Rule, KleywegtOptions):
    """For direct deliveries: the best round of Kleywegt's value approximation."""

    seed: int = Field(default=0, ge=0)

    def policy(self, model: Model) -> Policy:
        learner = Kleywegt(model, self, self.seed)
        while learner.steps < self.steps:
            learner.train_stage()
        return learner


class Cbw(Rule):
    """For direct deliveries: Chien, Balakrishnan and Wong's plan for one day of the largest demand."""

    def policy(self, model: Model) -> Policy:
        return CbwPolicy(direct(model, "cbw"))


class Observed(Rule):
    """The completely observed optimum; it sees the hidden state."""

    def policy(self, model: Model) -> Policy:
        return solve(model, "observed").policy


POLICIES: dict[str, type[Rule]] = {
    "optimal": Optimal,
    "k-design": KDesign,
    "sales-as-demand": SalesAsDemand,
    "coc": Coc,
    "zero-memory": BestZeroMemory,
    "myopic": Myopic,
    "lagrangian": Lagrangian,
    "kleywegt": KleywegtRule,
    "cbw": Cbw,
    "base-stock": BaseStock,
    "capped-base-stock": CappedBaseStock,
    "fixed": routing_rules.Fixed,
    "order-up-to": routing_rules.OrderUpTo,
    "reorder": routing_rules.Reorder,
    "foresight-demand": routing_rules.ForesightDemand,
    "foresight-reorder": routing_rules.ForesightReorder,
    "lookahead": routing_rules.LookaheadRule,
    "two-stage": routing_rules.TwoStage,
    "observed": Observed,
}


def named_rule(name: str, options: Mapping[str, Any]) -> Rule:
    if name not in POLICIES:
        raise unknown("policy", name, POLICIES)
    return POLICIES[name](**options)


def named_policy(model: Model, name: str, /, **options: Any) -> Policy:
    """One of `POLICIES`, for this model. Its solver is limited by work, so it is the same on a busy machine."""
    with repeatably():
        return named_rule(name, options).policy(model)
