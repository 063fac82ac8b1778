"""Demand that scatters about a level, which may follow the weekday and the season, and may drift.

    level = exp(base + weekday + season + peak) * f(swing * z),    f(x) = exp(x) below 0, and 1 + x above,

where z is a hidden state on a grid, with a standard normal long-run law. With f, a spell of next to no demand does not
imply spells of a hundred times the usual. Without drift, periods are independent.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from stockgym.arrays import Array, Floats, Ints
from stockgym.laws.parametric import LAWS, TINY, Law, Rounded
from stockgym.planning.fitting.demand import Demand, infer
from stockgym.planning.fitting.peaks import Echo
from stockgym.planning.periods import Calendar, Series

GRID = np.linspace(-3, 3, 17)
HARMONICS = 2
JUMPS = 0.05
"""Beside its small steps, z starts afresh at this share of its rate."""
FREAKS = 2e-4
"""Any sale n has at least this chance over n + 1, so that one freak is not taken for a new level."""
STEP = 1e-5
"""Of a finite difference."""

# The parameters. Dispersion, swing and rate are logarithms, and idleness is the log odds of a period without demand.
DISPERSION, IDLENESS, SWING, RATE, BASE = range(5)
WEEKDAYS, SEASONS = slice(5, 12), slice(12, 12 + 2 * HARMONICS)
PEAKS = SEASONS.stop
SIZE = PEAKS + 1


class Form(NamedTuple):
    law: str = "negative binomial"
    weekdays: bool = False
    seasons: bool = False
    drift: bool = False
    idle: bool = False
    """Some periods have no demand at all, whatever the level."""
    peaks: Echo | None = None

    @property
    def is_yearly(self) -> bool:
        return self.seasons or self.peaks is not None

    @property
    def free(self) -> Array:
        """Which parameters it uses."""
        own = [self.law != "Poisson", self.idle, self.drift, self.drift, True]
        return np.array(own + [self.weekdays] * 7 + [self.seasons] * 2 * HARMONICS + [self.peaks is not None])


@dataclass(frozen=True, eq=False)
class Levels(Demand):
    form: Form
    parameters: Floats = field(repr=False)

    @property
    def description(self) -> str:
        extras = {
            "by weekday": self.form.weekdays,
            "by season": self.form.seasons,
            "with yearly peaks": self.form.peaks is not None,
            "with a drifting level": self.form.drift,
            "with idle periods": self.form.idle,
        }
        return ", ".join([self.form.law, *(text for text, used in extras.items() if used)])

    @cached_property
    def first(self) -> Floats:  # type: ignore[override]
        return _LONG_RUN if self.form.drift else np.ones(1)

    @cached_property
    def chain(self) -> Floats:  # type: ignore[override]
        return _drift(self.parameters[RATE]) if self.form.drift else np.ones((1, 1))

    @property
    def law(self) -> Law:
        return LAWS[self.form.law](self.parameters[DISPERSION])

    @property
    def busy(self) -> float:
        return float(special.expit(-self.parameters[IDLENESS])) if self.form.idle else 1.0

    @property
    def offsets(self) -> Floats:
        """[state]: what the drift adds to the log level."""
        swings = np.exp(self.parameters[SWING]) * GRID if self.form.drift else np.zeros(1)
        return np.where(swings < 0, swings, np.log1p(abs(swings)))

    def levels(self, design: Floats) -> Floats:
        """[row, state]"""
        return np.asarray(np.exp(((design @ self.parameters)[:, None] + self.offsets).clip(-25, 25)))

    def log_likelihood(self, series: Series) -> Floats:
        levels = self.levels(_design(self.form, series.calendar, series.periods))
        return _with_idleness(_logs(self.law, series.counts, series.sold_out, levels), series, self.busy)

    def expected(self, series: Series) -> Floats:
        means = np.repeat(series.counts[:, None].astype(float), len(self.first), axis=1)
        units = series.counts[series.sold_out, None]
        levels, least = self.levels(_design(self.form, series.calendar, series.periods[series.sold_out])), units.clip(1)
        chance = np.where(units > 0, np.maximum(self.law.tail(least, levels), TINY), 1 / self.busy)
        means[series.sold_out] = np.maximum(self.law.tail_sum(least, levels) / chance, units)
        return means

    def tails(self, calendar: Calendar, periods: Ints, units: Ints) -> Floats:
        # Without seasons, periods repeat.
        kinds = periods if self.form.is_yearly else periods % (7 if self.form.weekdays else 1)
        kinds, place = np.unique(kinds, return_inverse=True)
        return self.busy * self.law.tail(units, self.levels(_design(self.form, calendar, kinds))[..., None])[place]

    def moved(self, change: Floats) -> Self:
        return replace(self, parameters=self.parameters + change)


class Likelihood:
    """A form's log-likelihood on a series, less a weak penalty that keeps it finite when nearly all sold out."""

    def __init__(self, form: Form, series: Series) -> None:
        self.form, self.free = form, form.free
        # Periods that look alike are worked out once.
        kinds = np.arange(len(series)) if form.is_yearly else series.periods % (7 if form.weekdays else 1)
        keys = (series.counts * 2 + series.sold_out) * (len(series) + 7) + kinds * series.telling
        _, some, self.place, self.weights = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        self.rows = replace(series, counts=series.counts[some], sold_out=series.sold_out[some])
        self.design = _design(form, series.calendar, series.periods[some])

        told = series.counts[series.telling]
        mean = (told.sum() + 0.5) / max(len(told), 1)
        spread = max(
            told.var() if len(told) else 0, mean * np.mean(series.sold_out[series.telling] if len(told) else 1)
        )
        dispersion = (
            max(spread, 0.1) / mean if issubclass(LAWS[form.law], Rounded) else max(spread - mean, 0.2 * mean) / mean**2
        )
        self.centre, self.leeway = np.zeros(SIZE), np.full(SIZE, 0.5)
        self.centre[: BASE + 1] = np.log(dispersion), -2, -1, -3, np.log(mean)
        self.centre[PEAKS], self.leeway[: BASE + 1] = 1, (2, 2, 1, 2, 1)
        # About each parameter's standard error, so that the optimiser's first steps are of the right length.
        told_by_one = min(mean**2 / max(spread, 0.1), 1000)
        information = len(told) * np.array(
            [
                0.2,
                0.03,
                0.03,
                0.01,
                told_by_one,
                *[told_by_one / 7] * 7,
                *[told_by_one / 2] * 2 * HARMONICS,
                told_by_one * self.design[:, PEAKS].var(),
            ]
        )
        information[BASE] /= 10 if form.drift else 1
        self.scale = (information + self.leeway**-2) ** -0.5

    def __call__(self, demand: Levels) -> tuple[float, Floats]:
        """With its gradient: each state's own slopes, weighted by the chance of that state (Fisher's identity)."""
        rows, law, levels = self.rows, demand.law, demand.levels(self.design)
        plain = _logs(law, rows.counts, rows.sold_out, levels)
        logs, gradient = _with_idleness(plain, rows, demand.busy), np.zeros(SIZE)
        if self.form.drift:
            found = infer(demand.first, demand.chain, logs[self.place])
            cells = (self.place[:, None] * len(GRID) + np.arange(len(GRID))).ravel()
            value, weights = found.scores.sum(), np.bincount(cells, found.hindsight.ravel()).reshape(logs.shape)
            gradient[RATE] = np.vdot(found.pull, _drift(demand.parameters[RATE] + STEP) - demand.chain) / STEP
        else:
            value, weights = self.weights @ logs[:, 0], self.weights[:, None].astype(float)
        if self.form.idle:
            weights = weights * demand.busy * np.exp(plain - logs)
            gradient[IDLENESS] = demand.busy * self.weights.sum() - weights.sum()
        slopes = weights * (_logs(law, rows.counts, rows.sold_out, levels * np.exp(STEP)) - plain) / STEP
        gradient += slopes.sum(axis=1) @ self.design
        gradient[SWING] = slopes.sum(axis=0) @ np.where((offsets := demand.offsets) < 0, offsets, -np.expm1(-offsets))
        if self.free[DISPERSION]:
            wider = _logs(type(law)(law.dispersion + STEP), rows.counts, rows.sold_out, levels)
            gradient[DISPERSION] = np.vdot(weights, wider - plain) / STEP
        distance = self.free * (demand.parameters - self.centre) / self.leeway
        return float(value - distance @ distance / 2), self.free * (gradient - distance / self.leeway)

    def maximise(self, near: Levels | None = None) -> Levels:
        """`near` is another form's fit, to start from."""
        start, free, scale = self.centre.copy(), self.free, self.scale[self.free]
        if near is not None:
            shared = near.form.free & free
            start[shared] = near.parameters[shared]
            if near.form.law != self.form.law and issubclass(LAWS[self.form.law], Rounded):
                start[DISPERSION] = np.log(near.law.variance(level := np.exp(start[BASE])) / level)
        limits = self.centre[:, None] + 6 * self.leeway[:, None] * [-1, 1]
        limits[SWING, 1], limits[RATE, 1] = 1.2, 0
        if self.form.drift:
            limits[BASE, 1] = self.centre[BASE] + 1.2
        starts = (
            [start, self._with_wide_swings(start)] if self.form.drift and not (near and near.form.drift) else [start]
        )
        start = max(
            (own.clip(*limits.T) for own in starts),
            key=lambda own: self(Levels(self.form, own))[0] if starts[1:] else 0,
        )

        def at(steps: Floats) -> Levels:
            parameters = start.copy()
            parameters[free] += scale * steps
            return Levels(self.form, parameters)

        def loss(steps: Floats) -> tuple[float, Floats]:
            value, gradient = self(at(steps))
            return -value, -gradient[free] * scale

        bounds = optimize.Bounds(*(limits - start[:, None])[free].T / scale)
        settings = {"gtol": 0.05, "maxiter": 60}
        return at(optimize.minimize(loss, 0 * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=settings).x)

    def _with_wide_swings(self, parameters: Floats) -> Floats:
        """A start at which the drift explains the scatter, and not the dispersion. Each can be a local optimum."""
        logs = np.log(self.rows.counts[self.place][self.rows.telling[self.place]] + 0.5)
        wide = parameters.copy()
        if len(logs) > 1:
            wide[SWING], wide[DISPERSION] = (
                np.log(logs.std() * 0.7 + 0.01),
                np.log(np.median(np.diff(logs) ** 2) + 0.01),
            )
        return wide

    def variance_of(self, fitted: Levels, series: Series, periods: Array) -> float:
        """What doubt about the parameters adds to the variance of the mean demand in those periods."""
        steps = np.diag(0.01 * self.scale)[self.free]
        gradient, mean = self(fitted)[1], fitted.filled(series)[periods].mean()
        curvature = np.array([steps @ (gradient - self(fitted.moved(step))[1]) for step in steps])
        slopes = np.array([fitted.moved(step).filled(series)[periods].mean() - mean for step in steps])
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        least = ((steps / self.leeway) ** 2).sum(axis=1) @ axes**2  # the penalty's own
        return float(((slopes @ axes) ** 2 / np.maximum(sizes, least)).sum())


