"""The season that a shop's items share.

The shop's *index* for a week, or a month, is what its items sold then over what each sells on average. Its log is taken
to be a Gaussian process (Rasmussen and Williams 2006, section 5.4.3):

    log index = trend + wave + peaks + shock + sampling error.

The wave and the peaks come back each year. The size of each part is fitted by its marginal likelihood, so a season
counts only as far as the items, and the years, agree on it. An item's season is found from the other items alone. It
can then be judged on the item's own sales, as any forecast can.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from stockgym.arrays import Array, Floats, Ints
from stockgym.planning.fitting.regressors import Regressor
from stockgym.planning.periods import PER_YEAR, WEEK, Calendar, History

FEWEST_ITEMS = 3
FEWEST_YEARS = 1.0
MOST_YEARS = 5
"""Older sales are left out."""
TIMES_OF_YEAR = 104
"""The points at which a season is kept."""
LEAST_SEASON = 0.02
"""A season whose log has a smaller standard deviation is none."""
SHIFTS = 59
"""How many seasons of chance a season must beat."""

# How long each part takes to change, in years.
TREND_LENGTH = 1.0
WAVE_LENGTH = 0.1
PEAK_LENGTH = 1.2 / PER_YEAR["week"]

USUAL_SIZES = np.log([0.15, 0.1, 0.08, 0.04])
"""The prior means of the log standard deviations of the trend, the wave, the peaks and the shocks."""
SIZES_DEVIATION = 1.5
PASSES = 4


@dataclass(frozen=True, eq=False)
class SharedSeason(Regressor):
    """The log of a seasonal factor."""

    per_year: float
    """The periods in a year."""
    logs: Floats
    """[time of year], evenly spaced from that of period 0."""

    def __call__(self, periods: Array) -> Floats:
        times = np.arange(len(self.logs)) / len(self.logs)
        return np.asarray(np.interp(periods / self.per_year, times, self.logs, period=1))


def shared_seasons(histories: Sequence[History]) -> list[SharedSeason | None]:
    """For each item, the season that the others show, if any. The histories share a calendar and their last period."""
    calendar = histories[0].calendar
    none: list[SharedSeason | None] = [None] * len(histories)
    if len(histories) < FEWEST_ITEMS or calendar.name == "period" or calendar.per_year <= 4:
        return none
    years, sold, usual = _panel(histories, calendar)
    if len(years) < 2 or np.ptp(years) + np.diff(years).min() < FEWEST_YEARS - PEAK_LENGTH:
        return none

    log_index = _log_index(sold.sum(axis=0), usual.sum(axis=0))
    noise = _sampling_variance(sold, usual, np.exp(log_index))
    if not _items_agree(sold, usual, _smoother(years, noise)):
        return none
    smoother = _smoother(years, noise, log_index)
    if (smoother @ log_index).std() < LEAST_SEASON:
        return none
    # Where the others have next to no sales, their index is drawn towards 1.
    by_others = _log_index(sold.sum(axis=0) - sold, usual.sum(axis=0) - usual)
    return [SharedSeason(per_year=calendar.per_year, logs=logs) for logs in by_others @ smoother.T]


def _items_agree(sold: Floats, usual: Floats, smoother: Floats) -> bool:
    """Whether the items make a larger season than they do when each is shifted in time at random: a permutation test.

    Items that drift apart make waves too, as does one bulk order. Shifting keeps those, and cancels what is shared.
    """
    items, spans = sold.shape

    def size(shifts: Ints) -> float:
        places = (np.arange(spans) + shifts[:, None]) % spans
        totals = [np.take_along_axis(figures, places, axis=1).sum(axis=0) for figures in (sold, usual)]
        return float((smoother @ _log_index(*totals)).std())

    by_chance = max(map(size, np.random.default_rng(0).integers(spans, size=(SHIFTS, items))))
    return size(np.zeros(items, np.int64)) > by_chance


def _panel(histories: Sequence[History], calendar: Calendar) -> tuple[Floats, Floats, Floats]:
    """The middle of each *span*, in years; and by [item, span], the weighted sales and their mean without a season.

    A span is a period, or a week if periods are days. Promotions and empty shelves are left out.
    """
    length = WEEK if calendar.has_weekdays else 1
    end = max(history.start + len(history.sales) for history in histories)
    spans = min(end, round(MOST_YEARS * calendar.per_year)) // length
    first = end - spans * length
    sold = np.zeros((len(histories), spans))
    exposure = np.zeros((len(histories), spans))
    for row, history in enumerate(histories):
        series = history.series(history.unit)
        seen = series.informative & (series.periods >= first)
        seen[:1] = False  # a history may begin with a sale because there was one
        if history.promotions is not None:
            seen &= history.promotions[: len(series)] == 0
        places = (series.periods[seen] - first) // length
        sold[row] = np.bincount(places, _without_freaks(series.counts[seen]), spans)
        exposure[row] = np.bincount(places, minlength=spans)

    # Alternate between the items' means and the index, since a new item has not met every season.
    index = np.ones(spans)
    for _ in range(5):
        means = sold.sum(axis=1, keepdims=True) / (exposure @ index + 1e-9)[:, None]
        weights = (length * means + 1) ** -0.5  # a large item counts for more, but not in proportion
        usual = weights * means * exposure
        index = np.exp(_log_index((weights * sold).sum(axis=0), usual.sum(axis=0)))

    is_seen = (usual > 0).sum(axis=0) >= FEWEST_ITEMS
    middles = first + length * np.arange(spans) + (length - 1) / 2
    return middles[is_seen] / calendar.per_year, (weights * sold)[:, is_seen], usual[:, is_seen]


def _without_freaks(counts: Ints) -> Ints:
    """The counts, with the largest cut to three times the next."""
    if len(counts) < 2:
        return counts
    return counts.clip(max=3 * max(np.partition(counts, -2)[-2], 1))


def _log_index(sold: Floats, usual: Floats) -> Floats:
    return np.asarray(np.log((sold.clip(min=0) + 0.5) / (usual.clip(min=0) + 0.5)))


def _sampling_variance(sold: Floats, usual: Floats, index: Floats) -> Floats:
    """[span]: the variance of the log index that comes from the items' own luck.

    It is taken from the changes in their residuals from span to span, in which an item's slow drift cancels.
    """
    residuals = sold / index - usual
    total = usual.sum(axis=0)
    variance_per_unit = np.square(np.diff(residuals, axis=1)).sum() / 2 / total[1:].sum()
    return np.asarray(variance_per_unit / total / np.minimum(index, 1) + 1e-6)


def _smoother(years: Floats, noise: Floats, log_index: Floats | None = None) -> Floats:
    """[time of year, span]: the matrix that turns a log index into the posterior mean of its wave and peaks.

    A year has few peaks, and large ones. So the fit is made again with more room where the last one found them, which
    is a step towards a prior with Student's tails. Without an index to fit, the parts have their usual sizes.
    """
    apart = years[:, None] - years
    centred = years - years.mean()
    trend = np.exp(-abs(apart) / TREND_LENGTH) + 4 * np.outer(centred, centred)
    wave, peaks = _yearly_kernels(apart)
    times = np.arange(TIMES_OF_YEAR) / TIMES_OF_YEAR
    wave_at_times, peaks_at_times = _yearly_kernels(times[:, None] - years)
    fixed = 1 + np.diag(noise)

    room_at_times = np.ones(TIMES_OF_YEAR)
    for _ in range(PASSES):
        room = np.interp(years, times, room_at_times, period=1)
        parts = np.array([trend, wave, np.outer(room, room) * peaks, np.diag(room)])
        variances = np.exp(2 * USUAL_SIZES) if log_index is None else _likeliest_variances(parts, fixed, log_index)
        inverse = linalg.inv(np.tensordot(variances, parts, 1) + fixed)
        to_wave = variances[1] * wave_at_times @ inverse
        to_peaks = variances[2] * (np.outer(room_at_times, room) * peaks_at_times) @ inverse
        if log_index is None:
            break
        squares = np.square(to_peaks @ log_index)
        room_at_times = np.sqrt((1 + squares / (squares.mean() + 1e-12)) / 2)
    smoother = to_wave + to_peaks
    return np.asarray(smoother - smoother.mean(axis=0))


def _likeliest_variances(parts: Floats, fixed: Floats, values: Floats) -> Floats:
    """[part]: the weights with which the parts, and the fixed kernel, are the values' likeliest covariance."""

    def loss(sizes: Floats) -> tuple[float, Floats]:
        variances = np.exp(2 * sizes)
        factor = linalg.cho_factor(np.tensordot(variances, parts, 1) + fixed)
        inverse = linalg.cho_solve(factor, np.eye(len(values)))
        weights = inverse @ values
        distance = (sizes - USUAL_SIZES) / SIZES_DEVIATION
        value = (values @ weights + distance @ distance) / 2 + np.log(factor[0].diagonal()).sum()
        slopes = variances * np.tensordot(parts, inverse - np.outer(weights, weights), 2)
        return float(value), slopes + distance / SIZES_DEVIATION

    bounds = [(-8, 2)] * len(parts)
    best = optimize.minimize(loss, USUAL_SIZES, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-4)
    return np.asarray(np.exp(2 * best.x))


def _yearly_kernels(apart: Floats) -> tuple[Floats, Floats]:
    """The correlations of the wave and of the peaks, between times that are so many years apart."""
    chord = abs(np.sin(np.pi * apart)) / np.pi
    return np.exp(-np.square(chord / WAVE_LENGTH) / 2), np.exp(-chord / PEAK_LENGTH)
