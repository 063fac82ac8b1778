"""The policies that have a name: what `--policy` chooses from."""

from typing import Any

from stockgym.checked import Checked
from stockgym.errors import InputError, unknown
from stockgym.exact.greedy import observed_policy
from stockgym.exact.methods import Limits, choose_method
from stockgym.exact.observed import solve_observed
from stockgym.exact.reference import reference
from stockgym.models import Model
from stockgym.policy import Policy

POLICIES = {
    "optimal": "the solver's policy, which is sure to reach the bracket",
    "k-design": "the best that fills the shelf after more than k sell-outs in a row",
    "sales-as-demand": "the completely observed optimum, mistaking the last sales for demand",
    "observed": "the completely observed optimum; it sees hidden demand",
}


def named_policy(model: Model, name: str, /, **options: Any) -> Policy:
    """One of `POLICIES`, for this model."""
    if name not in POLICIES:
        raise unknown("policy", name, POLICIES)
    if name in ("k-design", "observed"):
        return choose_method(name, options).run(model, Limits(gap=0, seconds=10)).policy
    Checked(**options)
    if name == "optimal":
        return reference(model).policy
    if model.tables.sold_out is None:
        raise InputError(f"{name} needs a scenario in which selling out hides demand")
    return observed_policy(model, solve_observed(model.tables), "raw")
