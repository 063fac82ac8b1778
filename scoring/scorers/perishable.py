"""Scores on stock that ages.

Where the table is quick to solve, the optimal values are the control variate. Elsewhere each period is charged the
cost that is expected of it, with each unit paid for when it is sold or wasted.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats
from stockgym.exact.perishable.chain import list_chain
from stockgym.exact.perishable.optimum import is_quick
from stockgym.exact.perishable.table import Greedy, Table
from stockgym.exact.reference import solved_reference
from stockgym.exact.simulation import PERIODS
from stockgym.policy import Policy
from stockgym.scoring.scorers.base import Estimate, Exact, Regret, Scorer
from stockgym.simulation import Period

USUAL_COLUMNS = 12
FEWEST_EPISODES = 16


class AgeingScorer(Scorer):
    """Discounted values from an empty start, and long-run averages."""

    has_law: ClassVar[bool] = True
    may_have_seasons: ClassVar[bool] = False

    def __init__(self, table: Table) -> None:
        super().__init__(table.model)
        self.table = table
        self.delay = table.whole.columns + 1
        self.largest_reward = table.largest_reward()

    @cached_property
    def optimal(self) -> Greedy | None:
        """The optimal policy, with its values, if the table is quick to solve."""
        if not is_quick(self.table):
            return None
        policy = solved_reference(self.model).policy
        assert isinstance(policy, Greedy)
        return policy

    @cached_property
    def start(self) -> float:  # type: ignore[override]
        """The optimal value of the empty state. An exact score does not need it, so it is found on demand."""
        return 0.0 if self.is_average or self.optimal is None else float(self.optimal.values[0])

    def surprise_cost(self) -> float:
        """A rare demand is felt for about `delay` periods, and an episode's mean is over `PERIODS` times as many."""
        return 2 * self.largest_reward / PERIODS if self.is_average else super().surprise_cost()

    def episodes(self, effort: int) -> int:
        """Fewer where observations are long, and for an average the episodes too."""
        usual = super().episodes(effort)
        share = USUAL_COLUMNS / self.model.columns
        if self.is_average:
            share *= USUAL_COLUMNS / self.delay
        return min(usual, max(int(usual * share), FEWEST_EPISODES))

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        held = self.model.observe(period.state)
        if self.optimal is None:
            return np.asarray(self.model.book_rewards(held, period.actions))
        return self.optimal.advantages(held, period.actions)

    def regret(self, sees_rewards: bool) -> Regret | None:
        return None if self.optimal is None else self.regret_from_gains(sees_rewards)

    def can_be_exact(self) -> bool:
        return True

    def exact(self, policy: Policy) -> Exact | None:
        chain = list_chain(self.table, policy)
        cost = None if chain is None else chain.value(self.model.discount)
        if chain is None or cost is None:
            return None
        return Exact(Estimate(-cost), -chain.total(self.trial_weights()))
