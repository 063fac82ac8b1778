"""What a scorer provides. All values are profits."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import fdtrc

from stockgym.arrays import Floats, Ints
from stockgym.exact.reference import reference
from stockgym.exact.simulation import (
    WARM_UP,
    LongRun,
    add_up,
    default_episodes,
    discount_weights,
    episode_lengths,
    long_run_means,
)
from stockgym.exact.solution import Plan, total_weight
from stockgym.policy import Policy
from stockgym.scoring.players import Player
from stockgym.simulation import SCORE_STREAM, Period, generator

TRIAL_EPISODES = 128
TRIAL_PERIODS = 512
"""The most periods of a trial, for a model without a horizon."""
TRIAL_TAIL = 1e-4
"""A trial ends where the discount factor has fallen to this."""
TRIAL_NUMBERS = 2**23
"""The most in the states of a trial."""
PRECISION = 1e-9
"""Of an exact value, as a share of the largest that there could be."""
FALSE_ALARM = 1e-6
"""The chance that independent episodes are taken to move together."""


class Estimate(NamedTuple):
    """A policy's value."""

    profit: float
    stderr: float = 0.0
    costs: dict[str, float] | None = None
    plan: Plan | None = None
    is_clustered: bool = False
    """Whether episodes that were played together were seen to move together. `stderr` then counts them as one."""
    is_drifting: bool = False
    """Whether a long-run average had not settled when the simulation ended."""


class Exact(NamedTuple):
    """An exact value, and what it foretells of a trial."""

    estimate: Estimate
    trial_mean: float | None = None
    """Of the trial's weighted rewards. None if the value came from running the kernel, and so needs no trial."""
    slack: float = 0.0
    """The most by which `trial_mean` is off, since a trial leaves out the later periods."""


class Regret(NamedTuple):
    """A way to charge each period for its part of a policy's loss."""

    baseline: float
    """W(start), as a profit; or for a long-run average, the optimal average."""
    of: Callable[[Period], Floats]
    """[episode]: in money."""


