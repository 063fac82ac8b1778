"""Fitting the parameters of a form of `Levels` by penalised maximum likelihood."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from stockgym.arrays import Array, Floats
from stockgym.laws.parametric import STEP
from stockgym.planning.fitting.demand import infer
from stockgym.planning.fitting.drift import GRID, drift_chain
from stockgym.planning.fitting.levels import (
    BASE,
    DISPERSION,
    IDLENESS,
    MAX_LOG_LEVEL,
    PEAKS,
    PRICES,
    PROMOTIONS,
    RATE,
    SEASONS,
    SHARED,
    SIZE,
    SWING,
    TREND,
    WEEKDAYS,
    CensoredChances,
    Form,
    Levels,
    zero_inflated,
)
from stockgym.planning.periods import WEEK, Series

REACH = 6
"""How many of the prior's deviations a parameter may lie from the prior's mean."""
NEWTON_STEPS = 8
MAX_LOG_SWING = 1.2
MAX_LOG_RATE = 0
MAX_BASE_RISE = 1.2
"""How far above the log of mean sales the base of a drifting level may lie."""


class Likelihood:
    """A form's log-likelihood on a series, with a weak normal prior that keeps it finite when nearly all sold out."""

    def __init__(self, form: Form, series: Series) -> None:
        self.form = form
        self.free = form.free

        # Periods that look alike are worked out once, as one of the `rows`.
        phases = series.periods % form.cycle if form.repeats else np.arange(len(series))
        outcomes = series.counts * 2 + series.sold_out
        keys = outcomes * (len(series) + WEEK) + phases * series.informative
        _, distinct, self.row_of, self.repeats = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        self.rows = replace(series, counts=series.counts[distinct], sold_out=series.sold_out[distinct])
        self.design = form.design(series.calendar, series.periods[distinct])

        mean, variance = _rough_moments(series, form.idle)
        self.prior_mean, self.prior_deviation = _prior(form, mean, variance, _log_odds_of_zero(series))
        information = self._rough_information(int(series.informative.sum()), mean, variance)
        self.scale = (information + self.prior_deviation**-2) ** -0.5
        """[parameter]: about its standard error, so that the optimiser's first steps are of the right length."""

    def __call__(self, demand: Levels) -> tuple[float, Floats]:
        """The penalised log-likelihood, and its gradient.

        The gradient is the sum of each state's own slopes, weighted by the chance of that state (Fisher's identity).
        """
        chances = CensoredChances(demand.law, self.rows, demand.levels(self.design))
        busy_logs = chances.logs
        logs = zero_inflated(busy_logs, self.rows, demand.busy)
        gradient = np.zeros(SIZE)

        # The weights, [row, state], are the expected numbers of periods.
        if self.form.drift:
            found = infer(demand.first, demand.chain, logs[self.row_of])
            value = found.scores.sum()
            cells = self.row_of[:, None] * len(GRID) + np.arange(len(GRID))
            weights = np.bincount(cells.ravel(), found.smoothed.ravel()).reshape(logs.shape)
            faster = drift_chain(demand.parameters[RATE] + STEP)
            gradient[RATE] = np.vdot(found.chain_gradient, faster - demand.chain) / STEP
        else:
            value = self.repeats @ logs[:, 0]
            weights = self.repeats[:, None].astype(float)
        if self.form.idle:
            weights = weights * demand.busy * np.exp(busy_logs - logs)
            gradient[IDLENESS] = demand.busy * self.repeats.sum() - weights.sum()

        by_level, by_dispersion = chances.slopes()
        slopes = weights * by_level
        gradient += slopes.sum(axis=1) @ self.design
        offsets = demand.offsets
        offset_slopes = np.where(offsets < 0, offsets, -np.expm1(-offsets))
        gradient[SWING] = slopes.sum(axis=0) @ offset_slopes
        gradient[DISPERSION] = np.vdot(weights, by_dispersion)

        distance = self.free * (demand.parameters - self.prior_mean) / self.prior_deviation
        return float(value - distance @ distance / 2), self.free * (gradient - distance / self.prior_deviation)

    def maximise(self, near: Levels | None = None) -> Levels:
        """The best fit, by L-BFGS-B. `near` is a fit to start from, which may be of another form."""
        lowest, highest = self._limits()
        start = self._start(near, lowest, highest)
        free = self.free
        scale = self.scale[free]

        def demand_at(steps: Floats) -> Levels:
            parameters = start.copy()
            parameters[free] += scale * steps
            return Levels(self.form, parameters)

        def loss(steps: Floats) -> tuple[float, Floats]:
            value, gradient = self(demand_at(steps))
            return -value, -gradient[free] * scale

        bounds = optimize.Bounds((lowest - start)[free] / scale, (highest - start)[free] / scale)
        options = {"gtol": 0.05, "maxiter": 60}
        best = optimize.minimize(
            loss, np.zeros(len(scale)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return demand_at(best.x)

    def variance_of(self, fitted: Levels, series: Series, periods: Array) -> float:
        """What doubt about the parameters adds to the variance of the mean demand in `periods`: the delta method."""

        def mean_demand(demand: Levels) -> float:
            return float(demand.filled(series)[periods].mean())

        steps = np.diag(0.01 * self.scale)[self.free]
        _, gradient = self(fitted)
        mean = mean_demand(fitted)
        neighbours = [fitted.moved(step) for step in steps]
        information = np.array([steps @ (gradient - self(neighbour)[1]) for neighbour in neighbours])
        slopes = np.array([mean_demand(neighbour) - mean for neighbour in neighbours])

        curvatures, axes = np.linalg.eigh((information + information.T) / 2)
        prior_curvatures = ((steps / self.prior_deviation) ** 2).sum(axis=1) @ axes**2
        return float(((slopes @ axes) ** 2 / np.maximum(curvatures, prior_curvatures)).sum())

    def _rough_information(self, periods: int, mean: float, variance: float) -> Floats:
        """[parameter]: about the Fisher information in that many periods."""
        about_level = min(mean**2 / max(variance, 0.1), 1000)
        per_period = np.empty(SIZE)
        per_period[DISPERSION] = 0.2
        per_period[IDLENESS] = 0.03
        per_period[SWING] = 0.03
        per_period[RATE] = 0.01
        per_period[BASE] = about_level
        per_period[WEEKDAYS] = about_level / WEEK
        per_period[SEASONS] = about_level / 2
        per_period[PEAKS:] = about_level * self.design[:, PEAKS:].var(axis=0)
        information = periods * per_period
        if self.form.drift:
            information[BASE] /= 10
        return information

    def _limits(self) -> tuple[Floats, Floats]:
        lowest = self.prior_mean - REACH * self.prior_deviation
        highest = self.prior_mean + REACH * self.prior_deviation
        highest[SWING] = MAX_LOG_SWING
        highest[RATE] = MAX_LOG_RATE
        if self.form.drift:
            highest[BASE] = self.prior_mean[BASE] + MAX_BASE_RISE
        return lowest, highest

    def _start(self, near: Levels | None, lowest: Floats, highest: Floats) -> Floats:
        """The parameters to start from: those of `near` where it has them, and otherwise the prior's mean."""
        start = self.prior_mean.copy()
        if near is None and (self.form.promotions or self.form.prices):
            start = self._by_poisson_regression(start)
        if near is not None:
            shared = near.form.free & self.free
            start[shared] = near.parameters[shared]
            if near.form.law != self.form.law and self.form.is_rounded:
                level = np.exp(start[BASE])
                start[DISPERSION] = np.log(near.law.variance(level) / level)
        if self.form.idle and not (near and near.form.idle):
            start = self._with_zeros_idle(start)

        drift_is_new = self.form.drift and not (near and near.form.drift)
        if not drift_is_new:
            return start.clip(lowest, highest)
        starts = [start.clip(lowest, highest), self._with_wide_swings(start).clip(lowest, highest)]
        return max(starts, key=lambda parameters: self(Levels(self.form, parameters))[0])

    def _by_poisson_regression(self, parameters: Floats) -> Floats:
        """A start near the effects of offers, by Newton's method. From further off, their sales look like outliers."""
        weights = self.repeats * self.rows.informative
        precision = np.diag(self.prior_deviation**-2.0)
        found = parameters.copy()
        for _ in range(NEWTON_STEPS):
            means = np.exp((self.design @ found).clip(max=MAX_LOG_LEVEL))
            slope = (weights * (self.rows.counts - means)) @ self.design - precision @ (found - parameters)
            information = (self.design.T * weights * means) @ self.design + precision
            found += np.linalg.solve(information, slope).clip(-1, 1)
        return found

    def _with_zeros_idle(self, parameters: Floats) -> Floats:
        """The better start: the given one, or one with every zero idle, from which rare large sales are no outliers."""
        idle = parameters.copy()
        idle[[IDLENESS, BASE, DISPERSION]] = self.prior_mean[[IDLENESS, BASE, DISPERSION]]
        return max([parameters, idle], key=lambda start: self(Levels(self.form, start))[0])

    def _with_wide_swings(self, parameters: Floats) -> Floats:
        """A start at which the drift explains the scatter, and not the dispersion. Each can be a local optimum."""
        counts = self.rows.counts[self.row_of]
        informative = self.rows.informative[self.row_of]
        logs = np.log(counts[informative] + 0.5)
        wide = parameters.copy()
        if len(logs) > 1:
            wide[SWING] = np.log(logs.std() * 0.7 + 0.01)
            wide[DISPERSION] = np.log(np.median(np.diff(logs) ** 2) + 0.01)
        return wide


def _rough_moments(series: Series, idle: bool) -> tuple[float, float]:
    """The mean and the variance of sales, outside any idle periods. Sell-outs set a floor under the variance."""
    counts = series.counts[series.counts > 0 if idle else series.informative]
    mean = (counts.sum() + 0.5) / max(len(counts), 1)
    if not len(counts):
        return mean, mean
    sold_out_share = series.sold_out[series.informative].mean()
    return mean, max(counts.var(), mean * sold_out_share)


def _log_odds_of_zero(series: Series) -> float:
    """The log of the odds that a period with something on the shelf sells nothing."""
    counts = series.counts[series.informative]
    return float(np.log(((counts == 0).sum() + 0.5) / ((counts > 0).sum() + 0.5)))


def _prior(form: Form, mean: float, variance: float, idleness: float) -> tuple[Floats, Floats]:
    """[parameter]: the mean and the standard deviation of its normal prior."""
    extra_variance = max(variance - mean, 0.2 * mean)
    dispersion = max(variance, 0.1) / mean if form.is_rounded else extra_variance / mean**2
    prior = np.empty((SIZE, 2))
    prior[DISPERSION] = np.log(dispersion), 2
    prior[IDLENESS] = idleness, 2
    prior[SWING] = -1, 1
    prior[RATE] = -3, 2
    prior[BASE] = np.log(mean), 1
    prior[WEEKDAYS] = 0, 0.5
    prior[SEASONS] = 0, 0.5
    prior[PEAKS] = 1, 0.5
    prior[SHARED] = 1, 0.4
    prior[PROMOTIONS] = 0, 1.5
    prior[PRICES] = 0, 1.5
    prior[TREND] = 1, 0.5
    for parameter, pooled in form.priors:
        prior[parameter] = pooled
    means, deviations = prior.T
    return means, deviations
