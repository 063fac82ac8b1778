"""Asking a policy again what it was asked in play, to find out what kind of policy it is.

An exact value needs a policy that always gives the same answer. A standard error needs one whose episodes are
independent: it may be random, but each row has its own draw, and nothing is kept from one call to the next.

For such a policy the answer in play and two later answers to the same question are exchangeable. So in each row,
either of two of them is as likely as the other to be the further from the third, whatever happens in other rows. A
shared draw, or state, moves many rows the same way at once. The evidence for that is an e-value: a likelihood ratio
whose mean is 1 for a well-behaved policy, and which so passes x with a chance of at most 1 / x (Ville's inequality).
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, logsumexp

from stockgym.arrays import Array, Floats, Ints
from stockgym.policy import Policy
from stockgym.scoring.batches import flattened, length, taken

ROWS = 128
"""The most episodes that are recorded."""
CALLS = 256
"""The most periods that are recorded, of a model without a horizon."""
NUMBERS = 2**15
"""About the most that is recorded of one period."""
FEW_ROWS = 32
"""Fewer recorded episodes than this are repeated within a call, to give rare draws a chance to show."""
ROUNDS = 256
"""How many calls are asked again, twice each, of a policy that does not change its answers. One that does gets more."""
SECONDS = 1.0
"""The CPU time of an audit, on top of twice what the policy took in play."""
TOLERANCE = 1e-5
"""Actions that are nearer than this are the same, since a network's rounding changes with the batch."""
FALSE_ALARM = 1e-9
TILTS = np.array([0.01, 0.15, 0.35, 0.45, 0.55, 0.65, 0.85, 0.99])
"""The chances of a sign that are weighed against a half."""
SHARES = np.array([0.01, 0.1, 0.5, 1])
"""The shares of calls in which the signs are taken to be tilted."""


class Verdict(Enum):
    """What kind of policy it is, as far as the questions show."""

    REPEATS = auto()
    """The same question always got the same answer."""
    RANDOM = auto()
    """It is random, in each row on its own."""
    ENTANGLED = auto()
    """Its answer in one row depends on other rows, on other calls, or on a draw that rows share."""


class Call(NamedTuple):
    """One period of the recorded episodes."""

    observations: Any
    actions: Floats
    """[episode, number]"""


class Recorder(Policy):
    """A policy that passes on another's answers, and keeps the first episodes of the first batch that it plays."""

    def __init__(self, policy: Policy, horizon: int | None) -> None:
        self.policy = policy
        self.most_calls = horizon or CALLS
        self.calls: list[Call] = []
        self.batch = 0
        """How many episodes are played at once."""
        self.has_memory = False
        self.seconds = 0.0
        """The CPU time of the recorded calls."""

    def act(self, observations: Any, memory: Any = None) -> tuple[Array, Any]:
        if self.calls and ((self.has_memory and memory is None) or length(observations) != self.batch):
            self.most_calls = 0  # another batch has begun
        if len(self.calls) >= self.most_calls:
            return self.policy.act(observations, memory)
        self.batch = length(observations) or 0
        fitting = NUMBERS // flattened(taken(observations, slice(1))).size
        rows = np.arange(min(self.batch, ROWS, max(fitting, 2)))
        asked = taken(observations, rows)  # before the policy can change them
        began = time.process_time()
        answer = self.policy.act(observations, memory)
        self.seconds += time.process_time() - began
        if isinstance(answer, tuple) and len(answer) == 2 and length(answer[0]) == self.batch:
            self._keep(asked, taken(answer[0], rows), answer[1])
        return answer

    def _keep(self, observations: Any, actions: Any, memory: Any) -> None:
        try:
            self.calls.append(Call(observations, flattened(actions)))
        except (TypeError, ValueError):  # they are no numbers, which the model is about to say
            return
        self.has_memory |= memory is not None


class Round(NamedTuple):
    """Three answers to one call. Each is `[row, number]`."""

    played: Floats
    first: Floats
    second: Floats
    counts: Array
    """[row]: whether its three answers are exchangeable. With memory, that ends once they have differed."""
    distinct: Array
    """[row]: whether it is the first that repeats its episode. Only these have a played answer of their own."""


