"""A fitted item as a scenario: `perishable` with a shelf life; else `censored` without a lead time, or `lost-sales`."""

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
from stockgym.models.perishable import MAX_LIFE
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.items import ItemPlan
from stockgym.planning.periods import WEEK
from stockgym.planning.shelf_model import guessed_largest_order, perishable_model, small_optimum, steady_law
from stockgym.planning.splitting import coarsened
from stockgym.planning.terms import Terms
from stockgym.probability import rescaled

LEVELS = 50
"""Demand is counted in packs, so that it has at most this many values."""
RARITY = 1e-3
"""The chance of the tail that is cut off."""
DISCOUNT = 0.99
"""The discount of a `censored` scenario, if the terms have none."""
MOST_STATES = 2_000_000
FEWEST_ORDERS = 4
"""A `perishable` scenario has larger packs to stay within those states, unless that leaves fewer sizes of order."""
FIRST_WORDS = "# The item "
"""How a scenario file of ours begins."""


def item_scenario(plan: ItemPlan) -> tuple[Model, float]:
    """The item's model, and how many of the file's units make one of its own."""
    terms = plan.terms
    if not terms.has_prices:
        raise InputError(f"{plan.item} cannot be a scenario, whose rewards are money; give its price and its cost")
    if terms.whole_life is not None and terms.whole_life <= MAX_LIFE:
        return _perishable_scenario(plan, terms.whole_life)
    pack, laws = _average_laws(plan)
    size = pack * plan.history.unit
    long_run = _long_run(plan.demand)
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
            pairs = (long_run[:, None] * laws).T @ plan.demand.chain @ laws + 1e-200 * marginal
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


def _perishable_scenario(plan: ItemPlan, life: int) -> tuple[Model, float]:
    """The model of an item with a shelf life, in the smallest packs that leave it small enough to solve."""
    terms = plan.terms
    lead_time = max(math.ceil(terms.lead_time), 1)
    pack = 1
    law = steady_law(plan.demand, plan.history.calendar)
    if law is None:
        pack, laws = _average_laws(plan)
        law = _long_run(plan.demand) @ laws

    most = guessed_largest_order(law, terms, life)
    affordable = max(int(MOST_STATES ** (1 / (life + lead_time - 1))) - 1, 0)
    stride = max(math.ceil(most / affordable), 1) if affordable >= FEWEST_ORDERS else 1
    size = stride * pack * plan.history.unit
    optimum = small_optimum(law, terms, life, lead_time) if plan.method == "exact" else None
    law = np.trim_zeros(np.array(_rounded(coarsened(law, stride))), "b")
    max_order = optimum.max_order if optimum else max(guessed_largest_order(law, terms, life), 1)
    try:
        model = perishable_model(law, terms, life, lead_time, size, max_order)
    except InputError as error:
        raise InputError(f"{plan.item} cannot be a scenario: {error}") from None
    return model, size


def _long_run(demand: Demand) -> Floats:
    """[state]: the share of all periods that each has."""
    if isinstance(demand, Sticky):
        return np.asarray(demand.first @ np.linalg.matrix_power(demand.chain, 4096))
    return demand.first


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
    if terms.shelf_life is None:
        return
    if (terms.whole_life or 0) > MAX_LIFE:
        yield f"# Left out: the shelf life of {terms.shelf_life:g} periods, as `perishable` has at most {MAX_LIFE}."
        return
    if not terms.lead_time:
        yield "# Orders take 1 period here, the least that this model has. The item's own arrive at once."
    if terms.shelf_life % 1:
        yield f"# The shelf life of {terms.shelf_life:.2f} periods is rounded."
    if terms.waste_cost < 0:
        yield f"# The {-terms.waste_cost:g} that an expired unit still fetches comes off both its cost and its price."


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
