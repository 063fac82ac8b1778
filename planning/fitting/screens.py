"""Quick tests on a fit's forecast errors, which say what changes to its form are worth the cost of cross-validation.

They are lenient: a change that passes must still win. Sell-outs hide the errors, so with many of them all changes pass.
"""

from functools import cached_property

import numpy as np
from scipy import ndimage

from stockgym.arrays import Floats
from stockgym.planning.fitting.levels import Levels
from stockgym.planning.periods import Series

MOST_SOLD_OUT = 0.05
"""The share of the informative periods that may be censored."""
LEAST_Z = 2.0
"""The standard errors by which a test must fail."""
LEAST_Z_BESIDE_SHARED = 4.0
"""The same, for a yearly pattern of an item's own beside the shop's. Among hundreds of items, some show one by luck."""
WAVE_YEARS = 0.15
"""The span over which last year's sales are averaged, to show a wave."""


class Screen:
    """The tests of one fit."""

    def __init__(self, demand: Levels, series: Series) -> None:
        self.demand = demand
        self.series = series
        self.seen = ~series.sold_out
        self.is_blind = (series.sold_out & series.informative).sum() > MOST_SOLD_OUT * series.informative.sum()
        self.levels = demand.levels(demand.form.design(series.calendar, series.periods))
        """[period, state]"""
        self.predicted = np.vstack([demand.first, demand.infer(series).beliefs[:-1] @ demand.chain])
        """[period, state]: the belief, given the periods before."""
        self.means = (self.predicted * self.levels).sum(axis=1)

    @cached_property
    def usual(self) -> Floats:
        """[period]: the mean demand, without the drift."""
        return np.asarray(self.levels @ self.demand.first)

    def follows(self, regressor: Floats) -> bool:
        """Whether the errors rise with a figure for each period, by a score test."""
        return self._rises_with(self.series.counts - self.means, regressor)

    def has_wave(self) -> bool:
        """Whether sales depart from the usual as they did a year before."""
        errors = self.seen * (self.series.counts - self.usual)
        year = round(self.series.calendar.per_year)
        smooth = ndimage.uniform_filter1d(errors / self.usual, max(round(WAVE_YEARS * year), 1), mode="constant")
        return self._rises_with(errors, np.concatenate([np.zeros(year), smooth])[: len(errors)])

    def has_idle_periods(self) -> bool:
        """Whether there are more zeros than the law expects, or far fewer small sales."""
        counts = self.series.counts[self.seen]
        logs = self.demand.law.log_pmf(np.arange(3)[:, None, None], self.levels[self.seen])
        zeros, ones, twos = (np.exp(logs) * self.predicted[self.seen]).sum(axis=2)
        many_zeros = (counts == 0).sum() > zeros.sum() + LEAST_Z * np.sqrt(zeros @ (1 - zeros))
        few_small = np.isin(counts, (1, 2)).sum() < (ones + twos).sum() / 2
        return bool(self.is_blind or many_zeros or few_small)

    def is_steadier_than_poisson(self) -> bool:
        """Whether the errors are smaller than those of Poisson's law."""
        means = self.means[self.seen]
        excess = np.square(self.series.counts[self.seen] - means) - self.series.counts[self.seen]
        return bool(self.is_blind or excess.sum() < -LEAST_Z * np.sqrt(2 * means @ means))

    def _rises_with(self, errors: Floats, regressor: Floats) -> bool:
        if self.is_blind:
            return True
        deviations = np.sqrt(self.demand.law.variance(self.means))[self.seen]
        standardised = errors[self.seen] / deviations
        slopes = (regressor[self.seen] - regressor[self.seen].mean()) * self.means[self.seen] / deviations
        least = LEAST_Z if self.demand.form.shared is None else LEAST_Z_BESIDE_SHARED
        return bool(standardised @ slopes > least * np.sqrt(np.mean(standardised**2) * (slopes @ slopes)))
