"""The linear program behind the upper bound: the best way to mix known beliefs into a target.

    maximise sum_n weight_n * depth_n   subject to   sum_n weight_n * belief_n <= target,  weight >= 0

A point's depth is how far its upper value lies below the plane through the corners (`upper.py`). The slacks are the
weights of the corners, so this projects the target on the lower convex hull of the points.

It is solved some millions of times, with a few dozen rows, so this is a small revised simplex method with partial
pricing, rather than a call to a general solver. Every iterate is feasible, so it can stop as soon as the mix is good
enough. Rows are scaled by the target, and each column by the most of it that fits, which puts all entries in [0, 1].
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import helper

SHORTLIST = 12
"""How many columns a full scan keeps, to pivot among before the next scan."""
STEPS_PER_ROW = 8
"""The most pivots and scans in one solve, for each row."""
WORTHWHILE = 2e-3
"""A pivot must promise this share of the objective that is still wanted."""
TINY = 1e-9
"""The smallest pivot element, scaled weight or relative improvement that counts."""
SLACK = -1
"""In the basis, in place of a column."""

LEAST_ROW = 1e-150
"""A hidden state with less mass in the target is ruled out."""
LEAST_DIVISOR = 1e-200
"""Stands in for a mass of 0."""
NEVER_FITS = 1e100
"""A column that is this many times too large for the target is left out."""


class Simplex(NamedTuple):
    """The simplex method's working arrays. A *row* is a hidden state that the target does not rule out."""

    hidden: Ints  # [row]
    basis: Ints  # [row]: a column, or SLACK. In the end, the mix's columns.
    values: Floats  # [row]: of the basic variables. In the end, the mix's weights.
    prices: Floats  # [row]: the dual variables
    direction: Floats  # [row]: the inverse times the entering column
    inverse: Floats  # [row, row]: of the basis matrix
    shortlist: Ints  # columns to pivot among. At the start, those to try first.
    entries: Floats  # [shortlisted column, row]: scaled
    fits: Floats  # [column]: the most of it that fits in the target
    profits: Floats  # [column]: the reduced costs, before scaling
    work: Ints  # [1]: about how many multiplications it has done


def make_simplex(size: int, columns: int) -> Simplex:
    """Working arrays for programs with up to `size` hidden states and `columns` beliefs."""
    listed = max(size, SHORTLIST)
    return Simplex(
        hidden=np.empty(size, np.int64),
        basis=np.empty(size, np.int64),
        values=np.empty(size),
        prices=np.empty(size),
        direction=np.empty(size),
        inverse=np.empty((size, size)),
        shortlist=np.empty(listed, np.int64),
        entries=np.empty((listed, size)),
        fits=np.empty(columns),
        profits=np.empty(columns),
        work=np.zeros(1, np.int64),
    )


@helper
def best_mix(
    lp: Simplex, target: Floats, beliefs: Floats, depths: Floats, first: int, last: int, listed: int, enough: float
) -> int:
    """Solve the linear program, and leave the mix at the front of `lp.basis` and `lp.values`.

    Args:
        lp: The working arrays.
        target: [hidden]: the successor. It need not sum to 1.
        beliefs: [hidden, column].
        depths: [column]: the objective.
        first: The first column that may be used.
        last: One past the last such column.
        listed: How many columns the caller has put in `lp.shortlist`, as a warm start.
        enough: An objective at which to stop.

    Returns:
        How many columns the mix holds.
    """
    rows = _begin(lp, target, beliefs, first, last)
    _load_shortlist(lp, target, beliefs, rows, listed)
    objective = 0.0
    for _ in range(STEPS_PER_ROW * (rows + 1)):
        if objective >= enough:
            break

        # Price the shortlisted columns, then the slacks.
        least = max(WORTHWHILE * (enough - objective), TINY * objective)
        best = least
        entering = -1
        slack = -1
        lp.work[0] += (rows + 4) * (rows + listed)
        for k in range(listed):
            profit = depths[lp.shortlist[k]] * lp.fits[lp.shortlist[k]]
            for row in range(rows):
                profit -= lp.prices[row] * lp.entries[k, row]
            if profit > best:
                best = profit
                entering = k
        for row in range(rows):
            if -lp.prices[row] > best:
                best = -lp.prices[row]
                slack = row

        # Bring in the best of them. If none is worthwhile, make a new shortlist.
        if slack >= 0:
            for row in range(rows):
                lp.direction[row] = lp.inverse[row, slack]
            objective += best * _pivot(lp, rows, SLACK, best)
        elif entering >= 0:
            for row in range(rows):
                rate = 0.0
                for other in range(rows):
                    rate += lp.inverse[row, other] * lp.entries[entering, other]
                lp.direction[row] = rate
            objective += best * _pivot(lp, rows, lp.shortlist[entering], best)
        else:
            listed = _scan(lp, target, beliefs, depths, first, last, rows, least)
            if listed == 0:
                break
            _load_shortlist(lp, target, beliefs, rows, listed)
    return _finish(lp, target, beliefs, rows)


