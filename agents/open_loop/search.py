"""The search for a good schedule: the best single action, then a cycle, then an opening.

Where there are too many schedules to try, it is a pattern search. A *move* adds a step to one number of a schedule, to
all parts of one slot's action, or to one part in all slots. The step shrinks while no move helps. Nothing proves that
such a search finds the best, so while there is time it starts again from a schedule with some numbers drawn anew.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from gymnasium.spaces import Box

from stockgym.agents.open_loop.racing import Racer
from stockgym.agents.open_loop.schedule import Schedule
from stockgym.arrays import Array, Floats
from stockgym.clock import now
from stockgym.models import Model

LEVELS = 9
"""A search for one action starts from this many, which have all their parts at the same share of their ranges."""
MOVES = 48
"""The most in one race of a pattern search."""
CYCLE_MOVES = 120
"""The most in the race that chooses the length of a cycle."""
FINEST_SHARE = 2**-8
"""The least step of a continuous action, as a share of its range."""
RESTARTS = 4
"""A search ends once this many restarts in a row have not helped."""
OPENING = 8
"""Without a horizon, how many first periods may get actions of their own."""


class Search:
    """Finds schedules for one model. Deadlines are on `stockgym.clock`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.racer = Racer(model)
        space = model.action_space
        self.shape = space.shape or ()
        self.is_continuous = isinstance(space, Box)
        self.high: Floats = np.ravel(space.high if isinstance(space, Box) else model.choices - 1).astype(float)
        self.low: Floats = space.low.ravel().astype(float) if isinstance(space, Box) else np.zeros(len(self.high))
        self.count = math.inf if self.is_continuous else math.prod(model.choices.ravel().tolist())
        """How many actions there are."""

    def can_try_all(self, deadline: float) -> bool:
        """Whether there is time to race every single action."""
        return self.count <= max(LEVELS, (deadline - now()) / self.racer.entry_seconds)

    def best_constant(self, deadline: float) -> Schedule:
        """The best of all single actions if `can_try_all`, and otherwise the best that a pattern search finds."""
        if self.can_try_all(deadline):
            every = np.ndindex(*self.model.choices.ravel())
            return self.racer.winner([self._schedule(np.array([action])) for action in every])
        levels = np.linspace(self.low, self.high, LEVELS)
        start = self.racer.winner(_distinct([self._schedule(level[None]) for level in levels]))
        return self._improved(start, deadline)

    def best_schedule(self, constant: Schedule, longest_cycle: int, deadline: float) -> Schedule:
        """The best that is found from a single action. A cycle or an opening is kept only if it clearly earns more."""
        model = self.model
        has_opening = model.horizon != 1 and bool(model.horizon or model.discount < 1)
        best = constant
        lengths = range(2, min(longest_cycle, model.horizon or longest_cycle) + 1)
        if lengths and now() < deadline:
            cycle_by = (now() + deadline) / 2 if has_opening else deadline
            cycle = self._improved(self._first_cycle(constant, lengths, cycle_by), cycle_by)
            best = self._better(cycle, best)
        if has_opening and now() < deadline:
            opening = model.horizon - best.cycle if model.horizon else OPENING
            best = self._better(self._improved(best.unrolled(opening), deadline), best)
        return best

    def _better(self, challenger: Schedule, holder: Schedule) -> Schedule:
        return challenger.rolled_up() if self.racer.beats(challenger, holder) else holder

    def _first_cycle(self, constant: Schedule, lengths: range, deadline: float) -> Schedule:
        """The best of some cycles of each length: those of two levels, and those a move from the constant."""
        each = max(self._affordable(CYCLE_MOVES, (now() + deadline) / 2) // len(lengths), 3)
        candidates = []
        for length in lengths:
            steady = self._table(constant).repeat(length, axis=0)
            own = list(self._two_level_cycles(steady))
            for share in (0, 1):
                own += islice(self._moves(self._schedule(steady), share), each // 2)
            candidates += [cycle for cycle in _distinct(own) if cycle.rolled_up().cycle > 1]
        return self.racer.winner(candidates) if candidates else constant

    def _two_level_cycles(self, steady: Floats) -> Iterator[Schedule]:
        """Cycles as long as `steady[slot, part]`, in which a higher action is evenly spread among a lower one.

        Either the lower is the least, and the higher is the most or keeps the cycle's total. Or they are a unit apart,
        which gives a rate between two whole numbers.
        """
        length = len(steady)
        for count in range(1, length):
            is_higher = np.arange(length)[:, None] * count % length < count
            saved_up = self.low + (steady - self.low) * length / count
            pairs = [(self.high, self.low), (saved_up, self.low)]
            if not self.is_continuous:
                pairs += [(steady + 1, steady), (steady, steady - 1)]
            for higher, lower in pairs:
                yield self._schedule(np.where(is_higher, higher, lower))

    def _improved(self, start: Schedule, deadline: float) -> Schedule:
        """The best that pattern searches find, from `start` and from restarts."""
        best = self._climbed(start, deadline)
        failures = 0
        while failures < RESTARTS and now() < deadline:
            found = self._climbed(self._shaken(best), deadline)
            if self.racer.beats(found, best):
                best = found
                failures = 0
            else:
                failures += 1
        return best

    def _shaken(self, schedule: Schedule) -> Schedule:
        """The schedule with about half of its numbers drawn anew, many of them at the ends of their ranges."""
        rng = self.racer.rng
        table = self._table(schedule)
        drawn = self.low + (self.high - self.low) * rng.uniform(-0.25, 1.25, table.shape)
        return self._schedule(np.where(rng.random(table.shape) < 0.5, drawn, table), schedule.opening)

    def _climbed(self, best: Schedule, deadline: float) -> Schedule:
        """The end of a pattern search. It goes through the steps, from large to small, until none has helped."""
        finest = FINEST_SHARE if self.is_continuous else 1 / max(self.high.max(), 1)
        shares = [4.0**-power for power in range(math.ceil(math.log(1 / finest, 4)) + 1)]
        failures = 0
        while failures < len(shares) and now() < deadline:
            moves = list(islice(self._moves(best, shares[0]), self._affordable(MOVES, deadline)))
            found = self._best_move(best, moves) if moves else best
            if found is not best:
                failures = 0
            elif 2 * best.actions.size <= MOVES:  # otherwise only some of the moves were tried
                failures += 1
            elif not moves:
                break
            shares = [*shares[1:], shares[0]]
            best = found
        return best

    def _best_move(self, holder: Schedule, moves: list[Schedule]) -> Schedule:
        """The winner among `holder`, its moves, and the most promising of them made together."""
        racer = self.racer
        profits = racer.profits([holder, *moves], racer.episodes)
        gains = profits[1:].mean(axis=1) - profits[0].mean()
        helpful = [moves[place] for place in np.argsort(-gains, kind="stable") if gains[place] > 0]
        table = self._table(holder)
        together = table
        joined = []
        for count, move in enumerate(helpful, 1):
            together = np.where(together == table, self._table(move), together)
            if count.bit_count() == 1 or count == len(helpful):
                joined.append(self._schedule(together, holder.opening))
        finalist = racer.winner([holder, *moves], profits)
        finalists = _distinct([holder, finalist, *joined])
        return racer.winner(finalists) if len(finalists) > 1 else holder

    def _moves(self, schedule: Schedule, share: float) -> Iterator[Schedule]:
        """The schedules that are one move away, in a random order. The step is this share of each part's range."""
        table = self._table(schedule)
        span = self.high - self.low
        step = span * max(share, FINEST_SHARE) if self.is_continuous else np.ceil(span * share).clip(min=1)
        seen = {schedule.actions.tobytes()}
        for block in self._blocks(*table.shape):
            for sign in (1, -1):
                moved = table.copy()
                moved[block] += sign * np.broadcast_to(step, table.shape)[block]
                found = self._schedule(moved, schedule.opening)
                if found.actions.tobytes() not in seen:
                    seen.add(found.actions.tobytes())
                    yield found

    def _blocks(self, slots: int, parts: int) -> Iterator[tuple[int | slice, int | slice]]:
        """The places in a table `[slot, part]` that a move can change, in a random order.

        Whole slots and parts are few and matter most, so they come as often as single numbers until they run out.
        """
        slot, part = np.indices((slots + 1, parts + 1)).reshape(2, -1)
        is_whole = (slot == slots) | (part == parts)
        turns = self.racer.rng.random(len(slot)) * np.where(is_whole, is_whole.sum(), slots * parts)
        for place in np.argsort(turns, kind="stable"):
            rows = slice(None) if slot[place] == slots else int(slot[place])
            columns = slice(None) if part[place] == parts else int(part[place])
            yield rows, columns

    def _affordable(self, wanted: int, deadline: float) -> int:
        """How many candidates a race can have, up to `wanted`, to end by about the deadline."""
        return int(np.clip((deadline - now()) / self.racer.entry_seconds, 2, wanted))

    def _table(self, schedule: Schedule) -> Floats:
        """`[slot, part]`: its actions."""
        return schedule.actions.reshape(len(schedule.actions), -1).astype(float)

    def _schedule(self, table: Array, opening: int = 0) -> Schedule:
        """The schedule of the valid actions that are nearest to `table[slot, part]`."""
        actions = table.clip(self.low, self.high).reshape(len(table), *self.shape)
        return Schedule(actions if self.is_continuous else actions.round().astype(np.int64), opening)


def _distinct(schedules: list[Schedule]) -> list[Schedule]:
    """The first of each set of schedules that have the same actions."""
    found: dict[bytes, Schedule] = {}
    for schedule in schedules:
        found.setdefault(schedule.actions.tobytes(), schedule)
    return list(found.values())
