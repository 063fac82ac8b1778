"""A fitted item as a scenario: `censored` if orders arrive at once, and `lost-sales` otherwise."""

import json
import math
from typing import Any

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.models.censored import Censored
from stockgym.models.lost_sales import MAX_POSITION, LostSales
from stockgym.planning.fitting.sticky import Sticky
from stockgym.planning.items import ItemPlan
from stockgym.probability import rescaled

LEVELS, RARITY = 50, 1e-3
"""Demand is counted in packs, so that it has at most this many values but for a tail of this chance."""
DISCOUNT = 0.99
"""`censored` needs one."""


def item_scenario(plan: ItemPlan) -> tuple[Model, float]:
    """The model, and how many of the file's units make one of its own."""
    demand, calendar, terms, end = plan.demand, plan.history.calendar, plan.terms, plan.history.series(1).end
    periods = np.arange(end, end + max(round(calendar.per_year / 7), 1) * 7)
    periods = periods[calendar.is_open(periods)]
    if isinstance(demand, Sticky):
        top = most = max(demand.largest, 1)
    else:
        top, most = demand.top(calendar, periods, demand.first, RARITY), LEVELS
    pack = math.ceil(top / min(most, MAX_POSITION // (terms.lead_time + 1)))
    laws, size = demand.laws(calendar, periods, pack, math.ceil(top / pack)).mean(axis=0), pack * plan.history.unit
    long_run = demand.first @ np.linalg.matrix_power(demand.chain, 4096) if isinstance(demand, Sticky) else demand.first
    try:
        if terms.lead_time:
            money: dict[str, Any] = {"holding": size * terms.overage, "penalty": size * max(terms.margin, 0)}
            return LostSales(probabilities=_rounded(long_run @ laws), lead_time=terms.lead_time, **money), size
        pairs = (long_run[:, None] * laws).T @ demand.chain @ laws + 1e-200 * (long_run @ laws)
        money = {"price": size * terms.price, "cost": size * terms.cost, "holding": size * terms.keeping}
        return Censored(transition=_rounded(pairs), discount=terms.discount or DISCOUNT, **money), size
    except InputError as error:
        raise InputError(f"{plan.item} cannot be a scenario: {error}") from None


def scenario_text(plan: ItemPlan) -> str:
    model, size = item_scenario(plan)
    keys: dict[str, Any] = {"scenario": model.name} | model.model_dump(mode="json", exclude_unset=True)
    lines = [
        f"# The item {json.dumps(plan.item)}, fitted to {plan.periods} periods of sales: {plan.model}.",
        f"# One unit here is {size:g} of the file's. Weekdays and seasons are averaged out.",
        *(f"{key} = {json.dumps(value)}" for key, value in keys.items()),
    ]
    return "\n".join(lines).replace("= [[", "= [\n  [").replace("], [", "],\n  [").replace("]]", "],\n]") + "\n"


def _rounded(table: Floats) -> Any:
    return rescaled(table).round(8).tolist()
