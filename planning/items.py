"""One item's plan. Making it touches no file, so it can run in a worker."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.formats.printing import amount
from stockgym.planning.backtest import RECENT, Replay, backtest
from stockgym.planning.coming import Coming
from stockgym.planning.fitting import FEWEST, fit, mean_error
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.flags import Flag
from stockgym.planning.orders import RARITY, Decision, Planner
from stockgym.planning.periods import History
from stockgym.planning.terms import Terms


class Task(NamedTuple):
    """All that it takes to plan one item."""

    history: History
    terms: Terms
    backtest: bool
    warm_up: int | None


class Skipped(NamedTuple):
    """An item that could not be planned, and why."""

    item: str
    reason: str


@dataclass(frozen=True, eq=False)
class ItemPlan:
    """One item's order, and the figures behind it, in the file's units. `docs/plan.md` says what each is."""

    item: str
    order: float
    arrives: str
    expected_demand: float
    expected_profit: float
    fill_rate: float
    mean_demand: float
    mean_demand_error: float | None
    mean_sales: float
    sold_out: float
    periods: int
    value_of_seeing: float
    value_of_seeing_error: float
    model: str
    method: str
    pack: float
    notes: tuple[str, ...]
    terms: Terms = field(repr=False)
    backtest: dict[str, Replay] | None = field(repr=False)
    history: History = field(repr=False)
    demand: Demand = field(repr=False)
    estimated: Floats = field(repr=False)
    """[period]: the demand, given all sales. NaN where nothing is recorded."""
    belief: Floats = field(repr=False)
    """[state] of `demand`, in the last period of the history."""
    forecast: float = 0.0
    """The mean demand in an open period, over the lead time and the order cycle."""
    cover: float | None = None
    """The periods that the stock and what is on order last. None if they are never sold."""
    order_value: float | None = None
    """What the order costs. None without a cost."""
    coming: Coming | None = field(default=None, repr=False)
    """The forecast and its range, period by period."""
    flags: tuple[Flag, ...] = field(default=(), repr=False)
    """Why to look at this order before placing it, with the worst reason first."""

    def row(self) -> dict[str, Any]:
        """The item's figures and terms, without the backtest."""
        figures = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.repr}
        terms = self.terms.model_dump(exclude={"discount", "perishable"})
        return figures | terms | {"notes": list(self.notes)}


def plan_items(tasks: list[Task]) -> list[ItemPlan | Skipped]:
    """Plan some items. One whose figures cannot be worked out is skipped, and does not stop the others."""
    plans: list[ItemPlan | Skipped] = []
    for task in tasks:
        try:
            plans.append(plan_item(task))
        except (ArithmeticError, ValueError, MemoryError) as error:
            plans.append(Skipped(task.history.item, f"its demand could not be worked out ({error})"))
    return plans


def plan_item(task: Task) -> ItemPlan:
    """Fit an item's demand, and decide its next order."""
    history = task.history
    terms = task.terms
    recorded = history.recorded
    unit = history.unit
    series = history.series(unit)

    demand = fit(series)
    filled = demand.filled(series)
    estimated = history.sales + unit * (filled - series.counts) * history.sold_out
    error = mean_error(demand, series, filled, recorded)

    was_ever_wanted = series.counts.any() or history.sold_out.any()
    planner = Planner(demand, history.calendar, terms if was_ever_wanted else terms.model_copy(update={"price": 0.0}))
    belief = demand.infer(series).beliefs[-1]
    stock, arrivals = _position(terms, unit)
    decision = planner.decide(belief, series.end, stock, arrivals)
    order = round(unit * round(decision.order), 9)
    seeing, seeing_error = planner.value_of_seeing(series.end)
    if not math.isfinite(decision.sales + decision.left + seeing + filled.sum() + (error or 0)):
        raise ArithmeticError("a figure is not finite")

    return ItemPlan(
        item=history.item,
        order=int(order) if order.is_integer() else order,
        arrives=history.calendar.label(planner.arrival(series.end)),
        expected_demand=unit * decision.demand,
        expected_profit=unit * (terms.margin * decision.sales - terms.keeping * decision.left),
        fill_rate=min(max(decision.sales / decision.demand, 0), 1) if decision.demand > 0 else 1.0,
        mean_demand=float(estimated[recorded].mean()),
        mean_demand_error=None if error is None else unit * error,
        mean_sales=float(history.sales[recorded].mean()),
        sold_out=float(history.sold_out[recorded].mean()),
        periods=int(recorded.sum()),
        value_of_seeing=unit * seeing,
        value_of_seeing_error=unit * seeing_error,
        model=demand.description,
        method=decision.method,
        pack=unit * decision.pack,
        notes=(*history.notes, *_warnings(history, terms, int(series.informative.sum()), decision, unit)),
        terms=terms,
        backtest=backtest(history, terms, task.warm_up) if task.backtest else None,
        history=history,
        demand=demand,
        estimated=estimated,
        belief=belief,
    )


def _position(terms: Terms, unit: float) -> tuple[float, Floats]:
    """The stock and the arrivals, in counts. What is on order is spread evenly over the lead time."""
    if not terms.lead_time:
        return (terms.stock + terms.on_order) / unit, np.zeros(0)
    return terms.stock / unit, np.full(terms.lead_time, terms.on_order / unit / terms.lead_time)


def _warnings(history: History, terms: Terms, informative: int, decision: Decision, unit: float) -> Iterator[str]:
    """What a planner should check before trusting this order."""
    period = history.calendar.name
    sales = history.sales[history.recorded]
    expected = unit * decision.demand

    missed = unit * decision.missed
    if missed > max(expected / 2, unit):
        yield f"It may run out before this order arrives, and miss a demand of about {amount(missed)}."
    recent = float(sales[-RECENT:].mean())
    if max(expected, recent) > 2.5 * min(expected, recent) + 3:
        yield f"Its forecast of {amount(expected)} is far from its recent sales, of {amount(recent)}. Check why."
    if informative < FEWEST:
        yield f"Only {informative} of its {period}s tell anything, so its demand is a first guess."
    if history.sold_out[history.recorded].mean() > 0.9:
        yield "It nearly always sold out, so its demand is a guess. Stock more for a while, and plan again."
    largest, *others = np.sort(sales)[::-1]
    if len(others) >= FEWEST and largest > 20 * max(others[0], 1):
        when = history.calendar.label(history.start + int(np.nanargmax(history.sales)))
        yield f"Check the sale of {largest:g}, on {when}. It is far above all others, and was kept."
    if terms.margin <= 0:
        yield "Its price does not cover its cost, so nothing is ordered."
    if terms.critical_ratio > 1 - RARITY:
        yield f"Keeping it costs next to nothing, so the order covers all but 1 {period} in {1 / RARITY:,.0f}."
    pack = unit * decision.pack
    if pack != 1:
        yield f"Its order was worked out in steps of {pack:g}."
