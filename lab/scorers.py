"""For each structure that a model can have: how a policy's loss against a solver's values is found."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.fleet.factored import bytes_needed
from stockgym.exact.fleet.lagrangian import lagrangian_bound
from stockgym.exact.fleet.optimum import policy_values
from stockgym.exact.observed import solve_observed
from stockgym.exact.simulation import default_episodes
from stockgym.exact.zero_memory import ZeroMemory
from stockgym.lab.chain import exact_loss, zero_memory_rule
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery
from stockgym.models.tabular import Tabular, tabular
from stockgym.policy import Policy

TABLE_BYTES = 2**28
"""A fleet's policy is asked in every state if the tables fit in this."""


class Scorer(ABC):
    """All in profits. The model shows the observations that the policy needs."""

    start: float
    """The solver's value of the start state."""

    @abstractmethod
    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        """The solver's value now, less the expected reward and the next discounted value."""

    @abstractmethod
    def exact_value(self, policy: Policy) -> float | None:
        """None if it has to be simulated."""

    @abstractmethod
    def episodes(self, most: int = 8192) -> int:
        """How many to simulate by default."""


class _TabularScorer(Scorer):
    """Against the completely observed values, averaged over the posterior of the hidden state."""

    def __init__(self, model: Tabular) -> None:
        self.model, self.values = model, solve_observed(model.tables)
        self.start = self.values.start

    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        stock, _, belief = self.model.locate(state)
        regret = self.values.regret(period, stock, self.model.levels(state, actions))
        return np.asarray(np.einsum("nh,nh->n", belief, regret))

    def exact_value(self, policy: Policy) -> float | None:
        if (rule := zero_memory_rule(self.model, policy)) is not None:
            return ZeroMemory(self.model).value(rule)
        loss = exact_loss(self.model, policy, self.values)
        return None if loss is None else self.start - loss

    def episodes(self, most: int = 8192) -> int:
        return default_episodes(self.model, most)


class _FleetScorer(Scorer):
    """Against the Lagrangian bound."""

    def __init__(self, model: DirectDelivery) -> None:
        self.model, self.bound = model, lagrangian_bound(model)
        self.start = self.bound.start

    def regret(self, period: int, state: Floats, actions: Ints) -> Floats:
        return self.bound.regret(period, state, actions)

    def exact_value(self, policy: Policy) -> float | None:
        fleet = self.model.fleet
        values = policy_values(self.model, policy) if bytes_needed(fleet) <= TABLE_BYTES else None
        return None if values is None else float(values[tuple(fleet.start)])

    def episodes(self, most: int = 8192) -> int:
        return self.bound.episodes(most)


@lru_cache(maxsize=2)  # a training run scores one model many times
def scorer(model: Model) -> Scorer:
    return _FleetScorer(model) if isinstance(model, DirectDelivery) else _TabularScorer(tabular(model))
