"""Exact value iteration for POMDPs, on alpha vectors. Ortiz (2008) calls them gamma vectors, as the method's name does.

After any finite number of periods, the value is the maximum of finitely many linear functions of the belief (Smallwood
and Sondik 1973). With A(stock) for the next period's vectors, and (+) for the set of all sums of one from each side,

    carried(o) = {discount * move_o @ (likelihood_o * alpha) for alpha in A(stock_o)}
    A(level)   = {reward(level)} (+) carried(o_1) (+) carried(o_2) (+) ...
    A(stock)   = the union over levels of entry(stock, level) + A(level).

The sums are pruned after each outcome o, which is incremental pruning (Cassandra, Littman and Zhang 1997). Whatever
pruning loses is added to the upper bound.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import now
from stockgym.errors import TooLargeError
from stockgym.exact.bracket import Bracket
from stockgym.exact.observed import solve_observed
from stockgym.exact.pruning import Envelope, OutOfTimeError, Pruner
from stockgym.exact.solution import total_weight
from stockgym.tables import Tables

ADVICE = "use --method bracket, which keeps only the vectors that matter from the start state, or a smaller problem"
LEAST_TOLERANCE = 1e-12
"""Pruning may always lose this share of the largest value, which is only rounding."""
LEAST_WIDTH = 1e-9
"""Without a horizon, a bracket that is this share of the largest value wide is always narrow enough."""


class _Backup(NamedTuple):
    """One period's alpha vectors. Each set is [vector, hidden]."""

    by_level: list[Floats]
    by_stock: list[Floats]
    loss: float
    """The most that pruning lost in this backup."""


class _Found(NamedTuple):
    """A `Bracket`, before the allowance for rounding."""

    lower: float
    upper: float
    vectors: list[tuple[Ints, Floats]]
    stopped: str | None = None


def iterate_gamma_vectors(tables: Tables, gap: float, seconds: float, most: int) -> Bracket:
    """Bracket the optimum by exact value iteration. With a horizon, the bracket closes to within rounding.

    Args:
        tables: The problem.
        gap: Without a horizon, the width at which to stop, as a share of the optimum.
        seconds: A limit on the time.
        most: A limit on the vectors in one pruned set.

    Raises:
        TooLargeError: If a set passes that limit, or the time runs out before there is a bound.
    """
    began = now()
    observed = solve_observed(tables, seconds)
    scale = float(abs(observed.by_stock).max())
    tolerance = LEAST_TOLERANCE
    if not tables.horizon:  # all prunings together may lose about a tenth of the width that is asked for
        weight = total_weight(tables.discount, None)
        tolerance = max(tolerance, gap / weight / len(tables.outcomes.level) / 10)
    pruner = Pruner(tolerance=tolerance * scale, max_vectors=most, deadline=began + seconds, advice=ADVICE)

    if tables.horizon:
        found = _backward_induction(tables, tables.horizon, pruner)
    else:
        found = _value_iteration(tables, gap, LEAST_WIDTH * scale, pruner)
    return Bracket(
        lower=found.lower - observed.error,
        upper=found.upper + observed.error,
        vectors=found.vectors,
        stopped=found.stopped,
        rounding=observed.error,
        seconds=now() - began,
    )


def add_outcomes(
    tables: Tables, which: Ints | slice, start: Floats, by_stock: Sequence[Floats], pruner: Pruner
) -> tuple[list[Floats], float]:
    """Each level's vectors: the pruned cross sum, over its outcomes, of the next period's vectors carried back.

    Args:
        tables: The problem.
        which: The outcomes to add, as rows of `tables.outcomes`.
        start: [level, hidden]: the vector that each level's sum starts from.
        by_stock: The next period's [vector, hidden] for each stock.
        pruner: What prunes each set.

    Returns:
        [vector, hidden] for each level, and the most that pruning lost at any level.
    """
    outcomes = tables.outcomes
    by_level = [vector[None] for vector in start]
    losses = np.zeros(len(start))
    for row in np.arange(len(outcomes.level))[which]:
        level = outcomes.level[row]
        weighted = by_stock[outcomes.stock[row]] * outcomes.likelihood[row]
        carried, carried_loss = pruner(tables.discount * weighted @ tables.moves[outcomes.move[row]].T)

        sums = (by_level[level][:, None] + carried).reshape(-1, carried.shape[1])
        sums_loss = 0.0
        if len(carried) > 1 and len(by_level[level]) > 1:  # one vector added to a pruned set leaves it pruned
            sums, sums_loss = pruner(sums)
        by_level[level] = sums
        losses[level] += carried_loss + sums_loss
    return by_level, float(losses.max())


