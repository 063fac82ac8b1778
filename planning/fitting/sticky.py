"""Demand that mostly repeats the last period's: the chain of the `censored` model, with a small chance of any jump."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from stockgym.arrays import Array, Floats, Ints
from stockgym.models.demand import drifting_chain
from stockgym.planning.fitting.demand import Demand, infer
from stockgym.planning.periods import Calendar, Series

LARGEST = 40
"""It is not tried on larger sales."""
BEYOND = -12.0
"""The log-likelihood of sales above the largest demand, which is then taken to be the state."""
STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Sticky(Demand):
    largest: int
    parameters: Floats
    """The log odds of a repeat, the spread, and the log odds that a move is a jump."""

    @property
    def description(self) -> str:
        return f"Markov, repeating with a chance of {self.chain.diagonal().mean():.0%}"

    @cached_property
    def first(self) -> Floats:  # type: ignore[override]
        return np.full(self.largest + 1, 1 / (self.largest + 1))

    @cached_property
    def chain(self) -> Floats:  # type: ignore[override]
        (stays, _, jumps), spread = special.expit(self.parameters), self.parameters[1]
        moves = (1 - jumps) * drifting_chain(self.largest, 0, spread) + jumps * self.first
        return np.asarray(stays * np.eye(self.largest + 1) + (1 - stays) * moves)

    def log_likelihood(self, series: Series) -> Floats:
        counts, demands = series.counts[:, None], np.arange(self.largest + 1)
        possible = np.where(series.sold_out[:, None], demands >= counts, demands == counts)
        return np.where(possible, 0.0, np.where((counts > self.largest) & (demands == self.largest), BEYOND, -np.inf))

    def expected(self, series: Series) -> Floats:
        counts = series.counts[:, None].astype(float)
        return np.asarray(np.maximum(counts, np.arange(self.largest + 1) * series.sold_out[:, None]))

    def tails(self, calendar: Calendar, periods: Ints, units: Ints) -> Floats:
        return np.tile(np.arange(self.largest + 1)[:, None] >= units, (len(periods), 1, 1)).astype(float)


def may_be_sticky(series: Series) -> bool:
    """Whether sales, or the demands that were seen, repeat clearly more often than independent ones would."""

    def repeat(among: Array) -> bool:
        if (pairs := among[1:] & among[:-1]).sum() < 10:
            return False
        by_chance = np.square(np.bincount(series.counts[among]) / among.sum()).sum()
        return bool(np.mean(np.diff(series.counts)[pairs] == 0) > by_chance + 0.15 * (1 - by_chance))

    return bool(series.counts.max() <= LARGEST) and (repeat(series.telling) or repeat(~series.sold_out))


def fit_sticky(series: Series, least: int) -> list[tuple[float, Sticky]]:
    """The best fit for each largest demand from `least` on, with its log-likelihood, while that stays near the best.

    Sell-outs can hide the largest demand. Then ever larger ones fit almost as well, so each pays a small penalty.
    """
    fits = [_maximise(series, least, np.array([1.0, 2.5, -3.0]))]
    for largest in range(least + 1, 2 * least + 4):
        if fits[-1][0] < max(value for value, _ in fits) - 3:
            break
        fits.append(_maximise(series, largest, fits[-1][1].parameters))
    return fits


def _maximise(series: Series, largest: int, start: Floats) -> tuple[float, Sticky]:
    logs = Sticky(largest, start).log_likelihood(series)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        demand = Sticky(largest, parameters)
        found = infer(demand.first, demand.chain, logs)
        changes = [Sticky(largest, parameters + step).chain - demand.chain for step in STEP * np.eye(3)]
        return -found.scores.sum(), -np.tensordot(changes, found.pull) / STEP

    bounds, settings = [(-5, 7), (1, LARGEST), (-6, 4)], {"gtol": 0.05, "ftol": 1e-5, "maxiter": 40}
    best = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
    return -best.fun - 3 * np.log1p(largest), Sticky(largest, best.x)
