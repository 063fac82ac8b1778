"""How old the stock on hand is, for the items with a shelf life: as given, as the file shows it, or by assumption."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stockgym.arrays import Floats
from stockgym.formats.printing import amount
from stockgym.planning.expiry import newest_first
from stockgym.planning.periods import History
from stockgym.planning.reading.deliveries import Movements, Trace, traced
from stockgym.planning.reading.phrases import some
from stockgym.planning.terms import DIGITS, Batch, Terms

RECENT = 28
"""The periods whose mean sales stand for a delivery of unknown size."""


class Ages:
    """Gives items' stock its ages.

    Args:
        frame: One record for each item and past period.
        given: The terms that the options give for all items.
        by_age: The stock that is 0, 1, 2 and more periods old, if the options give it.
    """

    def __init__(self, frame: pd.DataFrame, given: Mapping[str, Any], by_age: Sequence[float] | None) -> None:
        self._frame = frame
        self._rows = frame.groupby("item", sort=False).indices
        self._by_age = by_age
        self._is_stock_given = "stock" in given or "on_hand" in frame
        self._traced: list[str] = []
        self._guessed: list[str] = []

    def of(self, history: History, terms: Terms) -> tuple[History, Terms]:
        """An item's terms with its batches and without what has expired, and its history with what that shows."""
        if terms.shelf_life is None:
            return history, terms
        movements = self._movements(history)
        trace = None
        if not np.isnan(movements.closing).all() or (movements.received > 0).any():
            trace = traced(movements, math.ceil(terms.shelf_life + terms.lead_time % 1))
            if self._frame.filter(["in_stock", "sold_out"]).empty:  # a shelf that waste emptied did not sell out
                history = replace(history, sold_out=history.sold_out & (trace.wasted == 0))

        if self._by_age is not None and math.isclose(sum(self._by_age), terms.stock):
            batches = [Batch(quantity, age + history.to_come) for age, quantity in enumerate(self._by_age)]
        elif not terms.stock:
            batches = []
        elif trace is None:
            batches = _guessed_batches(history, terms, terms.shelf_life)
            self._guessed.append(history.item)
        else:
            counts = movements.closing[~np.isnan(movements.closing)]
            is_last_count = len(counts) > 0 and not self._is_stock_given and math.isclose(counts[-1], terms.stock)
            batches = _traced_batches(trace, history, terms, is_last_count)
            self._traced.append(history.item)
        return _with_batches(history, terms, batches, terms.shelf_life)

    def notes(self) -> list[str]:
        """What was worked out or assumed for the items so far."""
        notes = []
        if self._traced:
            notes.append(
                "The ages of the stock on hand are worked out from the past sales, stock and any deliveries. Unless"
                " they show otherwise, a closing stock is counted after what has expired is thrown away. Stock beyond"
                " the file's last count is taken to have just arrived."
            )
        if self._guessed:
            notes.append(
                f"Assumed, for {some(self._guessed)}, that the stock on hand is the latest deliveries, each of about an"
                " order cycle's sales; if not, give --stock-by-age, or a column closing_stock or received."
            )
        return notes

    def _movements(self, history: History) -> Movements:
        rows = self._rows[history.item]
        places = self._frame["period"].to_numpy()[rows] - history.start

        def by_period(role: str) -> Floats:
            figures = np.full(len(history.sales), np.nan)
            if role in self._frame:
                figures[places[places >= 0]] = self._frame[role].to_numpy()[rows[places >= 0]]
            return figures

        return Movements(
            sales=history.sales,
            closing=by_period("left"),
            received=by_period("received"),
            opening=by_period("opening_stock"),
        )


def _traced_batches(trace: Trace, history: History, terms: Terms, is_last_count: bool) -> list[Batch]:
    """The stock as the deliveries that are left, newest first.

    What it has beyond them has expired if it `is_last_count` of the file, and otherwise it has come since.
    """
    periods = np.flatnonzero(trace.left)[::-1]
    quantities = newest_first(trace.left[periods], terms.stock)
    ages = np.maximum(len(trace.left) - periods - terms.lead_time % 1, history.to_come)
    batches = [Batch(quantity, age) for quantity, age in zip(quantities.tolist(), ages.tolist(), strict=True)]
    rest = terms.stock - float(quantities.sum())
    return [*batches, Batch(rest, math.inf)] if is_last_count else [Batch(rest, history.to_come), *batches]


def _guessed_batches(history: History, terms: Terms, life: float) -> list[Batch]:
    """The stock as the latest deliveries, newest first, where the file shows neither those nor the stock.

    A delivery is taken to be halfway between a cycle's mean sales and those of the cycle before it was ordered.
    """
    cycle = terms.order_every
    youngest = -terms.lead_time % cycle
    # A delivery that is due right now is in the stock, unless it is this order or counts as on order.
    if not youngest and (not terms.lead_time or "on_order" in terms.model_fields_set):
        youngest = cycle
    sell_outs = np.flatnonzero(history.sold_out)
    since_empty = len(history.sales) - 1 - sell_outs[-1] if len(sell_outs) else math.inf
    ages = np.arange(youngest, min(life, since_empty + 10**-DIGITS), cycle)
    if not len(ages):
        return [Batch(terms.stock, history.to_come)]

    usual = history.sales[history.recorded][-RECENT:].mean()
    latest_first = np.nan_to_num(history.sales[::-1], nan=usual)
    sizes = np.empty(len(ages))
    for place, age in enumerate(ages):
        replaced = latest_first[round(age + terms.lead_time) :][:cycle]
        sizes[place] = cycle * (usual + (replaced.mean() if len(replaced) else usual)) / 2 + 10**-DIGITS
    quantities = newest_first(sizes * max(terms.stock / sizes.sum(), 1), terms.stock)
    ages = np.maximum(ages, history.to_come)  # what is on hand has come by today
    return [Batch(quantity, age) for quantity, age in zip(quantities.tolist(), ages.tolist(), strict=True)]


def _with_batches(history: History, terms: Terms, batches: list[Batch], life: float) -> tuple[History, Terms]:
    """The terms with some batches, given newest first. Those that have expired are left out, with a note."""
    batches = [Batch(round(quantity, DIGITS), age) for quantity, age in reversed(batches)]
    good = tuple(batch for batch in batches if batch.quantity > 0 and batch.age - history.to_come < life)
    expired = sum(batch.quantity for batch in batches if batch.age - history.to_come >= life)
    update: dict[str, Any] = {"batches": good}
    if expired > 0:
        note = f"Of its stock of {amount(terms.stock)}, {amount(expired)} has expired, and is not counted."
        history = replace(history, notes=(*history.notes, note))
        update["stock"] = max(round(terms.stock - expired, DIGITS), 0.0)
    return history, terms.model_copy(update=update)
