"""The bracket for a fleet too large for a table: from a simulated policy, at a confidence bound, to the Lagrangian one.

The policy's *loss* is the bound less its value: the expected discounted sum of its daily regrets. The first day's is
known. The later days are cut into *bands*, and each episode is played to the end of one band and measures that band
alone. A band gets episodes in proportion to its discount factors, so all samples have about the same small weight. As
regret has a ceiling (`ceiling.py`), no sample can be large, and betting (`confidence.py`) bounds the sum of their
means. The days after the last band count at the ceiling.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from itertools import islice

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import counting_work, now, spend
from stockgym.exact.confidence import CONFIDENCE, LossBound
from stockgym.exact.fleet.ceiling import Ceiling, regret_ceiling
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.exact.fleet.lagrangian import Lagrangian, lagrangian_bound
from stockgym.exact.solution import Solution
from stockgym.models.direct import DirectDelivery
from stockgym.models.direct_instances import Direct1
from stockgym.simulation import SOLVER_STREAM, generator, play

BATCHES = 4
"""How many batches follow the pilot. The bound holds after each."""
FEWEST_EPISODES = 4
"""In a batch, however short the time is."""
USUAL_EPISODES = 256
"""In a batch, where the time allows."""
MOST_EPISODES = 8192
"""In a batch, however small the fleet is."""
MODEST_SECONDS = 1.0
"""A batch grows beyond its usual size while it takes less than this."""
GRACE_SECONDS = 2.0
"""The pilot and the first batch may always take this long."""
BAND_DISCOUNT = 0.75
"""The discount factor at a band's end, as a share of that at its start."""
TAIL_SAMPLES = 0.2
"""The days after the last band weigh as much as this many samples."""

DAY_SECONDS = 4e-5
"""Nominal seconds for any simulated day."""
CUSTOMER_SECONDS = 6e-8
"""Nominal seconds in a day for each customer of each episode."""
LEVEL_SECONDS = 3e-9
"""Nominal seconds in a day for each level of each of those customers."""


def simulated_bracket(model: DirectDelivery, seconds: float, gap: float = 0) -> Solution:
    """Bracket the optimum between a simulated policy's value and the Lagrangian bound, with `CONFIDENCE`.

    The policy is the bound's own or the myopic one, whichever a pilot shows to promise the higher lower end.

    Args:
        model: The problem.
        seconds: The time limit. If it is too short for one batch, there is no lower end.
        gap: The relative width at which to stop.
    """
    _warm_up()
    began = now()
    deadline = began + seconds
    with_grace = max(seconds, GRACE_SECONDS)
    last_call = began + with_grace
    bound = lagrangian_bound(model, deadline=began + with_grace / 3)
    upper = bound.start + bound.error

    def is_closed(loss: float) -> bool:
        return loss <= gap * (abs(upper) - loss)

    wanted = _wanted_episodes(model)
    episodes = _affordable_episodes(model, wanted, deadline)
    bands = Bands(model, episodes)

    chosen = _Candidate(bound, bound.worth, bands, last_call)
    loss = math.inf
    batches = 0
    if 2 * bands.seconds <= last_call - now() and chosen.run_pilot():
        myopic = _Candidate(bound, model.fleet.worth, bands, last_call)
        has_time = now() + 2 * bands.seconds < deadline
        if has_time and myopic.run_pilot() and myopic.beats(chosen):
            chosen = myopic
        for loss_bound in chosen.loss_bounds():
            loss = min(loss, loss_bound)
            batches += 1
            if is_closed(loss) or now() >= deadline:
                break
    if not batches:
        return Solution(
            lower=None,
            upper=upper,
            policy=chosen.policy,
            seconds=now() - began,
            stopped="the time limit, too short to simulate",
            rounding=bound.error,
        )

    cut_short = bound.stopped or episodes < wanted or batches < BATCHES
    return Solution(
        lower=bound.start - max(loss, 0) - bound.error,
        upper=upper,
        policy=chosen.policy,
        seconds=now() - began,
        stopped="the time limit" if cut_short and not is_closed(loss) else None,
        rounding=bound.error,
        confidence=CONFIDENCE,
    )


class Bands:
    """The days from 1 on, in bands, for a batch of about `episodes`."""

    def __init__(self, model: DirectDelivery, episodes: int) -> None:
        discount = model.discount
        self.model = model
        self.edges: Ints = np.array(_band_edges(discount, episodes))
        """Each band's first day, and the day after the last band."""
        remaining = discount ** self.edges.astype(float) / (1 - discount)
        self.weights: Floats = -np.diff(remaining)
        """[band]: the sum of its days' discount factors."""
        self.tail = float(remaining[-1])
        """The sum of the discount factors of all days after the last band."""
        self.counts: Ints = np.ceil(episodes * self.weights / self.weights.sum()).astype(np.int64)
        """[band]: how many episodes of a batch measure it."""

    @property
    def seconds(self) -> float:
        """What a batch takes, in nominal seconds."""
        days = int(self.counts @ self.edges[1:])
        return DAY_SECONDS * int(self.edges[-1]) + days * _episode_day_seconds(self.model)


def _band_edges(discount: float, episodes: int) -> list[int]:
    edges = [1]
    if not discount:
        return edges
    length = max(round(math.log(BAND_DISCOUNT, discount)), 1)
    end = 1 + math.ceil(math.log(TAIL_SAMPLES / (BATCHES * episodes), discount))
    # The late days share a band, since each band needs a long episode of its own.
    while episodes * discount ** (edges[-1] - 1) > FEWEST_EPISODES and edges[-1] + length < end:
        edges.append(edges[-1] + length)
    return [*edges, end]


