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
from stockgym.exact.confidence import LossBound
from stockgym.exact.fleet.ceiling import Ceiling, regret_ceiling
from stockgym.exact.fleet.knapsack import knapsack_policy
from stockgym.exact.fleet.lagrangian import Lagrangian, lagrangian_bound
from stockgym.exact.solution import Solution
from stockgym.models.direct import DirectDelivery
from stockgym.models.direct_instances import Direct1
from stockgym.simulation import SOLVER_STREAM, generator, play

CONFIDENCE = 0.999
BATCHES = 4
"""After a pilot, which is a quarter of a batch. The bound holds after each."""
FEWEST, USUAL, MOST = 4, 256, 8192
"""Episodes in a batch: however short the time is; where it allows; and at the most, for a small fleet."""
MODEST_SECONDS = 1.0
"""A batch grows beyond USUAL episodes while it takes less than this."""
GRACE_SECONDS = 2.0
"""The pilot and the first batch may always take this long."""
KEPT = 0.75
"""The discount factor at a band's end, as a share of that at its start."""
TAIL = 0.2
"""The days after the last band weigh as much as this many samples."""
DAY_SECONDS, CUSTOMER_SECONDS, LEVEL_SECONDS = 4e-5, 6e-8, 3e-9
"""Nominal seconds for a simulated day: in any case, for each customer of each episode, and for each of its levels."""


