"""The `two-item` scenario."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from stockgym.agents import tabular_rules
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.exact import Solution, Switching, solve
from stockgym.exact.methods import Limits, Method
from stockgym.exact.tabular import observed_solution
from stockgym.families.base import Baseline, Finding, Presets
from stockgym.families.tabular import TabularFamily
from stockgym.models import Model
from stockgym.models.charts import Bars, PolicyMap
from stockgym.models.two_item import STOCK, TwoItem, two_item
from stockgym.policy import Policy

if TYPE_CHECKING:
    from torch import Tensor


class SwitchBounds(Method):
    """For two-item: the optimum if nobody switched and if everybody did, which bracket the true one."""

    def maximise(self, model: Model, limits: Limits) -> Solution:
        model = two_item(model, "switch-bounds")
        nobody = observed_solution(model.replace(switch=0), limits.seconds / 2, report_value=False)
        everybody = observed_solution(model.replace(switch=1), limits.seconds / 2, report_value=False)
        seconds = nobody.seconds + everybody.seconds
        return replace(nobody, upper=everybody.upper, seconds=seconds, stopped=nobody.stopped or everybody.stopped)


class Myopic(tabular_rules.Myopic):
    """The best for one period, with a remark on whether that is optimal."""

    def policy(self, model: Model) -> Policy:
        policy = super().policy(model)
        if not model.horizon:
            policy.remark = Switching(model).myopic_verdict()
        return policy


def switching(model: TwoItem, optimum: Solution) -> Iterator[Finding]:
    """Which of the theorems of Ortiz's chapter 5 apply."""
    structure = Switching(model)
    levels = structure.minimum
    least = float(structure.f.min())
    yield Finding("least_f", {"levels": levels, "f": least}, f"f is least at levels {levels}, with {least:z.2f}.")

    bounds = solve(model, "switch-bounds")
    text = f"The optimum would be {bounds.upper:z.2f} if nobody switched, and {bounds.lower:z.2f} if everybody did."
    yield Finding("switch_bounds", {"nobody": bounds.upper, "everybody": bounds.lower}, text)

    applies = structure.theorem_1_applies
    verdict = "applies: item 1 need never be ordered" if applies else "does not apply: item 1 may be worth ordering"
    yield Finding("theorem_1_applies", applies, f"Ortiz's Theorem 1 {verdict}.")

    checks = {"theorem_4_applies": structure.theorem_4_applies, "optimal": not structure.myopic_loss.any()}
    yield Finding("myopic", checks, structure.myopic_verdict())


class TwoItemFamily(TabularFamily):
    """Two items with fixed demand and random switching."""

    model: TwoItem
    masks_class = TwoItem
    methods: ClassVar[Mapping[str, type[Method]]] = {**TabularFamily.methods, "switch-bounds": SwitchBounds}
    rules: ClassVar[Mapping[str, type[Rule]]] = {**TabularFamily.rules, "myopic": Myopic}
    baselines = (Baseline("myopic", "myopic"),)
    analyses = (*TabularFamily.analyses, switching)
    # Levels that differ by 1% lie far apart, so exploration has to last.
    presets: ClassVar[Presets] = {
        "ppo": {"joint_actions": True, "gae_lambda": 0.0, "ent_coef": 0.3},
        "recurrent-ppo": {"steps": 1_500_000, "joint_actions": True, "gae_lambda": 0.0, "ent_coef": 0.3},
        "maskable-ppo": {"steps": 1_500_000, "joint_actions": True, "gae_lambda": 0.0, "ent_coef": 0.3},
        "a2c": {"joint_actions": True, "gae_lambda": 0.0, "ent_coef": 0.5},
        "rollout": {"steps": 3_000_000},
    }

    def features(self, observations: Observations) -> Observations:
        """A thermometer code of each item's stock."""
        parts = [observations[:, item, None] <= np.arange(levels) for item, levels in enumerate(self.model.choices)]
        return self.model.with_time(parts, observations)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        return self.with_time_in_torch([self.levels_from_in_torch(observations)], observations)

    def masks_in_torch(self, observations: Tensor) -> Tensor:
        return self.levels_from_in_torch(observations)

    def stock_worth(self, observations: Observations) -> Floats:
        return np.asarray(observations[:, :2] @ np.array(self.model.cost))

    def describe(self, state: Floats) -> tuple[str, list[Bars]]:
        top = max(int(self.model.choices.max()) - 1, 1)
        chart = Bars("stock", labels=["item 1", "item 2"], heights=state[STOCK], top=top)
        return f"stock {state[STOCK].astype(int).tolist()}", [chart]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        levels = np.maximum(state[:, STOCK], actions)
        return {"item 1's level": levels[:, 0], "item 2's level": levels[:, 1]}

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        model = self.model
        state = model.blank_states(int(model.choices.prod()), STOCK.stop)
        state[:, STOCK] = list(np.ndindex(*model.choices))
        actions, _ = policy.act(model.observe(state), None)
        levels = np.maximum(state[:, STOCK], actions).reshape(*model.choices, 2)
        # An item never closes with more than its highest level less its demand.
        first, second = np.maximum(model.choices - model.demand, 1)
        axes = "item 1's opening stock", "item 2's opening stock"
        return [PolicyMap(f"item {item + 1}'s level", *axes, levels[:first, :second, item]) for item in (0, 1)]
