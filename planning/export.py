"""A fitted item as a scenario: `censored` if orders arrive at once, and `lost-sales` otherwise."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.models.censored import Censored
from stockgym.models.lost_sales import MAX_POSITION, LostSales
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.items import ItemPlan
from stockgym.planning.periods import WEEK
from stockgym.planning.terms import Terms
from stockgym.probability import rescaled

LEVELS = 50
"""Demand is counted in packs, so that it has at most this many values."""
RARITY = 1e-3
"""The chance of the tail that is cut off."""
DISCOUNT = 0.99
"""The discount of a `censored` scenario, if the terms have none."""
FIRST_WORDS = "# The item "
"""How a scenario file of ours begins."""


def item_scenario(plan: ItemPlan) -> tuple[Model, float]:
    """The item's model, and how many of the file's units make one of its own."""
    demand = plan.demand
    terms = plan.terms
    if not terms.has_prices:
        raise InputError(f"{plan.item} cannot be a scenario, whose rewards are money; give its price and its cost")
    pack, laws = _average_laws(plan)
    size = pack * plan.history.unit
    long_run = demand.first
    if isinstance(demand, Sticky):
        long_run = long_run @ np.linalg.matrix_power(demand.chain, 4096)
    marginal = long_run @ laws

    model: Model
    try:
        if terms.lead_time:
            model = LostSales(
                probabilities=_rounded(marginal),
                lead_time=math.ceil(terms.lead_time),
                holding=size * terms.overage,
                penalty=size * max(terms.margin, 0),
            )
        else:
            # The joint law of two periods' demands. A demand that never comes is followed by the marginal law.
            pairs = (long_run[:, None] * laws).T @ demand.chain @ laws + 1e-200 * marginal
            model = Censored(
                transition=_rounded(pairs),
                discount=terms.discount or DISCOUNT,
                price=size * terms.price,
                cost=size * terms.cost,
                holding=size * terms.keeping,
            )
    except InputError as error:
        raise InputError(f"{plan.item} cannot be a scenario: {error}") from None
    return model, size


def scenario_text(plan: ItemPlan) -> str:
    """The item's scenario file, in TOML."""
    model, size = item_scenario(plan)
    keys: dict[str, Any] = {"scenario": model.name} | model.model_dump(mode="json", exclude_unset=True)
    lines = [
        f"{FIRST_WORDS}{json.dumps(plan.item)}, fitted to {plan.periods} periods of sales: {plan.model}.",
        f"# One unit here is {size:g} of the file's. Weekdays and seasons are averaged out.",
        *_left_out(plan.terms),
        *(f"{key} = {_toml_value(value)}" for key, value in keys.items()),
    ]
    return "\n".join(lines) + "\n"


def _left_out(terms: Terms) -> Iterator[str]:
    """A comment for each of the item's terms that the scenario does not have."""
    if terms.order_every > 1:
        yield f"# Left out: the order cycle of {terms.order_every} periods. Here an order is placed in every period."
    if terms.case_pack is not None:
        yield f"# Left out: the case pack of {terms.case_pack:g}."
    if terms.min_order:
        yield f"# Left out: the minimum order of {terms.min_order:g}."
    if terms.service is not None:
        yield f"# Left out: the fill rate of {terms.service:g}. Here the prices decide."
    if terms.lead_time % 1:
        yield f"# The lead time of {terms.lead_time:.2f} periods is rounded up."


def _average_laws(plan: ItemPlan) -> tuple[int, Floats]:
    """The size of a pack, and the law of [state, packs], averaged over the open periods of the coming year."""
    demand = plan.demand.as_fitted
    calendar = plan.history.calendar
    weeks = max(round(calendar.per_year / WEEK), 1)
    periods = plan.history.series(1).end + np.arange(weeks * WEEK)
    periods = periods[calendar.is_open(periods)]
    if isinstance(demand, Sticky):
        top = max(demand.largest, 1)
        levels = top
    else:
        top = max(demand.top(calendar, periods, demand.first, RARITY), 1)
        levels = LEVELS
    pack = math.ceil(top / min(levels, MAX_POSITION // (math.ceil(plan.terms.lead_time) + 1)))
    return pack, demand.laws(calendar, periods, pack, math.ceil(top / pack)).mean(axis=0)


def _toml_value(value: Any) -> str:
    """A value as TOML, with a line for each row of a matrix."""
    if np.ndim(value) < 2:
        return json.dumps(value)
    rows = "".join(f"  {json.dumps(row)},\n" for row in value)
    return f"[\n{rows}]"


def _rounded(table: Floats) -> Any:
    return rescaled(table).round(8).tolist()
