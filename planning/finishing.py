"""The last steps of an item's plan: the figures that a buyer judges an order by, and the last look."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.coming import coming_demand, demand_until, periods_covered
from stockgym.planning.expiry import expiring_stock, last_expiry
from stockgym.planning.items import ItemPlan, Skipped, Task, plan_items
from stockgym.planning.last_look import looked_at
from stockgym.planning.terms import Terms


def finished_plans(tasks: list[Task]) -> list[ItemPlan | Skipped]:
    """Plan some items, and finish each plan. It touches no file, so it can run in a worker."""
    return [finished(answer) if isinstance(answer, ItemPlan) else answer for answer in plan_items(tasks)]


def finished(plan: ItemPlan) -> ItemPlan | Skipped:
    """The plan with its forecast, cover, value and flags. No order is given beside a forecast that is not finite."""
    history = plan.history
    terms = plan.terms
    span = math.ceil(terms.lead_time) + terms.order_every
    coming = coming_demand(plan.demand, plan.belief, history, span)
    if not np.isfinite(coming.mean).all():
        return Skipped(item=plan.item, reason="its forecast could not be worked out")

    is_open = history.calendar.is_open(history.start + len(history.sales) + np.arange(len(coming.mean)))
    open_in_span = max(int(is_open[:span].sum()), 1)
    figured = replace(
        plan,
        forecast=float(coming.mean[is_open][:open_in_span].mean()),
        cover=_cover(terms, coming.mean, history.unit),
        order_value=round(plan.order * terms.cost, 9) if terms.cost else None,
        coming=coming,
    )
    return looked_at(figured)


def _cover(terms: Terms, means: Floats, unit: float) -> float | None:
    """The periods until the stock and what is on order are sold, or have expired. `means` is the forecast."""
    supplies = terms.stock + terms.on_order
    if terms.shelf_life is None or not supplies:
        return periods_covered(supplies, means, unit)
    last = last_expiry(terms)
    sellable = supplies - expiring_stock(terms, partial(demand_until, means=means), before=last)
    lasts = periods_covered(sellable, means, unit)
    return float(last if lasts is None else min(lasts, last))
