"""The `tours` scenario."""

from collections.abc import Mapping
from typing import ClassVar

from stockgym.agents.routing.rules import LookaheadRule
from stockgym.agents.rule import Rule
from stockgym.families.base import Baseline, Presets
from stockgym.families.routing import RoutingFamily
from stockgym.models.tours import Tours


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

    def for_training(self) -> Tours:
        """An agent that trained on the recorded demand would learn the future by heart."""
        return self.model.replace(demand="sampled") if self.model.recorded else self.model
