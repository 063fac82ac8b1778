"""From a player to its value. An exact value is a short cut, which is taken only where play bears it out.

1. A *trial* plays a few episodes, and records what the policy was asked.
2. An audit asks it again. A policy that changes its answers is simulated.
3. The exact value is worked out from the solver's law, and held against the trial's plain rewards.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import LawError
from stockgym.exact.agreement import law_of
from stockgym.exact.simulation import add_up
from stockgym.policy import Policy
from stockgym.scoring.audit import Recorder, Verdict, answers_as_in_play, audit
from stockgym.scoring.players import Player
from stockgym.scoring.scorers import Estimate, Exact, Scorer, plain_scorer, scorer
from stockgym.scoring.witness import Witness
from stockgym.scoring.wrapped.probe import ProbeError
from stockgym.simulation import CHECK_STREAM, Period, generator

STANDARD_ERRORS = 5
"""How far a trial may be from an exact value."""
RARE_EVENTS = 14
"""An event that is expected this often in a run fails to come with a chance below one in a million."""

ENTANGLED = (
    "the policy keeps state between calls, or its answer for one row depends on the others or on a draw that they"
    " share, so neither the value nor its error can be trusted. Draw for each row, with rng.random(len(observations)),"
    " and keep state in the memory of a stockgym.Policy"
)
CLUSTERED = (
    "the episodes of one vector environment move together, as when a wrapper draws once for all of them, so the"
    " standard error is a rough one. Draw for each row, or wrap single environments"
)
DRIFTING = (
    "the reward for a period was still drifting when the simulation ended, so this is not the policy's long-run"
    " average, which diverges or is slow to settle. Check that it keeps the stock and the backlog from running away"
)


class Measurement(NamedTuple):
    """A policy's value, and how it was found."""

    estimate: Estimate
    episodes: int
    """0 if the value is exact."""
    warnings: list[str]
    has_law: bool = True
    """Whether a solver's answer would be about the problem that was played."""


def measure(player: Player, episodes: int | None, seed: int, trusted: bool = False) -> Measurement:
    """The value of a player's policy.

    Args:
        player: The policy, and where it acts.
        episodes: How many to simulate. With None, the value is exact if it can be.
        seed: For the simulation.
        trusted: Whether the policy is known not to be random, and to keep no state. It is then not asked twice.
    """
    scores = scorer(player.model)
    try:
        return _measure(scores, player, episodes, seed, trusted)
    except LawError as error:
        return _measure(plain_scorer(player.model, error), player, episodes, seed, trusted)


def repeatable_policy(player: Player, trusted: bool) -> Policy | None:
    """The player as a policy of the model's observations, if it always gives the same answer."""
    trial = Trial(scorer(player.model), player, trusted)
    if not player.can_be_a_policy() or trial.audit() is not Verdict.REPEATS:
        return None
    try:
        return player.as_policy(trial)
    except ProbeError:
        return None


class Trial:
    """A few episodes, which are played when they are first needed. It iterates over their periods."""

    def __init__(self, scores: Scorer, player: Player, trusted: bool) -> None:
        self.recorder = None if trusted else Recorder(player.policy, player.model.horizon)
        self.player = player if self.recorder is None else player.asking(self.recorder)
        self.episodes = player.trial_episodes(scores.trial_episodes())
        self.length = len(scores.trial_weights())

    @cached_property
    def periods(self) -> list[Period]:
        rng = generator(0, CHECK_STREAM)
        return list(islice(self.player.periods(self.player.model.begin(self.episodes, rng), rng), self.length))

    def __iter__(self) -> Iterator[Period]:
        return iter(self.periods)

    def audit(self) -> Verdict:
        """What kind of policy played."""
        return audit(self.recorder) if self.recorder and self.periods else Verdict.REPEATS

    def still_repeats(self) -> bool:
        """Whether the policy still answers as it did, after all that it has been asked since."""
        return self.recorder is None or answers_as_in_play(self.recorder)


def _measure(scores: Scorer, player: Player, episodes: int | None, seed: int, trusted: bool) -> Measurement:
    cautions: dict[str | None, None] = {}
    player = player.watched_by(lambda period: cautions.setdefault(scores.caution(period)))
    if scores.has_law and not player.model.is_built_in:
        player = player.watched_by(law_of(player.model).spot_check)

    if episodes is None and scores.can_be_exact() and player.can_be_a_policy():
        found = _exact_if_earned(scores, player, seed, trusted)
    else:
        found = _simulated(scores, player, episodes, seed, trusted)
    warnings = [*found.warnings, *player.warnings(), *filter(None, cautions)]
    if found.estimate.is_clustered:
        warnings.append(CLUSTERED)
    if found.estimate.is_drifting:
        warnings.append(DRIFTING)
    if not scores.has_law:
        warnings.append(f"the value is a plain simulation's, and there is no gap: {scores.why_plain}")
    return found._replace(warnings=warnings, has_law=scores.has_law)


