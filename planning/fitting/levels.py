"""Demand that scatters about a level, which may follow the weekday and the season, and may drift.

    level = exp(base + weekday + season + peak) * f(swing * z),    f(x) = exp(x) below 0, and 1 + x above,

where z is a hidden state on a grid, with a standard normal long-run law. With f, a spell of next to no demand does not
imply spells of a hundred times the usual. Without drift, periods are independent.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats, Ints
from stockgym.laws.parametric import LAWS, TINY, Law, Rounded
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.drift import GRID, LONG_RUN, drift_chain
from stockgym.planning.fitting.peaks import YearlyPeaks
from stockgym.planning.periods import WEEK, Calendar, Series

HARMONICS = 2
"""The sine waves that make up a season."""
OUTLIERS = 2e-4
"""Any sale n has at least this chance over n + 1, so that one outlier is not taken for a new level."""
MAX_LOG_LEVEL = 25

# The parameters. Dispersion, swing and rate are logarithms, and idleness is the log odds of a period without demand.
DISPERSION, IDLENESS, SWING, RATE, BASE = range(5)
WEEKDAYS = slice(BASE + 1, BASE + 1 + WEEK)
SEASONS = slice(WEEKDAYS.stop, WEEKDAYS.stop + 2 * HARMONICS)
PEAKS = SEASONS.stop
SIZE = PEAKS + 1


class Form(NamedTuple):
    """Which law a demand has, and what its level depends on."""

    law: str = "negative binomial"
    weekdays: bool = False
    seasons: bool = False
    drift: bool = False
    idle: bool = False
    """Zero inflation: some periods have no demand at all, whatever the level."""
    peaks: YearlyPeaks | None = None

    @property
    def is_yearly(self) -> bool:
        """Whether the level depends on the time of year."""
        return self.seasons or self.peaks is not None

    @property
    def is_rounded(self) -> bool:
        """Whether the law is a continuous one, rounded."""
        return issubclass(LAWS[self.law], Rounded)

    @property
    def cycle(self) -> int:
        """After how many periods the level repeats, if it is not yearly."""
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
        free[PEAKS] = self.peaks is not None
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
        if self.peaks is not None:
            design[:, PEAKS] = self.peaks(calendar, periods)
        return design


@dataclass(frozen=True, eq=False)
class Levels(Demand):
    """A form of demand, with values for its parameters."""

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

    @property
    def is_steady(self) -> bool:
        return not (self.form.drift or self.form.weekdays or self.form.is_yearly)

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
        return zero_inflated(censored_log_likelihood(self.law, series, levels), series, self.busy)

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
        phases = periods if self.form.is_yearly else periods % self.form.cycle
        distinct, place = np.unique(phases, return_inverse=True)
        levels = self.levels(self.form.design(calendar, distinct))
        return self.busy * self.law.tail(units, levels[..., None])[place]

    def moved(self, change: Floats) -> Self:
        """The same form, with `change` added to the parameters."""
        return replace(self, parameters=self.parameters + change)


def censored_log_likelihood(law: Law, series: Series, levels: Floats) -> Floats:
    """[period, state]: the log chance of each period's sales, or of at least those if it sold out, at these levels."""
    counts = series.counts[:, None]
    logs = law.log_pmf(counts, levels)
    censored = series.sold_out & (series.counts > 0)
    if censored.any():
        with np.errstate(divide="ignore"):
            logs[censored] = np.log(law.tail(counts[censored], levels[censored]))
    logs = np.logaddexp(logs, np.log(OUTLIERS / (counts + 1)))
    logs[series.sold_out & ~censored] = 0
    return logs


def zero_inflated(logs: Floats, series: Series, busy: float) -> Floats:
    """[period, state]: the log-likelihood, if `logs` holds only with chance `busy`, and else there is no demand."""
    if busy == 1:
        return logs
    return np.where(series.counts[:, None] > 0, logs + np.log(busy), np.log(1 - busy + busy * np.exp(logs)))
