"""The solution methods by name, and their options."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from pydantic import Field

from stockgym.checked import Checked
from stockgym.clock import now
from stockgym.errors import InputError, TooLargeError, unknown
from stockgym.exact.agreement import check_law
from stockgym.exact.bracket import Bracket, close_bracket
from stockgym.exact.fleet.factored import MEMORY, bytes_needed
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.optimum import solve_exactly
from stockgym.exact.fleet.simulated import simulated_bracket
from stockgym.exact.gamma import iterate_gamma_vectors
from stockgym.exact.greedy import VectorPolicy, observed_policy
from stockgym.exact.k_design import Form, solve_design
from stockgym.exact.observed import solve_observed
from stockgym.exact.pipeline.optimum import fits, solve_pipeline
from stockgym.exact.problem import Problem
from stockgym.exact.routing.hindsight import solve_by_hindsight
from stockgym.exact.routing.planning import Cuts
from stockgym.exact.routing.two_stage import solve_two_stages, transship
from stockgym.exact.solution import ROUNDING, Solution
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery, direct
from stockgym.models.lost_sales import LostSales
from stockgym.models.routing import Routing, routing
from stockgym.models.tabular import Tabular, tabular
from stockgym.models.transship import Transship
from stockgym.models.two_item import TwoItem
from stockgym.scenarios import scenario

GRACE_SECONDS = 0.5
"""The observed problem and the Lagrangian bound may always take this long, which is usually enough to finish."""


class Limits(Checked):
    gap: float = Field(ge=0)
    seconds: float = Field(ge=0)


class Method(Checked):
    """A way to solve a model. Its fields are its options."""

    def run(self, model: Model, limits: Limits) -> Solution:
        """The solution in the model's sense. Raises `LawError` if the solver's law does not describe the model."""
        check_law(model)
        found = self.maximise(model, limits).in_sense(model.sense)
        check_law(model, found.policy)
        return replace(found, problem=found.problem or Problem(model, two_stage=found.plan is not None))

    @abstractmethod
    def maximise(self, model: Model, limits: Limits) -> Solution:
        """The solution in profits, as the tables have them."""


class TwoSided(Method):
    """Both bounds on the optimum, and a policy that is sure to reach the less hopeful one."""

    beliefs: int | None = Field(default=None, ge=0)
    """Stop once this many beliefs are held. Unlike a time limit, it gives the same result on every run."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        if isinstance(model, LostSales):
            return solve_pipeline(model, limits.gap, limits.seconds).in_sense("profit")
        if isinstance(model, Routing):
            return (Extensive() if isinstance(model, Transship) else Hindsight()).maximise(model, limits)
        if isinstance(model, DirectDelivery) and bytes_needed(model.fleet) > MEMORY:
            return simulated_bracket(model, limits.seconds, limits.gap)
        if not isinstance(model, Tabular) or model.shows_all:
            return Exact().maximise(model, limits)
        found = close_bracket(
            model.tables, limits.gap, limits.seconds, math.inf if self.beliefs is None else self.beliefs
        )
        return _two_sided(model, found)


class Exact(Method):
    """Dynamic programming over all states, where nothing is hidden. bracket turns to it wherever it fits."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        if isinstance(model, DirectDelivery):
            return solve_exactly(model, limits.gap, limits.seconds)
        if isinstance(model, LostSales):
            if not fits(model):
                raise TooLargeError("its table is past the limit; give a shorter lead_time, or --method bracket")
            return TwoSided().maximise(model, limits)
        if not tabular(model, "exact").shows_all:
            raise InputError(f"{model.name} has a hidden state, so use --method bracket or gamma")
        return _observed(model, limits.seconds, report_value=False)


class Lagrangian(Method):
    """For direct deliveries: an upper bound at any size, from putting a price on each trip."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        began = now()
        bound = lagrangian_bound(direct(model, "lagrangian"), began + max(limits.seconds, GRACE_SECONDS))
        return Solution(
            lower=None,
            upper=bound.start + bound.error,
            policy=bound.policy,
            seconds=now() - began,
            value=None if bound.stopped else bound.start,
            stopped="the time limit" if bound.stopped else None,
            rounding=bound.error,
        )


