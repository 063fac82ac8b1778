"""The `tours` scenario."""

from collections.abc import Mapping
from typing import ClassVar

from stockgym.agents.routing.lookahead import Lookahead
from stockgym.agents.routing.rules import LookaheadRule
from stockgym.agents.rule import Rule
from stockgym.errors import InputError
from stockgym.exact.methods import Limits
from stockgym.exact.reference import solved_reference
from stockgym.exact.solution import Solution
from stockgym.families.base import Baseline, Presets
from stockgym.families.routing import RoutingFamily
from stockgym.families.routing_bracket import QUICK_SECONDS
from stockgym.families.tours_bracket import QUICK, solve_exactly, solve_sampled
from stockgym.models.tours import Tours
from stockgym.policy import Policy


class ToursFamily(RoutingFamily):
    """One vehicle's tours, with demand known only from its past."""

    model: Tours
    rules: ClassVar[Mapping[str, type[Rule]]] = {**RoutingFamily.rules, "lookahead": LookaheadRule}
    baselines = (
        Baseline("lookahead", "lookahead"),
        Baseline("reorder", "reorder"),
        Baseline("order-up-to", "order-up-to"),
    )
    presets: ClassVar[Presets] = {
        "ppo": {
            "steps": 2_000_000,
            "n_envs": 256,
            "n_steps": 20,
            "gae_lambda": 0.7,
            "ent_coef": 0.0,
            "reward_scale": 3.0,
            "width": 128,
        },
        "a2c": {"n_steps": 5, "gae_lambda": 0.7, "ent_coef": 0.0, "reward_scale": 3.0},
        "rollout": {
            "steps": 4_000_000,
            "walks": 4,
            "batches": 12,
            "batch_size": 64,
            "exploration": 0.1,
            "rivals": 3,
            "samples": 2,
            "periods": 3,
            "closeness": 0.2,
            "epochs": 4,
            "width": 32,
            "variety": 0.75,
        },
    }

    @property
    def hides_the_future(self) -> bool:
        """Whether demand has a known law and a policy sees none of it beforehand, so that hindsight can be beaten."""
        return self.model.has_demand_law and self.model.observation == "stocks"

    @property
    def shows_all(self) -> bool:
        """With sampled demand, one who sees today's has an optimum of its own."""
        return self.model.has_demand_law and self.model.observation == "foresight"

    @property
    def gap_note(self) -> str | None:  # type: ignore[override]
        """Only a bound from hindsight needs one."""
        return None if self.hides_the_future else RoutingFamily.gap_note

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        if not self.hides_the_future:
            return super().bracket(limits, beliefs)
        return solve_sampled(self.model, limits.gap, limits.seconds).in_sense("profit")

    def solve_exactly(self, limits: Limits) -> Solution:
        if not self.hides_the_future:
            raise InputError("for tours, exact needs demand=sampled and observation=stocks; use the method bracket")
        return solve_exactly(self.model, limits.seconds).in_sense("profit")

    def reference(self) -> Solution:
        if not self.hides_the_future:
            return super().reference()
        return solve_sampled(self.model, gap=1e-4, seconds=QUICK_SECONDS, effort=QUICK)

    def optimal_policy(self) -> Policy:
        """The reference's policy, unless that is `lookahead`, whose effort it may have cut."""
        policy = solved_reference(self.model).policy
        return super().optimal_policy() if isinstance(policy, Lookahead) else policy

    def for_training(self) -> Tours:
        """An agent that trained on the recorded demand would learn the future by heart."""
        return self.model.replace(demand="sampled") if self.model.recorded else self.model