class Scorer:
    """Plain simulation, which serves any model. Subclasses use the law that their models' solvers read."""

    has_law: ClassVar[bool] = False
    may_have_seasons: ClassVar[bool] = True
    """For a long-run average: whether the state could hold a calendar."""
    is_unbounded: ClassVar[bool] = False
    """For a long-run average: whether stock or backlog, and so a period's cost, has no limit."""
    start = 0.0
    """What a value is counted from: the solver's value of the start state, where regret is added up."""
    delay = 10
    """For a long-run average: about how many periods a decision takes to show."""
    largest_reward = math.inf
    """No period's expected reward is further from 0."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.why_plain = f"no solver knows the law of {model.name}"
        """For a scorer that has no law."""

    @property
    def is_average(self) -> bool:
        """Whether a value is the long-run average for a period."""
        return self.model.discount == 1 and not self.model.horizon

    @property
    def largest_value(self) -> float:
        """No policy's value is further from 0. It is infinite if `largest_reward` is not known."""
        return self.largest_reward * (1 if self.is_average else total_weight(self.model.discount, self.model.horizon))

    def rounding(self, profit: float) -> float:
        """The most by which an exact value is off."""
        return PRECISION * (self.largest_value if math.isfinite(self.largest_value) else abs(profit))

    def surprise_cost(self) -> float:
        """What an event that a simulation missed can cost an episode. If it is infinite, no simulation is a bound."""
        return 2 * self.largest_value

    def gains(self, period: Period, sees_rewards: bool) -> Floats:
        """[episode]: what a period adds to `start`. Its weighted sum has the policy's value as its mean.

        Args:
            period: A period of play.
            sees_rewards: Whether the policy may know more than its observations tell.
        """
        return period.rewards

    def regret(self, sees_rewards: bool) -> Regret | None:
        """Each decision's regret against the best values that a solver has for every state. None if none has."""
        return None

    def regret_from_gains(self, sees_rewards: bool) -> Regret:
        """`regret`, for a scorer whose `gains` are the advantages under the optimal values."""
        if not self.is_average:
            return Regret(self.start, lambda period: -self.gains(period, sees_rewards))
        best = reference(self.model).in_sense("profit").upper
        assert best is not None
        return Regret(best, lambda period: best - self.gains(period, sees_rewards))

    def can_be_exact(self) -> bool:
        """Whether any policy could have an exact value."""
        return False

    def exact(self, policy: Policy) -> Exact | None:
        """The value of a policy that is not random. None if its states are too many to list."""
        return None

    def caution(self, period: Period) -> str | None:
        """A warning, if something happened in this period that makes a score mislead."""
        return None

    def episodes(self, effort: int) -> int:
        """How many to simulate, for as much work as `effort` episodes of usual length."""
        return max(effort // 8, 8) if self.is_average else default_episodes(self.model, effort)

    def simulate(self, player: Player, episodes: int, seed: int) -> Estimate:
        """The policy's value. All policies meet the same demands under one `seed` and number of `episodes`."""
        rng = generator(seed, SCORE_STREAM)
        sizes = player.batch_sizes(episodes)
        if not self.is_average:
            return estimated([self._totals(player, size, rng) for size in sizes], player)
        runs = [self._long_run(player, size, rng) for size in sizes]
        estimate = estimated([run.means for run in runs], player)
        return estimate._replace(is_drifting=2 * sum(run.is_settled for run in runs) < len(runs))

    def _long_run(self, player: Player, episodes: int, rng: np.random.Generator) -> LongRun:
        periods = player.periods(self.model.begin(episodes, rng), rng)
        stagger = rng.spawn(1)[0] if self.may_have_seasons else None
        gains = partial(self.gains, sees_rewards=player.sees_rewards)
        return long_run_means(periods, gains, self.delay, stagger, self.is_unbounded)

    def _totals(self, player: Player, episodes: int, rng: np.random.Generator) -> Floats:
        lengths = episode_lengths(self.model, episodes, rng)
        periods = player.periods(self.model.begin(episodes, rng), rng, lengths)
        return self.start + self.discounted_gains(periods, lengths, player.sees_rewards)

    def discounted_gains(self, periods: Iterator[Period], lengths: Ints, sees_rewards: bool) -> Floats:
        """[episode]: the sum of the gains, in a batch of episodes of these lengths."""
        return add_up(periods, discount_weights(self.model, lengths), lambda period: self.gains(period, sees_rewards))

    def trial_weights(self) -> Floats:
        """[period]: how much each counts in a trial, which is the short run that comes before an exact value."""
        if self.is_average:
            warm_up = min(WARM_UP * self.delay, TRIAL_PERIODS // 2)
            counted = min(4 * warm_up, TRIAL_PERIODS - warm_up)
            return np.repeat([0, 1 / counted], [warm_up, counted])
        discount = self.model.discount
        periods = self.model.horizon or min(math.ceil(math.log(TRIAL_TAIL, discount or TRIAL_TAIL)), TRIAL_PERIODS)
        return np.asarray(discount ** np.arange(periods), float)

    def trial_episodes(self) -> int:
        """How many episodes a trial has."""
        fitting = TRIAL_NUMBERS // (len(self.trial_weights()) * self.model.begin(1).size)
        return int(np.clip(fitting, 2, TRIAL_EPISODES))

    def from_trial(self, periods: Iterator[Period], player: Player) -> Estimate:
        """The value as a trial alone shows it."""
        gains = add_up(periods, self.trial_weights(), lambda period: self.gains(period, player.sees_rewards))
        return estimated([self.start + gains], player)

    def discounted(self, profit: float) -> Exact:
        """An exact discounted value, with the allowance for the periods that a trial leaves out."""
        if self.model.horizon:
            return Exact(Estimate(profit), profit)
        left_out = self.model.discount ** len(self.trial_weights()) / (1 - self.model.discount)
        return Exact(Estimate(profit), profit, left_out * self.largest_reward)


def estimated(batches: list[Floats], player: Player) -> Estimate:
    """The mean of the episodes' profits, with its standard error.

    Episodes count as independent, unless an analysis of variance shows that those of one group move together.
    """
    profits = np.concatenate(batches)
    mean = float(profits.mean())
    stderr = float(profits.std(ddof=1)) / len(profits) ** 0.5
    group_counts = [player.groups(len(batch)) for batch in batches]
    groups = sum(group_counts)
    if not 1 < groups < len(profits) or stderr <= 1e-12 * abs(mean):
        return Estimate(mean, stderr)

    firsts = np.cumsum(group_counts) - group_counts
    parts = zip(batches, group_counts, firsts, strict=True)
    group = np.concatenate([first + np.arange(len(batch)) % own for batch, own, first in parts])
    sizes = np.bincount(group)
    means = np.bincount(group, profits) / sizes
    between = sizes @ (means - mean) ** 2 / (groups - 1)
    within = ((profits - means[group]) ** 2).sum() / (len(profits) - groups)
    if within and fdtrc(groups - 1, len(profits) - groups, between / within) > FALSE_ALARM:
        return Estimate(mean, stderr)
    return Estimate(mean, float(between / len(profits)) ** 0.5, is_clustered=True)