def choose_levels(entry: Floats, by_level: list[Floats], pruner: Pruner) -> tuple[list[Floats], float]:
    """Each stock's vectors: the pruned union, over the levels that `entry[stock, level]` allows.

    Returns:
        [vector, hidden] for each stock, and the most that pruning lost at any stock.
    """
    by_stock = []
    losses = []
    for rewards in entry:
        allowed = np.flatnonzero(np.isfinite(rewards))
        vectors, loss = pruner(np.vstack([rewards[level] + by_level[level] for level in allowed]))
        by_stock.append(vectors)
        losses.append(loss)
    return by_stock, max(losses)


def stack_levels(by_level: list[Floats]) -> tuple[Ints, Floats]:
    """A set of vectors for each level, as `level[vector]` and `alpha[vector, hidden]`."""
    counts = [len(vectors) for vectors in by_level]
    return np.repeat(np.arange(len(by_level)), counts), np.vstack(by_level)


def _backward_induction(tables: Tables, horizon: int, pruner: Pruner) -> _Found:
    """Back up once for each period."""
    by_stock = [np.full((1, len(tables.prior)), value) for value in tables.final]
    vectors: list[tuple[Ints, Floats]] = []
    loss = 0.0
    for done in range(horizon):
        try:
            backup = _back_up(tables, by_stock, pruner)
        except OutOfTimeError:
            raise _too_slow(done) from None
        by_stock = backup.by_stock
        vectors.insert(0, stack_levels(backup.by_level))
        loss = backup.loss + tables.discount * loss
    value = _start_value(tables, by_stock)
    return _Found(lower=value, upper=value + loss, vectors=vectors)


def _value_iteration(tables: Tables, gap: float, least_width: float, pruner: Pruner) -> _Found:
    """Back up from values of 0 until the bracket is narrow enough, or the time is up."""
    weight = total_weight(tables.discount, None)
    before = [np.zeros((1, len(tables.prior))) for _ in tables.final]
    try:
        backup = _back_up(tables, before, pruner)
    except OutOfTimeError:
        raise _too_slow(0) from None

    stopped = None
    while True:
        value = _start_value(tables, backup.by_stock)
        # The corners give a cheap look at the change; the LPs are worth running only once that is small.
        change = _at_corners(backup.by_stock) - _at_corners(before)
        estimate = value + (weight - 1) * change.mean()
        wanted = max(gap * abs(estimate), least_width)
        if (weight - 1) * np.ptp(change) <= wanted:
            low, high = _tail(before, backup, weight)
            if high - low <= wanted:
                break
        try:
            newer = _back_up(tables, backup.by_stock, pruner)
        except OutOfTimeError:
            stopped = "the time limit"
            low, high = _tail(before, backup, weight)
            break
        before = backup.by_stock
        backup = newer
    return _Found(lower=value + low, upper=value + high, vectors=[stack_levels(backup.by_level)], stopped=stopped)


def _back_up(tables: Tables, next_by_stock: list[Floats], pruner: Pruner) -> _Backup:
    """This period's vectors, from the next period's for each stock."""
    by_level, level_loss = add_outcomes(tables, slice(None), tables.reward, next_by_stock, pruner)
    by_stock, stock_loss = choose_levels(tables.entry, by_level, pruner)
    return _Backup(by_level=by_level, by_stock=by_stock, loss=level_loss + stock_loss)


def _tail(before: list[Floats], backup: _Backup, weight: float) -> tuple[float, float]:
    """The least and the most that all further backups can add: MacQueen's bounds, over all stocks and beliefs."""
    fall = _largest_excess(before, over=backup.by_stock)
    rise = _largest_excess(backup.by_stock, over=before)
    return -(weight - 1) * fall, (weight - 1) * rise + weight * backup.loss


def _largest_excess(by_stock: list[Floats], over: list[Floats]) -> float:
    """A bound on how far one value function rises above another, at any stock and belief."""
    largest = -math.inf
    for vectors, others in zip(by_stock, over, strict=True):
        envelope = Envelope(others)
        for vector in vectors:
            excess, _ = envelope.excess(vector)
            largest = max(largest, excess)
    return largest


def _at_corners(by_stock: list[Floats]) -> Floats:
    """[stock, hidden]: the values where the hidden state is certain."""
    return np.array([vectors.max(axis=0) for vectors in by_stock])


def _start_value(tables: Tables, by_stock: list[Floats]) -> float:
    return float((by_stock[tables.start] @ tables.prior).max())


def _too_slow(periods: int) -> TooLargeError:
    return TooLargeError(f"the time ran out after {periods} periods; give more --seconds, {ADVICE}")
