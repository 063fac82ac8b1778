"""What each decision loses against the optimum.

With W the solver's values, a decision's *regret* is W(now) - E[reward + discount * W(next)]. Whatever W is, the
discounted regrets of an episode add up, on average, to W(start) less the policy's value.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.exact.fleet.factored import Factored
from stockgym.exact.fleet.optimum import policy_values
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.pipeline.averages import steadied_costs
from stockgym.exact.pipeline.optimum import fits, iterate_values
from stockgym.exact.reference import solved_reference
from stockgym.exact.solution import total_weight
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery
from stockgym.models.lost_sales import LostSales
from stockgym.models.tabular import Tabular
from stockgym.scoring.evaluation import best_known, best_known_if_any
from stockgym.scoring.scorers import scorer
from stockgym.simulation import Period


class Regret(NamedTuple):
    """A way to charge each period for its part of a policy's loss."""

    baseline: float
    """W(start), as a profit; or for a long-run average, the optimal average."""
    of: Callable[[Period], Floats]
    """[episode]: in money."""


@lru_cache(maxsize=4)
def decision_regret(model: Model, sees_rewards: bool = False) -> Regret | None:
    """Regret against the best values that a solver has for every state. None if none has.

    Args:
        model: The model that is played, in whole periods.
        sees_rewards: Whether the policy may learn about a hidden state from its rewards.
    """
    scores = scorer(model)
    if not scores.has_law:
        return None
    if isinstance(model, LostSales):
        return _pipeline_regret(model) if fits(model) else None
    if isinstance(model, DirectDelivery) and scores.can_be_exact():
        return _fleet_regret(model.showing("stocks"))
    if not isinstance(model, DirectDelivery | Tabular):
        return None
    informed = sees_rewards and isinstance(model, Tabular) and model.rewards_reveal
    if isinstance(model, Tabular) and not model.shows_all and best_known(model.showing("belief")).value is None:
        best = solved_reference(model.showing("belief")).policy
        if isinstance(best, VectorPolicy):
            start = best.values(0, np.array([model.tables.start]), model.tables.prior[None])
            return Regret(float(start[0]), partial(_belief_regret, model, best, informed))
    return Regret(scores.start, lambda period: -scores.gains(period, informed))


@lru_cache(maxsize=4)
def any_regret(model: Model) -> Regret:
    """`decision_regret` for any agent. Failing that, a period's share of the optimistic bound less its reward."""
    regret = decision_regret(model, sees_rewards=True)
    if regret is not None:
        return regret
    scores = scorer(model)
    best = best_known_if_any(model)
    if best is None or best.optimistic is None:
        raise InputError(f"there is no optimum to measure regret against: {scores.why_plain}")
    baseline = model.sign * best.optimistic
    share = baseline if scores.is_average else baseline / total_weight(model.discount, model.horizon)
    return Regret(baseline, lambda period: share - scores.gains(period, True))


def _pipeline_regret(model: LostSales) -> Regret:
    best, values = iterate_values(model, 1e-7, math.inf)
    least = best.lower or 0
    return Regret(-least, lambda period: steadied_costs(model, values, period) - least)


def _fleet_regret(model: DirectDelivery) -> Regret:
    table = Factored(model.fleet)
    values = policy_values(model, solved_reference(model).policy)
    assert values is not None
    now = values.ravel()
    later = table.later(now)

    def regret(period: Period) -> Floats:
        stock = model.stocks(period.state)
        level = stock + model.repaired(stock, period.actions)
        earned = model.fleet.profits(stock, level).sum(axis=1)
        return np.asarray(now[table.index(stock)] - earned - later[table.index(level)])

    return Regret(float(values[tuple(model.fleet.start)]), regret)


def _belief_regret(model: Tabular, best: VectorPolicy, informed: bool, period: Period) -> Floats:
    """W is a function of the belief. For an `informed` policy, the mean is taken given the true hidden state."""
    tables = model.tables
    outcomes = tables.outcomes
    stock, hidden, belief = model.locate(period.state)
    level = model.levels(period.state, period.actions)
    now = period.number if model.horizon else 0
    known = np.eye(len(tables.prior))[hidden] if informed else belief

    row, outcome = np.nonzero(level[:, None] == outcomes.level)
    moves = tables.moves[outcomes.move[outcome]]
    after = np.einsum("ni,nij->nj", belief[row], moves) * outcomes.likelihood[outcome]
    chance = np.einsum("ni,nij,nj->n", known[row], moves, outcomes.likelihood[outcome])
    if period.number + 1 == model.horizon:
        later = tables.final[outcomes.stock[outcome]]
    else:
        after /= after.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        later = best.values(now + bool(model.horizon), outcomes.stock[outcome], after)

    earned = tables.entry[stock, level] + (known * tables.reward[level]).sum(axis=1)
    expected_later = np.bincount(row, chance * later, len(stock))
    return np.asarray(best.values(now, stock, belief) - earned - model.discount * expected_later)