@dataclass
class Evidence:
    """An e-value against signs that are fair and independent."""

    logs: Floats = field(default_factory=lambda: np.zeros(len(SHARES)))
    """[share]"""

    def add(self, signs: Floats) -> None:
        """Take in the signs of one call: 1, -1, or 0 for a tie."""
        ups = np.count_nonzero(signs > 0)
        downs = np.count_nonzero(signs < 0)
        if ups or downs:
            tilted = ups * np.log(2 * TILTS) + downs * np.log(2 * (1 - TILTS))
            ratio = np.exp(tilted).mean()
            self.logs += np.log(1 - SHARES + SHARES * ratio)

    @property
    def is_conclusive(self) -> bool:
        return bool(logsumexp(self.logs) - math.log(len(SHARES)) > -math.log(FALSE_ALARM))


def audit(recorder: Recorder) -> Verdict:
    """Ask the recorded policy again, in passes over the recorded episodes."""
    if not recorder.calls:
        return Verdict.REPEATS
    deadline = time.process_time() + SECONDS + 2 * recorder.seconds
    rng = np.random.default_rng(0)
    between_repeats = Evidence()
    changed = 0  # the most answers from play, in one pass, that both repeats contradict alike
    wavered = 0  # how often the repeats contradict each other
    asked = 0
    for number in count():
        against_play = Evidence()
        contradicted = 0
        for found in _replay(recorder, _rows_of_pass(len(recorder.calls[0].actions), number, rng)):
            if found is None:
                return Verdict.ENTANGLED
            own = found.counts & found.distinct
            play_to_first = _distance(found.played, found.first)
            play_to_second = _distance(found.played, found.second)
            first_to_second = _distance(found.first, found.second)
            between_repeats.add(_signs(play_to_first - play_to_second)[found.counts])
            against_play.add(_signs(play_to_second - first_to_second)[own])
            contradicted += int(np.count_nonzero(own & (play_to_first > 0) & (first_to_second == 0)))
            wavered += int(np.count_nonzero(first_to_second))
            asked += 1
        changed = max(changed, contradicted)
        # A policy that is rarely random has no reason to be so in play, and never when it is asked again.
        only_in_play = changed > 0 and bdtrc(changed - 1, changed + wavered, 1 / (2 * number + 3)) < FALSE_ALARM
        if between_repeats.is_conclusive or against_play.is_conclusive or only_in_play:
            return Verdict.ENTANGLED
        varies = changed > 0 or wavered > 0
        has_enough = number > 0 and asked >= (4 * ROUNDS if varies else ROUNDS)
        if has_enough or time.process_time() > deadline + 3 * SECONDS * varies:
            break
    return Verdict.RANDOM if varies else Verdict.REPEATS


def answers_as_in_play(recorder: Recorder) -> bool:
    """Whether the first few calls get their recorded answers once more."""
    rounds = _replay(recorder, np.arange(len(recorder.calls[0].actions)))
    calls = max(len(recorder.calls) // 8, 1)
    return all(found and not _distance(found.played, found.first).any() for found in islice(rounds, calls))


def _rows_of_pass(episodes: int, number: int, rng: np.random.Generator) -> Ints:
    """The recorded episode that each row repeats. Every other pass has only a few, so that the batch is another."""
    chosen = rng.permutation(episodes)
    if number % 2:
        chosen = chosen[: math.ceil(episodes / 4)]
    rows = episodes if episodes >= FEW_ROWS else min(episodes * 4**number, ROWS)
    return np.resize(chosen, rows)


def _replay(recorder: Recorder, rows: Ints) -> Iterator[Round | None]:
    """Go through the recorded calls twice over, side by side. None if the policy fails where it did not in play."""
    distinct = np.arange(len(rows)) < len(np.unique(rows))
    counts = np.ones(len(rows), bool)
    memories = [None, None]
    for call in recorder.calls:
        played = call.actions[rows]
        answers = []
        for turn in range(2):
            try:
                actions, memories[turn] = recorder.policy.act(taken(call.observations, rows), memories[turn])
                answers.append(flattened(actions).reshape(played.shape))
            except Exception:  # a user's code, which may have been sized for the first batch that it saw
                yield None
                return
        first, second = answers
        yield Round(played, first, second, counts, distinct)
        if recorder.has_memory:
            counts = counts & (_distance(played, first) == 0) & (_distance(played, second) == 0)


def _distance(first: Floats, second: Floats) -> Floats:
    """[row]: 0 for actions that are the same but for rounding."""
    apart = abs(first - second)
    is_near = apart <= TOLERANCE * np.maximum(abs(first), 1)
    return np.asarray(np.where(is_near, 0, np.nan_to_num(apart, nan=1)).sum(axis=1))


def _signs(differences: Floats) -> Floats:
    return np.asarray(np.sign(differences) * (abs(differences) > TOLERANCE))
