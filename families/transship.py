"""The `transship` scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import ClassVar

import numpy as np

from stockgym.agents.routing.rules import TwoStage
from stockgym.agents.rule import Rule
from stockgym.arrays import Floats
from stockgym.exact.methods import Limits, Method
from stockgym.exact.routing.recourse import Cuts
from stockgym.exact.routing.two_stage import solve_two_stages, two_stage_values
from stockgym.exact.solution import Solution
from stockgym.families.base import Baseline, Finding, Presets
from stockgym.families.findings import printed_range
from stockgym.families.routing import RoutingFamily
from stockgym.models import Model
from stockgym.models.base import PERIODS_LEFT
from stockgym.models.transship import Transship, transship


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


def two_stages(model: Transship, optimum: Solution) -> Iterator[Finding]:
    """What the stochastic solution, perfect information and transshipment are worth."""
    things = {
        "stochastic_solution": "planning for all scenarios, and not for their mean,",
        "perfect_information": "knowing the scenario beforehand",
        "transshipment": "transshipment",
    }
    for name, saved in asdict(two_stage_values(model)).items():
        worth = "is what makes every scenario feasible" if saved is None else f"saves {printed_range(*saved)}"
        yield Finding(f"value_of_{name}", saved, f"In the two-stage problem, {things[name]} {worth}.")


class TransshipFamily(RoutingFamily):
    """Tours, with transshipment for shortages."""

    model: Transship
    methods: ClassVar[Mapping[str, type[Method]]] = {
        **RoutingFamily.methods,
        "extensive": Extensive,
        "l-shaped": LShaped,
    }
    rules: ClassVar[Mapping[str, type[Rule]]] = {**RoutingFamily.rules, "two-stage": TwoStage}
    baselines = (Baseline("two-stage", "two-stage", {"seconds": 15}), Baseline("reorder", "reorder"))
    analyses = (two_stages,)
    presets: ClassVar[Presets] = {
        "ppo": {"steps": 600_000, "n_envs": 256, "n_steps": 12, "gae_lambda": 0.8, "ent_coef": 0.0},
        "a2c": {"steps": 1_000_000, "n_steps": 3, "gae_lambda": 0.8, "ent_coef": 0.0},
        "rollout": {
            "steps": 3_000_000,
            "walks": 4,
            "batches": 3,
            "exploration": 0.1,
            "samples": 2,
            "periods": 3,
            "width": 32,
        },
    }

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        return Extensive().maximise(self.model, limits)

    def resample_hidden_state(self, state: Floats, rng: np.random.Generator) -> Floats:
        """A factor that is common to all demands is known once there has been any demand."""
        model = self.model
        periods_with_demand = model.usual_demand.any(axis=1).cumsum()
        period = model.horizon - state[:, PERIODS_LEFT, None].astype(int)
        known = (period > 0) & (periods_with_demand[period - 1] > 0) & (model.samples is None)
        return np.where(known, state, super().resample_hidden_state(state, rng))