class Hindsight(Method):
    """For tours and transship: from the best plan for one who knew all demands, to our best policy."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return solve_by_hindsight(routing(model, "hindsight"), limits.gap, limits.seconds).in_sense("profit")


class Extensive(Method):
    """For transship: the two-stage problem as one MILP. It is what bracket turns to."""

    inequalities: bool = False
    """Add the paper's 19 and 20. They can cut off the optimum, so there is then no lower end."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return self._solve(model, limits, None)

    def _solve(self, model: Model, limits: Limits, cuts: Cuts | None) -> Solution:
        problem = transship(model, "a two-stage method")
        return solve_two_stages(problem, limits.gap, limits.seconds, cuts, self.inequalities).in_sense("profit")


class LShaped(Extensive):
    """For transship: the two-stage problem by feasibility and optimality cuts."""

    cuts: Cuts = "multi"
    """multi for an optimality cut from each scenario, or single for their sum."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return self._solve(model, limits, self.cuts)


class Gamma(Method):
    """Exact gamma-vector iteration: the optimum at every belief, for small problems."""

    vectors: int = Field(default=300, ge=1, le=2000)
    """Give up when a pruned set has more vectors than this."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        if (model := tabular(model, "gamma")).shows_all:
            return _observed(model, limits.seconds, report_value=False)
        return _two_sided(model, iterate_gamma_vectors(model.tables, limits.gap, limits.seconds, self.vectors))


class Observed(Method):
    """The optimum with the hidden state in view, which no policy can beat."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return _observed(model, limits.seconds, report_value=True)


class BestZeroMemory(Method):
    """The best rule found that orders by the latest count alone: a lower bound."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        began, rules = now(), ZeroMemory(model)
        rule = rules.search(limits.seconds)
        stopped = "the time limit" if now() >= began + limits.seconds else None
        value, rounding = rules.value(rule), solve_observed(rules.tables).error
        return Solution(value - rounding, None, rules.policy(rule), now() - began, value, stopped, rounding)


class SwitchBounds(Method):
    """For two-item: the optimum if nobody switched and if everybody did, which bracket the true one."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        if not isinstance(model, TwoItem):
            raise InputError("switch-bounds needs the two-item scenario")
        nobody = _observed(model.replace(switch=0), limits.seconds / 2, report_value=False)
        everybody = _observed(model.replace(switch=1), limits.seconds / 2, report_value=False)
        seconds = nobody.seconds + everybody.seconds
        return replace(nobody, upper=everybody.upper, seconds=seconds, stopped=nobody.stopped or everybody.stopped)


class KDesign(Method):
    """The best policy that fills the shelf after more than k sell-outs in a row: a lower bound."""

    k: int = Field(default=2, ge=0)
    """How many sell-outs in a row are allowed."""
    form: Form = "bracket"
    """How it is computed: bracket, the fastest, or one of the thesis's: staggered, vectors or histories."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        return solve_design(tabular(model, "k-design"), self.k, self.form, limits.seconds)


METHODS: dict[str, type[Method]] = {
    "bracket": TwoSided,
    "observed": Observed,
    "k-design": KDesign,
    "gamma": Gamma,
    "zero-memory": BestZeroMemory,
    "switch-bounds": SwitchBounds,
    "exact": Exact,
    "lagrangian": Lagrangian,
    "hindsight": Hindsight,
    "extensive": Extensive,
    "l-shaped": LShaped,
}


def solve(
    model: Model | str | PathLike[str],
    method: str = "bracket",
    *,
    gap: float = 1e-4,
    seconds: float = 60,
    **options: Any,
) -> Solution:
    """Bracket the optimum of a model, or of a scenario's name or file, to a relative width of `gap`.

    After about `seconds` the method stops with the bracket that it has. `options` are the method's own.
    """
    return choose_method(method, options).run(scenario(model), Limits(gap=gap, seconds=seconds))


def choose_method(name: str, options: Mapping[str, Any]) -> Method:
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name](**options)


def _two_sided(model: Tabular, found: Bracket) -> Solution:
    policy = VectorPolicy(model, model.tables, found.vectors)
    return Solution(found.lower, found.upper, policy, found.seconds, stopped=found.stopped, rounding=found.rounding)


def _observed(model: Model, seconds: float, report_value: bool) -> Solution:
    began, model = now(), tabular(model, "observed")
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
