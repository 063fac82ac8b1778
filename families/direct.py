"""The direct-delivery scenarios, in whole days."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.agents import direct_rules
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.clock import now
from stockgym.exact.agreement.deliveries import FleetLaw
from stockgym.exact.fleet.factored import MEMORY, bytes_needed
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.optimum import solve_exactly
from stockgym.exact.fleet.simulated import simulated_bracket
from stockgym.exact.methods import GRACE_SECONDS, Limits, Method
from stockgym.exact.solution import Solution
from stockgym.families.base import Baseline, Family, Presets
from stockgym.models import Model
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.direct import DirectDelivery, direct
from stockgym.models.direct_turns import Turns
from stockgym.policy import Policy
from stockgym.scoring.scorers.fleet import FleetScorer

if TYPE_CHECKING:
    from torch import Tensor

    from stockgym.agents.rollout.view import View

STEPS = 10
"""A network sees each stock as up to this many steps."""
ROLLOUT_NUMBERS = 64
"""For each period of a horizon. `rollout` learns on a few customers at a time, however many there are."""
MOST_LISTED = 10
"""The most customers whose stocks a line of text lists."""
MOST_DRAWN = 100
MAX_MAP_NUMBERS = 10**5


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


class DirectFamily(Family):
    """Customers who are independent but for the fleet that they share."""

    model: DirectDelivery
    law = FleetLaw
    methods: ClassVar[Mapping[str, type[Method]]] = {"lagrangian": Lagrangian}
    rules: ClassVar[Mapping[str, type[Rule]]] = {
        "myopic": direct_rules.Myopic,
        "lagrangian": direct_rules.Lagrangian,
        "kleywegt": direct_rules.KleywegtRule,
        "cbw": direct_rules.Cbw,
    }
    baselines = (Baseline("lagrangian", "lagrangian"), Baseline("myopic", "myopic"), Baseline("cbw", "cbw"))
    presets: ClassVar[Presets] = {
        "rollout": {
            "walks": 8,
            "episode_steps": 6,
            "batches": 4,
            "batch_size": 256,
            "samples": 4,
            "periods": 2,
            "learning_rate": 5e-3,
            "variety": 0.6,
        },
    }

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        if bytes_needed(self.model.fleet) > MEMORY:
            return simulated_bracket(self.model, limits.seconds, limits.gap)
        return self.solve_exactly(limits)

    def solve_exactly(self, limits: Limits) -> Solution:
        return solve_exactly(self.model, limits.gap, limits.seconds)

    def scorer(self) -> FleetScorer:
        return FleetScorer(self.model)

    def features(self, observations: Observations) -> Observations:
        """How far each step of each customer's capacity is filled, and then the observation's other columns."""
        size = self.model.size
        capacity = np.maximum(self.model.choices - 1, 1)
        steps = min(int(capacity.max()), STEPS)
        filled = (observations[:, :size, None] * steps / capacity[:, None] - np.arange(steps)).clip(0, 1)
        shares = np.hstack([filled.reshape(len(observations), -1), observations[:, size:]])
        return np.asarray(2 * shares - 1, np.float32)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        import torch

        from stockgym.agents.export.features import constant

        size = self.model.size
        capacity = np.maximum(self.model.choices - 1, 1)
        steps = min(int(capacity.max()), STEPS)
        stock_in_steps = observations[:, :size, None].double() * steps / constant(capacity)[:, None]
        filled = (stock_in_steps - torch.arange(steps)).clamp(0, 1)
        shares = torch.cat([filled.flatten(1), observations[:, size:]], dim=1)
        return (2 * shares - 1).float()

    def rollout_view(self) -> type[View]:
        from stockgym.agents.rollout.fleet import FleetView

        return FleetView

    def rollout_row_size(self) -> int:
        return ROLLOUT_NUMBERS * (self.model.horizon or 1)

    def sequential_form(self) -> Model:
        return self.model.one_at_a_time()

    def in_turns(self) -> Turns:
        """What `one_at_a_time` gives, once it has checked that the model has such a form."""
        return Turns(days=self.model)

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        size = self.model.size
        stock, short, delivered = state[1:].astype(int).reshape(3, -1)
        text = f"stocks {stock.tolist()}, delivered {delivered.tolist()}"
        if size > MOST_LISTED:
            text = f"{stock.sum():,} in stock at {size:,} customers, {delivered.sum():,} delivered"
        labels = [str(place) for place in range(1, min(size, MOST_DRAWN) + 1)]
        top = max(int(self.model.choices.max()) - 1, 1)
        return f"{text}, {short.sum()} ran short", [
            Bars("stock, by customer", labels=labels, heights=stock[:MOST_DRAWN], top=top),
            Bars("last deliveries", labels=labels, heights=delivered[:MOST_DRAWN], top=top),
        ]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        stock = self.model.stocks(state)
        return {"total stock": stock.sum(axis=1), "total delivered": self.model.repaired(stock, actions).sum(axis=1)}

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        """The deliveries to the first two customers, over their stocks."""
        model = self.model
        shape = model.choices[:2]
        if model.size < 2 or shape.prod() * model.size > MAX_MAP_NUMBERS:
            return []
        stock = np.zeros((shape.prod(), model.size), np.int64)
        stock[:, :2] = list(np.ndindex(*shape))
        actions, _ = model.decide(policy, model.observe(model.holding(stock)), None)
        delivered = model.repaired(stock, actions).astype(float)
        axes = "stock of 1", "stock of 2; the rest are empty"
        return [PolicyMap(f"delivery to {place + 1}", *axes, delivered[:, place].reshape(shape)) for place in (0, 1)]
