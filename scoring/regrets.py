"""What each decision loses against the optimum.

With W the solver's values, a decision's *regret* is W(now) - E[reward + discount * W(next)]. Whatever W is, the
discounted regrets of an episode add up, on average, to W(start) less the policy's value.
"""

from functools import lru_cache

from stockgym.errors import InputError
from stockgym.exact.solution import total_weight
from stockgym.models import Model
from stockgym.scoring.evaluation import best_known_if_any
from stockgym.scoring.scorers import Regret, scorer


@lru_cache(maxsize=4)
def decision_regret(model: Model, sees_rewards: bool = False) -> Regret | None:
    """Regret against the best values that a solver has for every state. None if none has.

    Args:
        model: The model that is played, in whole periods.
        sees_rewards: Whether the policy may learn about a hidden state from its rewards.
    """
    return scorer(model).regret(sees_rewards)


@lru_cache(maxsize=4)
def any_regret(model: Model) -> Regret:
    """Any agent's regret against a solver's values; or else a period's share of the bound, less its reward."""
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
