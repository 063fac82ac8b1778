"""Forecasts from past demand: a level for each customer, a season if the past shows one, and a short memory.

One season length serves all customers, the one with the best Bayesian information criterion. Each customer's seasonal
shape is drawn towards the common one, as far as the differences between them look like noise.
"""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats

LONGEST_SEASON = 14


class SeasonalForecast(NamedTuple):
    mean: Floats  # [period, customer]
    deviation: Floats


def seasonal_forecast(history: Floats, periods: int) -> SeasonalForecast:
    """From `history[period, customer]`, for the periods that follow it."""
    count, level = len(history), history.mean(axis=0)
    scale = np.where(level > 0, level, 1)
    relative = history / scale

    def shapes(season: int) -> Floats:
        return np.array([relative[phase::season].mean(axis=0) for phase in range(season)])

    def criterion(season: int) -> float:
        errors = relative - shapes(season)[np.arange(count) % season]
        return float(count * np.log((errors**2).mean(axis=0) + 1e-12).mean() + season * np.log(count))

    season = min(range(1, max(min(LONGEST_SEASON, count // 3), 1) + 1), key=criterion)
    own, phase = shapes(season), np.arange(count + periods) % season
    common = own.mean(axis=1, keepdims=True)
    noise = ((relative - own[phase[:count]]) ** 2).sum(axis=0) / max(count - season, 1) * season / count
    apart = max(float(((own - common) ** 2).mean() - noise.mean()), 0)
    shape = common + (own - common) * (apart / (apart + noise + 1e-12) if season > 1 else 1)

    # Noise that grows with the season shows in all customers at once, so it is measured on all.
    errors = relative - shape[phase[:count]]
    spread = np.sqrt((errors**2).sum(axis=0) / max(count - 1, 1))
    standard = errors / np.where(spread > 0, spread, 1)
    swell = np.array([np.mean(standard[start::season] ** 2) for start in range(season)])
    swell = np.sqrt(swell / swell.mean()) if swell.all() else np.ones(season)
    echo = float((standard[1:] * standard[:-1]).sum() / max((standard**2).sum(), 1))
    echo *= abs(echo) > 3 / np.sqrt(history.size) + 2 / count
    mean = shape[phase[count:]] + errors[-1] * echo ** np.arange(1, periods + 1)[:, None]
    return SeasonalForecast((mean * level).clip(min=0), swell[phase[count:], None] * spread * level)
