"""Fitting an item's demand by maximum likelihood, and choosing its form on held-out data.

The periods are dealt into two halves, a block at a time. A form is fitted to each half, and scored on how well it
foretells each period of the other from those before it. Forms are tried one change at a time, and a change stays if it
scores better.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from stockgym.arrays import Array, Floats
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.levels import Form, Levels, Likelihood
from stockgym.planning.fitting.peaks import Echo
from stockgym.planning.fitting.sticky import fit_sticky, may_be_sticky
from stockgym.planning.periods import Series

FEWEST = 10
"""With fewer periods that tell anything, nothing is held out, and the law is the negative binomial."""
MARGIN = 1.5
"""The log-likelihood by which a form with more parameters must win."""
LAW_PARTS = {"Poisson": 0.0, "negative binomial": 0.2, "normal": 0.4, "lognormal": 2.0, "flat": 1.5}
"""The share of that margin for each law. An unusual tail costs most where it is wrong."""
BLOCKS = 10
"""For the error of a mean."""


class _Trial(NamedTuple):
    score: float
    fits: list[Levels]


@dataclass(frozen=True)
class _Halves:
    series: Series
    held: list[Array]

    def score(self, fits: list[Levels] | list[Demand]) -> float:
        return sum(fit.infer(self.series).scores[held].sum() for fit, held in zip(fits, self.held, strict=True))

    def attempt(self, form: Form, near: _Trial | None = None) -> _Trial:
        starts = near.fits if near else [None, None]
        fits = [
            Likelihood(form, self.series.hiding(held)).maximise(start)
            for held, start in zip(self.held, starts, strict=True)
        ]
        return _Trial(self.score(fits), fits)


def fit(series: Series) -> Demand:
    if series.telling.sum() < FEWEST or not series.counts.any():
        return Likelihood(Form(), series).maximise()
    block = series.telling.cumsum() // (7 if len(series) >= 56 else 1)
    halves = _Halves(series, [block % 2 == 0, block % 2 == 1])
    best = halves.attempt(Form())
    for changes in _changes(series):
        form = best.fits[0].form
        trials = [halves.attempt(form._replace(**change), best) for change in changes]
        # Both fit a sharp lower edge, and their tails are opposites, so neither may win through the other's margin.
        unusual = sorted((own for own in trials if own.fits[0].form.law in ("lognormal", "flat")), key=itemgetter(0))
        best = max([best, *(own for own in trials if not any(own is loser for loser in unusual[:-1]))], key=_merit)

    if may_be_sticky(series):
        least = int(series.counts.max())
        sticky = [max(fit_sticky(series.hiding(held), least), key=lambda pair: pair[0])[1] for held in halves.held]
        if halves.score(list[Demand](sticky)) > best.score + 2 * MARGIN:
            values, fits = zip(*fit_sticky(series, least), strict=True)
            # A largest demand that sell-outs hide is only loosely known, so it takes the middle of the likely ones.
            found: Demand = fits[int(np.searchsorted(special.softmax(values).cumsum(), 0.5))]
            return found
    whole = Likelihood(best.fits[0].form, series)
    return whole.maximise(max(best.fits, key=lambda own: whole(own)[0]))


def _changes(series: Series) -> Iterator[list[dict[str, Any]]]:
    """Each list holds rivals."""
    calendar, told = series.calendar, series.telling.sum()
    if calendar.has_weekdays and told >= 21:
        yield [{"weekdays": True}]
    years = told / calendar.per_year if calendar.name != "period" and calendar.per_year > 4 else 0
    if years >= 1.2 and (calendar.unit != "number" or calendar.name != "day"):
        yield [{"peaks": Echo.of(series)}]
    yield [{"drift": True}]
    if years >= 1.2:
        yield [{"seasons": True}]
    # Zeros that come in long runs are a low level, and no idle periods.
    zero = series.counts[series.telling] == 0
    is_scattered = zero.sum() >= 3 and (zero[1:] & zero[:-1]).sum() < zero.sum() * (zero.mean() + 0.3)
    idle = [{"law": law, "idle": True} for law in ("Poisson", "negative binomial")] if is_scattered else []
    # A few values cannot show a shape.
    laws = [
        "Poisson",
        *["normal"] * (int(series.counts.max()) >= 3),
        *["lognormal", "flat"] * (float(zero.mean()) < 0.2),
    ]
    yield [*({"law": law} for law in laws), *idle]


def _merit(trial: _Trial) -> float:
    form = trial.fits[0].form
    return trial.score - MARGIN * (
        form.weekdays + form.seasons + form.drift + form.idle + (form.peaks is not None) + LAW_PARTS[form.law]
    )


def mean_error(demand: Demand, series: Series, filled: Floats, periods: Array) -> float | None:
    """The standard error of the mean demand in those periods as one for the long run, if the form is right.

    The periods' own scatter and the doubt about the fit come from the same luck, so their errors add up in full.
    """
    if (count := int(periods.sum())) < 2:
        return None
    means = [block.mean() for block in np.array_split(filled[periods], min(BLOCKS, count))]
    if not series.sold_out[periods].any():
        doubt = 0.0
    elif isinstance(demand, Levels):
        doubt = Likelihood(demand.form, series).variance_of(demand, series, periods)
    else:
        values, fits = zip(*fit_sticky(series, int(series.counts.max())), strict=True)
        doubt = special.softmax(values) @ np.square([(own.filled(series) - filled)[periods].mean() for own in fits])
    return float(np.sqrt(np.var(means, ddof=1) / len(means)) + np.sqrt(doubt))
