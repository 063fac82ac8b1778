"""For each structure that a model can have: how a policy's value is found."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.errors import TooLargeError
from stockgym.exact.agreement import check_agreement
from stockgym.exact.fleet.factored import bytes_needed
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.optimum import policy_values
from stockgym.exact.observed import solve_observed
from stockgym.exact.pipeline.averages import exact_average, simulated_averages
from stockgym.exact.pipeline.optimum import Table, fits, iterate_values
from stockgym.exact.routing.replay import Plan, replay, sampled_demands
from stockgym.exact.simulation import SCORE_STREAM, default_episodes, simulated_losses
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.lab.chain import exact_loss, zero_memory_rule
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery
from stockgym.models.lost_sales import LostSales
from stockgym.models.routing import COSTS, Routing
from stockgym.models.tabular import Tabular, tabular
from stockgym.models.tours import Tours
from stockgym.policy import Policy

TABLE_BYTES = 2**28
"""A fleet's policy is asked in every state if the tables fit in this."""
REPEATS = 3
"""How often a policy runs again on the same demands, to see whether it is random."""
MAX_DEMANDS = 2**27


class Found(NamedTuple):
    profit: float
    stderr: float = 0.0
    costs: dict[str, float] | None = None
    plan: Plan | None = None


class Scorer(ABC):
    """All in profits. The model shows the observations that the policy needs."""

    @abstractmethod
    def exact(self, policy: Policy) -> Found | None:
        """None if it has to be simulated."""

    @abstractmethod
    def simulate(self, policy: Policy, episodes: int, seed: int) -> Found: ...

    @abstractmethod
    def episodes(self, most: int = 8192) -> int:
        """How many to simulate by default."""


class RegretScorer(Scorer):
    """It simulates what a policy loses against a solver's values."""

    model: Model
    start: float
    """The solver's value of the start state."""

    @abstractmethod
    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        """The solver's value now, less the expected reward and the next discounted value."""

    def simulate(self, policy: Policy, episodes: int, seed: int) -> Found:
        return _mean_of(self.start - simulated_losses(self.model, policy, self.regret, episodes, seed))


def _mean_of(profits: Floats) -> Found:
    return Found(float(profits.mean()), float(profits.std(ddof=1)) / len(profits) ** 0.5)


class _TabularScorer(RegretScorer):
    """Against the completely observed values, averaged over the posterior of the hidden state."""

    model: Tabular

    def __init__(self, model: Tabular) -> None:
        if not type(model).__module__.startswith("stockgym."):  # ours are tested
            check_agreement(model)
        self.model, self.values = model, solve_observed(model.tables)
        self.start = self.values.start

    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        stock, _, belief = self.model.locate(state)
        regret = self.values.regret(period, stock, self.model.levels(state, actions))
        return np.asarray(np.einsum("nh,nh->n", belief, regret))

    def exact(self, policy: Policy) -> Found | None:
        if (rule := zero_memory_rule(self.model, policy)) is not None:
            return Found(ZeroMemory(self.model).value(rule))
        loss = exact_loss(self.model, policy, self.values)
        return None if loss is None else Found(self.start - loss)

    def episodes(self, most: int = 8192) -> int:
        return default_episodes(self.model, most)


class _FleetScorer(RegretScorer):
    """Against the Lagrangian bound."""

    model: DirectDelivery

    def __init__(self, model: DirectDelivery) -> None:
        self.model, self.bound = model, lagrangian_bound(model)
        self.start = self.bound.start

    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        return self.bound.regret(period, state, actions)

    def exact(self, policy: Policy) -> Found | None:
        fleet = self.model.fleet
        values = policy_values(self.model, policy) if bytes_needed(fleet) <= TABLE_BYTES else None
        return None if values is None else Found(float(values[tuple(fleet.start)]))

    def episodes(self, most: int = 8192) -> int:
        return self.bound.episodes(most)


class _RoutingScorer(Scorer):
    """It runs the policy on every path of demand, or on sampled ones."""

    def __init__(self, model: Routing) -> None:
        self.model = model

    def exact(self, policy: Policy) -> Found | None:
        if (paths := self.model.paths()) is None:
            return None
        found = replay(self.model, policy, paths[0])
        for _ in range(0 if getattr(policy, "deterministic", False) else REPEATS):
            if not np.array_equal(replay(self.model, policy, paths[0]).costs, found.costs):
                return None
        profit, plan = -float(paths[1] @ found.costs.sum(axis=1)), found.plan if len(paths[1]) == 1 else None
        return Found(profit, 0.0, self._by_name(paths[1] @ found.costs), plan)

    def simulate(self, policy: Policy, episodes: int, seed: int) -> Found:
        if episodes > (fitting := MAX_DEMANDS // (self.model.size * self.model.horizon)):
            raise TooLargeError(f"{episodes:,} episodes of this scenario are too many; give at most {fitting:,}")
        costs, _, bad_luck = replay(self.model, policy, sampled_demands(self.model, episodes, seed))
        costs[:, COSTS.index("shortage")] -= bad_luck
        return _mean_of(-costs.sum(axis=1))._replace(costs=self._by_name(costs.mean(axis=0)))

    def _by_name(self, costs: Floats) -> dict[str, float]:
        return dict(zip(COSTS[: 3 if isinstance(self.model, Tours) else 4], costs.tolist(), strict=False))

    def episodes(self, most: int = 8192) -> int:
        return max(8, min(most // 8, 2 * most // (self.model.size * self.model.horizon)))


class _PipelineScorer(Scorer):
    def __init__(self, model: LostSales) -> None:
        self.model = model

    @cached_property
    def values(self) -> Table | None:
        return iterate_values(self.model, 1e-3, math.inf)[1] if fits(self.model) else None

    def exact(self, policy: Policy) -> Found | None:
        return None if (cost := exact_average(self.model, policy)) is None else Found(-cost)

    def simulate(self, policy: Policy, episodes: int, seed: int) -> Found:
        seeds = np.random.SeedSequence(seed, spawn_key=SCORE_STREAM)
        return _mean_of(-simulated_averages(self.model, policy, self.values, episodes, seeds))

    def episodes(self, most: int = 8192) -> int:
        return most // 8


@lru_cache(maxsize=2)  # a training run scores one model many times
def scorer(model: Model) -> Scorer:
    if isinstance(model, LostSales):
        return _PipelineScorer(model)
    if isinstance(model, Routing):
        return _RoutingScorer(model)
    return _FleetScorer(model) if isinstance(model, DirectDelivery) else _TabularScorer(tabular(model))