@helper
def sawtooth_mix(lp: Simplex, target: Floats, beliefs: Floats, column: int) -> int:
    """The mix of one column, with as much of it as fits. The result is in the same form as `best_mix`'s."""
    lp.basis[0] = column
    lp.values[0] = np.inf
    for hidden in range(len(target)):
        if beliefs[hidden, column] > 0:
            lp.values[0] = min(lp.values[0], target[hidden] / beliefs[hidden, column])
    return 1


@helper
def _begin(lp: Simplex, target: Floats, beliefs: Floats, first: int, last: int) -> int:
    """Choose the rows, scale the columns, and start from the basis of slacks. Returns the number of rows."""
    rows = 0
    fits = lp.fits[first:last]
    lp.work[0] += (len(target) + 4) * (len(fits) + len(target))

    # Until it is inverted, `fits` holds each column's largest ratio to the target.
    for k in range(len(fits)):
        fits[k] = 0
    for hidden in range(len(target)):
        scale = 1 / max(target[hidden], LEAST_DIVISOR)
        entries = beliefs[hidden, first:last]
        for k in range(len(fits)):
            fits[k] = max(fits[k], entries[k] * scale)
        if target[hidden] > LEAST_ROW:
            lp.hidden[rows] = hidden
            rows += 1
    for k in range(len(fits)):
        fits[k] = 1 / fits[k] if fits[k] < NEVER_FITS else 0.0

    for row in range(rows):
        lp.basis[row] = SLACK
        lp.values[row] = 1
        lp.prices[row] = 0
        for other in range(rows):
            lp.inverse[row, other] = row == other
    return rows


@helper
def _load_shortlist(lp: Simplex, target: Floats, beliefs: Floats, rows: int, listed: int) -> None:
    """Fill `lp.entries` with the shortlisted columns, scaled."""
    for row in range(rows):
        hidden = lp.hidden[row]
        scale = 1 / target[hidden]
        for k in range(listed):
            column = lp.shortlist[k]
            lp.entries[k, row] = beliefs[hidden, column] * lp.fits[column] * scale


@helper
def _scan(
    lp: Simplex, target: Floats, beliefs: Floats, depths: Floats, first: int, last: int, rows: int, least: float
) -> int:
    """Price all columns, and shortlist some whose reduced cost is above `least`. Returns how many.

    It takes the best of each stretch of columns, which is cheaper than a sort and gives more variety.
    """
    profits = lp.profits[first:last]
    fits = lp.fits[first:last]
    depths = depths[first:last]
    lp.work[0] += 4 * len(profits)
    for k in range(len(profits)):
        profits[k] = depths[k]
    for row in range(rows):
        if lp.prices[row] != 0:
            lp.work[0] += len(profits)
            hidden = lp.hidden[row]
            price = lp.prices[row] / target[hidden]
            entries = beliefs[hidden, first:last]
            for k in range(len(profits)):
                profits[k] -= price * entries[k]

    listed = 0
    stretch = len(profits) // SHORTLIST + 1
    for start in range(0, len(profits), stretch):
        best = least
        found = -1
        for k in range(start, min(start + stretch, len(profits))):
            if profits[k] * fits[k] > best:
                best = profits[k] * fits[k]
                found = k
        if found >= 0:
            lp.shortlist[listed] = first + found
            listed += 1
    return listed


@helper
def _pivot(lp: Simplex, rows: int, column: int, profit: float) -> float:
    """Bring in the column that `lp.direction` belongs to, as far as the ratio test allows. Returns how far that is."""
    leaving = -1
    step = np.inf
    for row in range(rows):
        if lp.direction[row] > TINY and lp.values[row] < step * lp.direction[row]:
            leaving = row
            step = lp.values[row] / lp.direction[row]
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
    lp.basis[leaving] = column
    lp.values[leaving] = step
    return step


@helper
def _finish(lp: Simplex, target: Floats, beliefs: Floats, rows: int) -> int:
    """Collect the mix, and shrink it until it fits: the bound then holds whatever rounding did to the pivots."""
    count = 0
    for row in range(rows):
        column = lp.basis[row]
        if column >= 0 and lp.values[row] > TINY:
            weight = lp.values[row] * lp.fits[column]
            lp.basis[count] = column
            lp.values[count] = weight
            count += 1

    overshoot = 1.0
    for row in range(rows):
        hidden = lp.hidden[row]
        mass = 0.0
        for k in range(count):
            mass += lp.values[k] * beliefs[hidden, lp.basis[k]]
        overshoot = max(overshoot, mass / target[hidden])
    for k in range(count):
        lp.values[k] /= overshoot
    return count
