"""The methods of `solve` for models with tables."""

import math

from pydantic import Field

from stockgym.clock import now
from stockgym.exact.bracket import Bracket, close_bracket
from stockgym.exact.gamma import iterate_gamma_vectors
from stockgym.exact.greedy import VectorPolicy, observed_policy
from stockgym.exact.k_design import Form, solve_design
from stockgym.exact.methods import GRACE_SECONDS, Limits, Method
from stockgym.exact.observed import solve_observed
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.models import Model
from stockgym.models.tabular import Tabular, tabular


class Gamma(Method):
    """Exact gamma-vector iteration: the optimum at every belief, for small problems."""

    vectors: int = Field(default=300, ge=1, le=2000)
    """Give up when a pruned set has more vectors than this."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        model = tabular(model, "gamma")
        if model.shows_all:
            return observed_solution(model, limits.seconds, report_value=False)
        return _solution(model, iterate_gamma_vectors(model.tables, limits.gap, limits.seconds, self.vectors))


class Observed(Method):
    """The optimum with the hidden state in view, which no policy can beat."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return observed_solution(tabular(model, "observed"), limits.seconds, report_value=True)


class BestZeroMemory(Method):
    """The best rule found that orders by the latest count alone: a lower bound."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        began = now()
        rules = ZeroMemory(model)
        rule = rules.search(limits.seconds)
        stopped = "the time limit" if now() >= began + limits.seconds else None
        value = rules.value(rule)
        rounding = solve_observed(rules.tables).error
        return Solution(
            lower=value - rounding,
            upper=None,
            policy=rules.policy(rule),
            seconds=now() - began,
            value=value,
            stopped=stopped,
            rounding=rounding,
        )


class KDesign(Method):
    """The best policy that fills the shelf after more than k sell-outs in a row: a lower bound."""

    k: int = Field(default=2, ge=0)
    """How many sell-outs in a row are allowed."""
    form: Form = "bracket"
    """How it is computed: bracket, the fastest, or one of the thesis's: staggered, vectors or histories."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return solve_design(tabular(model, "k-design"), self.k, self.form, limits.seconds)


def belief_solution(model: Tabular, limits: Limits, beliefs: int | None) -> Solution:
    """Both bounds on the optimum of a model with a hidden state, from a search over at most `beliefs` beliefs."""
    most = math.inf if beliefs is None else beliefs
    return _solution(model, close_bracket(model.tables, limits.gap, limits.seconds, most))


def observed_solution(model: Tabular, seconds: float, report_value: bool) -> Solution:
    """The optimum with the hidden state in view: an upper bound, and a lower one too if nothing is hidden.

    Args:
        model: The model.
        seconds: After this long it stops, with a wider bracket.
        report_value: Whether to give that optimum as the solution's `value`.
    """
    began = now()
    values = solve_observed(model.tables, max(seconds, GRACE_SECONDS))
    value = values.start
    if not values.converged:  # as with any method that was stopped, the value is then only an "at least"
        value -= values.error
    return Solution(
        lower=values.start - values.error if model.shows_all else None,
        upper=values.start + values.error,
        policy=observed_policy(model, values),
        seconds=now() - began,
        value=value if report_value else None,
        stopped=None if values.converged else "the time limit",
        rounding=values.error if values.converged else ROUNDING * abs(values.start),
    )


def _solution(model: Tabular, found: Bracket) -> Solution:
    return Solution(
        lower=found.lower,
        upper=found.upper,
        policy=VectorPolicy(model, model.tables, found.vectors),
        seconds=found.seconds,
        stopped=found.stopped,
        rounding=found.rounding,
    )
