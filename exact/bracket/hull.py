"""The linear program behind the upper bound: the best way to mix known beliefs into a target.

    maximise sum_n weight_n * gain_n   subject to   sum_n weight_n * belief_n <= target,  weight >= 0

It is solved some millions of times, with a few dozen rows, so this is a small revised simplex method rather than a
call to a general solver. Every iterate is feasible, so it can stop as soon as the mix is good enough. Rows are scaled
by the target, and each column by the most of it that fits, which puts all entries in [0, 1].
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import helper

SHORTLIST = 12
"""How many columns a full scan keeps, to pivot among before the next scan."""
WORTHWHILE = 2e-3
"""A pivot must promise this share of the gain that is still wanted."""
TINY = 1e-9


class Simplex(NamedTuple):
    """Room for the method to work in. A *row* is a hidden state that the target does not rule out."""

    hidden: Ints  # [row]
    basis: Ints  # [row]: a column, or -1 for a slack. In the end, the mix's columns.
    values: Floats  # [row]: of the basis. In the end, the mix's weights.
    prices: Floats  # [row]
    direction: Floats  # [row]
    inverse: Floats  # [row, row]
    listed: Ints  # the shortlist. At the start, columns to try first.
    entries: Floats  # [shortlisted column, row]
    fits: Floats  # [column]: the most of it that fits in the target
    profits: Floats  # [column]
    work: Ints  # [1]: about how many multiplications it has done


def make_simplex(size: int, columns: int) -> Simplex:
    listed = max(size, SHORTLIST)
    return Simplex(
        hidden=np.empty(size, np.int64),
        basis=np.empty(size, np.int64),
        values=np.empty(size),
        prices=np.empty(size),
        direction=np.empty(size),
        inverse=np.empty((size, size)),
        listed=np.empty(listed, np.int64),
        entries=np.empty((listed, size)),
        fits=np.empty(columns),
        profits=np.empty(columns),
        work=np.zeros(1, np.int64),
    )


@helper
def best_mix(
    lp: Simplex, target: Floats, beliefs: Floats, gains: Floats, first: int, last: int, listed: int, enough: float
) -> int:
    """Mix the columns from `first` to `last`, starting with the `listed` ones. Returns how many the mix holds."""
    rows = _begin(lp, target, beliefs, first, last)
    _load(lp, target, beliefs, rows, listed)
    total = 0.0
    for _ in range(8 * rows + 8):
        if total >= enough:
            break
        least = max(WORTHWHILE * (enough - total), TINY * total)
        best, entering, slack = least, -1, -1
        lp.work[0] += (rows + 4) * (rows + listed)
        for k in range(listed):
            profit = gains[lp.listed[k]] * lp.fits[lp.listed[k]]
            for row in range(rows):
                profit -= lp.prices[row] * lp.entries[k, row]
            if profit > best:
                best, entering = profit, k
        for row in range(rows):
            if -lp.prices[row] > best:
                best, slack = -lp.prices[row], row
        if slack >= 0:
            for row in range(rows):
                lp.direction[row] = lp.inverse[row, slack]
            total += best * _pivot(lp, rows, -1, best)
        elif entering >= 0:
            for row in range(rows):
                rate = 0.0
                for other in range(rows):
                    rate += lp.inverse[row, other] * lp.entries[entering, other]
                lp.direction[row] = rate
            total += best * _pivot(lp, rows, lp.listed[entering], best)
        else:
            listed = _scan(lp, target, beliefs, gains, first, last, rows, least)
            if listed == 0:
                break
            _load(lp, target, beliefs, rows, listed)
    return _finish(lp, target, beliefs, rows)


@helper
def lone_mix(lp: Simplex, target: Floats, beliefs: Floats, column: int) -> int:
    """The mix of one column, with as much of it as fits, in the form that `best_mix` leaves its result in."""
    lp.basis[0], lp.values[0] = column, np.inf
    for hidden in range(len(target)):
        if beliefs[hidden, column] > 0:
            lp.values[0] = min(lp.values[0], target[hidden] / beliefs[hidden, column])
    return 1


@helper
def _begin(lp: Simplex, target: Floats, beliefs: Floats, first: int, last: int) -> int:
    """Start from the empty mix. Returns the number of rows."""
    rows, fits = 0, lp.fits[first:last]
    lp.work[0] += (len(target) + 4) * (len(fits) + len(target))
    for k in range(len(fits)):
        fits[k] = 0
    for hidden in range(len(target)):
        scale, entries = 1 / max(target[hidden], 1e-200), beliefs[hidden, first:last]
        for k in range(len(fits)):
            fits[k] = max(fits[k], entries[k] * scale)
        if target[hidden] > 1e-150:
            lp.hidden[rows] = hidden
            rows += 1
    for k in range(len(fits)):
        fits[k] = 1 / fits[k] if fits[k] < 1e100 else 0.0
    for row in range(rows):
        lp.basis[row], lp.values[row], lp.prices[row] = -1, 1, 0
        for other in range(rows):
            lp.inverse[row, other] = row == other
    return rows


@helper
def _load(lp: Simplex, target: Floats, beliefs: Floats, rows: int, listed: int) -> None:
    for row in range(rows):
        hidden = lp.hidden[row]
        scale = 1 / target[hidden]
        for k in range(listed):
            lp.entries[k, row] = beliefs[hidden, lp.listed[k]] * lp.fits[lp.listed[k]] * scale


@helper
def _scan(
    lp: Simplex, target: Floats, beliefs: Floats, gains: Floats, first: int, last: int, rows: int, least: float
) -> int:
    """Shortlist the most profitable column of each stretch, which is cheaper than a sort and gives more variety."""
    profits, fits, gains = lp.profits[first:last], lp.fits[first:last], gains[first:last]
    lp.work[0] += 4 * len(profits)
    for k in range(len(profits)):
        profits[k] = gains[k]
    for row in range(rows):
        if lp.prices[row] != 0:
            lp.work[0] += len(profits)
            price, entries = lp.prices[row] / target[lp.hidden[row]], beliefs[lp.hidden[row], first:last]
            for k in range(len(profits)):
                profits[k] -= price * entries[k]
    listed, stretch = 0, len(profits) // SHORTLIST + 1
    for start in range(0, len(profits), stretch):
        best, found = least, -1
        for k in range(start, min(start + stretch, len(profits))):
            if profits[k] * fits[k] > best:
                best, found = profits[k] * fits[k], k
        if found >= 0:
            lp.listed[listed] = first + found
            listed += 1
    return listed


@helper
def _pivot(lp: Simplex, rows: int, column: int, profit: float) -> float:
    """Bring in the column that `lp.direction` belongs to, as far as it goes. Returns how far that is."""
    leaving, step = -1, np.inf
    for row in range(rows):
        if lp.direction[row] > TINY and lp.values[row] < step * lp.direction[row]:
            leaving, step = row, lp.values[row] / lp.direction[row]
    if leaving < 0:
        return np.inf
    scale = 1 / lp.direction[leaving]
    for other in range(rows):
        lp.inverse[leaving, other] *= scale
        lp.prices[other] += profit * lp.inverse[leaving, other]
    for row in range(rows):
        rate = lp.direction[row]
        if row != leaving and rate != 0:
            lp.values[row] = max(lp.values[row] - rate * step, 0.0)
            for other in range(rows):
                lp.inverse[row, other] -= rate * lp.inverse[leaving, other]
    lp.basis[leaving], lp.values[leaving] = column, step
    return step


@helper
def _finish(lp: Simplex, target: Floats, beliefs: Floats, rows: int) -> int:
    """Collect the mix, and shrink it until it fits: the bound then holds whatever rounding did to the pivots."""
    count, overshoot = 0, 1.0
    for row in range(rows):
        if lp.basis[row] >= 0 and lp.values[row] > TINY:
            lp.basis[count], lp.values[count] = lp.basis[row], lp.values[row] * lp.fits[lp.basis[row]]
            count += 1
    for row in range(rows):
        hidden, mass = lp.hidden[row], 0.0
        for k in range(count):
            mass += lp.values[k] * beliefs[hidden, lp.basis[k]]
        overshoot = max(overshoot, mass / target[hidden])
    for k in range(count):
        lp.values[k] /= overshoot
    return count