def simulated_bracket(model: DirectDelivery, seconds: float, gap: float = 0) -> Solution:
    """With the bound's own policy or the myopic one, whichever a pilot shows to promise the higher lower end."""
    _warm_up()
    began = now()
    deadline = began + seconds
    last_call = began + max(seconds, GRACE_SECONDS)
    bound = lagrangian_bound(model, began + max(seconds, GRACE_SECONDS) / 3)
    upper = bound.start + bound.error

    wanted = _wanted_episodes(model)
    episodes = wanted
    while episodes > FEWEST and (BATCHES + 1) * Bands(model, episodes).seconds > deadline - now():
        episodes = max(FEWEST, episodes * 7 // 8)
    bands = Bands(model, episodes)

    chosen = _Candidate(bound, bound.worth, bands, last_call)
    loss = math.inf
    batches = 0
    if 2 * bands.seconds <= last_call - now() and chosen.run_pilot():
        myopic = _Candidate(bound, model.fleet.worth, bands, last_call)
        has_time = now() + 2 * bands.seconds < deadline
        if has_time and myopic.run_pilot() and myopic.guess < chosen.guess and myopic.promise < chosen.promise:
            chosen = myopic
        for found in chosen.loss_bounds():
            loss = min(loss, found)
            batches += 1
            if loss <= gap * (abs(upper) - loss) or now() >= deadline:
                break
    if not batches:
        stopped = "the time limit, too short to simulate"
        return Solution(None, upper, chosen.policy, now() - began, stopped=stopped, rounding=bound.error)

    closed = loss <= gap * (abs(upper) - loss)
    cut_short = bound.stopped or episodes < wanted or batches < BATCHES
    return Solution(
        lower=bound.start - max(loss, 0) - bound.error,
        upper=upper,
        policy=chosen.policy,
        seconds=now() - began,
        stopped="the time limit" if cut_short and not closed else None,
        rounding=bound.error,
        confidence=CONFIDENCE,
    )


class Bands:
    """The days from 1 on, in bands, for a batch of about `episodes`."""

    def __init__(self, model: DirectDelivery, episodes: int) -> None:
        discount = model.discount
        self.model = model
        edges = [1]
        if discount:
            length = max(round(math.log(KEPT, discount)), 1)
            end = 1 + math.ceil(math.log(TAIL / (BATCHES * episodes), discount))
            # The late days share a band, since each band needs a long episode of its own.
            while episodes * discount ** (edges[-1] - 1) > FEWEST and edges[-1] + length < end:
                edges.append(edges[-1] + length)
            edges.append(end)
        self.edges: Ints = np.array(edges)
        """Each band's first day, and the day after the last band."""
        remaining = discount ** self.edges.astype(float) / (1 - discount)
        self.weights: Floats = -np.diff(remaining)
        """[band]: the sum of its days' discount factors."""
        self.tail = float(remaining[-1])
        """The same sum for all later days."""
        self.counts: Ints = np.ceil(episodes * self.weights / self.weights.sum()).astype(np.int64)
        """[band]: how many episodes of a batch measure it."""

    @property
    def seconds(self) -> float:
        """What a batch takes, in nominal seconds."""
        days = int(self.counts @ self.edges[1:])
        return DAY_SECONDS * int(self.edges[-1]) + days * _episode_day_seconds(self.model)


def _episode_day_seconds(model: DirectDelivery) -> float:
    return model.size * (CUSTOMER_SECONDS + LEVEL_SECONDS * len(model.fleet.worth[0]))


def _wanted_episodes(model: DirectDelivery) -> int:
    modest = int(USUAL * MODEST_SECONDS / Bands(model, USUAL).seconds)
    return min(max(modest, USUAL), MOST)


class _Candidate:
    """A knapsack policy, and what simulation has shown of its loss. Nothing is simulated past the `deadline`."""

    def __init__(self, bound: Lagrangian, worth: Floats, bands: Bands, deadline: float) -> None:
        self.bound, self.worth, self.bands, self.deadline = bound, worth, bands, deadline
        self.model = bound.model.showing("stocks")
        self.policy = knapsack_policy(self.model, worth)
        self.means: Floats = np.zeros(len(bands.weights))
        """[band]: the mean discounted regret in the latest batch."""

    @cached_property
    def ceiling(self) -> Ceiling:
        return regret_ceiling(self.bound, self.worth, now() + (self.deadline - now()) / 4)

    @cached_property
    def first_regret(self) -> float:
        state = self.model.begin(1)
        return float(self.bound.regret(0, state, self.policy(self.model.observe(state)))[0])

    @property
    def guess(self) -> float:
        """At the loss."""
        return self.first_regret + float(self.means.sum())

    @property
    def promise(self) -> float:
        """About what the bound on the loss will come to."""
        return self.guess - math.log(1 - CONFIDENCE) * self._largest_sample / BATCHES

    @property
    def _largest_sample(self) -> float:
        return self.ceiling.height * float((self.bands.weights / self.bands.counts).max(initial=0))

    def run_pilot(self) -> bool:
        """Make the first guesses. Returns False if the time ran out."""
        return self._sample((self.bands.counts + 3) // 4, seed=0, height=math.inf) is not None

    def loss_bounds(self) -> Iterator[float]:
        """An upper confidence bound on the loss after each batch, for as long as the time lasts."""
        counts, ceiling = self.bands.counts, self.ceiling
        known = self.first_regret + ceiling.height * self.bands.tail + ceiling.excess / (1 - self.model.discount)
        if not self._largest_sample:
            yield from [known] * BATCHES
            return
        total = LossBound(self._largest_sample, 1 - CONFIDENCE)
        for batch in range(1, BATCHES + 1):
            guesses = np.repeat(self.means / counts, counts)
            regrets = self._sample(counts, batch, ceiling.height)
            if regrets is None:
                return
            total.add(regrets / np.repeat(counts, counts), guesses)
            yield known + min(total.upper / batch, ceiling.height * float(self.bands.weights.sum()))

    def _sample(self, counts: Ints, seed: int, height: float) -> Floats | None:
        """Each episode's discounted regret in its band, with a day's cut to `height`. None if the time ran out."""
        model, edges, rng = self.model, self.bands.edges, generator(seed, SOLVER_STREAM)
        regrets = np.zeros(counts.sum())
        if not len(regrets):
            return regrets
        state = next(play(model, self.policy, model.begin(len(regrets)), rng)).after
        means = np.empty(len(counts))
        for band, count in enumerate(counts):
            own = regrets[len(regrets) - len(state) :][:count]
            for period in islice(play(model, self.policy, state, rng), edges[band + 1] - edges[band]):
                day = edges[band] + period.number
                regret = self.bound.regret(day, period.state[:count], period.actions[:count])
                own += model.discount**day * np.minimum(regret, height)
                spend(DAY_SECONDS + len(state) * _episode_day_seconds(model))
                if now() >= self.deadline:
                    return None
            means[band] = own.mean()
            state = period.after[count:]
        self.means = means
        return regrets


@cache
def _warm_up() -> None:
    """Compile or load the loops on a small fleet, so that no solve is charged for that."""
    model = Direct1(discount=0.1)
    with counting_work():
        bound = lagrangian_bound(model)
        _Candidate(bound, bound.worth, Bands(model, 1), math.inf).run_pilot()
