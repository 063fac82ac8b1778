"""A plan as one HTML page, in a planner's words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from stockgym.arrays import Floats
from stockgym.formats.printing import amount
from stockgym.lab.pages import Scale, render
from stockgym.planning.items import ItemPlan

if TYPE_CHECKING:
    from stockgym.planning.results import Plan

MOST_CHARTS = 600
"""The items that get a chart: those with the most money in their demand."""
SHOWN = 120
"""The periods in a chart."""

# A chart's plotting area, in the units of its drawing.
LEFT = 48
RIGHT = 660
TOP = 10
BOTTOM = 150

ROUND_STEPS = (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10, 12)
"""The tops of an axis, over a power of ten. Their halves are round too."""


def report_page(plan: Plan) -> bytes:
    """The plan's `report.html`."""
    ranked = sorted(plan.items, key=lambda item: -item.mean_demand * item.terms.price)
    charted = set(ranked[:MOST_CHARTS])
    return render(
        "report.html",
        package="stockgym.planning",
        title="What to order",
        plan=plan,
        period=plan.items[0].history.calendar.name,
        ordering=sum(item.order > 0 for item in plan.items),
        spend=sum(item.order * item.terms.cost for item in plan.items),
        lost=sum((item.mean_demand - item.mean_sales) * max(item.terms.margin, 0) for item in plan.items),
        rows=[(item, _chart(item) if item in charted else None) for item in plan.items],
        charts=len(charted),
        amount=amount,
    )


def _chart(item: ItemPlan) -> dict[str, Any]:
    """The paths and labels of one item's drawing."""
    history = item.history
    sales = history.sales[-SHOWN:]
    demand = item.estimated[-SHOWN:]
    sold_out = np.flatnonzero(history.sold_out[-SHOWN:]).tolist()
    recorded = np.flatnonzero(~np.isnan(sales))
    first = history.start + len(history.sales) - len(sales)

    # Stock far above any demand would flatten the chart, so it is drawn cut off.
    highest = max(np.max(demand[recorded], initial=0), item.expected_demand, item.order, history.unit)
    held = min(item.terms.stock + item.terms.on_order, highest)
    top = _round_up(max(highest, held + item.order))
    x = Scale(low=-0.5, high=len(sales) - 0.5, first=LEFT, last=RIGHT)
    y = Scale(low=0, high=top, first=BOTTOM, last=TOP)

    def bars(periods: Iterable[int], low: Floats, high: Floats) -> str:
        return "".join(f"M{x(at):g} {y(low[at]):g}V{y(high[at]):g}" for at in periods if high[at] > low[at])

    return {
        "width": round(min((RIGHT - LEFT) / len(sales) * 0.75, 16), 1),
        "sales": bars(recorded, np.zeros(len(sales)), sales),
        "lost": bars(sold_out, sales, demand),
        "sold_out": "".join(f"M{x(at):g} {BOTTOM + 6}h0" for at in sold_out),
        "mean": y(item.mean_demand),
        "held": y(held),
        "level": y(held + item.order),
        "levels": [(y(top * share), amount(top * share)) for share in (0, 0.5, 1)],
        "first": history.calendar.label(first),
        "last": history.calendar.label(first + len(sales) - 1),
    }


def _round_up(value: float) -> float:
    power = 10 ** np.floor(np.log10(value))
    return float(next(step * power for step in ROUND_STEPS if step * power >= value))
