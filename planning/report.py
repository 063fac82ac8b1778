"""A plan as one HTML page, in a buyer's words.

The exceptions and the table are in the page itself. `report.js` sorts and filters the table, and `chart.js` draws an
item's chart when it is asked for, from figures that the page holds as JSON.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.formats.printing import amount, counted, money, quantity
from stockgym.lab.pages import render
from stockgym.planning.coming import RANGE
from stockgym.planning.flags import Flag
from stockgym.planning.items import ItemPlan
from stockgym.planning.own_sales import promoted
from stockgym.planning.periods import Labels
from stockgym.planning.wording import LONGEST_COVER, cover_text, has_profit, kinds_text, other_notes, total_text

if TYPE_CHECKING:
    from stockgym.planning.results import Plan

SHOWN = 120
"""The past periods in a chart."""
DIGITS = 3
"""A chart's figures keep this many digits of the usual one among them."""
CENT = 0.01
FIRST_EXCEPTIONS = 10
"""The exceptions that are listed before the rest are folded away."""


class Figure(NamedTuple):
    """A column of figures in the table."""

    heading: str
    value: Callable[[ItemPlan], float | None]
    """What it is sorted by. None leaves the cell empty."""
    text: Callable[[float], str] = amount


class Row(NamedTuple):
    """An item's row in the table."""

    item: str
    labels: Labels
    flags: tuple[Flag, ...]
    values: list[float | None]
    plan: ItemPlan | None


def report_page(plan: Plan) -> bytes:
    """The plan's `report.html`."""
    calendar = plan.items[0].history.calendar
    figures = _figures(plan)
    rows = _rows(plan, figures)
    ranks = {exception.item: rank for rank, exception in enumerate(plan.exceptions)}
    first = min(_first_shown(item) for item in plan.items)
    stop = max(_end(item) + len(item.coming.mean if item.coming else ()) for item in plan.items)
    priced = list(filter(has_profit, plan.items))
    return render(
        "report.html",
        package="stockgym.planning",
        scripts=("chart.js", "report.js"),
        title="What to order",
        plan=plan,
        period=calendar.name,
        total=total_text(plan.items),
        lost=sum((item.mean_demand - item.mean_sales) * max(item.terms.margin, 0) for item in priced),
        has_prices=bool(priced),
        kinds=kinds_text(plan.exceptions),
        first_exceptions=FIRST_EXCEPTIONS,
        figures=figures,
        rows=rows,
        places={row.item: place for place, row in enumerate(rows)},
        stores=sorted({row.labels.store for row in rows} - {""}, key=lambda store: (len(store), store)),
        suppliers=sorted({row.labels.supplier for row in rows} - {""}, key=str.casefold),
        range=f"{RANGE:.0%}",
        data={
            "periods": [calendar.label(period) for period in range(first, stop)],
            "items": [_item_data(row, ranks.get(row.item), first) for row in rows],
        },
        amount=amount,
        counted=counted,
    )


def _figures(plan: Plan) -> dict[str, Figure]:
    """The table's columns of figures, by the names that its script knows them by."""
    period = plan.items[0].history.calendar.name
    figures = {
        "order": Figure("Order", lambda item: item.order, quantity),
        "value": Figure("Order value", lambda item: item.order_value, money),
        "forecast": Figure(f"Forecast a\N{NO-BREAK SPACE}{period}", lambda item: item.forecast),
        "stock": Figure("In stock", lambda item: item.terms.stock),
        "on_order": Figure("On order", lambda item: item.terms.on_order),
        "cover": Figure(
            f"Cover in {period}s", lambda item: LONGEST_COVER + 1 if item.cover is None else item.cover, cover_text
        ),
        "fill_rate": Figure("Demand met", lambda item: item.fill_rate, "{:.0%}".format),
    }
    if plan.has_shelf_life:
        figures["waste"] = Figure("Expected waste", lambda item: item.expected_waste)
    if all(item.order_value is None for item in plan.items):
        del figures["value"]
    return figures


