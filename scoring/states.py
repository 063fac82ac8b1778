"""A policy's value from every state of a direct-delivery model."""

from typing import Any

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.exact.fleet.optimum import policy_values
from stockgym.models import Model
from stockgym.models.direct import direct
from stockgym.scoring.matching import matched
from stockgym.scoring.measuring import repeatable_policy


def evaluate_states(model: Model | str, policy: Any) -> Floats:
    """For direct deliveries: a policy's exact value from every state, with an axis for each customer's stock."""
    with matched(model, policy) as match:
        fleet = direct(match.player.model, "evaluate_states")
        repeatable = repeatable_policy(match.player, match.trusted)
        values = None if repeatable is None else policy_values(fleet, repeatable)
    if values is None:
        raise InputError("the policy is random or has memory, so it has no table of values; use evaluate")
    return values
