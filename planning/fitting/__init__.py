"""Fitting an item's demand to censored sales by maximum likelihood, and choosing its form by cross-validation.

The periods are dealt into two halves, a block at a time. A form is fitted to each half, and scored on how well it
predicts each period of the other from those before it. Forms are tried one change at a time (forward selection), and a
change stays if it scores better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats
from stockgym.planning.fitting.batches import batch_means
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.levels import Form, Levels
from stockgym.planning.fitting.likelihood import Likelihood
from stockgym.planning.fitting.peaks import YearlyPeaks
from stockgym.planning.fitting.screens import Screen
from stockgym.planning.fitting.sticky import Sticky, fit_sticky, may_be_sticky
from stockgym.planning.fitting.trend import Trend
from stockgym.planning.periods import WEEK, Series

FEWEST = 10
"""With fewer informative periods, nothing is held out, and the law is the negative binomial."""
FEWEST_YEARS = 1.2
"""The history that seasons and yearly peaks need."""
MARGIN = 1.5
"""The log-likelihood by which a form with more parameters must win."""
LAW_MARGINS = {"Poisson": 0.0, "negative binomial": 0.2, "normal": 0.4, "lognormal": 2.0, "flat": 1.5}
"""The share of that margin for each law. An unusual tail costs most where it is wrong."""
TREND_MARGINS = 3
"""A trend must win by this many margins, since its line was drawn through the held-out periods too."""
UNUSUAL_LAWS = "lognormal", "flat"
FEW_SEEN = 0.15
"""A history says little if less than this share of its periods with a sale did not sell out."""
BLIND_MARGINS = 6
"""The margins by which the Markov chain may then lose."""
HOPEFUL = 0.75
"""The quantile of its largest demand that is then taken. Too high a guess is soon found out, too low a one never."""
BATCHES = 10
"""The batch means that the error of a mean is taken from."""


class _Trial(NamedTuple):
    """One form's fits to both halves, and their held-out log-likelihood."""

    score: float
    fits: list[Levels]

    @property
    def form(self) -> Form:
        return self.fits[0].form

    @property
    def penalised_score(self) -> float:
        form = self.form
        extras = form.weekdays + form.seasons + form.drift + form.idle + (form.peaks is not None)
        extras += TREND_MARGINS * (form.trend is not None)
        return self.score - MARGIN * (extras + LAW_MARGINS[form.law])


@dataclass(frozen=True)
class _CrossValidation:
    series: Series
    held_out: list[Array]
    """For each of the two fits, the periods that it does not see."""

    @classmethod
    def of(cls, series: Series) -> Self:
        block_length = WEEK if len(series) >= 8 * WEEK else 1
        blocks = series.informative.cumsum() // block_length
        if block_length == 1 and series.calendar.name == "month":  # or one half would have every December
            blocks += series.periods // 12
        return cls(series=series, held_out=[blocks % 2 == 0, blocks % 2 == 1])

    @property
    def training_sets(self) -> list[Series]:
        return [self.series.hiding(periods) for periods in self.held_out]

    def score(self, fits: Sequence[Demand]) -> float:
        pairs = zip(fits, self.held_out, strict=True)
        return sum(demand.infer(self.series).scores[periods].sum() for demand, periods in pairs)

    def attempt(self, form: Form, starts: list[Levels]) -> _Trial:
        fits = [Likelihood(form, half).maximise(start) for half, start in zip(self.training_sets, starts, strict=True)]
        return _Trial(score=self.score(fits), fits=fits)


def fit(series: Series, form: Form | None = None) -> Demand:
    """The demand of the form that predicts held-out periods best, fitted to the whole series.

    Args:
        series: The item's sales.
        form: The form to start from. By default it is the plainest.
    """
    form = form or Form()
    if series.informative.sum() < FEWEST or not series.counts.any():
        return Likelihood(form._replace(drift=False), series).maximise()
    first = Likelihood(form, series).maximise()
    changes = [alternatives for alternatives in _changes(Screen(first, series)) if alternatives]
    tries_sticky = form.promotions is None and form.shared is None and may_be_sticky(series)
    if not changes and not tries_sticky:
        return first

    validation = _CrossValidation.of(series)
    best = validation.attempt(form, [first, first])
    for alternatives in changes:
        trials = [validation.attempt(best.form._replace(**change), best.fits) for change in alternatives]
        best = max([best, *_with_one_unusual_law(trials)], key=attrgetter("penalised_score"))

    if tries_sticky:
        least = int(series.counts.max())
        sticky = [_likeliest_sticky(half, least) for half in validation.training_sets]
        if says_little(series):
            # No score can tell what lies above the shelf, and only this chain's solver orders to find out.
            if validation.score(sticky) > best.score - BLIND_MARGINS * MARGIN:
                return _sticky_at(HOPEFUL, series, least)
        elif validation.score(sticky) > best.score + 2 * MARGIN:
            return _sticky_at(0.5, series, least)

    if best.form is form:
        return first
    likelihood = Likelihood(best.form, series)
    start = max(best.fits, key=lambda demand: likelihood(demand)[0])
    return likelihood.maximise(start)


