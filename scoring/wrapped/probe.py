"""A policy behind wrappers that have no memory, as a policy of the model's own observations.

A copy is reset to show one observation, and stepped once to see which action arrives. That is the whole of the
policy only if the wrappers really have no memory and draw nothing, so it must first repeat every action of a trial.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.envs.episodes import Episodes
from stockgym.family import family_of
from stockgym.policy import Policy
from stockgym.scoring.wrapped.copies import Copy, Source, ask
from stockgym.scoring.wrapped.tape import whole_periods
from stockgym.simulation import Period

QUESTIONS = 50_000
"""The most different observations that are put through wrappers, for each that an innermost environment holds."""
ROWS = 256
"""How many are put at once."""
TOLERANCE = 1e-5
"""For continuous actions."""


class ProbeError(Exception):
    """The wrappers cannot be asked about these observations: they are too many, or there is memory after all."""


def probed(source: Source, policy: Policy, masked: bool, played: Iterable[Period]) -> Policy | None:
    """The policy with its wrappers, as one. None if that does not act as they did in `played`."""
    probe = family_of(source.model).deciding_whole_periods(_Probe(source, policy, masked))
    model = whole_periods(source.model)
    for period in played:
        actions, _ = probe.act(model.observations_of(period.state), None)
        if not np.allclose(actions, period.actions, rtol=0, atol=TOLERANCE):
            return None
    return probe


class _Question(Episodes):
    """Episodes that show given observations, and keep the actions that come back."""

    def __init__(self, original: Episodes) -> None:
        vars(self).update(vars(original), state=None, period=0)
        self.shown: Observations
        self.arrived: Array

    def restart(self, rng: np.random.Generator, *args: Any, **keywords: Any) -> Observations:
        return self.shown.copy()

    def advance(self, actions: Ints, rng: np.random.Generator) -> tuple[Observations, Floats, dict[str, Array]]:
        self.arrived = actions.copy()
        return self.shown.copy(), np.zeros(self.count), {}

    def masks(self) -> Array:
        return self.model.masks_of(self.shown)


class _Probe(Policy):
    def __init__(self, source: Source, policy: Policy, masked: bool) -> None:
        self.policy = policy
        self.masked = masked
        self.rows = source.stack.rows
        self.budget = QUESTIONS * min(self.rows // len(source.stack.inner), 16)
        self.answers: dict[bytes, Array] = {}
        rng = np.random.default_rng(0)
        self.copies = [source.copy(rng) for _ in range(min(math.ceil(ROWS / self.rows), source.most))]
        for copy in self.copies:
            copy.take_over(_Question)
            for inner in copy.stack.inner:
                inner.details = False  # they come from a state, and a question has none

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        keys = [row.tobytes() for row in observations]
        new = {key: row for row, key in enumerate(keys) if key not in self.answers}
        if len(self.answers) + len(new) > self.budget:
            raise ProbeError
        rows = list(new.values())
        most = self.rows * len(self.copies)
        for first in range(0, len(rows), most):
            block = rows[first : first + most]
            self.answers.update(zip((keys[row] for row in block), self._put(observations[block]), strict=False))
        return np.array([self.answers[key] for key in keys]), None

    def _put(self, observations: Observations) -> Array:
        """The actions that arrive for these observations, followed by some for the rows that were left over."""
        copies = self.copies[: math.ceil(len(observations) / self.rows)]
        questions = _questions_of(copies)
        padded = np.resize(observations, (len(copies) * self.rows, observations.shape[1]))
        ends = np.cumsum([question.count for question in questions])
        for question, own in zip(questions, np.split(padded, ends[:-1]), strict=True):
            question.shown = own
        try:
            actions, memory = ask(self.policy, copies, [copy.reset() for copy in copies], None, self.masked)
            for copy, own in zip(copies, actions, strict=True):
                copy.step(own)
        except Exception as error:  # it need not cope with what it never meets; play raises any error that matters
            raise ProbeError from error
        if memory is not None:
            raise ProbeError
        return np.concatenate([question.arrived for question in questions])


def _questions_of(copies: list[Copy]) -> list[Any]:
    return [inner._episodes for copy in copies for inner in copy.stack.inner]