def _design(form: Form, calendar: Calendar, periods: Ints) -> Floats:
    """[period, parameter]: what each adds to the log level."""
    design = np.zeros((len(periods), SIZE))
    design[:, BASE] = 1
    if form.weekdays:
        design[:, WEEKDAYS] = (calendar.weekdays(periods)[:, None] == np.arange(7)) - 1 / 7
    if form.seasons:
        angles = 2 * np.pi / calendar.per_year * periods[:, None] * np.arange(1, HARMONICS + 1)
        design[:, SEASONS] = np.hstack([np.sin(angles), np.cos(angles)])
    if form.peaks is not None:
        design[:, PEAKS] = form.peaks(calendar, periods)
    return design


def _logs(law: Law, counts: Ints, sold_out: Array, levels: Floats) -> Floats:
    logs = law.log_chance(counts[:, None], levels)
    if (cut := sold_out & (counts > 0)).any():
        with np.errstate(divide="ignore"):
            logs[cut] = np.log(law.tail(counts[cut, None], levels[cut]))
    logs = np.logaddexp(logs, np.log(FREAKS / (counts[:, None] + 1)))
    logs[sold_out & ~cut] = 0
    return logs


def _with_idleness(logs: Floats, series: Series, busy: float) -> Floats:
    if busy == 1:
        return logs
    return np.where(series.counts[:, None] > 0, logs + np.log(busy), np.log(1 - busy + busy * np.exp(logs)))


def _drift_modes() -> tuple[Floats, Floats, Floats]:
    """The long-run law, and the eigenvalues and vectors of a reversible walk that forgets at a rate of about 1."""
    roots = np.sqrt(long_run := special.softmax(-(GRID**2) / 2))
    neighbours = (np.eye(len(GRID), k=1) + np.eye(len(GRID), k=-1)) / (GRID[1] - GRID[0]) ** 2
    speeds, modes = np.linalg.eigh(neighbours - np.diag(neighbours @ roots / roots))
    return long_run, np.minimum(speeds, 0), modes


_LONG_RUN, _SPEEDS, _MODES = _drift_modes()
_LEFT, _RIGHT = _MODES / np.sqrt(_LONG_RUN)[:, None], _MODES.T * np.sqrt(_LONG_RUN)


def _drift(log_rate: float) -> Floats:
    afresh = -np.expm1(-JUMPS * (rate := np.exp(log_rate)))
    return np.asarray((1 - afresh) * (_LEFT * np.exp(rate * _SPEEDS) @ _RIGHT).clip(min=0) + afresh * _LONG_RUN)
