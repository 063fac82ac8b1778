"""Forecasts from past demand: a level for each customer, a season if the past shows one, and AR(1) errors.

    demand(t, n) = level(n) * (index(t mod season, n) + error(t, n))

One season length serves all customers, the one with the best Bayesian information criterion. Each customer's seasonal
indices are shrunk towards the common ones, as far as the differences between them look like noise.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats

LONGEST_SEASON = 14
FEWEST_CYCLES = 3
"""How often a season must fit into the history."""
TINY = 1e-12


class SeasonalForecast(NamedTuple):
    """A normal law of demand for each coming period and customer."""

    mean: Floats
    """[period, customer]"""
    deviation: Floats
    """[period, customer]"""


def seasonal_forecast(history: Floats, periods: int) -> SeasonalForecast:
    """Forecast the periods that follow a history.

    Args:
        history: [period, customer], the past demands, oldest first.
        periods: How many periods to forecast.
    """
    count = len(history)
    level = history.mean(axis=0)
    relative = history / np.where(level > 0, level, 1)

    longest = max(min(LONGEST_SEASON, count // FEWEST_CYCLES), 1)
    season = min(range(1, longest + 1), key=lambda length: _information_criterion(relative, length))
    indices = _shrunk_indices(relative, season)
    past_phases = np.arange(count) % season
    coming_phases = np.arange(count, count + periods) % season

    errors = relative - indices[past_phases]
    spread = np.sqrt((errors**2).sum(axis=0) / max(count - 1, 1))
    standardised = errors / np.where(spread > 0, spread, 1)
    decay = _autocorrelation(standardised) ** np.arange(1, periods + 1)
    mean = indices[coming_phases] + errors[-1] * decay[:, None]
    deviation = _noise_by_phase(standardised, season)[coming_phases, None] * spread
    return SeasonalForecast(mean=(mean * level).clip(min=0), deviation=deviation * level)


def _indices(relative: Floats, season: int) -> Floats:
    """[phase, customer]: the mean of demand over its level."""
    return np.array([relative[phase::season].mean(axis=0) for phase in range(season)])


def _residuals(relative: Floats, indices: Floats) -> Floats:
    return np.asarray(relative - indices[np.arange(len(relative)) % len(indices)])


def _information_criterion(relative: Floats, season: int) -> float:
    count = len(relative)
    variances = (_residuals(relative, _indices(relative, season)) ** 2).mean(axis=0)
    return float(count * np.log(variances + TINY).mean() + season * np.log(count))


def _shrunk_indices(relative: Floats, season: int) -> Floats:
    """[phase, customer]: the empirical Bayes estimate of the seasonal indices."""
    count = len(relative)
    indices = _indices(relative, season)
    common = indices.mean(axis=1, keepdims=True)
    variances = (_residuals(relative, indices) ** 2).sum(axis=0) / max(count - season, 1)
    sampling_variances = variances * season / count
    between = max(float(((indices - common) ** 2).mean() - sampling_variances.mean()), 0)
    weights = between / (between + sampling_variances + TINY) if season > 1 else 1
    return np.asarray(common + (indices - common) * weights)


def _noise_by_phase(standardised: Floats, season: int) -> Floats:
    """[phase]: the factor on the deviation. Noise that grows with the season shows in all customers at once."""
    variances = np.array([np.mean(standardised[phase::season] ** 2) for phase in range(season)])
    return np.sqrt(variances / variances.mean()) if variances.all() else np.ones(season)


def _autocorrelation(standardised: Floats) -> float:
    """The errors' autocorrelation at lag 1, or 0 if three standard errors and its bias can explain it."""
    correlation = float((standardised[1:] * standardised[:-1]).sum() / max((standardised**2).sum(), 1))
    threshold = 3 / np.sqrt(standardised.size) + 2 / len(standardised)
    return correlation if abs(correlation) > threshold else 0.0
