"""Scores on a tree of stock points. Backlog and stock have no limit, so they are always simulated."""

from typing import ClassVar

from stockgym.arrays import Floats
from stockgym.errors import TooLargeError
from stockgym.exact.network import simulated
from stockgym.exact.network.balance import balance
from stockgym.exact.simulation import PERIODS, WARM_UP
from stockgym.models.network import Network
from stockgym.scoring.scorers.base import Regret, Scorer
from stockgym.simulation import Period

SECONDS = 5
"""The most nominal work in a score at the usual effort. Large networks average out their own noise."""
USUAL_EPISODES = 1024
FEWEST_EPISODES = 16
MOST_DELAY = 2000


class NetworkScorer(Scorer):
    """With backlog, the control variate is the balance relaxation. With lost sales, it is the expected cost."""

    model: Network
    has_law: ClassVar[bool] = True
    may_have_seasons: ClassVar[bool] = False
    is_unbounded: ClassVar[bool] = True

    def __init__(self, model: Network) -> None:
        super().__init__(model)
        self.delay = simulated.delay(model)
        if self.delay > MOST_DELAY:
            raise TooLargeError(
                f"this network would take {(WARM_UP + PERIODS) * self.delay:,} periods in a row to score, since its"
                " demand is so rare beside its lead times or its start; count in longer periods, or start with less"
            )
        self._costs = simulated.steady_costs(model)

    def surprise_cost(self) -> float:
        return simulated.surprise_cost(self.model)

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        return -self._costs(period)

    def episodes(self, effort: int) -> int:
        usual = super().episodes(effort)
        seconds = simulated.nominal_seconds(self.model, USUAL_EPISODES, (WARM_UP + PERIODS) * self.delay)
        return min(usual, max(int(usual * SECONDS / seconds), FEWEST_EPISODES))

    def regret(self, sees_rewards: bool) -> Regret | None:
        if self.model.lost_sales:
            return None
        bound = balance(self.model).cost
        return Regret(-bound, lambda period: self._costs(period) - bound)
