"""A policy playing in many copies of an environment, side by side."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.envs.episodes import Episodes
from stockgym.errors import InputError
from stockgym.policy import Policy
from stockgym.scoring.players import Player
from stockgym.scoring.wrapped.clocks import ClockWatch
from stockgym.scoring.wrapped.copies import Copy, Source, ask
from stockgym.scoring.wrapped.probe import probed
from stockgym.scoring.wrapped.tape import Tape
from stockgym.simulation import Period

LEAST_EFFORT = 512
"""How many episodes of usual length take a few seconds in single environments."""
VECTOR_EFFORT = 128
"""How many batches of them take as long in vector ones."""
FEWEST_COPIES = 4
"""Of a vector environment. With several, it shows if the episodes within one move together."""
FEWEST_IN_TRIAL = 64
"""Wrappers cannot be asked again as a policy can, so it takes many episodes to see that they are not random."""
PATIENCE = 200
"""The most steps that a period may take, for each number in an action."""
NEGLIGIBLE = 1e-3
"""A time limit does not matter if the discount factor has fallen below this by then."""

SWAPPED = "a wrapper changes the environment's model as it plays, and the score is for one model; pass each in turn"
CLOCK = (
    "the observations count the steps, and a score lifts the time limit, so the agent was shown times that it never"
    " meets. Leave the clock out, or give the model a horizon, which adds the periods left to its observations"
)


@dataclass(frozen=True, kw_only=True)
class WrappedPlayer(Player):
    """The policy sees what the outermost layer shows. The periods are those of the innermost environments."""

    source: Source
    masked: bool
    """Whether the policy takes pairs of observations and masks."""
    sees_rewards: bool = True
    noticed: dict[str, None] = field(default_factory=dict)
    """Warnings, in order."""

    def batch_sizes(self, episodes: int) -> list[int]:
        batches = math.ceil(episodes / (self.source.most * self.source.stack.rows))
        return [len(part) for part in np.array_split(np.arange(episodes), batches)]

    def effort(self) -> int:
        stack = self.source.stack
        batch = stack.rows // len(stack.inner)
        return int(np.clip(VECTOR_EFFORT * batch, LEAST_EFFORT, super().effort()))

    def trial_episodes(self, wanted: int) -> int:
        return self.batch_sizes(max(min(wanted, self.effort() // 8), FEWEST_IN_TRIAL))[0]

    def groups(self, episodes: int) -> int:
        """Each copy is one."""
        return max(math.ceil(episodes / self.source.stack.rows), min(episodes, FEWEST_COPIES))

    def warnings(self) -> list[str]:
        return list(self.noticed)

    def can_be_a_policy(self) -> bool:
        return self.source.stack.only_maps and self.source.mould is not None

    def as_policy(self, played: Iterable[Period]) -> Policy | None:
        return probed(self.source, self.policy, self.masked, played)

    def _play(self, state: Floats, rng: np.random.Generator, lengths: Ints | None) -> Iterator[Period]:
        # Episode i is played in copy i % copies. Rows that are left over play too, and are not counted.
        episodes = np.arange(len(state))
        copies = [self.source.copy(rng) for _ in range(self.groups(len(state)))]
        slots = episodes % len(copies) * self.source.stack.rows + episodes // len(copies)
        first = np.resize(state, (len(copies) * self.source.stack.rows, state.shape[1]))
        first[slots] = state
        tapes = [_put_on_tape(copy, own, rng) for copy, own in zip(copies, np.split(first, len(copies)), strict=True)]
        every_tape = [tape for own in tapes for tape in own]
        if lengths is not None:
            needed = np.ones(len(first), np.int64)
            needed[slots] = lengths
            ends = np.cumsum([tape.count for tape in every_tape])
            for tape, own in zip(every_tape, np.split(needed, ends[:-1]), strict=True):
                tape.length = int(own.max())

        steps = self._steps(copies, tapes, rng)
        try:
            for number in range(self.model.horizon) if self.model.horizon else count():
                _wait_for_a_period(every_tape, steps, PATIENCE * math.prod(self.model.action_space.shape or ()))
                if any(tape.refused_a_model for tape in every_tape):
                    self.noticed[SWAPPED] = None
                _, *arrays = zip(*(tape.read() for tape in every_tape), strict=True)
                yield Period(number, *(np.concatenate(parts)[slots] for parts in arrays))
        finally:
            self.source.discard(copies)

    def _steps(self, copies: list[Copy], tapes: list[list[Tape]], rng: np.random.Generator) -> Iterator[None]:
        """Reset the copies, and then step them all, once for each item that is taken."""
        shown = [copy.reset(seed=int(rng.integers(2**31))) for copy in copies]
        memory: Any = None
        longest = max(range(len(copies)), key=lambda place: tapes[place][0].length or 0)
        clock = ClockWatch()
        for number in count():
            yield
            limit = copies[longest].limit
            is_past_limit = limit is not None and number >= limit
            clock.see(shown[longest])
            if limit and clock.ran_past(limit) and not self.model.horizon and self.model.discount**limit > NEGLIGIBLE:
                self.noticed[CLOCK] = None
            actions, memory = ask(self.policy, copies, shown, memory, self.masked)
            try:
                for place, copy in enumerate(copies):
                    if not all(tape.is_finished for tape in tapes[place]):
                        shown[place] = copy.step(actions[place])
            except Exception as error:
                if is_past_limit:
                    error.add_note(f"A score lifts time limits, and this is step {number + 1} of a limit of {limit}.")
                raise


def _put_on_tape(copy: Copy, first: Floats, rng: np.random.Generator) -> list[Tape]:
    """Make a copy's episodes begin in `first[row, column]`."""
    tapes: list[Tape] = []

    def taped(original: Episodes) -> Tape:
        row = sum(tape.count for tape in tapes)
        tapes.append(Tape(original, first[row : row + original.count], np.random.default_rng(rng.integers(2**63))))
        return tapes[-1]

    copy.take_over(taped)
    return tapes


def _wait_for_a_period(tapes: list[Tape], steps: Iterator[None], patience: int) -> None:
    """Step until every tape has one. A wrapper may take several steps for a period, or several periods in a step."""
    for _ in range(patience):
        if all(tape.unread or tape.is_finished for tape in tapes):
            return
        next(steps)
    raise InputError(f"the environment took {patience:,} steps without passing one on to a stockgym environment in it")
