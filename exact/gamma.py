"""Exact gamma-vector iteration (Smallwood and Sondik 1973), by incremental pruning.

After any finite number of periods, the value is the maximum of finitely many linear functions of the belief, for every
belief at once. A level's vectors are its reward plus, for each outcome, any one of the next period's vectors carried
back through that outcome. The sums are pruned after each outcome, and whatever pruning loses is added to the upper end.
"""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.clock import now
from stockgym.errors import TooLargeError
from stockgym.exact.bracket import Bracket
from stockgym.exact.observed import solve_observed
from stockgym.exact.pruning import Envelope, OutOfTimeError, Pruner
from stockgym.exact.solution import total_weight
from stockgym.tables import Tables

MEND = "use --method bracket, which keeps only the vectors that matter from the start state, or a smaller problem"


def iterate_gamma_vectors(tables: Tables, gap: float, seconds: float, most: int) -> Bracket:
    """With a horizon, the optimum. Without, iterate until the bracket's relative width is `gap`, or for `seconds`."""
    began, observed = now(), solve_observed(tables, seconds)
    scale, weight = float(abs(observed.by_stock).max()), total_weight(tables.discount, tables.horizon)
    # With a horizon, only rounding is pruned. Without one, a small share of the width that is asked for may go too.
    share = 1e-12 if tables.horizon else max(1e-12, gap / weight / len(tables.outcomes.level) / 10)
    pruner = Pruner(share * scale, most, began + seconds, MEND)
    final = tables.final if tables.horizon else np.zeros(len(tables.final))
    by_stock, loss = [np.full((1, len(tables.prior)), value) for value in final], 0.0
    periods: list[tuple[Ints, Floats]] = []
    before, stopped, low, high = by_stock, None, 0.0, 0.0

    for done in count(1):
        try:
            by_level, new, lost = _back_up(tables, by_stock, pruner)
        except OutOfTimeError:
            if tables.horizon or done == 1:
                raise TooLargeError(f"the time ran out after {done - 1} periods; give more --seconds, {MEND}") from None
            stopped = "the time limit"
            low, high = _tail(before, by_stock, loss, weight)
            break
        before, by_stock = by_stock, new
        levels = np.repeat(np.arange(len(by_level)), [len(vectors) for vectors in by_level])
        value = float((by_stock[tables.start] @ tables.prior).max())
        if tables.horizon:
            periods.insert(0, (levels, np.vstack(by_level)))
            high = lost + tables.discount * high
            if done == tables.horizon:
                break
            continue
        periods, loss = [(levels, np.vstack(by_level))], lost
        # The corners give a cheap look at the change; the LPs are worth running only once that is small.
        change = np.array([new.max(axis=0) - old.max(axis=0) for old, new in zip(before, by_stock, strict=True)])
        wanted = max(gap * abs(value + (weight - 1) * change.mean()), 1e-9 * scale)
        if (weight - 1) * np.ptp(change) <= wanted:
            low, high = _tail(before, by_stock, loss, weight)
            if high - low <= wanted:
                break
    lower, upper = value + low - observed.error, value + high + observed.error
    return Bracket(lower, upper, periods, stopped, observed.error, now() - began)


def _tail(before: list[Floats], after: list[Floats], loss: float, weight: float) -> tuple[float, float]:
    """The least and the most that all further backups can add: MacQueen's bounds, over all stocks and beliefs."""

    def rise(lower: list[Floats], upper: list[Floats]) -> float:
        most = -math.inf
        for rows, vectors in zip(lower, upper, strict=True):
            envelope = Envelope(rows)
            most = max(most, *(envelope.excess(vector)[0] for vector in vectors))
        return most

    return -(weight - 1) * rise(after, before), (weight - 1) * rise(before, after) + weight * loss


def _back_up(tables: Tables, by_stock: list[Floats], pruner: Pruner) -> tuple[list[Floats], list[Floats], float]:
    """From the next period's vectors for each stock: this period's by level and by stock, and what pruning lost."""
    by_level, first = add_outcomes(tables, slice(None), tables.reward, by_stock, pruner)
    new, second = choose_levels(tables.entry, by_level, pruner)
    return by_level, new, first + second


def add_outcomes(
    tables: Tables, which: Ints | slice, start: Floats, by_stock: Sequence[Floats], pruner: Pruner
) -> tuple[list[Floats], float]:
    """Each level's vectors, `start[level]` plus one carried back through each of these outcomes, and the most lost."""
    outcomes, by_level, losses = tables.outcomes, [vector[None] for vector in start], np.zeros(len(start))
    for row in np.arange(len(outcomes.level))[which]:
        level, move, likelihood = outcomes.level[row], outcomes.move[row], outcomes.likelihood[row]
        carried, first = pruner(tables.discount * (by_stock[outcomes.stock[row]] * likelihood) @ tables.moves[move].T)
        sums = (by_level[level][:, None] + carried).reshape(-1, len(likelihood))
        by_level[level], second = (sums, 0.0) if 1 in (len(carried), len(by_level[level])) else pruner(sums)
        losses[level] += first + second
    return by_level, float(losses.max())


def choose_levels(entry: Floats, by_level: list[Floats], pruner: Pruner) -> tuple[list[Floats], float]:
    """For each row of `entry`, the vectors of the levels that it allows, and the most lost."""
    pruned = [
        pruner(np.vstack([row[level] + by_level[level] for level in np.flatnonzero(np.isfinite(row))])) for row in entry
    ]
    return [vectors for vectors, _ in pruned], max(lost for _, lost in pruned)
