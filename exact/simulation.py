"""Evaluation by simulation, with common random numbers and a control variate.

For any function W, a policy's value is W(start) less the expected discounted sum, along its paths, of the regret
W(now) - E[reward + discount * W(next)]. With a solver's values as W, luck in demand all but cancels.

No path is cut at a fixed length, which would leave out its tail. Once the discount factor has fallen to `ROULETTE`
it stops falling, and a path instead goes on with a chance of `discount` each period. The mean is the same.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import now, spend
from stockgym.exact.confidence import CONFIDENCE, student_margin
from stockgym.exact.solution import total_weight
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.simulation import SCORE_STREAM, Period, generator, play
from stockgym.simulation import SOLVER_STREAM as SOLVER_STREAM

ROULETTE = 0.02
WARM_UP = 20
PERIODS = 100
"""Of an episode for a long-run average, in units of the time that a decision takes to show."""
DOUBLINGS = 5
"""While the two halves of those episodes clearly differ, all of it counts as warm-up, and twice as much follows."""
DRIFT = 0.01
"""If the halves still differ by this share after that, the average has not settled."""
UNBOUNDED_DOUBLINGS = 2
"""Fewer for a measure without a limit, which never settles under many policies."""
WANDER = 0.25
"""If an episode's own halves usually differ by this share, such a measure may be wandering off."""
NO_UPPER_END = "the time limit, before a simulation gave an upper end; more seconds may give one"
"""Why a solver stopped, if its `assured_cost` is missing."""

Regret = Callable[[int, Floats, Ints], Floats]
"""From the period, the states and the actions."""
Measure = Callable[[Period], Floats]
"""Something to add up, for each episode of a period."""


def default_episodes(model: Model, most: int = 8192) -> int:
    """Fewer when paths are long: each of them then averages out more noise."""
    return max(64, min(most, int(most * 25 / total_weight(model.discount, model.horizon))))


def add_up(periods: Iterator[Period], weights: Iterable[Floats | float], measure: Measure) -> Floats:
    """[episode]: the weighted sum of a measure, over as many periods as there are weights."""
    return np.asarray(sum(weight * measure(period) for weight, period in zip(weights, periods, strict=False)))


def episode_lengths(model: Model, episodes: int, rng: np.random.Generator) -> Ints:
    """[episode]: how many periods count, of a discounted total."""
    if model.horizon:
        return np.full(episodes, model.horizon)
    return _plain_periods(model) + rng.geometric(1 - model.discount, episodes)


def discount_weights(model: Model, lengths: Ints) -> Iterator[Floats]:
    """For each period, a weight for each episode, whose mean is the discount factor. It ends when all are 0."""
    plain = _plain_periods(model)
    for period in range(lengths.max()):
        yield np.where(period < lengths, model.discount ** min(period, plain), 0.0)


def _plain_periods(model: Model) -> int:
    """How many come before the discount factor stops falling."""
    return model.horizon or (math.ceil(math.log(ROULETTE, model.discount)) if model.discount else 0)


def simulated_losses(
    model: Model, policy: Policy, regret: Regret, episodes: int, seed: int, stream: tuple[int, ...] = SCORE_STREAM
) -> Floats:
    """Each episode's discounted regret. All policies meet the same demands under one `seed` and `episodes`."""
    rng = generator(seed, stream)
    weights = discount_weights(model, episode_lengths(model, episodes, rng))
    periods = play(model, policy, model.begin(episodes, rng), rng)
    return add_up(periods, weights, lambda period: regret(period.number, period.state, period.actions))


class LongRun(NamedTuple):
    """What simulated episodes say of a long-run average."""

    means: Floats
    """[episode]: after a warm-up."""
    is_settled: bool
    """False if the measure was still drifting when the simulation ended."""


def long_run_means(
    periods: Iterator[Period],
    measure: Measure,
    delay: int,
    stagger: np.random.Generator | None = None,
    is_unbounded: bool = False,
) -> LongRun:
    """The mean of a measure in each episode, after a warm-up.

    Args:
        periods: Of a batch of episodes, without an end.
        measure: What to average.
        delay: How many periods a decision takes to show.
        stagger: For a model that may have seasons. All its episodes are in the same phase, so a window that they
            shared would have a bias that no standard error shows. With this generator, each gets a window of its own.
        is_unbounded: Whether the measure has no limit, so that it can wander off as a random walk does. The mean hides
            that in its own noise, so each episode must have settled too.
    """
    for _ in islice(periods, WARM_UP * delay):
        pass
    doublings = UNBOUNDED_DOUBLINGS if is_unbounded else DOUBLINGS
    spreads = []
    for doubling in range(doublings + 1):
        first, second, means = _two_halves(periods, measure, PERIODS * delay * 2**doubling // 2, stagger)
        rise = second - first
        size = abs(second).mean()
        spreads.append(rise.std())
        # Mere noise shrinks as the halves grow, and a random walk's spread does not.
        has_shrunk = doubling == doublings and spreads[-1] < spreads[0]
        wanders = is_unbounded and spreads[-1] > WANDER * size and not has_shrunk
        if not wanders and abs(rise.mean()) <= 4 * spreads[-1] / len(rise) ** 0.5 + 1e-6 * size:
            return LongRun(means, is_settled=True)
    return LongRun(means, is_settled=not is_unbounded and bool(abs(rise.mean()) <= DRIFT * size))


def settled_means(batch: Callable[[], LongRun], work: float, deadline: float, most: int) -> Floats | None:
    """`[episode]`: the means of as many batches as end by the deadline, and at least one. None if one does not settle.

    Args:
        batch: Simulates the next batch.
        work: Its nominal seconds.
        deadline: On the clock of `stockgym.clock`.
        most: The most batches.
    """
    means = []
    for _ in range(most):
        began = now()
        run = batch()
        spend(work)
        if not run.is_settled:
            return None
        means.append(run.means)
        if 2 * now() - began > deadline:
            break
    return np.concatenate(means)


def assured_cost(means: Floats, surprise: float) -> float:
    """An upper bound on a long-run average cost, with `CONFIDENCE`, from independent episodes' `means`.

    It has two margins, which are added. One is Student's t. The other is for what the sample missed: n episodes can
    miss an event whose chance in one is up to about log(1 / risk) / n, and it would add `surprise` to that one's mean.
    """
    risk = 1 - CONFIDENCE
    student = student_margin(means.std(ddof=1) / len(means) ** 0.5, len(means), risk)
    missed = math.log(1 / risk) / len(means) * surprise
    return float(means.mean() + student + missed)


def _two_halves(
    periods: Iterator[Period], measure: Measure, length: int, stagger: np.random.Generator | None
) -> tuple[Floats, Floats, Floats]:
    """Each `[episode]`: the means of two runs of `length` periods; and of both, or of as many from a random one on."""
    halves: list[Any] = [0, 0]
    window: Any = 0
    offsets = None
    for number, period in enumerate(islice(periods, 2 * length)):
        measured = measure(period)
        halves[number // length] = halves[number // length] + measured
        if stagger is not None:
            offsets = stagger.integers(length + 1, size=len(measured)) if offsets is None else offsets
            window = window + measured * ((offsets <= number) & (number < offsets + length))
    first = halves[0] / length
    second = halves[1] / length
    return first, second, (first + second) / 2 if stagger is None else window / length
