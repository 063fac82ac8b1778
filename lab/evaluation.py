"""The value of a policy, beside the optimum."""

import reprlib
from dataclasses import asdict, dataclass, replace
from typing import Any

from pydantic import Field

from stockgym.agents import as_policy
from stockgym.agents.adapters import SB3Policy
from stockgym.arrays import Floats
from stockgym.checked import Checked
from stockgym.errors import InputError, TooLargeError
from stockgym.exact import Solution, solve
from stockgym.exact.fleet.optimum import policy_values
from stockgym.exact.reference import reference
from stockgym.exact.routing.replay import Plan
from stockgym.lab.scorers import scorer
from stockgym.learner import Learner
from stockgym.models import Model
from stockgym.models.direct import DirectDelivery, direct
from stockgym.models.direct_turns import Turns, WholeDays
from stockgym.models.routing import Routing
from stockgym.policy import Policy
from stockgym.scenarios import scenario

MAX_EPISODES = 10**6


@dataclass(frozen=True)
class Score:
    sense: str
    """`profit` or `cost`."""
    value: float
    """The policy's expected discounted total from the start state, or for `lost-sales` its long-run average."""
    stderr: float
    """The standard error of `value`; 0 if it is exact."""
    lower: float | None
    """The bracket on the optimum."""
    upper: float | None
    gap: float | None
    """The loss against the optimistic end of the bracket, as a share of that end. None if the end is 0."""
    episodes: int
    """How many were simulated; 0 if the value is exact."""
    confidence: float | None = None
    """If an end of the bracket was simulated, the confidence with which it holds."""
    costs: dict[str, float] | None = None
    """With tours: the value, by what it is paid for."""
    plan: Plan | None = None
    """With tours and recorded demand: for each period, the `tour` in visiting order, and the `loads` in the same."""

    def as_json(self) -> dict[str, Any]:
        """Without `costs` and `plan` where they do not apply."""
        return {key: value for key, value in asdict(self).items() if value is not None or key not in ("costs", "plan")}


class Sampling(Checked):
    episodes: int | None = Field(ge=2, le=MAX_EPISODES)
    seed: int = Field(ge=0)


def evaluate(
    model: Model | str, policy: Any, *, episodes: int | None = None, seed: int = 0, optimum: Solution | None = None
) -> Score:
    """Score a `Policy`, a Stable-Baselines3 model, or a function from a batch of observations to a batch of actions.

    The value is exact where the policy's states can be listed. Otherwise, or if `episodes` is given, it is simulated.
    `optimum` is the solution to measure the gap against, if you have one. A policy that asks to see the hidden state
    is scored against the completely observed optimum.
    """
    sampling, (model, shown, policy) = Sampling(episodes=episodes, seed=seed), matched(model, policy)
    scores, count = scorer(shown), 0
    if sampling.episodes or (found := scores.exact(policy)) is None:
        found = scores.simulate(policy, count := sampling.episodes or scores.episodes(), sampling.seed)
    best, value = optimum or best_known(shown if shown.observation == "state" else model), model.sign * found.profit
    # Beside hindsight, the upper end is the best policy known, which this one may now be.
    fairly_valued = isinstance(shown, Routing) and shown.observation == "stocks" and not count
    if fairly_valued and best.upper is not None and best.plan is None:
        best = replace(best, upper=min(best.upper, value + best.rounding))
    return Score(
        model.sense, value, found.stderr, best.lower, best.upper, best.gap(value), count, best.confidence, *found[2:]
    )


def evaluate_states(model: Model | str, policy: Any) -> Floats:
    """For direct deliveries: a policy's exact value from every state, with an axis for each customer's stock."""
    _, shown, policy = matched(model, policy)
    if (values := policy_values(direct(shown, "evaluate_states"), policy)) is None:
        raise InputError("the policy is random or has memory, so it has no table of values; use evaluate")
    return values


def matched(source: Model | str, candidate: Any) -> tuple[Model, Model, Policy]:
    """The model, the same showing what the policy needs, and the policy, as one for whole periods."""
    model, policy = scenario(source), as_policy(candidate)
    if isinstance(policy, Learner):
        policy = policy.serving(model.days if isinstance(model, Turns) else model)
    space, kind = getattr(policy, "observation_space", None), getattr(policy, "observation", None)
    if isinstance(model, DirectDelivery) and kind is None and space == model.one_at_a_time().observation_space:
        model = model.one_at_a_time()
    if isinstance(policy, SB3Policy):
        policy.masks = model.masks
    if isinstance(model, Turns):
        policy, model = WholeDays(model, policy) if space in (None, model.observation_space) else policy, model.days
        space, kind = policy.observation_space, getattr(policy, "observation", None)
    shown = model.showing(kind)
    if space not in (None, shown.observation_space):
        raise InputError(
            f"the policy takes observations in {_outline(space)}, but this scenario's are in"
            f" {_outline(shown.observation_space)}. Score it on its own model, env.unwrapped.model; or if a wrapper"
            " changed its observations, pass a function that changes them in the same way"
        )
    return model, shown, policy


def _outline(space: Any) -> str:
    limits = f" up to {reprlib.repr(space.high.ravel().tolist())}" if hasattr(space, "high") else ""
    return f"shape {space.shape}{limits}"


def best_known(model: Model) -> Solution:
    """The reference bracket; or where that solver does not fit, the completely observed bound."""
    try:
        return reference(model)
    except TooLargeError:
        return solve(model, "observed")
