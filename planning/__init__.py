"""From a shop's sales to its next orders: read, fit, decide and show. `docs/plan.md` is the manual."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stockgym.errors import InputError
from stockgym.lab.workers import Died, cores, on_cores
from stockgym.planning.finishing import finished_plans
from stockgym.planning.fitting.pooling import pooled_forms
from stockgym.planning.items import ItemPlan, Skipped, Task
from stockgym.planning.reading import read_shop
from stockgym.planning.reading.sources import Source
from stockgym.planning.results import Plan
from stockgym.planning.settings import Settings
from stockgym.planning.terms import Terms

__all__ = ["ItemPlan", "Plan", "plan"]

FEW = 40
"""Up to this many items take less time than starting workers does."""
BATCH = 16
"""The most items that a worker gets at a time."""
BACKTEST_WORK = 10
"""How many items one with a backtest counts as."""


def plan(
    sales: Source,
    *,
    price: float | None = None,
    cost: float | None = None,
    holding: float | None = None,
    lead_time: float | None = None,
    stock: float | None = None,
    on_order: float | None = None,
    discount: float | None = None,
    perishable: bool = False,
    order_every: int | None = None,
    case_pack: float | None = None,
    min_order: float | None = None,
    service: float | None = None,
    shelf_life: float | None = None,
    waste_cost: float | None = None,
    stock_by_age: Sequence[float] | None = None,
    items: Source = None,
    open_orders: Source = None,
    in_stock: Source = None,
    sold_out: Source = None,
    dates: Source = None,
    progress: Callable[[int, int, str], None] | None = None,
    reading_progress: Callable[[int, int, str], None] | None = None,
    **options: Any,
) -> Plan:
    """Plan each item's next order from its past sales. Nothing is written until `Plan.save`.

    Every table is a CSV file, a workbook or a DataFrame. The terms, from `price` to `stock_by_age`, hold for all
    items. They go before the sales' own columns, and `items` goes before them.

    Args:
        sales: The sales of each item in each period, and best also its stock.
        price: What a unit sells for.
        cost: What a unit costs.
        holding: The cost of keeping a unit for one period.
        lead_time: The periods that pass before an order arrives. They need not be whole.
        stock: On hand now. By default it is the last closing stock.
        on_order: Ordered, and still to arrive.
        discount: What money a period later is worth.
        perishable: Whether what is left is thrown away each period.
        order_every: The periods from one chance to order to the next.
        case_pack: An order is a whole number of these.
        min_order: An order is 0, or at least this.
        service: The fill rate to reach, such as 0.95. No prices are then needed.
        shelf_life: The periods in which a unit can be sold, from its arrival. They need not be whole.
        waste_cost: What it costs to throw away an expired unit, beyond its cost; negative if it still fetches some.
        stock_by_age: In the place of `stock`: what has just arrived, what arrived one period ago, and so on.
        items: A table with a row for each item, and any of the terms.
        open_orders: A table with the item, the quantity and the due date of each order that is still to arrive.
        in_stock: A table laid out like the sales, of in-stock flags or closing stock.
        sold_out: A table laid out like the sales, of flags that mark the stock-outs.
        dates: A table of dates and closed days, row by row, for sales without.
        progress: Called with how many items are done, how many there are, and the last one's name.
        reading_progress: Called with how many of a long file's bytes are read, how many it has, and its name.
        options: Any of `columns`, `date_order`, `decimal`, `encoding`, `sheet`, `missing`, `backtest`, `warm_up` and
            `workers`.
    """
    settings = Settings(**options, **_without_none(stock_by_age=stock_by_age))
    if settings.stock_by_age is not None:
        if stock is not None:
            raise InputError("give --stock or --stock-by-age, not both; the second adds up to the first")
        stock = sum(settings.stock_by_age)
    terms = _without_none(
        price=price,
        cost=cost,
        holding=holding,
        lead_time=lead_time,
        stock=stock,
        on_order=on_order,
        discount=discount,
        perishable=perishable or None,
        order_every=order_every,
        case_pack=case_pack,
        min_order=min_order,
        service=service,
        shelf_life=shelf_life,
        waste_cost=waste_cost,
    )
    given = Terms(**terms).model_dump(exclude_unset=True)
    others = _without_none(items=items, open_orders=open_orders, in_stock=in_stock, sold_out=sold_out, dates=dates)
    files = {"sales": sales} | others
    shop = read_shop(files, given, settings, reading_progress)

    backtested = settings.backtest or settings.warm_up is not None
    answers: dict[str, ItemPlan | Skipped] = {
        history.item: Skipped(item=history.item, reason=fault)
        for history, fault in shop.items
        if isinstance(fault, str)
    }
    ready = [(history, own_terms) for history, own_terms in shop.items if isinstance(own_terms, Terms)]
    # The matrices are small, so more threads would only wait for one another.
    with threadpool_limits(1):
        forms = pooled_forms([history for history, _ in ready])
        tasks = [
            Task(history=history, form=form, terms=own_terms, backtest=backtested, warm_up=settings.warm_up)
            for (history, own_terms), form in zip(ready, forms, strict=True)
        ]
        for done, answer in enumerate(_plan_all(tasks, settings.workers), 1):
            answers[answer.item] = answer
            if progress:
                progress(done, len(tasks), answer.item)

    ordered = [answers[history.item] for history, _ in shop.items]
    plans = [answer for answer in ordered if isinstance(answer, ItemPlan)]
    skipped = [answer for answer in ordered if isinstance(answer, Skipped)]
    if not plans:
        problem = f"no item can be planned; of {skipped[0].item!r}, {skipped[0].reason}."
        raise InputError(" ".join([problem, *shop.notes]))
    labels = {history.item: history.labels for history, _ in shop.items}
    return Plan(
        items=plans,
        skipped=skipped,
        notes=shop.notes,
        corrected=shop.knows_stock,
        backtested=backtested,
        inputs=tuple(Path(source).resolve() for source in files.values() if isinstance(source, str | PathLike)),
        skipped_labels={item: labels[item] for item, _ in skipped},
    )


def _without_none(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _plan_all(tasks: list[Task], workers: int | None) -> Iterator[ItemPlan | Skipped]:
    """Each task's answer, as it is ready. If a worker dies, the items of its batch are tried again, one by one."""
    work = BACKTEST_WORK if any(task.backtest for task in tasks) else 1
    if workers is None:
        workers = cores() if len(tasks) * work > FEW else 1
    if workers == 1:
        for task in tasks:
            yield from finished_plans([task])
        return

    size = max(min(BATCH // work, math.ceil(len(tasks) / workers)), 1)
    batches = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    while batches:
        retries = []
        with closing(on_cores(finished_plans, batches, workers)) as answers:
            for place, answer in answers:
                batch = batches[place]
                if not isinstance(answer, Died):
                    yield from answer
                elif len(batch) > 1:
                    retries += [[task] for task in batch]
                else:
                    yield Skipped(item=batch[0].history.item, reason=answer.reason)
        batches = retries
