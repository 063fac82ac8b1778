"""Scores on lost sales. The control variate is the optimum's relative values, where their table fits."""

import math
from functools import cached_property
from typing import ClassVar

from stockgym.arrays import Floats
from stockgym.exact.pipeline.averages import list_chain, steadied_costs
from stockgym.exact.pipeline.optimum import Table, fits, iterate_values
from stockgym.exact.simulation import PERIODS
from stockgym.models.lost_sales import LostSales
from stockgym.policy import Policy
from stockgym.scoring.scorers.base import Estimate, Exact, Regret, Scorer
from stockgym.simulation import Period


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
        return iterate_values(self.model, 1e-3, math.inf)[1] if fits(self.model) else None

    def surprise_cost(self) -> float:
        """A rare demand is felt for about `delay` periods, and an episode's mean is over `PERIODS` times as many."""
        return self.largest_reward / PERIODS

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        return -steadied_costs(self.model, self.values, period)

    def regret(self, sees_rewards: bool) -> Regret | None:
        model = self.model
        if not fits(model):
            return None
        best, values = iterate_values(model, 1e-7, math.inf)
        least = best.lower or 0
        return Regret(-least, lambda period: steadied_costs(model, values, period) - least)

    def can_be_exact(self) -> bool:
        return True

    def exact(self, policy: Policy) -> Exact | None:
        chain = list_chain(self.model, policy)
        cost = None if chain is None else chain.average()
        if chain is None or cost is None:
            return None
        return Exact(Estimate(-cost), -chain.total(self.trial_weights()))

    def caution(self, period: Period) -> str | None:
        """The default limit on the position comes from the optimal policy, so a policy that leans on it is helped."""
        model = self.model
        if model.max_position is not None:
            return None
        if (model.observe(period.state).sum(axis=1) + period.actions <= model.position_cap).all():
            return None
        return (
            f"the environment cut some orders, to keep the position within {model.position_cap}. That limit comes from"
            " the optimal policy, so the score flatters this one; set max_position higher to see it without that help"
        )
