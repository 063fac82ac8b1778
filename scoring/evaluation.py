"""The value of a policy, beside the optimum."""

import math
import warnings
from contextlib import suppress
from typing import Any

from pydantic import Field

from stockgym.checked import Checked
from stockgym.errors import InputError, ScoreWarning
from stockgym.exact import Solution
from stockgym.exact.reference import best_known
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.scoring.matching import Match, matched
from stockgym.scoring.measuring import Measurement, measure
from stockgym.scoring.narrowing import Bracket, Evidence, narrowed
from stockgym.scoring.players import KERNEL_EFFORT, KernelPlayer
from stockgym.scoring.score import Score
from stockgym.scoring.scorers import scorer

MAX_EPISODES = 10**6
FEWEST = 64
"""The least effort of a short simulation."""


class Sampling(Checked):
    """The settings of a simulation."""

    episodes: int | None = Field(ge=2, le=MAX_EPISODES)
    seed: int = Field(ge=0)


def evaluate(
    model: Any, policy: Any, *, episodes: int | None = None, seed: int = 0, optimum: Solution | None = None
) -> Score:
    """Score an agent against the optimum. A doubt about the score is a `ScoreWarning`, and is kept in it too.

    The value is always the model's own: wrappers that change rewards, and time limits, do not change it.

    Args:
        model: A model or a scenario's name. Or an environment, single, vector or Stable-Baselines3's, under any
            wrappers; or a function that makes one. An environment is copied, and left as it was.
        policy: A `Policy`, a Stable-Baselines3 agent, or a function from a batch of observations to a batch of
            actions. With an environment, it sees what that shows. With a model, a Stable-Baselines3 agent is scored
            inside a copy of its own wrappers. Whatever sees the hidden state is held to the optimum that sees it too.
        episodes: How many to simulate. Without it, the value is exact where the policy's states can be listed.
        seed: For the simulation.
        optimum: The solution to measure the gap against, if you have one. It must be this problem's.
    """
    score = evaluate_quietly(model, policy, episodes=episodes, seed=seed, optimum=optimum)
    for warning in score.warnings:
        warnings.warn(warning, ScoreWarning, stacklevel=2)
    return score


def evaluate_quietly(
    model: Any, policy: Any, *, episodes: int | None = None, seed: int = 0, optimum: Solution | None = None
) -> Score:
    """`evaluate`, for a caller that shows the score's `warnings` in a way of its own."""
    sampling = Sampling(episodes=episodes, seed=seed)
    with matched(model, policy) as match:
        return scored(match, sampling.episodes, sampling.seed, optimum)


def evaluate_briefly(
    model: Any, policy: Any, effort: int, seed: int, optimum: Solution | None = None, episodes: int | None = None
) -> Score:
    """A short simulation for a learning curve, with no audit.

    Unless `episodes` is given, it takes about as much work as `effort` episodes of usual length on a kernel.
    """
    with matched(model, policy) as match:
        share = match.player.effort() / KERNEL_EFFORT
        episodes = episodes or scorer(match.player.model).episodes(max(round(effort * share), FEWEST))
        return scored(match._replace(trusted=True), episodes, seed, optimum)


def scored(match: Match, episodes: int | None, seed: int, optimum: Solution | None) -> Score:
    """The score of an agent that is ready to play."""
    shown = match.player.model
    if optimum is not None:
        _check_optimum(optimum, match)
    found = measure(match.player, episodes, seed, match.trusted)
    estimate = found.estimate
    value = shown.sign * estimate.profit
    best = _bracket(match, found, optimum)
    evidence = _evidence(match, found, best.rounding)
    # Without an `optimum`, a policy that sees the hidden state is held to the optimum that sees it too.
    if shown.observation == "state" and match.model.observation != "state" and optimum is not None:
        evidence = None
    ends = narrowed(Bracket(best.lower, best.upper, best.confidence), shown.sense, [("the policy", evidence)])
    return Score(
        sense=shown.sense,
        value=value,
        stderr=estimate.stderr,
        lower=ends.lower,
        upper=ends.upper,
        gap=best.gap(value),
        episodes=found.episodes,
        confidence=ends.confidence,
        costs=estimate.costs,
        plan=estimate.plan,
        warnings=(*match.warnings, *found.warnings),
        evidence=evidence,
    )


def _evidence(match: Match, found: Measurement, rounding: float) -> Evidence | None:
    """What a measurement says of the optimum, allowing at least `rounding` for an exact value.

    It says nothing if there is a doubt about it, or if the policy sees the future. Nor does a simulation behind
    wrappers, which could show the policy anything.
    """
    player = match.player
    if match.warnings or found.warnings or player.model.observation == "foresight":
        return None
    if found.episodes and not isinstance(player, KernelPlayer):
        return None
    scores = scorer(player.model)
    estimate = found.estimate
    allowance = scores.surprise_cost() if found.episodes else max(scores.rounding(estimate.profit), rounding)
    if not math.isfinite(allowance):
        return None
    return Evidence(profit=estimate.profit, stderr=estimate.stderr, episodes=found.episodes, allowance=allowance)


def _bracket(match: Match, found: Measurement, optimum: Solution | None) -> Solution:
    """A solver's bracket holds only if its law does. One that the user wrote down is taken at its word."""
    shown = match.player.model
    if optimum is not None and found.has_law and _is_beaten_by_foresight(optimum, shown):
        return best_known(shown)
    if optimum is not None and (found.has_law or optimum.problem is None):
        return optimum
    if not found.has_law:
        return Solution(None, None, match.player.policy, 0, sense=shown.sense)
    sees_more = shown.observation == "state" or family_of(shown).shows_all > family_of(match.model).shows_all
    return best_known(shown if sees_more else match.model)


def _is_beaten_by_foresight(optimum: Solution, shown: Model) -> bool:
    """Whether the policy sees the future, and the certificate holds only for those that do not."""
    problem = optimum.problem
    if problem is None or problem.in_hindsight or shown.observation != "foresight":
        return False
    return family_of(shown).shows_all > family_of(problem.model).shows_all


def _check_optimum(optimum: Solution, match: Match) -> None:
    if not isinstance(optimum, Solution):
        raise InputError(f"optimum takes what stockgym.exact.solve returns, not {optimum!r:.80}")
    model = match.model
    if optimum.problem is None:
        if optimum.sense != model.sense and (optimum.lower, optimum.upper) != (None, None):
            raise InputError(f"optimum is a {optimum.sense}, and this model's values are a {model.sense}")
        return
    # What can be had with the hidden state in view is a bound whether or not it is.
    is_one_sided = optimum.lower is None or optimum.upper is None
    any_view = is_one_sided and getattr(optimum.policy, "observation", None) == "state"
    any_view |= "foresight" in (model.observation, optimum.problem.model.observation)  # `_bracket` sees to the rest
    with suppress(InputError):
        optimum.problem.check(model, any_view=any_view)
        return
    optimum.problem.check(match.player.model, any_view=any_view)


def best_known_if_any(model: Model) -> Solution | None:
    """The bracket that gaps are measured against, or None for a model whose law no solver knows."""
    return best_known(model) if scorer(model).has_law else None