def _simulated(scores: Scorer, player: Player, episodes: int | None, seed: int, trusted: bool) -> Measurement:
    """The audit comes last, so that a policy which keeps state plays undisturbed."""
    episodes = episodes or scores.episodes(player.effort())
    if trusted:
        return Measurement(scores.simulate(player, episodes, seed), episodes, [])
    recorder = Recorder(player.policy, player.model.horizon)
    estimate = scores.simulate(player.asking(recorder), episodes, seed)
    return Measurement(estimate, episodes, [ENTANGLED] if audit(recorder) is Verdict.ENTANGLED else [])


def _exact_if_earned(scores: Scorer, player: Player, seed: int, trusted: bool) -> Measurement:
    trial = Trial(scores, player, trusted)
    verdict = trial.audit()
    exact = _exact(scores, player, trial) if verdict is Verdict.REPEATS else None
    if exact is not None and not trial.still_repeats():
        exact = None
        verdict = trial.audit()
    if verdict is Verdict.ENTANGLED:  # later play would find it in another state
        return Measurement(scores.from_trial(iter(trial), player), trial.episodes, [ENTANGLED])
    if exact is None:
        return _simulated(scores, player, None, seed, trusted=True)
    if _is_borne_out(exact, scores, player, trial):
        return Measurement(exact.estimate, 0, [])
    warning = (
        f"the policy's exact value, {player.model.sign * exact.estimate.profit:.6g}, is not what it earns in play, so"
        " this one is simulated. Check that it answers each observation in the same way, whatever the batch"
    )
    return _simulated(scores, player, None, seed, trusted=True)._replace(warnings=[warning])


def _exact(scores: Scorer, player: Player, trial: Trial) -> Exact | None:
    try:
        policy = player.as_policy(trial)
        return None if policy is None else scores.exact(policy)
    except ProbeError:
        return None


def _is_borne_out(exact: Exact, scores: Scorer, player: Player, trial: Trial) -> bool:
    """Whether play agrees with an exact value. Raises `LawError` if it is the kernel that does not."""
    weights = scores.trial_weights()
    if exact.trial_mean is None or _agrees(exact, add_up(iter(trial), weights, lambda period: period.rewards)):
        return True

    # A trial that met no rare, large loss is far off too. So look at the policy and the kernel, then play for longer.
    if _answered_otherwise(scores, player, trial):
        return False
    law: Any = law_of(player.model)
    rng = generator(1, CHECK_STREAM)
    for period in trial:
        law.spot_check(period)
    for period in trial.periods[:: 1 + trial.length // 8]:
        law.check_sampler(period.rows(rng.integers(len(period.state), size=1)), rng)
    profits = _longer_trial(scores, player, law.mean_rewards, rng)
    unseen = RARE_EVENTS / len(profits) * 2 * scores.largest_reward * weights.sum()
    return _agrees(exact, profits, unseen)


def _answered_otherwise(scores: Scorer, player: Player, trial: Trial) -> bool:
    """Whether the exact value rests on other answers than the policy gave in play, to the same observations."""
    policy = player.as_policy(trial)
    if policy is None:
        return True
    witness = Witness(policy, player.model, trial)
    scores.exact(witness)
    return witness.has_differed


def _longer_trial(
    scores: Scorer, player: Player, rewards: Callable[[Period], Floats], rng: np.random.Generator
) -> Floats:
    """[episode]: the weighted rewards of a trial with as many episodes as a simulation."""
    profits = []
    for size in player.batch_sizes(player.effort()):
        periods = player.periods(player.model.begin(size, rng), rng)
        profits.append(add_up(periods, scores.trial_weights(), rewards))
    return np.concatenate(profits)


def _agrees(exact: Exact, profits: Floats, allowance: float = 0) -> bool:
    assert exact.trial_mean is not None
    noise = STANDARD_ERRORS * profits.std(ddof=1) / len(profits) ** 0.5
    rounding = 1e-7 * abs(exact.trial_mean)
    return bool(abs(profits.mean() - exact.trial_mean) <= noise + rounding + exact.slack + allowance)
