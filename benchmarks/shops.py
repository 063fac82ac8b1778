"""Simulated shops, whose true demand is known."""

import numpy as np
import pandas as pd

import stockgym

WEEK = np.array([0.7, 0.8, 0.8, 0.9, 1.2, 1.6, 1.0])


def _wandering(rng, days):
    level = np.empty(days)
    level[0] = rng.normal()
    for day in range(1, days):
        level[day] = 0.95 * level[day - 1] + np.sqrt(1 - 0.95**2) * rng.normal()
    return rng.poisson(12 * np.exp(0.3 * level))


def _markov(rng, days):
    chain, demands = stockgym.scenario("censored").chain, [5]
    for _ in range(days):
        demands.append(rng.choice(len(chain), p=chain[demands[-1]]))
    return np.array(demands[1:])


INSIDE = {
    "Poisson": lambda rng, days: rng.poisson(8, days),
    "negative binomial": lambda rng, days: rng.negative_binomial(4, 0.25, days),
    "rare": lambda rng, days: rng.poisson(0.5, days),
    "hundreds": lambda rng, days: rng.negative_binomial(12, 12 / 312, days),
    "weekdays": lambda rng, days: rng.poisson(15 * np.resize(WEEK, days)),
    "idle days": lambda rng, days: rng.poisson(9, days) * (rng.random(days) > 0.25),
    "uniform": lambda rng, days: rng.integers(4, 21, days),
    "lognormal": lambda rng, days: rng.lognormal(2.5, 0.6, days).round(),
    "wandering": _wandering,
    "Markov": _markov,
}
OUTSIDE = {
    "binomial": lambda rng, days: rng.binomial(20, 0.6, days),
    "triangular": lambda rng, days: rng.triangular(2, 8, 28, days).round(),
    "Weibull": lambda rng, days: (14 * rng.weibull(1.8, days)).round(),
    "skewed left": lambda rng, days: (24 * rng.beta(3, 2, days)).round(),
    "bulk orders": lambda rng, days: rng.poisson(8, days) + rng.poisson(12, days) * (rng.random(days) < 0.05),
    "two humps": lambda rng, days: rng.poisson(np.where(rng.random(days) < 0.4, 16, 7)),
    "baskets": lambda rng, days: rng.poisson(4, days) + 3 * rng.poisson(1.5, days),
    "regimes": lambda rng, days: rng.poisson(np.where((rng.random(days) < 0.05).cumsum() % 2, 14, 8)),
}


def shelves(rng, demand, steady):
    """Levels at which a quarter to a half of the days sell out: the same every day, or varying by up to 30%."""
    wobble, wanted = 1 if steady else rng.uniform(0.7, 1.3, len(demand)), rng.uniform(0.28, 0.47)
    levels = [np.maximum(np.rint(base * wobble), 1) for base in np.linspace(0.5, demand.max(), 400)]
    return min(levels, key=lambda level: abs(np.mean(demand >= level) - wanted)) + 0 * demand


def sales_table(item, demand, levels):
    sales, dates = np.minimum(demand, levels).astype(int), pd.date_range("2024-01-01", periods=len(demand))
    return pd.DataFrame({"date": dates, "item": item, "sales": sales, "closing_stock": (levels - sales).astype(int)})
