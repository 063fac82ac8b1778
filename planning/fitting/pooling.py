"""What a shop's items say of one another: the form from which each one's fit starts.

A sample of the items is fitted first. What they agree on becomes every item's prior (empirical Bayes), so a new item
has the shop's weekdays, and an item's first promotion has the usual effect. An item's own sales can overrule a prior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stockgym.planning.fitting.levels import PRICES, PROMOTIONS, SIZE, WEEKDAYS, Form, Levels
from stockgym.planning.fitting.likelihood import Likelihood
from stockgym.planning.fitting.offers import prices_of, promotions_of, shows_effect
from stockgym.planning.fitting.regressors import Prior
from stockgym.planning.fitting.seasons import shared_seasons
from stockgym.planning.fitting.smoothing import smoothed_ratio
from stockgym.planning.periods import History, Series

SAMPLE = 24
"""The most items that are fitted to learn one thing."""
FEWEST_PERIODS = 28
"""The informative periods that an item in a sample needs."""
FEWEST_SALES = 10
"""How many of them must have a sale."""
FEWEST_FOR_WEEKDAYS = 3
FEWEST_FOR_DRIFT = 20
DRIFTING_SHARE = 0.45
"""If this share of the items seem to drift, all are taken to, since a slow item's own sales can seldom prove it."""
WEEKDAY_Z = 4.0
"""The standard errors by which the items must agree on some weekday."""
LEAST_DEVIATION = 0.3
"""No prior is narrower, however well the sample agrees."""


class _Item(NamedTuple):
    series: Series
    form: Form

    def fitted(self) -> Levels:
        return Likelihood(self.form, self.series).maximise()


def own_form(history: History) -> Form:
    """The form from which an item's fit starts if it stands alone: that with its promotions and prices."""
    return Form(promotions=promotions_of(history), prices=prices_of(history))


def pooled_forms(histories: Sequence[History]) -> list[Form]:
    """For each of a shop's items, the form from which its fit starts."""
    forms = [own_form(history) for history in histories]
    if len(forms) < 2:
        return forms
    forms = [form._replace(shared=season) for form, season in zip(forms, shared_seasons(histories), strict=True)]
    items = [_Item(history.series(history.unit), form) for history, form in zip(histories, forms, strict=True)]
    has_weekdays = histories[0].calendar.has_weekdays
    telling = [
        item._replace(form=item.form._replace(weekdays=has_weekdays))
        for item in items
        if item.series.informative.sum() >= FEWEST_PERIODS and np.count_nonzero(item.series.counts) >= FEWEST_SALES
    ]

    weekdays = _weekday_priors([item.fitted() for item in _sample(telling)]) if has_weekdays else {}
    priors = weekdays | _offer_prior(telling, PROMOTIONS) | _offer_prior(telling, PRICES)
    drift = len(telling) >= FEWEST_FOR_DRIFT and sum(map(_drifts, telling)) >= DRIFTING_SHARE * len(telling)
    return [form._replace(weekdays=bool(weekdays), drift=drift, priors=tuple(priors.items())) for form in forms]


def _sample(items: list[_Item]) -> list[_Item]:
    """Items spread evenly from the least sales to the most."""
    ranked = sorted(items, key=lambda item: item.series.counts.sum())
    count = min(len(ranked), SAMPLE)
    return [ranked[(2 * place + 1) * len(ranked) // (2 * count)] for place in range(count)]


def _weekday_priors(fits: list[Levels]) -> dict[int, Prior]:
    """The prior of each weekday's effect, if the items share a pattern."""
    if len(fits) < FEWEST_FOR_WEEKDAYS:
        return {}
    effects = np.array([demand.parameters[WEEKDAYS] for demand in fits])
    means = effects.mean(axis=0)
    spread = float(np.sqrt(effects.var(axis=0, ddof=1).mean()))
    if abs(means).max() <= WEEKDAY_Z * spread / np.sqrt(len(fits)):
        return {}
    parameters = range(SIZE)[WEEKDAYS]
    return {day: Prior(mean, max(spread, LEAST_DEVIATION)) for day, mean in zip(parameters, means, strict=True)}


def _offer_prior(items: list[_Item], parameter: int) -> dict[int, Prior]:
    """The prior of the effect of promotions, or of prices, if any item's past shows it."""
    showing = [item for item in items if shows_effect(item.form, item.series, parameter)]
    effects = [item.fitted().parameters[parameter] for item in _sample(showing)]
    if not effects:
        return {}
    # A few items say little of the next.
    deviation = np.sqrt(np.var(effects) + LEAST_DEVIATION**2 + 0.5 / len(effects))
    return {parameter: Prior(float(np.mean(effects)), float(deviation))}


def _drifts(item: _Item) -> bool:
    """Whether, in a replay, smoothing forecasts an item better than the mean of all its sales so far does."""
    periods = item.series.periods
    seen = item.series.informative
    if item.form.promotions is not None:
        seen = seen & (item.form.promotions(periods) == 0)
    if seen.sum() < FEWEST_PERIODS:
        return False
    sales = item.series.counts[seen].astype(float)
    factors = np.exp(item.form.shared(periods[seen])) if item.form.shared else np.ones(len(sales))
    levels = np.array([smoothed_ratio(sales, factors, start=sales[0]), sales.cumsum() / factors.cumsum()])
    errors = sales[1:] - levels[:, :-1] * factors[1:]
    smoothed, steady = np.square(errors[:, FEWEST_SALES:] / np.sqrt(factors[FEWEST_SALES + 1 :])).sum(axis=1)
    return bool(smoothed < steady)
