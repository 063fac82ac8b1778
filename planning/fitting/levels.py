"""Demand that scatters about a level, which may follow the calendar and some regressors, and may drift.

    level = exp(base + weekday + season + weights @ regressors) * f(swing * z),
    f(x) = exp(x) below 0, and 1 + x above,

where z is a hidden state on a grid, with a standard normal long-run law. With f, a spell of next to no demand does not
imply spells of a hundred times the usual. Without drift, periods are independent.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats, Ints
from stockgym.laws.parametric import LAWS, STEP, TINY, Law, Poisson, Rounded
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.drift import GRID, LONG_RUN, drift_chain
from stockgym.planning.fitting.regressors import Prior, Regressor
from stockgym.planning.periods import WEEK, Calendar, Series

HARMONICS = 2
"""The sine waves that make up a season."""
OUTLIERS = 2e-4
"""Any sale n has at least this chance over n + 1, so that one outlier is not taken for a new level."""
MAX_LOG_LEVEL = 25
LEAST_LOG_CHANCE = -100

# The parameters. Dispersion, swing and rate are logarithms, and idleness is the log odds of a period without demand.
DISPERSION, IDLENESS, SWING, RATE, BASE = range(5)
WEEKDAYS = slice(BASE + 1, BASE + 1 + WEEK)
SEASONS = slice(WEEKDAYS.stop, WEEKDAYS.stop + 2 * HARMONICS)
PEAKS, SHARED, PROMOTIONS, PRICES, TREND, SIZE = range(SEASONS.stop, SEASONS.stop + 6)


class Form(NamedTuple):
    """Which law a demand has, and what its level depends on."""

    law: str = "negative binomial"
    weekdays: bool = False
    seasons: bool = False
    drift: bool = False
    idle: bool = False
    """Zero inflation: some periods have no demand at all, whatever the level."""
    peaks: Regressor | None = None
    shared: Regressor | None = None
    """The season of the shop's other items."""
    promotions: Regressor | None = None
    prices: Regressor | None = None
    trend: Regressor | None = None
    priors: tuple[tuple[int, Prior], ...] = ()
    """For some of the parameters, what the shop's other items say of them."""
    ended: int | None = None
    """The period from which nothing more is wanted."""

    @property
    def regressors(self) -> dict[int, Regressor]:
        """Those that the form has, by the parameter that is their weight."""
        every = {
            PEAKS: self.peaks,
            SHARED: self.shared,
            PROMOTIONS: self.promotions,
            PRICES: self.prices,
            TREND: self.trend,
        }
        return {parameter: regressor for parameter, regressor in every.items() if regressor is not None}

    @property
    def repeats(self) -> bool:
        """Whether the level is the same after each `cycle`, but for its drift."""
        return not (self.seasons or self.regressors or self.ended is not None)

    @property
    def is_rounded(self) -> bool:
        """Whether the law is a continuous one, rounded."""
        return issubclass(LAWS[self.law], Rounded)

    @property
    def cycle(self) -> int:
        """After how many periods the level repeats, if it does."""
        return WEEK if self.weekdays else 1

    @property
    def free(self) -> Array:
        """[parameter]: whether the form uses it."""
        free = np.ones(SIZE, bool)
        free[DISPERSION] = self.law != "Poisson"
        free[IDLENESS] = self.idle
        free[SWING] = free[RATE] = self.drift
        free[WEEKDAYS] = self.weekdays
        free[SEASONS] = self.seasons
        free[PEAKS:] = False
        free[list(self.regressors)] = True
        return free

    def design(self, calendar: Calendar, periods: Ints) -> Floats:
        """[period, parameter]: the design matrix of the log level."""
        design = np.zeros((len(periods), SIZE))
        design[:, BASE] = 1
        if self.weekdays:
            design[:, WEEKDAYS] = (calendar.weekdays(periods)[:, None] == np.arange(WEEK)) - 1 / WEEK
        if self.seasons:
            angles = 2 * np.pi / calendar.per_year * periods[:, None] * np.arange(1, HARMONICS + 1)
            design[:, SEASONS] = np.hstack([np.sin(angles), np.cos(angles)])
        for parameter, regressor in self.regressors.items():
            design[:, parameter] = regressor(periods)
        return design


