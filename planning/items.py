"""One item's plan. Making it touches no file, so it can run in a worker."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.formats.printing import amount
from stockgym.planning.backtest import Replay, backtest
from stockgym.planning.fitting import FEWEST, fit, mean_error
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.orders import RARITY, Decision, Planner
from stockgym.planning.periods import History
from stockgym.planning.terms import Terms


class Task(NamedTuple):
    history: History
    terms: Terms
    backtest: bool
    warm_up: int | None


class Skipped(NamedTuple):
    item: str
    reason: str


@dataclass(frozen=True, eq=False)
class ItemPlan:
    """Quantities are in the file's units. `docs/plan.md` says what each is."""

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

    def row(self) -> dict[str, Any]:
        """Its figures and its terms, without the backtest."""
        own = {name: getattr(self, name) for name, entry in self.__dataclass_fields__.items() if entry.repr}
        return own | self.terms.model_dump(exclude={"discount", "perishable"}) | {"notes": list(self.notes)}


def plan_items(tasks: list[Task]) -> list[ItemPlan | Skipped]:
    plans: list[ItemPlan | Skipped] = []
    for task in tasks:
        try:
            plans.append(plan_item(task))
        except (ArithmeticError, ValueError, MemoryError) as error:  # one item's fault must not stop the others
            plans.append(Skipped(task.history.item, f"its demand could not be worked out ({error})"))
    return plans


def plan_item(task: Task) -> ItemPlan:
    history, terms = task.history, task.terms
    series, recorded = history.series(unit := history.unit), history.recorded
    demand = fit(series)
    filled, planner = demand.filled(series), Planner(demand, history.calendar, terms)
    estimated = history.sales + unit * (filled - series.counts) * history.sold_out

    lead = terms.lead_time
    stock, arrivals = (
        (terms.stock + terms.on_order * (not lead)) / unit,
        np.full(lead, terms.on_order / unit / (lead or 1)),
    )
    if not (series.counts.any() or history.sold_out.any()):  # nobody has ever asked for it
        planner = Planner(demand, history.calendar, terms.model_copy(update={"price": 0.0}))
    found = planner.decide(demand.infer(series).beliefs[-1], series.end, stock, arrivals)
    seeing, seeing_error = (unit * part for part in planner.value_of_seeing(series.end))
    error, order = mean_error(demand, series, filled, recorded), round(unit * round(found.order), 9)
    if not math.isfinite(found.sales + found.left + seeing + filled.sum() + (error or 0)):
        raise ArithmeticError("a figure is not finite")
    return ItemPlan(
        item=history.item,
        order=int(order) if order.is_integer() else order,
        arrives=history.calendar.label(planner.arrival(series.end)),
        expected_demand=unit * found.demand,
        expected_profit=unit * (terms.margin * found.sales - terms.keeping * found.left),
        fill_rate=min(max(found.sales / found.demand, 0), 1) if found.demand > 0 else 1.0,
        mean_demand=float(estimated[recorded].mean()),
        mean_demand_error=None if error is None else unit * error,
        mean_sales=float(history.sales[recorded].mean()),
        sold_out=float(history.sold_out[recorded].mean()),
        periods=int(recorded.sum()),
        value_of_seeing=seeing,
        value_of_seeing_error=seeing_error,
        model=demand.description,
        method=found.method,
        pack=unit * found.pack,
        notes=(
            *history.notes,
            *_warnings(history, terms, int(series.telling.sum()), found, unit),
        ),
        terms=terms,
        backtest=backtest(history, terms, task.warm_up) if task.backtest else None,
        history=history,
        demand=demand,
        estimated=estimated,
    )


def _warnings(history: History, terms: Terms, told: int, found: Decision, unit: float) -> list[str]:
    pack, expected, missed = (unit * own for own in (found.pack, found.demand, found.missed))
    sales, period = history.sales[history.recorded], history.calendar.name
    largest, *others = np.sort(sales)[::-1]
    recent = float(sales[-28:].mean())
    cases = {
        f"It may run out before this order arrives, and miss a demand of about {amount(missed)}.": (
            missed > max(expected / 2, unit)
        ),
        f"Its forecast of {amount(expected)} is far from its recent sales, of {amount(recent)}. Check why.": (
            max(expected, recent) > 2.5 * min(expected, recent) + 3
        ),
        f"Only {told} of its {period}s tell anything, so its demand is a first guess.": told < FEWEST,
        "It nearly always sold out, so its demand is a guess. Stock more for a while, and plan again.": (
            history.sold_out[history.recorded].mean() > 0.9
        ),
        f"Check the sale of {largest:g}, on {history.calendar.label(history.start + int(np.nanargmax(history.sales)))}."
        " It is far above all others, and was kept.": len(others) >= FEWEST and largest > 20 * max(others[0], 1),
        "Its price does not cover its cost, so nothing is ordered.": terms.margin <= 0,
        f"Keeping it costs next to nothing, so the order covers all but 1 {period} in {1 / RARITY:,.0f}.": (
            terms.critical_share > 1 - RARITY
        ),
        f"Its order was worked out in steps of {pack:g}.": pack != 1,
    }
    return [text for text, applies in cases.items() if applies]
