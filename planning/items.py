"""One item's plan. Making it touches no file, so it can run in a worker."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.formats.printing import amount
from stockgym.planning.backtest import RECENT, Replay, backtest
from stockgym.planning.coming import Coming
from stockgym.planning.decision import Decision
from stockgym.planning.fitting import FEWEST, fit, mean_error
from stockgym.planning.fitting.ahead import looking_ahead
from stockgym.planning.fitting.demand import Demand
from stockgym.planning.fitting.levels import Form
from stockgym.planning.fitting.offers import unknown_offers
from stockgym.planning.flags import Flag
from stockgym.planning.limits import Limits
from stockgym.planning.orders import RARITY
from stockgym.planning.periods import WEEK, History, Series
from stockgym.planning.planned_prices import planned_price
from stockgym.planning.shelf_orders import planner_for
from stockgym.planning.supplies import next_order
from stockgym.planning.terms import DIGITS, Terms

FEWEST_SEEN = 3
"""With fewer periods that did not sell out, an item's demand is unknown."""
NOTICEABLE = 0.1
"""The share of an item's stock that must be expected to expire, for a note."""
FINDING_OUT = 0.9
"""The fill rate that such an item is ordered for, if it would otherwise sell out again."""


class Task(NamedTuple):
    """All that it takes to plan one item."""

    history: History
    form: Form
    """The form from which its fit starts."""
    terms: Terms
    backtest: bool
    warm_up: int | None


class Skipped(NamedTuple):
    """An item that could not be planned, and why."""

    item: str
    reason: str


@dataclass(frozen=True, eq=False)
class ItemPlan:
    """One item's order, and the figures behind it, in the file's units. See `docs/plan-results.md`."""

    item: str
    order: float
    arrives: str
    expected_demand: float
    expected_profit: float | None
    """None for an item with a fill rate and no prices."""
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
    covers: int
    """The periods from this order's arrival to the next one's. The expected figures are totals over them."""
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
    expected_waste: float | None = None
    """How much of this order is expected to expire unsold. None without a shelf life."""
    expiring: float | None = None
    """The same of the stock, and of what is on order and due no later than this order."""
    backtest_waste: dict[str, float] | None = field(default=None, repr=False)
    """What each method of the backtest threw away."""
    coming: Coming | None = field(default=None, repr=False)
    """The forecast and its range, period by period."""
    flags: tuple[Flag, ...] = field(default=(), repr=False)
    """Why to look at this order before placing it, with the worst reason first."""

    def row(self) -> dict[str, Any]:
        """The item's figures and terms, without the backtest. Money that is not known is None."""
        figures = {entry.name: getattr(self, entry.name) for entry in fields(self) if entry.repr}
        terms = self.terms.model_dump(exclude={"discount", "perishable"})
        unknown = [*self.terms.unknown_money]
        ages = self.terms.shelf_life is not None
        if not self.terms.has_prices or (ages and len(self.belief) > 1):
            unknown += ["value_of_seeing", "value_of_seeing_error"]
        if not ages:
            unknown.append("waste_cost")
        return figures | terms | dict.fromkeys(unknown) | {"notes": list(self.notes)}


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

    demand = looking_ahead(fit(series, task.form), series)
    filled = demand.filled(series)
    estimated = history.sales + unit * (filled - series.counts) * history.sold_out
    error = mean_error(demand, series, filled, recorded)

    beliefs = demand.infer(series).beliefs
    belief = beliefs[-1]
    price = planned_price(history, terms, demand, belief)

    was_ever_wanted = series.counts.any() or history.sold_out.any()
    deciding = terms if was_ever_wanted else terms.model_copy(update={"price": 0.0, "service": None})
    if was_ever_wanted and price != terms.price and price > terms.cost:  # a loss leader is stocked as usual
        deciding = terms.model_copy(update={"price": price})
    planner = planner_for(demand, history.calendar, deciding, unit, seed=zlib.crc32(ascii(history.item).encode()))
    decision = next_order(planner, history, series, beliefs)
    finds_out = was_ever_wanted and _would_stay_blind(history, series, terms, decision)
    if finds_out:
        exploring = planner_for(demand, history.calendar, terms.model_copy(update={"service": FINDING_OUT}), unit)
        decision = next_order(exploring, history, series, beliefs)
    pack = terms.case_pack or unit
    order = round(float(pack * round(unit * decision.order / pack)), DIGITS)
    seeing, seeing_error = planner.value_of_seeing(series.end)
    if not math.isfinite(decision.sales + decision.left + seeing + filled.sum() + (error or 0)):
        raise ArithmeticError("a figure is not finite")

    remarks = [*_remarks(task, decision, unit), *_price_remarks(terms, price), *_shelf_remarks(task, decision)]
    if finds_out:
        remarks.append("It is ordered to find out its demand, which an empty shelf has always hidden.")
    warnings = _warnings(history, terms, int(series.informative.sum()), decision, unit)
    replayed = backtest(history, terms, task.warm_up) if task.backtest else None
    return ItemPlan(
        item=history.item,
        order=int(order) if order.is_integer() else order,
        arrives=history.calendar.label(planner.arrival(series.end)),
        expected_demand=unit * decision.demand,
        expected_profit=unit * _profit(terms, price, decision) if terms.has_prices else None,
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
        notes=(*history.notes, *remarks, *unknown_offers(task.form, series), *warnings),
        covers=terms.order_every,
        terms=terms,
        backtest=replayed.replays if replayed else None,
        backtest_waste=replayed.waste if replayed else None,
        history=history,
        demand=demand,
        estimated=estimated,
        belief=belief,
        expected_waste=None if terms.shelf_life is None else unit * decision.wasted,
        expiring=None if terms.shelf_life is None else unit * decision.expiring,
    )


