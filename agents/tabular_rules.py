"""The named policies for models with tables."""

import numpy as np
from pydantic import Field

from stockgym.agents.myopic import myopic_policy
from stockgym.agents.rule import SECONDS, Rule
from stockgym.errors import InputError
from stockgym.exact import solve
from stockgym.exact.greedy import observed_policy
from stockgym.exact.k_design import Form
from stockgym.exact.observed import solve_observed
from stockgym.models import Model
from stockgym.models.base import MAX_UNITS
from stockgym.models.tabular import tabular
from stockgym.policy import FunctionPolicy, Policy

QUICK_SECONDS = 10
"""For the fastest form of the K design."""


class KDesign(Rule):
    """The best that fills the shelf after more than k sell-outs in a row."""

    k: int = Field(default=2, ge=0)
    form: Form = "bracket"

    def policy(self, model: Model) -> Policy:
        seconds = QUICK_SECONDS if self.form == "bracket" else SECONDS
        design = solve(model, "k-design", seconds=seconds, k=self.k, form=self.form)
        if design.stopped:
            design.policy.remark = f"The K design stopped at {design.stopped}, so this policy may fall short of it."
        return design.policy


class SalesAsDemand(Rule):
    """The completely observed optimum, mistaking the last sales for demand."""

    def policy(self, model: Model) -> Policy:
        needs = "a scenario in which selling out hides demand"
        model = tabular(model, "sales-as-demand", needs)
        if model.tables.sold_out is None:
            raise InputError(f"sales-as-demand needs {needs}")
        return observed_policy(model, solve_observed(model.tables), "raw")


class Coc(Rule):
    """The completely observed optimum, mistaking the count for the stock, plus an offset."""

    offset: int = Field(default=0, ge=-MAX_UNITS, le=MAX_UNITS)
    """Added to every order, even to one of 0. The sum is cut off at 0 and at the capacity."""

    def policy(self, model: Model) -> Policy:
        needs = "a scenario with noisy counts"
        model = tabular(model, "coc", needs)
        if model.tables.readings is None:
            raise InputError(f"coc needs {needs}")
        trusting = observed_policy(model, solve_observed(model.tables), "raw")
        capacity = model.choices - 1
        policy = FunctionPolicy(lambda seen: np.clip(trusting(seen) + self.offset, 0, capacity), "raw")
        policy.observation_space = trusting.observation_space
        return policy


class BestZeroMemory(Rule):
    """The best rule found that orders by the latest count alone."""

    def policy(self, model: Model) -> Policy:
        return solve(model, "zero-memory").policy


class Myopic(Rule):
    """The best for one period. What is left counts at what it saves on the next order, if orders cost."""

    def policy(self, model: Model) -> Policy:
        return myopic_policy(tabular(model, "myopic"))


class Observed(Rule):
    """The completely observed optimum; it sees the hidden state."""

    def policy(self, model: Model) -> Policy:
        return solve(model, "observed").policy
