"""The usual rules for dual sourcing, each with the levels that a search finds best.

The *expedited position* is the net stock, and the *regular position* adds all open orders. The dual index rule
(Veeraraghavan and Scheller-Wolf 2008) lifts the first to one level by expediting, and then the second to another by a
regular order. The capped dual index rule (Sun and Van Mieghem 2019) also limits that regular order.
"""

from collections.abc import Sequence
from functools import cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from pydantic import Field

from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Observations
from stockgym.errors import InputError
from stockgym.exact.reachable.listing import listing_of
from stockgym.exact.reachable.policies import policy_value
from stockgym.models import Model
from stockgym.models.dual_sourcing import STOCK, DualSourcing, dual_sourcing
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import SOLVER_STREAM, generator, play

MAX_LEVEL = 10**5
EPISODES = 256
WARM_UP = 10
PERIODS = 50
"""Of a simulation where the states cannot be listed, in lead times."""


class Levels(NamedTuple):
    """The parameters of a capped dual index rule."""

    expedited: int
    regular: int
    cap: int


def orders(model: DualSourcing, levels: Levels, observations: Observations) -> Array:
    """`[row, 2]`: the regular and the expedited order of a rule, within the model's limits."""
    expedited = (levels.expedited - observations[:, STOCK]).clip(0, 2 * model.max_demand)
    position = observations.sum(axis=1) + expedited
    regular = (levels.regular - position).clip(0, min(levels.cap, model.max_demand))
    return np.column_stack([regular, expedited]).astype(np.int64)


class DualIndex(Rule):
    """For dual-sourcing: expedite up to one level, and order up to another with all open orders counted."""

    expedited: int | None = Field(default=None, ge=-MAX_LEVEL, le=MAX_LEVEL)
    """The level for the net stock; none for the best."""
    regular: int | None = Field(default=None, ge=-MAX_LEVEL, le=MAX_LEVEL)
    """The level for the net stock and all open orders; none for the best."""

    def caps(self, model: DualSourcing) -> Sequence[int]:
        """The limits on a regular order to choose from."""
        return [model.max_demand]

    def policy(self, model: Model) -> Policy:
        model = dual_sourcing(model, "a dual index rule")
        cost = cache(lambda levels: _average_cost(model, levels))

        def best_with(cap: int) -> Levels:
            """Downhill from the newsvendor's levels, until no neighbour is better."""
            expedited = _newsvendor(model, 1) if self.expedited is None else self.expedited
            # Below the expedited level, the regular one would make no difference, and the search could not move.
            regular = _newsvendor(model, model.lead_time + 1) + max(expedited - _newsvendor(model, 1), 0)
            best = Levels(expedited, regular if self.regular is None else self.regular, cap)
            steps = [(0, -1, 1) if level is None else (0,) for level in (self.expedited, self.regular)]
            while True:
                around = [Levels(best.expedited + up, best.regular + more, cap) for up, more in product(*steps)]
                better = min(around, key=cost)
                if cost(better) >= cost(best) * (1 - 1e-9):
                    return best
                best = better

        best = min(map(best_with, self.caps(model)), key=cost)
        policy = _policy(model, best)
        policy.remark = (
            f"It expedites up to {best.expedited}, and orders up to {best.regular}, at most {best.cap} at a time."
        )
        return policy


class CappedDualIndex(DualIndex):
    """For dual-sourcing: the same, with a limit on each regular order."""

    cap: int | None = Field(default=None, ge=0)
    """None for the best."""

    def caps(self, model: DualSourcing) -> Sequence[int]:
        return range(model.max_demand + 1) if self.cap is None else [min(self.cap, model.max_demand)]


def _policy(model: DualSourcing, levels: Levels) -> Policy:
    policy = FunctionPolicy(lambda observations: orders(model, levels, observations))
    policy.observation_space = model.observation_space
    policy.deterministic = True
    return policy


def _newsvendor(model: DualSourcing, periods: int) -> int:
    """The quantile of that many periods' demand at which holding and the penalty balance."""
    law = model.demand_law
    total = law
    for _ in range(periods - 1):
        total = np.convolve(total, law).astype(float)
    share = model.penalty / ((model.penalty + model.holding) or 1)
    return min(int(total.cumsum().searchsorted(share)), len(total) - 1)


def _average_cost(model: DualSourcing, levels: Levels) -> float:
    """Exact where the states can be listed. Otherwise all rules are simulated on the same demands."""
    policy = _policy(model, levels)
    try:
        exact = policy_value(model, listing_of(model), policy)
    except InputError:  # the states cannot be listed
        exact = None
    if exact is not None:
        return -exact.lower
    periods = play(model, policy, model.begin(EPISODES), generator(0, SOLVER_STREAM))
    delay = model.lead_time + 1
    counted = islice(periods, WARM_UP * delay, (WARM_UP + PERIODS) * delay)
    return -float(np.mean([period.rewards for period in counted]))
