"""Scores on models with tours: the policy is run on every path of demand, or on sampled ones."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import TooLargeError
from stockgym.exact.routing.confidence import surprise_cost
from stockgym.exact.routing.replay import BATCH, replay, tally
from stockgym.models.routing import COSTS, Routing
from stockgym.models.routing_loops import LOADS, SEEN, STOCK
from stockgym.policy import Policy
from stockgym.scoring.players import Player
from stockgym.scoring.scorers.base import Estimate, Exact, Scorer, estimated
from stockgym.simulation import SCORE_STREAM, Period, generator

MAX_DEMANDS = 2**27
TRIAL_EPISODES = 2
"""For recorded demand. Policies that plan tours are slow."""


class RoutingScorer(Scorer):
    """Where the model knows the mean of a shortage, a simulated one counts at that mean."""

    model: Routing
    has_law: ClassVar[bool] = True

    def surprise_cost(self) -> float:
        return surprise_cost(self.model)

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        model = self.model
        level = model.block(period.state, STOCK) + model.block(period.after, LOADS)
        return period.rewards + model.bad_luck(period.number, level, model.block(period.after, SEEN))

    def can_be_exact(self) -> bool:
        return self.model.paths() is not None

    def exact(self, policy: Policy) -> Exact | None:
        paths = self.model.paths()
        if paths is None:
            return None
        demands, chances = paths
        found = replay(self.model, policy, demands)
        profit = -float(chances @ found.costs.sum(axis=1))
        plan = found.plan if len(chances) == 1 else None
        return Exact(Estimate(profit, costs=self._by_name(chances @ found.costs), plan=plan))

    def episodes(self, effort: int) -> int:
        return max(8, min(effort // 8, 2 * effort // (self.model.size * self.model.horizon)))

    def simulate(self, player: Player, episodes: int, seed: int) -> Estimate:
        model = self.model
        fitting = MAX_DEMANDS // (model.size * model.horizon)
        if episodes > fitting:
            raise TooLargeError(f"{episodes:,} episodes of this scenario are too many; give at most {fitting:,}")
        rng = generator(seed, SCORE_STREAM)
        demands = model.sample(episodes, rng)
        costs = []
        for part in np.array_split(demands, min(1 + demands.size // BATCH, episodes)):
            for batch in np.split(part, np.cumsum(player.batch_sizes(len(part)))[:-1]):
                costs.append(self._costs(player.periods(model.facing(batch), rng)))
        return self._estimate(costs, player)

    def trial_episodes(self) -> int:
        paths = self.model.paths()
        return min(TRIAL_EPISODES * (1 if paths is None else len(paths[1])), super().trial_episodes())

    def from_trial(self, periods: Iterator[Period], player: Player) -> Estimate:
        return self._estimate([self._costs(periods)], player)

    def _costs(self, periods: Iterator[Period]) -> Floats:
        """[episode, cost], in the order of `COSTS`."""
        costs, _, bad_luck = tally(self.model, periods)
        costs[:, COSTS.index("shortage")] -= bad_luck
        return costs

    def _estimate(self, batches: list[Floats], player: Player) -> Estimate:
        total = estimated([-costs.sum(axis=1) for costs in batches], player)
        return total._replace(costs=self._by_name(np.vstack(batches).mean(axis=0)))

    def _by_name(self, costs: Floats) -> dict[str, float]:
        names = COSTS if self.model.transshipment_costs is not None else COSTS[:-1]
        return dict(zip(names, costs.tolist(), strict=False))
