"""From a shop's sales to its next orders: read, fit, decide and show. `docs/plan.md` is the manual."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from stockgym.errors import InputError
from stockgym.lab.workers import Died, cores, on_cores
from stockgym.planning.items import ItemPlan, Skipped, Task, plan_items
from stockgym.planning.reading import read_shop
from stockgym.planning.reading.table import Source
from stockgym.planning.results import Plan
from stockgym.planning.settings import Settings
from stockgym.planning.terms import Terms

__all__ = ["ItemPlan", "Plan", "plan"]

FEW = 40
"""Up to this many items take less time than starting workers does. A backtest counts as ten."""
BATCH = 16


def plan(
    sales: Source,
    *,
    price: float | None = None,
    cost: float | None = None,
    holding: float | None = None,
    lead_time: int | None = None,
    stock: float | None = None,
    on_order: float | None = None,
    discount: float | None = None,
    perishable: bool = False,
    items: Source = None,
    in_stock: Source = None,
    sold_out: Source = None,
    dates: Source = None,
    progress: Callable[[int, int, str], None] | None = None,
    **options: Any,
) -> Plan:
    """Plan each item's next order. Every table is a CSV file, a workbook or a DataFrame. Nothing is written.

    The `options` are `columns`, `date_order`, `decimal`, `encoding`, `sheet`, `missing`, `backtest`, `warm_up` and
    `workers`. `progress` gets how many items are done, how many there are, and the last one's name.
    """
    terms: dict[str, Any] = {"price": price, "cost": cost, "holding": holding, "lead_time": lead_time, "stock": stock}
    terms |= {"on_order": on_order, "discount": discount, "perishable": perishable or None}
    given = Terms(**{name: value for name, value in terms.items() if value is not None}).model_dump(exclude_unset=True)
    others = {"items": items, "in_stock": in_stock, "sold_out": sold_out, "dates": dates}
    files = {"sales": sales} | {what: source for what, source in others.items() if source is not None}
    shop = read_shop(files, given, settings := Settings(**options))

    wanted = settings.backtest or settings.warm_up is not None
    tasks = [Task(history, own, wanted, settings.warm_up) for history, own in shop.items if isinstance(own, Terms)]
    answers: dict[str, ItemPlan | Skipped] = {}
    for answer in _answers(tasks, settings.workers):
        answers[answer.item] = answer
        if progress:
            progress(len(answers), len(tasks), answer.item)
    ordered = [
        Skipped(history.item, own) if isinstance(own, str) else answers[history.item] for history, own in shop.items
    ]
    plans, skipped = (
        [own for own in ordered if isinstance(own, ItemPlan)],
        [own for own in ordered if isinstance(own, Skipped)],
    )
    if not plans:
        raise InputError(
            " ".join([f"no item can be planned; of {skipped[0].item!r}, {skipped[0].reason}.", *shop.notes])
        )
    inputs = tuple(Path(source).resolve() for source in files.values() if isinstance(source, str | PathLike))
    return Plan(plans, skipped, shop.notes, shop.knows_stock, wanted, inputs)


def _answers(tasks: list[Task], workers: int | None) -> Iterator[ItemPlan | Skipped]:
    weight = 10 if any(task.backtest for task in tasks) else 1
    if (workers := workers or (cores() if len(tasks) * weight > FEW else 1)) == 1:
        for task in tasks:
            yield from plan_items([task])
        return
    size = max(min(BATCH // weight, math.ceil(len(tasks) / workers)), 1)
    batches, again = [tasks[first : first + size] for first in range(0, len(tasks), size)], []
    while batches:
        with closing(on_cores(plan_items, batches, workers)) as answers:
            for place, answer in answers:
                if not isinstance(answer, Died):
                    yield from answer
                elif len(batches[place]) > 1:
                    again += [[task] for task in batches[place]]
                else:
                    yield Skipped(batches[place][0].history.item, answer.reason)
        batches, again = again, []
