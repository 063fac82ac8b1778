"""Comparing the answers behind an exact value with those that the policy gave in play.

An exact value asks about many unlike states at once. A policy that looks at other rows may answer otherwise then, even
if it passed the audit because all episodes were alike.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stockgym.arrays import Array, Observations
from stockgym.exact.reachable.index import ABSENT, RowIndex
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.scoring.wrapped.probe import TOLERANCE
from stockgym.simulation import Period


class Witness(Policy):
    """Another policy. Where that has no memory, it notes any answer that differs from the first one given in play."""

    def __init__(self, policy: Policy, model: Model, played: Iterable[Period]) -> None:
        self.policy = policy
        self.has_differed = False
        periods = list(played)
        observations = np.concatenate([model.observations_of(period.state) for period in periods])
        self.met = RowIndex(observations.shape[1])
        _, firsts = np.unique(self.met.add(observations), return_index=True)
        self.answers = np.concatenate([period.actions for period in periods])[firsts]

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        numbers = self.met.find(observations)
        was_met = numbers != ABSENT
        actions, kept = self.policy.act(observations, memory)
        if memory is None and kept is None:
            differences = abs(np.asarray(actions)[was_met] - self.answers[numbers[was_met]])
            self.has_differed |= bool((differences > TOLERANCE).any())
        return actions, kept
