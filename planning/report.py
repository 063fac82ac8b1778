"""A plan as one HTML page, in a planner's words."""

from typing import Any

import numpy as np

from stockgym.formats.printing import amount
from stockgym.lab.pages import Scale, render
from stockgym.planning.items import ItemPlan
from stockgym.planning.results import Plan

MOST_CHARTS, SHOWN = 600, 120
"""Items that get a chart, those with the most money in their demand; and the periods in each."""
LEFT, RIGHT, TOP, BOTTOM = 48, 660, 10, 150


def report_page(plan: Plan) -> bytes:
    ranked = sorted(plan.items, key=lambda own: -own.mean_demand * own.terms.price)
    charted = {own.item for own in ranked[:MOST_CHARTS]}
    lost = sum((own.mean_demand - own.mean_sales) * max(own.terms.margin, 0) for own in plan.items)
    return render(
        "report.html",
        package="stockgym.planning",
        title="What to order",
        plan=plan,
        period=plan.items[0].history.calendar.name,
        ordering=sum(own.order > 0 for own in plan.items),
        spend=sum(own.order * own.terms.cost for own in plan.items),
        lost=lost,
        rows=[(own, _chart(own) if own.item in charted else None) for own in plan.items],
        charts=len(charted),
        amount=amount,
    )


def _chart(own: ItemPlan) -> dict[str, Any]:
    history = own.history
    sales, demand, sold_out = (values[-SHOWN:] for values in (history.sales, own.estimated, history.sold_out))
    first, recorded = history.start + len(history.sales) - len(sales), np.flatnonzero(~np.isnan(sales))
    # Stock far above any demand would flatten the chart, so it is drawn cut off.
    highest = max(np.max(demand[recorded], initial=0), own.expected_demand, own.order, history.unit)
    held = min(own.terms.stock + own.terms.on_order, highest)
    top = _round_up(max(highest, held + own.order))
    up, along = Scale(0, top, BOTTOM, TOP), Scale(-0.5, len(sales) - 0.5, LEFT, RIGHT)

    def bars(periods: Any, low: Any, high: Any) -> str:
        return "".join(f"M{along(at):g} {up(low[at]):g}V{up(high[at]):g}" for at in periods if high[at] > low[at])

    empty = np.flatnonzero(sold_out).tolist()
    return {
        "width": round(min((RIGHT - LEFT) / len(sales) * 0.75, 16), 1),
        "sales": bars(recorded, 0 * sales, sales),
        "lost": bars(empty, sales, demand),
        "sold_out": "".join(f"M{along(at):g} {BOTTOM + 6}h0" for at in empty),
        "mean": up(own.mean_demand),
        "held": up(held),
        "level": up(held + own.order),
        "levels": [(up(top * share), amount(top * share)) for share in (0, 0.5, 1)],
        "first": history.calendar.label(first),
        "last": history.calendar.label(first + len(sales) - 1),
    }


def _round_up(value: float) -> float:
    """To one whose half is round too."""
    power = 10 ** np.floor(np.log10(value))
    return float(next(step * power for step in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10, 12) if step * power >= value))
