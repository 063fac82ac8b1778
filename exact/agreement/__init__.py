"""Whether a model's kernel follows the law that the solvers read. They take that law at its word.

law.py         what is compared, and the test of a sampler
listed.py      models whose shocks can be listed: those with tables, and lost sales
deliveries.py  direct deliveries, and models with tours
purity.py      simulators, whose law is their own transition
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from gymnasium import spaces

from stockgym.arrays import Array, Observations
from stockgym.errors import InputError
from stockgym.exact.agreement.law import Law
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.policy import FunctionPolicy, Policy
from stockgym.simulation import CHECK_STREAM, Period, generator, play

__all__ = ["Law", "check_agreement", "check_law", "law_of"]

EPISODES = 64
PERIODS = 128
"""Of an episode that has no horizon."""
NUMBERS = 2**16
"""The most in the states of those episodes."""
SAMPLED_PERIODS = (0, 2, 9, 33)
"""In each of these, one state's sampler is tested."""


def law_of(model: Model) -> Law:
    """The law that the solvers read of a model. Raises `InputError` if it has none."""
    law = family_of(model).law
    if law is None:
        raise InputError(f"no solver knows the law of {model.name}")
    return law(model)


def check_law(model: Model, policy: Policy | None = None) -> None:
    """Raises `LawError` unless a user's model follows the solvers' law. Built-in classes are not checked again.

    Args:
        model: Any model. One without such a law passes.
        policy: Check the states that this policy meets. Without it, those that random actions lead to.
    """
    if model.is_built_in or family_of(model).law is None:
        return
    if policy is None:
        _check_once(model)
        return
    shown = model.showing(policy.observation)
    law = law_of(shown)
    if law.follows_policies:
        for period in _periods(shown, policy, generator(1, CHECK_STREAM)):
            law.spot_check(period)


def check_agreement(model: Model) -> None:
    """Raises `LawError` unless the start, the steps and the sampler follow the solvers' law, under random actions."""
    law = law_of(model)
    rng = generator(0, CHECK_STREAM)
    law.check_start(rng)
    for period in _periods(model, _random_policy(model, rng), rng):
        law.spot_check(period)
        if period.number in SAMPLED_PERIODS:
            law.check_sampler(period.rows(rng.integers(len(period.state), size=1)), rng)


_check_once = lru_cache(maxsize=16)(check_agreement)


def _periods(model: Model, policy: Policy, rng: np.random.Generator) -> Iterator[Period]:
    episodes = min(max(NUMBERS // model.begin(1).size, 2), EPISODES)
    return islice(play(model, policy, model.begin(episodes, rng), rng), model.horizon or PERIODS)


def _random_policy(model: Model, rng: np.random.Generator) -> Policy:
    """Some episodes order little and others much, so that both empty and full shelves are met."""
    space = model.action_space

    def act(observations: Observations) -> Array:
        shares = rng.random((len(observations), *(space.shape or ())))
        skew = np.geomspace(8, 0.5, len(observations)).reshape(-1, *[1] * (shares.ndim - 1))
        if isinstance(space, spaces.Box):
            return np.asarray(space.low + (space.high - space.low) * shares**skew)
        return np.asarray(np.minimum(shares**skew * model.choices, model.choices - 1), np.int64)

    return FunctionPolicy(act)
