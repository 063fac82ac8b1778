"""The last step from a fit to a forecast: an item that has stopped selling, and a second opinion on a moving level.

A drifting level has one speed and returns to one base, and a trend never turns. Real sales move at several speeds, so
such a forecast is combined with exponential smoothing's, each weighted by its recent errors (Bates and Granger 1969).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.levels import Levels
from stockgym.planning.fitting.regressors import Listed
from stockgym.planning.fitting.smoothing import discounted_sums, smoothed_ratio
from stockgym.planning.periods import PER_YEAR, Series

ERROR_SMOOTHING = 0.1
AHEAD = 256
"""The periods that are combined."""

UNLIKELY = 1e-5
"""An item has stopped selling if its last run of zeros has less than this chance."""
FEWEST_ZEROS = 6
FEWEST_WEEKS = 4
LONGER = 2
"""That run must also be this many times as long as any earlier one."""


def looking_ahead(demand: Demand, series: Series) -> Demand:
    """The demand to order for, after the series that it was fitted to."""
    if not isinstance(demand, Levels):
        return demand
    if has_stopped(series):
        return replace(demand, form=demand.form._replace(ended=series.end))
    if demand.form.drift or demand.extrapolates:
        return replace(demand, corrections=_corrections(demand, series))
    return demand


def has_stopped(series: Series) -> bool:
    """Whether an item has been on the shelf without a sale for far longer than its past can explain."""
    counts = series.counts[series.informative]
    sales = np.flatnonzero(counts)
    if len(sales) < 2:
        return False
    run = len(counts) - 1 - sales[-1]
    longest_before = np.diff(sales).max() - 1
    life = sales[-1] - sales[0] + 1
    # The run's chance, with the share of zeros as uncertain as that life leaves it.
    zeros = life - len(sales) + 1
    log_chance = special.betaln(zeros + run, len(sales) + 1) - special.betaln(zeros, len(sales) + 1)
    fewest = max(FEWEST_ZEROS, FEWEST_WEEKS * series.calendar.per_year / PER_YEAR["week"], LONGER * longest_before)
    return bool(run >= fewest and log_chance < np.log(UNLIKELY))


def _corrections(demand: Levels, series: Series) -> Listed:
    """The log of the combined forecast over the fit's own, for the coming periods."""
    seen = series.informative
    states = np.exp(demand.offsets)
    means = seen * demand.busy * np.exp(demand.form.design(series.calendar, series.periods) @ demand.parameters)
    filled = seen * (demand.filled(series) if (series.sold_out & seen).any() else series.counts.astype(float))

    # Both are the level over `means`, after each period.
    beliefs = demand.infer(series).beliefs
    filtered = beliefs @ demand.chain @ states
    smoothed = smoothed_ratio(filled, means, start=float(demand.first @ states))
    expected = np.array([filtered[:-1], smoothed[:-1]]) * means[1:]
    errors = np.square(filled[1:] - expected) / (expected.sum(axis=0) + 0.1)
    own, other = ((discounted_sums(row, ERROR_SMOOTHING)[-1] + 1e-3) ** 2 for row in errors)
    weight = own / (own + other)

    coming = beliefs[-1:] @ demand.chain
    power = demand.chain
    while len(coming) < AHEAD:
        coming = np.vstack([coming, coming @ power])
        power = power @ power
    return Listed(start=series.end, values=np.log(1 - weight + weight * smoothed[-1] / (coming @ states)))