def _episode_day_seconds(model: DirectDelivery) -> float:
    levels = model.fleet.worth.shape[1]
    return float(model.size * (CUSTOMER_SECONDS + LEVEL_SECONDS * levels))


def _wanted_episodes(model: DirectDelivery) -> int:
    """How many episodes a batch has if time is no object."""
    modest = int(USUAL_EPISODES * MODEST_SECONDS / Bands(model, USUAL_EPISODES).seconds)
    return min(max(modest, USUAL_EPISODES), MOST_EPISODES)


def _affordable_episodes(model: DirectDelivery, wanted: int, deadline: float) -> int:
    """How many episodes a batch can have, if the pilots and all batches are to end by the deadline."""
    episodes = wanted
    while episodes > FEWEST_EPISODES and (BATCHES + 1) * Bands(model, episodes).seconds > deadline - now():
        episodes = max(FEWEST_EPISODES, episodes * 7 // 8)
    return episodes


class _Candidate:
    """A knapsack policy, and what simulation has shown of its loss. Nothing is simulated past the `deadline`."""

    def __init__(self, bound: Lagrangian, worth: Floats, bands: Bands, deadline: float) -> None:
        self.bound = bound
        self.worth = worth
        self.bands = bands
        self.deadline = deadline
        self.model = bound.model.showing("stocks")
        self.policy = knapsack_policy(self.model, worth)
        self.means: Floats = np.zeros(len(bands.weights))
        """[band]: the mean discounted regret in the latest batch."""

    @cached_property
    def ceiling(self) -> Ceiling:
        """The limit on a day's regret, found within a quarter of the time that is left."""
        return regret_ceiling(self.bound, self.worth, now() + (self.deadline - now()) / 4)

    @cached_property
    def first_regret(self) -> float:
        """The first day's regret, which is not random."""
        state = self.model.begin(1)
        actions = self.policy(self.model.observe(state))
        return float(self.bound.regret(0, state, actions)[0])

    @property
    def estimated_loss(self) -> float:
        """The loss, by the latest batch."""
        return self.first_regret + float(self.means.sum())

    @property
    def estimated_bound(self) -> float:
        """About what the confidence bound on the loss will come to."""
        return self.estimated_loss - math.log(1 - CONFIDENCE) * self._largest_sample / BATCHES

    @property
    def _largest_sample(self) -> float:
        sample_weights = self.bands.weights / self.bands.counts
        return self.ceiling.height * float(sample_weights.max(initial=0))

    def beats(self, other: "_Candidate") -> bool:
        """Whether the pilots show both a smaller loss and a smaller bound on it."""
        return self.estimated_loss < other.estimated_loss and self.estimated_bound < other.estimated_bound

    def run_pilot(self) -> bool:
        """Make the first estimates, from a quarter of a batch. Returns False if the time ran out."""
        counts = (self.bands.counts + 3) // 4
        return self._sample(counts, seed=0, height=math.inf) is not None

    def loss_bounds(self) -> Iterator[float]:
        """An upper confidence bound on the loss after each batch, for as long as the time lasts."""
        counts = self.bands.counts
        ceiling = self.ceiling
        tail = ceiling.height * self.bands.tail
        above_ceiling = ceiling.excess / (1 - self.model.discount)
        not_sampled = self.first_regret + tail + above_ceiling
        if not self._largest_sample:
            yield from [not_sampled] * BATCHES
            return

        all_at_ceiling = ceiling.height * float(self.bands.weights.sum())
        total = LossBound(self._largest_sample, risk=1 - CONFIDENCE)
        for batch in range(1, BATCHES + 1):
            guesses = np.repeat(self.means / counts, counts)
            regrets = self._sample(counts, seed=batch, height=ceiling.height)
            if regrets is None:
                return
            total.add(regrets / np.repeat(counts, counts), guesses)
            yield not_sampled + min(total.upper / batch, all_at_ceiling)

    def _sample(self, counts: Ints, seed: int, height: float) -> Floats | None:
        """Each episode's discounted regret in its band, with a day's cut to `height`. None if the time ran out."""
        model = self.model
        edges = self.bands.edges
        rng = generator(seed, SOLVER_STREAM)
        episodes = int(counts.sum())
        if not episodes:
            return np.zeros(0)

        first_day = next(play(model, self.policy, model.begin(episodes), rng))
        state = first_day.after
        by_band = []
        for band, count in enumerate(counts):
            # The first `count` episodes measure this band, and end with it.
            regrets = np.zeros(count)
            for period in islice(play(model, self.policy, state, rng), edges[band + 1] - edges[band]):
                day = edges[band] + period.number
                regret = self.bound.regret(day, period.state[:count], period.actions[:count])
                regrets += model.discount**day * np.minimum(regret, height)
                spend(DAY_SECONDS + len(state) * _episode_day_seconds(model))
                if now() >= self.deadline:
                    return None
            by_band.append(regrets)
            state = period.after[count:]
        self.means = np.array([regrets.mean() for regrets in by_band])
        return np.concatenate(by_band)


@cache
def _warm_up() -> None:
    """Compile or load the loops on a small fleet, so that no solve is charged for that."""
    model = Direct1(discount=0.1)
    with counting_work():
        bound = lagrangian_bound(model)
        _Candidate(bound, bound.worth, Bands(model, 1), math.inf).run_pilot()
