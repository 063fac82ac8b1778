"""All that `perishable` and `perishable-pair` share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from stockgym.agents.perishable_rules import UpTo, usual_levels
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import TooLargeError
from stockgym.exact.methods import GRACE_SECONDS, Limits, solve
from stockgym.exact.perishable.law import AgeingLaw
from stockgym.exact.perishable.optimum import is_quick, iterate_values, relaxed_solution, why_too_large, why_too_slow
from stockgym.exact.perishable.table import Table
from stockgym.exact.reference import reference
from stockgym.exact.solution import Solution
from stockgym.families.base import Baseline, Family, Presets
from stockgym.policy import Policy
from stockgym.scoring.scorers.perishable import AgeingScorer

if TYPE_CHECKING:
    from torch import Tensor, nn

    from stockgym.agents.rollout.view import View

DYNAMICS = ("draw", "advance", "step", "play", "observe")
"""A subclass that overrides one of these may no longer have the law that expected rewards follow from."""
LARGE_GAP = 1e-5
LARGE_SECONDS = 60
"""The limits of the bracket that scores are measured against, where the table is not quick."""
LIVES_AHEAD = 3
"""How far a learner's discount looks, in units of the time that an order takes to arrive and expire."""
RARELY = 1e-3
"""`rollout` tries no order whose last unit has less chance of being sold."""
DEVIATIONS_DRAWN = 3
"""How far above the mean demand a picture reaches."""


class AgeingFamily(Family, ABC):
    """Stock that ages."""

    law: ClassVar[type[AgeingLaw]]
    presets: ClassVar[Presets] = {
        # An order is charged for only when it is sold or wasted, so advantages must look some periods ahead.
        "ppo": {"gae_lambda": 0.8},
        "maskable-ppo": {"steps": 1_500_000, "gae_lambda": 0.8},
        # With less entropy, it settles early on orders that are far too high or low.
        "a2c": {"n_steps": 8, "gae_lambda": 0.8, "learning_rate": 3e-3, "ent_coef": 0.2},
        "rollout": {"steps": 8_000_000, "periods": 2},
    }
    baselines: Sequence[Baseline] = (Baseline("waste-aware", "waste-aware"), Baseline("base-stock", "base-stock"))

    @cached_property
    def table(self) -> Table:
        """The solver's view of the model."""
        return self.law.table_class(self.model)

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        table = self.table
        reason = why_too_large(table) or why_too_slow(table, max(limits.seconds, GRACE_SECONDS))
        if reason is None:
            return self.solve_exactly(limits)
        return relaxed_solution(table, UpTo(table, usual_levels(table), counts_waste=True), reason)

    def solve_exactly(self, limits: Limits) -> Solution:
        reason = why_too_large(self.table)
        if reason is not None:
            raise TooLargeError(f"it is past {reason}; give a shorter life, or --method bracket for a bound")
        return iterate_values(self.table, limits.gap, limits.seconds)

    def reference(self) -> Solution:
        if is_quick(self.table):
            return super().reference()
        return solve(self.model, gap=LARGE_GAP, seconds=LARGE_SECONDS)

    def optimal_policy(self) -> Policy:
        policy = super().optimal_policy()
        stopped = reference(self.model).stopped
        if stopped:
            policy.remark = f"The solver stopped at {stopped}, so this policy may fall short of the optimum."
        return policy

    def scorer(self) -> AgeingScorer:
        return AgeingScorer(self.table)

    @cached_property
    def _has_our_dynamics(self) -> bool:
        return not self.model.overrides(self.table.model_class, *DYNAMICS, *self.law.formulas)

    @cached_property
    def learning_discount(self) -> float:
        model = self.model
        if not self._has_our_dynamics:
            return super().learning_discount
        return float(min(model.discount, 1 - 1 / (LIVES_AHEAD * (model.life + model.lead_time))))

    def learning_rewards(self, observations: Observations, actions: Array, rewards: Floats) -> Floats:
        """The model's `book_rewards`, which have no noise, and in which an order is no loss until it is wasted."""
        if not self._has_our_dynamics:
            return rewards
        return np.asarray(self.model.book_rewards(observations, actions))

    @cached_property
    def demand_moments(self) -> tuple[Floats, Floats]:
        """Each `[item]`: the mean of its demand, and the standard deviation or 1 if that is more, as a scale."""
        return np.ravel(self.model.mean_demand), np.ravel(self.model.demand_deviation).clip(min=1)

    @cached_property
    def _standard_scores(self) -> tuple[Floats, Floats]:
        """The weights, `[entry, feature]`, and the offsets, `[feature]`, of the features before they are drawn in."""
        columns = self.table.whole.columns
        with_younger = np.tri(columns)
        with_older = with_younger.T
        sums = np.hstack([np.eye(columns), with_younger[:, :-1], with_older[:, 1:-1]])
        periods = np.minimum(sums.sum(axis=0), self.model.lead_time + 1) - 0.5
        means, deviations = self.demand_moments
        return np.kron(np.diag(1 / deviations), sums), np.outer(means / deviations, periods).ravel()

    def features(self, observations: Observations) -> Observations:
        """Each entry alone, with all younger ones, and with all older ones, as standard scores against demand.

        A learner's first orders can be far too high, so large values are drawn in, by the inverse hyperbolic sine.
        """
        weights, offsets = self._standard_scores
        return np.asarray(np.arcsinh(observations @ weights - offsets), np.float32)

    def features_in_torch(self, observations: Tensor) -> Tensor:
        from stockgym.agents.export.features import constant

        weights, offsets = self._standard_scores
        return (observations.double() @ constant(weights) - constant(offsets)).asinh().float()

    @property
    @abstractmethod
    def money_unit(self) -> float:
        """About what it costs to miss the demand by a standard deviation. It is above 0."""

    @cached_property
    def saleable_orders(self) -> Ints:
        """`[item]`: the largest order that has any real chance of selling out in its life, within `max_order`."""
        return np.array([(unsold < 1 - RARELY).sum() for unsold in self.table.unsold_chances()]).clip(
            max=self.table.whole.caps
        )

    @cached_property
    def _has_own_view(self) -> bool:
        """Whether the model has nothing of its own that `AgeingView` would pass by."""
        return self._has_our_dynamics and bool(self.in_torch("features") and self.in_torch("masks"))

    def rollout_view(self) -> type[View]:
        from stockgym.agents.rollout.perishable import AgeingView

        return AgeingView if self._has_own_view else super().rollout_view()

    def rollout_row_size(self) -> int | None:
        return int(3 * self.model.columns + (self.saleable_orders + 1).prod()) if self._has_own_view else None

    def traced_rollout(self, view: Any, actor: nn.Module) -> nn.Module | None:
        from stockgym.agents.export.perishable import AgeingActor
        from stockgym.agents.rollout.perishable import AgeingView

        return AgeingActor(view, actor) if isinstance(view, AgeingView) else None

    @cached_property
    def drawn_sizes(self) -> list[int]:
        """For each item, the range of a picture: a high demand, or the largest order if that is less."""
        high = np.ceil(self.model.mean_demand + DEVIATIONS_DRAWN * self.model.demand_deviation)
        return list(np.minimum(high, self.table.whole.caps).astype(int).tolist())


def age_labels(life: int) -> list[str]:
    """For a chart of a stock by age: in how many periods each part can still be sold."""
    return [str(periods) for periods in range(1, life + 1)]
