"""Scores on lost sales.

Where the optimum's table is small, its relative values are the control variate: any values cancel in the long run, and
good ones take away the noise. Elsewhere each order is charged the expected cost of the period in which it arrives.
"""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.pipeline.averages import list_chain
from stockgym.exact.pipeline.optimum import is_small, iterate_values
from stockgym.exact.pipeline.projection import is_affordable, nominal_projection_seconds
from stockgym.exact.pipeline.simulated import expected_costs
from stockgym.exact.pipeline.table import Table
from stockgym.exact.simulation import PERIODS, WARM_UP
from stockgym.models.lost_sales import LostSales
from stockgym.policy import Policy
from stockgym.scoring.scorers.base import Estimate, Exact, Regret, Scorer
from stockgym.simulation import Period

PROJECTION_SECONDS = 8
"""The nominal work in the projections of a score at the usual effort. They leave little noise, so few will do."""
USUAL_EPISODES = 1024
FEWEST_EPISODES = 32


class PipelineScorer(Scorer):
    """Long-run averages."""

    model: LostSales
    has_law: ClassVar[bool] = True
    may_have_seasons: ClassVar[bool] = False

    def __init__(self, model: LostSales) -> None:
        super().__init__(model)
        self.delay = model.lead_time + 1
        self.largest_reward = float(model.costs.max())

    @cached_property
    def values(self) -> Table | None:
        """Rough relative values, which are enough to take out the noise."""
        return iterate_values(self.model, 1e-3, math.inf)[1] if is_small(self.model) else None

    def surprise_cost(self) -> float:
        """A rare demand is felt for about `delay` periods, and an episode's mean is over `PERIODS` times as many."""
        return self.largest_reward / PERIODS

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        if self.values is None:
            return -expected_costs(self.model, period, self._projects)
        return -steadied_costs(self.values, period)

    @cached_property
    def _projects(self) -> bool:
        return is_affordable(self.model) and not is_small(self.model)

    def episodes(self, effort: int) -> int:
        usual = super().episodes(effort)
        if not self._projects:
            return usual
        seconds = USUAL_EPISODES * (WARM_UP + PERIODS) * self.delay * nominal_projection_seconds(self.model)
        return min(usual, max(int(usual * PROJECTION_SECONDS / seconds), FEWEST_EPISODES))

    def regret(self, sees_rewards: bool) -> Regret | None:
        model = self.model
        if not is_small(model):
            return None
        best, values = iterate_values(model, 1e-7, math.inf)
        least = best.lower or 0
        return Regret(-least, lambda period: steadied_costs(values, period) - least)

    def can_be_exact(self) -> bool:
        return True

    def exact(self, policy: Policy) -> Exact | None:
        chain = list_chain(self.model, policy)
        cost = None if chain is None else chain.average()
        if chain is None or cost is None:
            return None
        return Exact(Estimate(-cost), -chain.total(self.trial_weights()))

    def caution(self, period: Period) -> str | None:
        """A limit on the position that comes from the optimal policy helps a policy that leans on it."""
        model = self.model
        if not model.is_capped_by_optimum:
            return None
        if (model.observe(period.state).sum(axis=1) + period.actions <= model.position_cap).all():
            return None
        return (
            f"the environment cut some orders, to keep the position within {model.position_cap}. That limit comes from"
            " the optimal policy, so the score flatters this one; set max_position higher, or use zipkin, to see it"
            " without that help"
        )


def steadied_costs(values: Table, period: Period) -> Floats:
    """[episode]: the period's expected cost, plus the expected rise in the relative values."""
    model = values.model
    held = model.observe(period.state)
    pipelines = model.pipelines(held, period.actions)
    rise = values.next_values(pipelines) - values(held)
    return np.asarray(model.costs[pipelines[:, 0]] + rise)