def _rows(plan: Plan, figures: dict[str, Figure]) -> list[Row]:
    """The table's rows, with the items that are not planned last."""
    rows = []
    for own in plan.items:
        values = [figure.value(own) for figure in figures.values()]
        rows.append(Row(item=own.item, labels=own.history.labels, flags=own.flags, values=values, plan=own))
    for item, reason in plan.skipped:
        labels = plan.skipped_labels.get(item, Labels())
        rows.append(
            Row(item=item, labels=labels, flags=(Flag.not_planned(reason),), values=[None] * len(figures), plan=None)
        )
    return rows


def _item_data(row: Row, rank: int | None, origin: int) -> dict[str, Any]:
    """What the scripts need of an item, beyond its row. Its periods count from `origin`."""
    data: dict[str, Any] = {"values": [value and round(value, 4) for value in row.values]}
    if row.flags:
        data |= {"rank": rank, "reasons": [flag.reason for flag in row.flags]}
    if row.plan:
        data |= {"text": _outlook(row.plan), "notes": _background(row.plan), "chart": _chart(row.plan, origin)}
    return data


def _outlook(item: ItemPlan) -> str:
    """What is expected of the order."""
    period = item.history.calendar.name
    profit = f", for a profit of {amount(item.expected_profit or 0)}" if has_profit(item) else ""
    when = f"In the {counted(item.covers, period)} from" if item.covers != 1 else "For"
    text = f"{when} {item.arrives}, expect a demand of {amount(item.expected_demand)}{profit}."
    if item.terms.shelf_life is None or not item.order:
        return text
    life = f"{item.terms.shelf_life:.4g} {period}{'' if item.terms.shelf_life == 1 else 's'}"
    return f"{text} The order keeps for {life}, and {amount(item.expected_waste or 0)} of it is expected to expire."


def _background(item: ItemPlan) -> str:
    """The item's past, its fitted form and its routine notes."""
    period = item.history.calendar.name
    past = f"It sold {amount(item.mean_sales)} a {period}"
    if item.sold_out:
        error = f" ± {amount(2 * item.mean_demand_error)}" if item.mean_demand_error else ""
        past += f", of a demand of {amount(item.mean_demand)}{error}, and sold out in {item.sold_out:.0%} of {period}s"
    sentences = [f"{past}.", f"Its demand is taken to be {item.model}."]
    if has_profit(item) and item.value_of_seeing > max(2 * item.value_of_seeing_error, CENT):
        sentences.append(f"Counting its lost sales would be worth about {amount(item.value_of_seeing)} a {period}.")
    return " ".join([*sentences, *other_notes(item)])


def _end(item: ItemPlan) -> int:
    """The first period after the item's history."""
    return item.history.start + len(item.history.sales)


def _first_shown(item: ItemPlan) -> int:
    return max(item.history.start, _end(item) - SHOWN)


def _chart(item: ItemPlan, origin: int) -> dict[str, Any]:
    """The figures of one item's chart. Places count from its first period."""
    history = item.history
    first = _first_shown(item)
    skip = first - history.start
    sold_out = np.flatnonzero(history.sold_out[skip:])
    coming = item.coming._asdict() if item.coming else dict.fromkeys(("mean", "low", "high"), np.zeros(0))
    promotions = promoted(history, len(history.sales) + len(coming["mean"]))[skip:]
    is_shut = ~history.calendar.is_open(_end(item) + np.arange(len(coming["mean"])))
    return {
        "first": first - origin,
        "sales": _compact(history.sales[skip:]),
        "out": sold_out.tolist(),
        "wanted": _compact(item.estimated[skip:][sold_out]),
        "promoted": np.flatnonzero(promotions).tolist(),
        "lead": item.terms.lead_time,
    } | {name: _compact(np.where(is_shut, np.nan, values)) for name, values in coming.items()}


def _compact(values: Floats) -> list[float | None]:
    """Figures that are short as JSON: rounded, without a point if they are whole, and None if unknown."""
    is_unknown = ~np.isfinite(values)
    known = np.where(is_unknown, 0, values)
    if (known != np.rint(known)).any():
        usual = np.median(abs(known[known != 0]))
        known = known.round(min(max(DIGITS - 1 - math.floor(math.log10(usual)), 0), 2 * DIGITS))
    figures = known.astype(np.int64) if (known == np.rint(known)).all() else known
    return list(np.where(is_unknown, np.array(None), figures.astype(object)))
