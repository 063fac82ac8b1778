"""The bracket of `tours` with sampled demand, on the least expected cost of a policy that does not see the future."""

import math
import time
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from stockgym import clock
from stockgym.agents.routing.lookahead import Lookahead, LookaheadOptions, decision_work
from stockgym.agents.routing.plans import MOST_SWEEPS, affordable_sweeps, fit_plans
from stockgym.arrays import Floats
from stockgym.errors import TooLargeError
from stockgym.exact.confidence import CONFIDENCE
from stockgym.exact.routing import decomposition
from stockgym.exact.routing.confidence import listing, margin, surprise_cost
from stockgym.exact.routing.limits import GRACE, TIME_LIMIT, replay_until
from stockgym.exact.routing.replay import BATCH, Replay
from stockgym.exact.routing.tiny import exact_work, solve_tiny
from stockgym.exact.solution import Solution
from stockgym.families.routing_bracket import (
    FEWEST_EPISODES,
    affordable_effort,
    quick_hindsight,
    rounding_of,
    run_in_batches,
    solve_by_hindsight,
    textbook_policies,
    usual_episodes,
)
from stockgym.models.tours import Tours
from stockgym.policy import Policy
from stockgym.simulation import SOLVER_STREAM, generator

# The most of the seconds that go to each part. Hindsight with a penalty gets what they leave.
EXACT_SHARE = 0.8
PRICES_SHARE = 0.25
PLANS_SHARE = 0.25
TRIAL_SHARE = 0.1
SCORING_SHARE = 0.35
TRIAL_EPISODES = 6
CLEARLY = 2
"""A policy displaces the favourite if it costs less in the trial by this many standard errors."""


class Effort(NamedTuple):
    """The most that is done, however many seconds there are."""

    exact_seconds: float
    """Nominal ones."""
    rounds: int
    sweeps: int
    episodes: int
    slow_episodes: int
    """The episodes of `lookahead`."""
    is_quick: bool


FULL = Effort(
    exact_seconds=np.inf,
    rounds=decomposition.MOST_ROUNDS,
    sweeps=MOST_SWEEPS,
    episodes=16384,
    slow_episodes=1024,
    is_quick=False,
)
QUICK = Effort(exact_seconds=1.5, rounds=500, sweeps=7, episodes=512, slow_episodes=16, is_quick=True)


def solve_sampled(model: Tours, gap: float, seconds: float, effort: Effort = FULL) -> Solution:
    """A bracket in costs, for a model that `has_demand_law` and does not show today's demand.

    Args:
        model: The scenario.
        gap: The relative width at which to stop.
        seconds: On `clock.now`.
        effort: Further limits.
    """
    if not clock.counts_work():
        _warm_up()
    started = time.perf_counter()
    deadline = clock.now() + seconds
    found = None
    # A slow machine may need twice the nominal seconds.
    if exact_work(model) <= min(EXACT_SHARE * seconds / 2, effort.exact_seconds):
        found = solve_tiny(model, clock.now() + EXACT_SHARE * seconds)
    found = found or _by_decomposition(model, gap, max(deadline - clock.now(), 0), effort)
    return replace(found, seconds=time.perf_counter() - started)


def solve_exactly(model: Tours, seconds: float) -> Solution:
    """The optimum in costs, for such a model. Raises `TooLargeError` if it needs too much memory or time."""
    work = exact_work(model)
    if work == np.inf:
        raise TooLargeError("the states of this scenario cannot all be listed; use the method bracket")
    _warm_up()
    allowed = max(seconds, GRACE)
    found = solve_tiny(model, clock.now() + allowed) if work <= allowed else None
    if found is None:
        raise TooLargeError(
            f"exact needs {math.ceil(work):,} seconds or more here; give more, or use the method bracket"
        )
    return found


