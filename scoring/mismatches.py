"""Signs that an agent is about to be scored on other observations than it was trained on.

Stable-Baselines3 keeps an agent's last observations of training, also in a saved one: `_last_obs` as the agent saw
them, and `_last_original_obs` from before a `VecNormalize`. An on-policy agent has the latter only if it had one.
Loading an agent with an environment clears the former.
"""

from typing import Any

import numpy as np

from stockgym.agents.observations import could_be_observations
from stockgym.models import Model
from stockgym.scoring.batches import flattened
from stockgym.scoring.wrapped.layers import NORMALISER, Stack, is_a, names_of

GIVE_THE_ENVIRONMENT = "score it with the environment that it was trained in, as evaluate(env, agent)"
LOAD_THE_STATISTICS = "which for a saved VecNormalize is VecNormalize.load(path, venv)"
DRIFT = 0.2
"""How far two normalisers' means and deviations may be apart, in deviations."""
ENOUGH = 1000
"""A normaliser that has seen this many observations, or a tenth of the agent's steps, is taken to be the agent's."""


def saw_other_observations(agent: Any, model: Model) -> bool:
    """Whether, but for a `VecNormalize` that it still has, an agent was trained on what the model never shows."""
    has_normaliser = _own_normaliser(agent) is not None
    last = getattr(agent, "_last_original_obs" if has_normaliser else "_last_obs", None)
    return last is not None and not could_be_observations(model, last)


def mismatches(agent: Any, stack: Stack) -> list[str]:
    """Warnings about scoring a Stable-Baselines3 agent, or with None any other policy, in this environment."""
    normalisers = [layer for layer in stack.active if "obs_rms" in vars(layer)]
    if agent is None:
        fault = _unfitted([layer for layer in normalisers if _is_running(layer) and _is_new(layer)])
    elif not getattr(agent, "num_timesteps", 0):
        fault = None
    elif normalisers:
        fault = _unfitted([layer for layer in normalisers if _has_seen_little(layer, agent.num_timesteps)])
        fault = fault or _other_statistics(_own_normaliser(agent), normalisers)
    else:
        fault = _missing(agent, stack)
    return [f"{fault}; {GIVE_THE_ENVIRONMENT}, {LOAD_THE_STATISTICS}"] if fault else []


def _own_normaliser(agent: Any) -> Any:
    """The `VecNormalize` that changes the observations of an agent's environment, or None."""
    found = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    return found if found is not None and found.norm_obs else None


def _missing(agent: Any, stack: Stack) -> str | None:
    """For an environment without a normaliser."""
    seen = getattr(agent, "_last_obs", None)
    original = getattr(agent, "_last_original_obs", None)
    if _own_normaliser(agent) is not None:
        return "the agent was trained with a VecNormalize, and this environment has none"
    if original is None or agent.get_vec_normalize_env() is not None:
        was_normalised = False
    elif seen is None:
        if hasattr(agent, "rollout_buffer") and not any(is_a(layer, NORMALISER) for layer in stack.layers):
            return "the agent was trained with a VecNormalize that is missing, which matters unless norm_obs was false"
        was_normalised = False
    else:
        was_normalised = flattened(seen).min() < 0 <= flattened(original).min()
    if was_normalised:
        return "the agent was trained on normalised observations, and this environment has no normaliser"
    if not stack.active and saw_other_observations(agent, stack.inner[0].model):
        return "the agent was trained on changed observations, and this environment changes none"
    return None


def _unfitted(layers: list[Any]) -> str | None:
    return f"{names_of(layers)} has next to no statistics yet, and a score does not gather any" if layers else None


def _other_statistics(own: Any, normalisers: list[Any]) -> str | None:
    given = [layer for layer in normalisers if is_a(layer, NORMALISER)]
    if own is None or not given:
        return None
    for first, second in zip(_statistics(own), _statistics(given[0]), strict=False):
        deviations = [np.sqrt(each.var + own.epsilon) for each in (first, second)]
        apart = abs(first.mean - second.mean) + abs(deviations[0] - deviations[1])
        if (apart > DRIFT * np.maximum(*deviations)).any():
            return "this environment's VecNormalize has other statistics than the agent's own"
    return None


def _statistics(layer: Any) -> list[Any]:
    """Its running means and variances, of which a dictionary of observations has several."""
    return list(layer.obs_rms.values()) if isinstance(layer.obs_rms, dict) else [layer.obs_rms]


def _is_running(layer: Any) -> bool:
    return bool(vars(layer).get("training", vars(layer).get("_update_running_mean", False)))


def _is_new(layer: Any) -> bool:
    return any(np.all(getattr(each, "mean", 1) == 0) and np.all(each.var == 1) for each in _statistics(layer))


def _has_seen_little(layer: Any, steps: int) -> bool:
    """Gymnasium's normalisers may each have seen just one of many environments, so less is asked of them."""
    enough = min(steps / 10, ENOUGH) / (1 if is_a(layer, NORMALISER) else 100)
    return _is_new(layer) or any(1 <= getattr(each, "count", 0) < enough for each in _statistics(layer))