def _would_stay_blind(history: History, series: Series, terms: Terms, decision: Decision) -> bool:
    """Whether an item's demand has next to never been seen, and the order with the most profit would not show it."""
    is_unseen = (~series.sold_out).sum() < FEWEST_SEEN and history.sold_out.sum() >= FEWEST
    shelf = decision.sales + decision.left
    return bool(is_unseen and terms.service is None and terms.margin > 0 and shelf < series.counts.max() + 0.5)


def _profit(terms: Terms, price: float, decision: Decision) -> float:
    """The margin on the expected sales, less holding and what is thrown away, in money times counts."""
    thrown_away = terms.cost * decision.left * terms.perishable + terms.waste_loss * decision.wasted
    return (price - terms.cost) * decision.sales - terms.holding * decision.held - thrown_away


def _remarks(task: Task, decision: Decision, unit: float) -> Iterator[str]:
    """What the item's terms did to its order, where that may surprise."""
    terms = task.terms
    is_unstocked = not decision.order and decision.sales < decision.demand / 2
    least = unit * Limits.of(terms, unit).least
    if decision.other_order is not None and terms.service is not None:
        yield (
            f"No fixed rule gives it a fill rate of {100 * terms.service:g}%, so with this stock it gets an"
            f" order of {amount(unit * decision.order)} at some times, and of {amount(unit * decision.other_order)} at"
            " others."
        )
    elif is_unstocked and terms.service is None and terms.margin > 0 and least > unit:
        loss = "to keep" if terms.shelf_life is None else "in waste and holding"
        yield f"The least that can be ordered, {amount(least)}, would now cost more {loss} than it earns."
    if task.backtest and terms.lead_time % 1:
        yield f"The backtest has whole periods only, so it takes the lead time to be {math.ceil(terms.lead_time)}."


def _shelf_remarks(task: Task, decision: Decision) -> Iterator[str]:
    """What an item's shelf life does to its stock and its order, where that may surprise."""
    terms = task.terms
    life = terms.shelf_life
    if life is None:
        return
    unit = task.history.unit
    if decision.expiring >= max(1, NOTICEABLE * (terms.stock + terms.on_order) / unit):
        what = "stock and open orders" if terms.on_order else "stock"
        yield f"About {amount(unit * decision.expiring)} of its {what} is expected to expire unsold."
    if life < terms.order_every:
        aim = "" if terms.service is None else " The fill rate asked for is met only until then."
        yield f"Its shelf life is shorter than its order cycle, so its shelf is empty once a delivery expires.{aim}"
    is_unstocked = not decision.order and decision.sales < decision.demand / 20 and (task.history.sales > 0).any()
    if is_unstocked and terms.service is None and terms.margin > 0 and Limits.of(terms, unit).least == 1:
        yield "Nothing is ordered, since a unit would expire too often to pay for itself."
    if task.backtest and life % 1:
        yield f"The backtest has whole periods only, so it takes the shelf life to be {terms.whole_life}."


def _price_remarks(terms: Terms, price: float) -> Iterator[str]:
    """What a planned price did to the order and its profit."""
    if price == terms.price:
        return
    planned = f"Its planned price comes to {price:,.2f} over this order"
    if price > terms.cost:
        yield f"{planned}, and takes the place of the usual {terms.price:,.2f}."
    else:
        yield f"{planned}, which does not cover its cost. It is stocked as it would be at its usual price."


def _warnings(history: History, terms: Terms, informative: int, decision: Decision, unit: float) -> Iterator[str]:
    """What a planner should check before trusting this order."""
    period = history.calendar.name
    sales = history.sales[history.recorded]
    open_share = history.calendar.is_open(np.arange(WEEK)).mean()
    expected = unit * decision.demand / max(terms.order_every * open_share, 1)

    missed = unit * decision.missed
    noticeable = max(min(terms.lead_time, 1) / 2, terms.order_every / 8)  # in periods of demand
    if missed > max(noticeable * expected, unit):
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
    if terms.service is None and terms.margin <= 0 and not decision.order:
        yield "Its price does not cover its cost, so nothing is ordered."
    if terms.service is None and terms.critical_ratio > 1 - RARITY and not decision.wasted:
        yield f"Keeping it costs next to nothing, so the order covers all but 1 {period} in {1 / RARITY:,.0f}."
    pack = unit * decision.pack
    if pack != 1 and pack > (terms.case_pack or 0):
        yield f"Its order was worked out in steps of {pack:g}."