def _by_decomposition(model: Tours, gap: float, seconds: float, effort: Effort) -> Solution:
    deadline = clock.now() + seconds
    dual = decomposition.policy_bound(model, clock.now() + PRICES_SHARE * seconds, effort.rounds)
    # Where a few paths hold nearly all of the chance, hindsight loses little, and both of its ends are certain.
    if dual is None or listing(model, usual_episodes(model)) is not None:
        left = max(deadline - clock.now(), 0)
        found = quick_hindsight(model) if effort.is_quick else solve_by_hindsight(model, gap, left)
        certain = -np.inf if dual is None else dual.bound - rounding_of(dual.bound)
        assert found.lower is not None
        return found if certain <= found.lower else replace(found, lower=certain, remark=None)

    # Each use has a stream of its own, so no policy is scored on the demands that it was made or chosen on.
    for_plans, for_trial, for_score, for_paths = generator(0, SOLVER_STREAM).spawn(4)
    policies = _policies(model, seconds, effort, for_plans)
    policy = _winner(model, policies, for_trial, clock.now() + TRIAL_SHARE * seconds)
    costs = _scored(model, policy, seconds, effort, for_score)
    upper = float(costs.mean() + margin(costs, surprise_cost(model))) if len(costs) else None

    lower = dual.bound
    is_wide = upper is None or upper - lower > gap * abs(lower)
    if is_wide and not effort.is_quick:
        lower = max(lower, decomposition.penalised_bound(model, dual, for_paths, deadline))
    return Solution(
        lower=lower - rounding_of(lower),
        upper=None if upper is None else upper + rounding_of(upper),
        policy=policy,
        seconds=0,
        stopped=TIME_LIMIT if upper is None else None,
        rounding=rounding_of(lower),
        sense="cost",
        confidence=None if upper is None and lower == dual.bound else CONFIDENCE,
    )


def _policies(model: Tours, seconds: float, effort: Effort, rng: np.random.Generator) -> list[Policy]:
    """Those that may be best, with the favourite first."""
    each_decision = SCORING_SHARE * seconds / FEWEST_EPISODES / model.horizon
    lookahead = Lookahead(model, LookaheadOptions(effort=min(affordable_effort(model, each_decision / 2), 1)))
    others = [lookahead, *textbook_policies(model)]
    sweeps = min(affordable_sweeps(model, PLANS_SHARE * seconds), effort.sweeps)
    if not sweeps:
        return others
    return [fit_plans(model, sweeps, rng, clock.now() + PLANS_SHARE * seconds), *others]


def _winner(model: Tours, policies: list[Policy], rng: np.random.Generator, deadline: float) -> Policy:
    """The first policy, unless another is clearly better on a few episodes that end by the deadline."""
    demands = model.sample(TRIAL_EPISODES, rng)
    winner = policies[0]
    least = None
    for policy in policies:
        work = _work_of(model, policy)
        fits = clock.now() + work * TRIAL_EPISODES * model.horizon <= deadline
        run = replay_until(model, policy, demands, deadline, work) if fits else None
        if run is None and least is None:
            break
        if run is None:
            continue
        costs = _costs([run])
        saved = costs if least is None else least - costs
        if least is None or saved.mean() > CLEARLY * saved.std(ddof=1) / np.sqrt(TRIAL_EPISODES):
            winner = policy
            least = costs
    return winner


def _scored(model: Tours, policy: Policy, seconds: float, effort: Effort, rng: np.random.Generator) -> Floats:
    """The policy's costs on as many episodes as there is time for, which may be none."""
    work = _work_of(model, policy)
    most = effort.slow_episodes if work else effort.episodes
    demands = model.sample(max(min(most, BATCH // (model.size * model.horizon)), FEWEST_EPISODES), rng)
    deadline = clock.now() + SCORING_SHARE * seconds
    return _costs(run_in_batches(model, policy, demands, deadline, max(deadline, clock.now() + GRACE), work))


def _work_of(model: Tours, policy: Policy) -> float:
    """The nominal seconds of a decision, unless the policy counts them itself or they are next to none."""
    return decision_work(model, policy.options.effort) if isinstance(policy, Lookahead) else 0


def _costs(runs: list[Replay]) -> Floats:
    """[episode]: with each shortage counted at its mean."""
    return np.array([cost for run in runs for cost in run.costs.sum(axis=1) - run.bad_luck])


@cache
def _warm_up() -> None:
    """Compile the loops, so that no solve loses its seconds to that."""
    decomposition.warm_up()
    with clock.counting_work():
        solve_tiny(Tours(customers=1, periods=1), np.inf)
        model = Tours(customers=4, periods=2)
        rng = generator(0, SOLVER_STREAM)
        _winner(model, _policies(model, GRACE, QUICK._replace(sweeps=1), rng), rng, np.inf)
