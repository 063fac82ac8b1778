"""Evaluation by simulation, with common random numbers and a control variate.

For any function W, a policy's value is W(start) less the expected discounted sum, along its paths, of the regret
W(now) - E[reward + discount * W(next)]. With a solver's values as W, luck in demand all but cancels.

No path is cut at a fixed length, which would leave out its tail. Once the discount factor has fallen to `ROULETTE`
it stops falling, and a path instead goes on with a chance of `discount` each period. The mean is the same.
"""

import math
from collections.abc import Callable

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.solution import total_weight
from stockgym.models import Model
from stockgym.policy import Policy

ROULETTE = 0.02
SCORE_STREAM, SOLVER_STREAM = (1, 0), (2, 0)
"""Spawn keys of a length that no learner uses, so that no policy is scored on numbers that it was trained on."""

Regret = Callable[[int, Floats, Ints], Floats]
"""From the period, the states and the actions."""


def default_episodes(model: Model, most: int = 8192) -> int:
    """Fewer when paths are long: each of them then averages out more noise."""
    return max(64, min(most, int(most * 25 / total_weight(model.discount, model.horizon))))


def simulated_losses(
    model: Model, policy: Policy, regret: Regret, episodes: int, seed: int, stream: tuple[int, ...] = SCORE_STREAM
) -> Floats:
    """Each episode's discounted regret. All policies meet the same demands under one `seed` and `episodes`."""
    discount, rng = model.discount, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
    if model.horizon:
        plain, lengths = model.horizon, np.full(episodes, model.horizon)
    else:
        plain = math.ceil(math.log(ROULETTE, discount)) if discount else 0
        lengths = plain + rng.geometric(1 - discount, episodes)

    state, memory, losses = model.begin(episodes, rng), None, np.zeros(episodes)
    for period in range(lengths.max()):
        actions, memory = model.decide(policy, model.observe(state), memory)
        losses += discount ** min(period, plain) * (period < lengths) * regret(period, state, actions)
        state = model.step(state, actions, model.draw(state, actions, rng))[0]
    return losses
