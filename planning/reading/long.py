"""A table with a row for each item and period, or for each sale, as records. A long one is read a part at a time."""

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.formats.dates import Dates, split_time
from stockgym.planning.reading.catalogue import Catalogue
from stockgym.planning.reading.cells import read_numbers, read_promotions
from stockgym.planning.reading.days import Days, listed_dates
from stockgym.planning.reading.layout import (
    Layout,
    closures,
    contents,
    refuse_hidden_stores,
    role_columns,
    with_figures,
)
from stockgym.planning.reading.ledger import Ledger
from stockgym.planning.reading.names import STOCKS, TERMS
from stockgym.planning.reading.overlaps import Overlaps
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.quantities import gives_prices, how_to_count, is_line_total
from stockgym.planning.reading.refunds import less_refunds, note_unused_refunds, takes_off_refunds
from stockgym.planning.reading.statuses import Statuses
from stockgym.planning.reading.table import Table


def read_long(table: Table, dates: Table | None) -> Layout:
    """Read a long table. `dates` has the date of each of its rows, if it has none of its own."""
    days = Days(table) if "date" in table.roles and dates is None else None
    if days is None:
        table.load()
    catalogue = Catalogue(table)
    lines = _Lines(table)
    overlaps = Overlaps(table)
    unused = _note_layout(table, lines)
    found = listed_dates(table, dates) if dates else None

    ledger = Ledger(adds_up=lines.counting == "rows")
    for part in table.parts():
        names = catalogue.read(part)
        numbers, minutes = days.read(part) if days else (np.arange(len(names)), np.zeros(0))
        is_itemised = lines.are_itemised or bool(days and days.are_timed and not table.roles.keys() & STOCKS)
        if part is table and (days or found):
            whens = found.values if found else numbers
            refuse_hidden_stores(table, [names, whens], unused, is_itemised)
        columns = {"row": part.rows, "name": names, "day": numbers, **lines.read(part), **closures(part, dates)}
        if days and table.is_sales:
            figures = [columns[role] for role in ("sales", "price") if role in columns]
            overlaps.add(part, catalogue.stores()[names], numbers, [names, minutes, *figures])
        if not ledger.has_merged:
            columns["content"] = contents(part)
        ledger.add(with_figures(pd.DataFrame(columns)))

    frame = ledger.close()
    if days:
        found = days.dates()
    elif found is None:
        found = Dates(values=frame.groupby("name").cumcount().to_numpy() + 1.0, dated=False)
        table.notes.append(f"{table.name} has no dates, so each item's rows are taken as periods in order.")
    once = overlaps.removed(frame, catalogue.stores(), found, is_itemised) if days and table.is_sales else None
    if once is not None:
        frame = once
    catalogue.bring_to_one_unit(frame)
    frame["when"] = found.values[frame.pop("day")]
    return Layout(
        frame=frame,
        labels=catalogue.labels(),
        dated=found.dated,
        has_products=catalogue.item is not None,
        is_itemised=is_itemised,
        adds_up=ledger.adds_up or once is not None,
        last_times=days.last_times(found) if days else None,
    )


class _Lines:
    """Reads the figures of a long table's rows, by what its first rows show of its columns."""

    def __init__(self, table: Table) -> None:
        roles = table.roles
        self.counting = how_to_count(table) if table.is_sales else None
        self.statuses = Statuses(table) if table.is_sales else None
        self.are_itemised = "order" in roles or self.counting == "rows"
        is_timed = "time" in roles or ("date" in roles and table.mostly(roles["date"], _has_time))
        self.uses_refunds = takes_off_refunds(table, self.are_itemised or is_timed)
        named = table.settings.columns
        money = [role for role in ("price", "cost") if role in roles and table.is_sales]
        self.totals = [role for role in money if is_line_total(table, roles[role])]
        has_takings = table.is_sales and "takings" in roles
        self.prices_from_takings = has_takings and "price" not in roles.keys() | named and gives_prices(table)
        self.uses_takings = self.prices_from_takings or self.counting == "takings"
        self.has_adjustments = {"order", "customer", "price"} <= roles.keys() and table.is_sales

    def read(self, part: Table) -> dict[str, Floats]:
        """The values of each role, by row."""
        values = role_columns(part, ("sales", *STOCKS, "received", *TERMS))
        if self.statuses is None:
            return values
        takings = read_numbers(part, [part.roles["takings"]], "money")[:, 0] if self.uses_takings else np.zeros(0)
        if self.counting == "rows":
            values["sales"] = np.ones(len(part.rows))
        elif self.counting == "takings":
            values["sales"] = np.where(takings == 0, 0, _divided(takings, values["price"]).round(2))
        if self.prices_from_takings:
            values["price"] = _divided(takings, abs(values["sales"]))
        for role in self.totals:
            values[role] = _divided(values[role], abs(values["sales"]))
        if "promotion" in part.roles:
            values["promoted"] = read_promotions(part, part.roles["promotion"])
        return values | self._without_void(part, values, *self.statuses.read(part))

    def _without_void(self, part: Table, values: dict[str, Floats], void: Array, credit: Array) -> dict[str, Floats]:
        """The sales, which are 0 in void lines and negative in credits; and `voided`, the units in void lines."""
        sales = values["sales"]
        if self.are_itemised and "price" in values:
            credit = credit | (values["price"] < 0)
        void = void & ~credit & ~(sales < 0)
        part.note(part.rows[void], "marked as cancelled, refunded or no sale, so it counts as 0")
        if self.has_adjustments:
            is_adjustment = (values["price"] == 0) & (part.cells[:, part.roles["customer"]] == "") & ~void
            part.note(part.rows[is_adjustment], "without a price or a customer, so it is taken for a stock adjustment")
            void |= is_adjustment
        signed = np.where(credit, -abs(sales), sales)
        if self.uses_refunds:
            signed = less_refunds(part, signed)
        found = {"sales": np.where(void, 0.0, signed), "zero": (sales == 0) & (signed == 0) & ~void}
        if self.statuses and self.statuses.places:
            found["voided"] = np.where(void & (sales > 0), sales, 0.0)
        return found


def _has_time(cell: str) -> bool:
    return split_time(cell)[1] > 0


def _divided(top: Floats, bottom: Floats) -> Floats:
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


def _note_layout(table: Table, lines: _Lines) -> list[int]:
    """Note how the table is read, and return the places of the columns that play no part."""
    roles = table.roles
    idle = {"customer"} if lines.uses_takings else {"customer", "takings"}
    if not lines.uses_refunds:
        idle.add("refunded")
    used = [place for role, place in roles.items() if role not in idle]
    used += lines.statuses.places if lines.statuses else []
    layout = "a row for each sale" if lines.are_itemised else "a row for each item and period"
    unused = table.note_layout(layout, used)
    note_unused_refunds(table, unused)

    headings = {role: repr(table.headings[place]) for role, place in roles.items()}
    if lines.counting == "rows":
        table.notes.append(f"{table.name} has no column of quantities, so each row is taken to be one unit.")
    if lines.counting == "takings":
        table.notes.append(f"Took the units sold to be the money under {headings['takings']} divided by the price.")
    if lines.prices_from_takings:
        table.notes.append(f"The file's price of a unit is the money under {headings['takings']} divided by the units.")
    if lines.totals:
        columns = some([headings[role] for role in lines.totals])
        table.notes.append(f"The money under {columns} is for a whole line, so it is divided by the units.")
    return unused
