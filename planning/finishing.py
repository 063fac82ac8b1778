"""The last steps of an item's plan: the figures that a buyer judges an order by, and the last look."""

import math
from dataclasses import replace

import numpy as np

from stockgym.planning.coming import coming_demand, periods_covered
from stockgym.planning.items import ItemPlan, Skipped, Task, plan_items
from stockgym.planning.last_look import looked_at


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
        cover=periods_covered(terms.stock + terms.on_order, coming.mean, history.unit),
        order_value=round(plan.order * terms.cost, 9) if terms.cost else None,
        coming=coming,
    )
    return looked_at(figured)