def says_little(series: Series) -> bool:
    """Whether nearly every period with a sale sold out, so that next to nothing shows how large demand is."""
    selling = series.counts > 0
    return bool((selling & ~series.sold_out).sum() < FEW_SEEN * selling.sum())


def _changes(screen: Screen) -> Iterator[list[dict[str, Any]]]:
    """The steps of the forward selection, each a list of alternative changes to the form."""
    series = screen.series
    form = screen.demand.form
    calendar = series.calendar
    informative = series.informative.sum()
    has_years = calendar.name != "period" and calendar.per_year > 4 and informative / calendar.per_year >= FEWEST_YEARS
    has_years = has_years and not says_little(series)
    if calendar.has_weekdays and informative >= 3 * WEEK and not form.weekdays:
        yield [{"weekdays": True}]
    if has_years and (calendar.unit != "number" or calendar.name != "day"):
        peaks = YearlyPeaks.of(series, screen.usual)
        if screen.follows(peaks(series.periods)):
            yield [{"peaks": peaks}]
    if not form.drift:
        yield [{"drift": True}]
    if has_years and (form.shared is None or screen.has_wave()):
        yield [{"seasons": True}]
    trend = Trend.of(series, screen.usual)
    if trend is not None:
        yield [{"trend": trend}, {"trend": trend, "drift": False}]
    yield _other_laws(screen)


def _other_laws(screen: Screen) -> list[dict[str, Any]]:
    """The laws that are worth trying in place of the negative binomial. A few values cannot show a shape."""
    series = screen.series
    is_zero = series.counts[series.informative] == 0
    has_shape = is_zero.mean() < 0.2
    # Where the whole shop drifts, an item's drift makes most of its law's shape.
    shape_matters = screen.is_blind or not screen.demand.form.drift
    changes: list[dict[str, Any]] = []
    if shape_matters:
        changes.append({"law": "Poisson"})
    if series.counts.max() >= 3 and (has_shape or screen.is_steadier_than_poisson()):
        changes.append({"law": "normal"})
    if has_shape and shape_matters:
        changes += [{"law": law} for law in UNUSUAL_LAWS]
    # Zeros that come in long runs are a low level, and no idle periods.
    repeated_zeros = (is_zero[1:] & is_zero[:-1]).sum()
    if is_zero.sum() >= 3 and repeated_zeros < is_zero.sum() * (is_zero.mean() + 0.3) and screen.has_idle_periods():
        changes += [{"law": law, "idle": True} for law in ("Poisson", "negative binomial")]
    return changes


def _with_one_unusual_law(trials: list[_Trial]) -> list[_Trial]:
    """The trials, without the worse of the unusual laws.

    Both fit a sharp lower edge, and their tails are opposites, so neither may win through the other's margin.
    """
    unusual = sorted((trial for trial in trials if trial.form.law in UNUSUAL_LAWS), key=attrgetter("score"))
    return [trial for trial in trials if trial.form.law not in UNUSUAL_LAWS or trial is unusual[-1]]


def _likeliest_sticky(series: Series, least: int) -> Sticky:
    values, fits = fit_sticky(series, least)
    return fits[int(np.argmax(values))]


def _sticky_at(quantile: float, series: Series, least: int) -> Sticky:
    """The fit whose largest demand is this quantile of the likely ones, since sell-outs may hide it."""
    values, fits = fit_sticky(series, least)
    return fits[int(np.searchsorted(special.softmax(values).cumsum(), quantile))]


def mean_error(demand: Demand, series: Series, filled: Floats, periods: Array) -> float | None:
    """The standard error of some periods' mean demand as an estimate of the long run's, if the form is right.

    The periods' own scatter and the doubt about the fit come from the same luck, so their errors add up in full.

    Args:
        demand: The fit to `series`.
        series: The item's sales.
        filled: [period], as `demand.filled(series)` gives it.
        periods: [period], whether each counts towards the mean.

    Returns:
        The error, in counts, or None with fewer than two periods.
    """
    if periods.sum() < 2:
        return None
    means = batch_means(filled[periods], BATCHES)
    sampling_variance = np.var(means, ddof=1) / len(means)

    if not series.sold_out[periods].any():
        fit_variance = 0.0
    elif isinstance(demand, Levels):
        fit_variance = Likelihood(demand.form, series).variance_of(demand, series, periods)
    else:
        values, fits = fit_sticky(series, int(series.counts.max()))
        shifts = [(other.filled(series) - filled)[periods].mean() for other in fits]
        fit_variance = special.softmax(values) @ np.square(shifts)
    return float(np.sqrt(sampling_variance) + np.sqrt(fit_variance))