@dataclass(frozen=True, eq=False)
class Levels(Demand):
    """A form of demand, with values for its parameters."""

    form: Form
    parameters: Floats = field(repr=False)
    corrections: Regressor | None = field(default=None, repr=False)
    """What is added to the log level of the coming periods."""

    @property
    def description(self) -> str:
        extras = {
            "by weekday": self.form.weekdays,
            "by season": self.form.seasons,
            "with yearly peaks": self.form.peaks is not None,
            "by the shop's season": self.form.shared is not None,
            "by promotion": self.form.promotions is not None,
            "by price": self.form.prices is not None,
            "with a damped trend": self.form.trend is not None,
            "with a drifting level": self.form.drift,
            "with idle periods": self.form.idle,
            "and now at an end": self.form.ended is not None,
        }
        return ", ".join([self.form.law, *(text for text, used in extras.items() if used)])

    @property
    def is_steady(self) -> bool:
        return self.form.repeats and not (self.form.drift or self.form.weekdays)

    @property
    def extrapolates(self) -> bool:
        return self.form.trend is not None

    @property
    def as_fitted(self) -> "Levels":
        return Levels(self.form._replace(ended=None), self.parameters)

    @cached_property
    def first(self) -> Floats:  # type: ignore[override]
        return LONG_RUN if self.form.drift else np.ones(1)

    @cached_property
    def chain(self) -> Floats:  # type: ignore[override]
        return drift_chain(self.parameters[RATE]) if self.form.drift else np.ones((1, 1))

    @property
    def law(self) -> Law:
        """The law of demand in a period that is not idle."""
        return LAWS[self.form.law](self.parameters[DISPERSION])

    @property
    def busy(self) -> float:
        """The chance that a period is not idle."""
        return float(special.expit(-self.parameters[IDLENESS])) if self.form.idle else 1.0

    @property
    def offsets(self) -> Floats:
        """[state]: what the drift adds to the log level."""
        swings = np.exp(self.parameters[SWING]) * GRID if self.form.drift else np.zeros(1)
        return np.where(swings < 0, swings, np.log1p(abs(swings)))

    def levels(self, design: Floats) -> Floats:
        """[row, state]: the level, for each row of a design matrix."""
        logs = (design @ self.parameters)[:, None] + self.offsets
        return np.asarray(np.exp(logs.clip(-MAX_LOG_LEVEL, MAX_LOG_LEVEL)))

    def log_likelihood(self, series: Series) -> Floats:
        levels = self.levels(self.form.design(series.calendar, series.periods))
        return zero_inflated(CensoredChances(self.law, series, levels).logs, series, self.busy)

    def expected(self, series: Series) -> Floats:
        sold_out = series.sold_out
        units = series.counts[sold_out, None]
        least = units.clip(min=1)
        levels = self.levels(self.form.design(series.calendar, series.periods[sold_out]))
        chance = np.where(units > 0, np.maximum(self.law.tail(least, levels), TINY), 1 / self.busy)

        means = np.repeat(series.counts[:, None].astype(float), len(self.first), axis=1)
        means[sold_out] = np.maximum(self.law.partial_expectation(least, levels) / chance, units)
        return means

    def tails(self, calendar: Calendar, periods: Ints, units: Ints) -> Floats:
        phases = periods % self.form.cycle if self.form.repeats and self.corrections is None else periods
        distinct, place = np.unique(phases, return_inverse=True)
        levels = self.levels(self.form.design(calendar, distinct))
        if self.corrections is not None:
            levels = levels * np.exp(self.corrections(distinct))[:, None]
        tails = self.busy * self.law.tail(units, levels[..., None])[place]
        if self.form.ended is not None:
            tails[periods >= self.form.ended] = 0
        return tails

    def moved(self, change: Floats) -> Self:
        """The same form, with `change` added to the parameters."""
        return replace(self, parameters=self.parameters + change)


class CensoredChances:
    """By [period, state]: the chance of each period's sales, or of at least those if it sold out, at some levels."""

    def __init__(self, law: Law, series: Series, levels: Floats) -> None:
        self.law = law
        self.levels = levels
        self.counts = series.counts[:, None]
        self.censored = np.flatnonzero(series.sold_out & (series.counts > 0))
        self.log_pmf = law.log_pmf(self.counts, levels)

        chances = np.exp(self.log_pmf.clip(min=LEAST_LOG_CHANCE))
        if len(self.censored):
            self.tails = law.tail(self.counts[self.censored], levels[self.censored])
            chances[self.censored] = self.tails
        informative = series.informative[:, None]
        self.with_outliers = chances + OUTLIERS / (self.counts + 1)
        self.shares = informative * chances / self.with_outliers
        """The chance that the period tells something, and is no outlier."""
        self.logs: Floats = informative * np.log(self.with_outliers)

    def slopes(self) -> tuple[Floats, Floats]:
        """The derivatives of `logs` by the log of the level, and by the dispersion."""
        law = self.law
        by_level, by_dispersion = (self.shares * slope for slope in law.slopes(self.counts, self.levels, self.log_pmf))
        if len(self.censored):
            counts = self.counts[self.censored]
            levels = self.levels[self.censored]
            scale = STEP * self.with_outliers[self.censored]
            by_level[self.censored] = (law.tail(counts, levels * np.exp(STEP)) - self.tails) / scale
            if not isinstance(law, Poisson):
                wider = type(law)(law.dispersion + STEP)
                by_dispersion[self.censored] = (wider.tail(counts, levels) - self.tails) / scale
        return by_level, by_dispersion


def zero_inflated(logs: Floats, series: Series, busy: float) -> Floats:
    """[period, state]: the log-likelihood, if `logs` holds only with chance `busy`, and else there is no demand."""
    if busy == 1:
        return logs
    return np.where(series.counts[:, None] > 0, logs + np.log(busy), np.log(1 - busy + busy * np.exp(logs)))
