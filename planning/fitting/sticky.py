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
FEWEST_PAIRS = 10
"""The pairs of neighbouring periods that it takes to see repeats."""
REPEATS = 0.15
"""The persistence that they must show."""
NEAR = 3
"""How far a fit's log-likelihood may lie below the best one's, for the search to go on."""
STEP = 1e-6
"""The step of a finite difference."""

START = (1.0, 2.5, -3.0)
BOUNDS = ((-5, 7), (1, LARGEST), (-6, 4))


@dataclass(frozen=True, eq=False)
class Sticky(Demand):
    """Markov demand, whose state is the demand itself."""

    largest: int
    """The largest demand."""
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
        stays, _, jumps = special.expit(self.parameters)
        steps = drifting_chain(self.largest, persistence=0, spread=self.parameters[1])
        moves = (1 - jumps) * steps + jumps * self.first
        return np.asarray(stays * np.eye(self.largest + 1) + (1 - stays) * moves)

    def log_likelihood(self, series: Series) -> Floats:
        counts = series.counts[:, None]
        demands = np.arange(self.largest + 1)
        possible = np.where(series.sold_out[:, None], demands >= counts, demands == counts)
        beyond = (counts > self.largest) & (demands == self.largest)
        return np.select([possible, beyond], [0.0, BEYOND], -np.inf)

    def expected(self, series: Series) -> Floats:
        counts = series.counts[:, None].astype(float)
        return np.asarray(np.maximum(counts, np.arange(self.largest + 1) * series.sold_out[:, None]))

    def tails(self, calendar: Calendar, periods: Ints, units: Ints) -> Floats:
        reached = np.arange(self.largest + 1)[:, None] >= units
        return np.tile(reached, (len(periods), 1, 1)).astype(float)


def may_be_sticky(series: Series) -> bool:
    """Whether sales, or the demands that were seen, repeat clearly more often than independent ones would."""

    def repeat(among: Array) -> bool:
        pairs = among[1:] & among[:-1]
        if pairs.sum() < FEWEST_PAIRS:
            return False
        shares = np.bincount(series.counts[among]) / among.sum()
        by_chance = np.square(shares).sum()
        seen = np.mean(np.diff(series.counts)[pairs] == 0)
        return bool(seen > by_chance + REPEATS * (1 - by_chance))

    return bool(series.counts.max() <= LARGEST) and (repeat(series.informative) or repeat(~series.sold_out))


def fit_sticky(series: Series, least: int) -> tuple[list[float], list[Sticky]]:
    """The best fit for each largest demand from `least` on, while its log-likelihood stays near the best.

    Sell-outs can hide the largest demand. Then ever larger ones fit almost as well, so each pays a small penalty.

    Returns:
        The penalised log-likelihoods, and the fits.
    """
    values = []
    fits = []
    start = np.array(START)
    for largest in range(least, 2 * least + 4):
        value, demand = _maximise(series, largest, start)
        values.append(value)
        fits.append(demand)
        if value < max(values) - NEAR:
            break
        start = demand.parameters
    return values, fits


def _maximise(series: Series, largest: int, start: Floats) -> tuple[float, Sticky]:
    logs = Sticky(largest, start).log_likelihood(series)

    def loss(parameters: Floats) -> tuple[float, Floats]:
        demand = Sticky(largest, parameters)
        found = infer(demand.first, demand.chain, logs)
        changes = [Sticky(largest, parameters + step).chain - demand.chain for step in STEP * np.eye(len(start))]
        return -found.scores.sum(), -np.tensordot(changes, found.chain_gradient) / STEP

    options = {"gtol": 0.05, "ftol": 1e-5, "maxiter": 40}
    best = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=BOUNDS, options=options)
    penalty = 3 * np.log1p(largest)
    return -best.fun - penalty, Sticky(largest, best.x)
