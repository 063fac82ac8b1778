"""Keeping to a deadline on `clock.now`, in the steps that have no result until they end."""

from typing import Any

import numpy as np

from stockgym import clock
from stockgym.arrays import Array, Floats, Observations
from stockgym.exact.routing.replay import Replay, replay
from stockgym.models.routing import LISTED, Routing
from stockgym.policy import Policy

GRACE = 2.0
"""The seconds that a first plan, or a first run of a policy, may take even if fewer were given."""
TIME_LIMIT = "the time limit"

# Nominal seconds.
PERIOD_WORK = 3e-4
STOP_WORK = 1.2e-4
"""For each stop of a tour that is searched for."""
SETTLING_WORK = 2e-9
"""For one episode's transshipments in a period, times the cube of the number of customers."""
SHORTAGE_WORK = 3e-7
"""For an expected shortage, times the deviation of demand."""


class OutOfTimeError(Exception):
    """The deadline came before there was a result. The solver that set the deadline catches it."""


def check_time(deadline: float) -> None:
    """Raise `OutOfTimeError` if the deadline has come."""
    if clock.now() >= deadline:
        raise OutOfTimeError


def replay_until(
    model: Routing, policy: Policy, demands: Floats, deadline: float, policy_work: float = 0
) -> Replay | None:
    """A run of one of our own policies, or None if it does not end by the deadline.

    Args:
        model: The scenario.
        policy: A deterministic one that is shown `stocks`.
        demands: [episode, period, customer].
        deadline: On `clock.now`.
        policy_work: The nominal seconds that the policy takes for one episode's decision.
    """
    try:
        return replay(model.showing("stocks"), _Timed(model, policy, deadline, policy_work), demands)
    except OutOfTimeError:
        return None


class _Timed(Policy):
    """Another policy, which counts the work of each period and gives up at a deadline."""

    observation = "stocks"
    deterministic = True

    def __init__(self, model: Routing, policy: Policy, deadline: float, policy_work: float) -> None:
        self.policy = policy
        self.deadline = deadline
        self.observation_space = policy.observation_space
        self.searches_for_tours = model.size > LISTED
        if model.transshipment_costs is None:
            self.episode_work = SHORTAGE_WORK * float(model.demand_deviation.mean(axis=0).sum())
        else:
            self.episode_work = SETTLING_WORK * model.size**3
        self.episode_work += policy_work

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Any]:
        check_time(self.deadline)
        actions, memory = self.policy.act(observations, memory)
        stops = np.unique(actions > 0, axis=0).sum() if self.searches_for_tours else 0
        clock.spend(PERIOD_WORK + STOP_WORK * stops + self.episode_work * len(observations))
        return actions, memory
