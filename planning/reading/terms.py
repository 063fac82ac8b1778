"""Each item's terms. An items file goes before the options, and those before the sales file's own columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stockgym.errors import InputError
from stockgym.planning.periods import Calendar
from stockgym.planning.reading.conversions import Column, Converter, refuse_mixed_money
from stockgym.planning.reading.items_file import Listed, read_listed
from stockgym.planning.reading.names import TERMS
from stockgym.planning.reading.open_orders import read_open_orders
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.units import MEASURES, heading_unit
from stockgym.planning.terms import DIGITS, OpenOrder, Terms

YEARLY_HOLDING = 0.25
"""As a share of the cost, where none is given."""
REQUIRED = "price", "cost"
"""An item needs these, unless it has a fill rate."""
FIGURES = [name for name in Terms.model_fields if name not in ("open_orders", "batches")]
NEARLY_WHOLE = 0.1
"""An order cycle that is within this share of a whole number of periods is taken for it, as 30 days are for a month."""


def find_terms(
    frame: pd.DataFrame,
    calendar: Calendar,
    now: float,
    given: Mapping[str, Any],
    sales: Table,
    items: Table | None,
    open_orders: Table | None,
) -> dict[str, Terms | str]:
    """For each item, its terms or what is wrong with them.

    Args:
        frame: The records of the sales, one for each item and period.
        calendar: Their periods.
        now: The time on that calendar at which the sales end.
        given: The terms that the options give for all items.
        sales: The table that the records came from.
        items: The items file, if there is one.
        open_orders: The file of open orders, if there is one.
    """
    notes = sales.notes
    latest = frame.groupby("item", sort=False).last()
    # An older count of the stock says nothing of today's.
    left = frame.drop_duplicates("item", keep="last").set_index("item")["left"]
    stock = latest.get("on_hand", left).fillna(left)
    found = latest.filter(TERMS).assign(stock=stock).dropna(axis=1, how="all")

    overridden = [role.replace("_", " ") for role in found if role in given]
    if "shelf_life" in found and given.get("perishable"):
        overridden.append("shelf life")
        found = found.drop(columns="shelf_life")
    if overridden:
        notes.append(f"The options take the place of the file's {some(overridden)}.")
    if "stock" in found and not given.keys() & {"stock", "perishable"}:
        notes.append("Stock on hand is each item's last one in the sales file, unless an items file gives it.")

    listed = Listed(columns={}, faults={}) if items is None else read_listed(items, latest["product"])
    found, faults = _combined(found, given, listed, calendar, sales, items)
    for role in REQUIRED:
        if found[role].isna().all() and found["service"].isna().all() and not faults:
            raise InputError(
                f"the {role} of a unit is needed; give --{role}, a column of that name, or an --items file. Or give a"
                " fill rate to reach, such as --service 0.95"
            )

    perishable = bool(given.get("perishable"))
    if perishable:
        found["perishable"] = found["perishable"].mask(found["shelf_life"].notna())
        found.loc[found["perishable"].notna(), ["stock", "on_order"]] = 0.0
    orders: dict[str, tuple[OpenOrder, ...]] = {}
    if open_orders is not None:
        orders, wrong = read_open_orders(open_orders, latest["product"], found["case_pack"], calendar, now, sales)
        faults = wrong | faults
        found["on_order"] = _on_order(found["on_order"], orders, open_orders)

    sound = found.drop(index=list(faults))
    if len(sound):
        sound = _with_assumptions(sound, calendar, perishable, notes)
        notes.extend(_remarks(sound, calendar, perishable))
    return {item: _terms(values, orders.get(item, ())) for item, values in sound.to_dict("index").items()} | faults


def _combined(
    own: pd.DataFrame, given: Mapping[str, Any], listed: Listed, calendar: Calendar, sales: Table, items: Table | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each item's terms in the sales' periods and units, and its fault if any. `own` has those of the sales file."""
    from_items = pd.DataFrame({role: column.figures for role, column in listed.columns.items()}, index=own.index)
    from_items = from_items.reindex(columns=FIGURES).astype(float)
    found = from_items.fillna(own.assign(**given).reindex(columns=FIGURES).astype(float))
    found["case_pack"] = found["case_pack"].where(found["case_pack"] != 0)

    no_units = np.full(len(own), "", object)
    from_sales = own.mask(from_items.notna()).dropna(axis=1, how="all")
    sales_columns = [
        Column(role=role, place=sales.roles[role], figures=from_sales[role].to_numpy(float), units=no_units)
        for role in TERMS
        if role in from_sales and role in sales.roles and role not in given
    ]
    stock_place = _stock_in_lots(sales)
    if stock_place is not None and "stock" in from_sales and "stock" not in given:
        stock = from_sales["stock"].to_numpy(float)
        sales_columns.append(Column(role="stock", place=stock_place, figures=stock, units=no_units))
    unused = ("stock", "on_order") if given.get("perishable") and found["shelf_life"].isna().all() else ()
    converter = Converter(calendar, sales)
    faults: dict[str, str] = {}
    for table, columns in ((sales, sales_columns), (items, list(listed.columns.values()))):
        if table is not None:
            needed = [column for column in columns if column.role not in unused]
            refuse_mixed_money(table, [column.role for column in needed])
            faults |= _convert(found, table, needed, converter, calendar)
    return found, faults | listed.faults


def _stock_in_lots(sales: Table) -> int | None:
    """The place of the sales file's closing stock, if its heading names another unit than that of the sales.

    Such an opening stock is an error, since it is set against each period's sales.
    """
    kinds = {role: heading_unit(sales.headings[place]).kind for role, place in sales.roles.items()}
    is_other = {role: kind not in ("", "piece", kinds.get("sales")) for role, kind in kinds.items()}
    if is_other.get("opening_stock") and kinds["opening_stock"] not in MEASURES:
        heading = sales.headings[sales.roles["opening_stock"]]
        raise InputError(f"{sales.name} has another unit under {heading!r} than its sales; give both in one")
    role = "closing_stock" if "closing_stock" in kinds else "stock"
    return sales.roles[role] if is_other.get(role) else None


def _convert(
    found: pd.DataFrame, table: Table, columns: list[Column], converter: Converter, calendar: Calendar
) -> dict[str, str]:
    """Put the converted figures of a table's columns in the place of those in `found`. Returns the items' faults."""
    faults: dict[str, str] = {}
    for column in columns:
        converted = converter.convert(table, column, found["case_pack"].to_numpy())
        faults |= {item: fault for item, fault in zip(found.index, converted.faults, strict=True) if fault}
        is_changed = ~np.isnan(column.figures) & (converted.figures != column.figures)
        changed = pd.Series(converted.figures, found.index)[is_changed]
        if column.role == "order_every":
            changed = _whole_cycles(changed, calendar, table.notes)
        found.loc[is_changed, column.role] = changed
    return faults


def _on_order(others: pd.Series, orders: Mapping[str, tuple[OpenOrder, ...]], table: Table) -> pd.Series:
    """What each item has on order: the sum of its open orders, or if it has none, what the other sources say."""
    sums = pd.Series({item: sum(order.quantity for order in own) for item, own in orders.items()}, dtype=float)
    sums = sums.reindex(others.index).round(DIGITS)
    replaced = others.index[(others > 0) & sums.notna() & (sums != others)].tolist()
    if replaced:
        table.notes.append(f"For {some(replaced)}, {table.name} replaces the other figure of what is on order.")
    kept = others.index[(others > 0) & sums.isna()].tolist()
    if kept:
        table.notes.append(f"{table.name} has no order of {some(kept)}, so the other figure of what is on order holds.")
    return sums.fillna(others).fillna(0)


def _remarks(found: pd.DataFrame, calendar: Calendar, perishable: bool) -> Iterator[str]:
    """Notes on how the terms are understood."""
    period = calendar.name
    partial = found["lead_time"][found["lead_time"].round(DIGITS) % 1 > 0]
    if len(partial):
        examples = some([f"{lead_time:.2f} {period}s for {item}" for item, lead_time in partial.items()], 3)
        yield (
            f"Some lead times end within a {period}: {examples}. The stock must meet that part of the {period}'s"
            " demand, which is taken to be spread evenly over it, and the order covers the time from then until the"
            " next one arrives."
        )
    ages = found["shelf_life"].notna()
    if perishable and (found["order_every"][~ages] > 1).any():
        yield "What perishes is taken to keep until the next delivery, and is then thrown away."
    if ages.any():
        yield (
            f"A shelf life counts the {period}s in which a unit can be sold, from its arrival, open or not. The oldest"
            " is taken to be sold first. A unit that expires loses its cost, and any --waste-cost."
        )
    unused = found.index[~ages & (found["waste_cost"].fillna(0) != 0)].tolist()
    if unused:
        yield f"The waste cost plays no part for {some(unused)}: it needs a shelf life."
    has_service = found["service"].notna()
    if (has_service & found["price"].notna() & found["cost"].notna()).any():
        yield "Where there is a fill rate to reach, it decides the order, and the prices only give the profit."


def _with_assumptions(found: pd.DataFrame, calendar: Calendar, perishable: bool, notes: list[str]) -> pd.DataFrame:
    """The terms with a holding cost for every item that has a cost. All that is left to a default is noted."""
    if perishable:
        found = found.assign(holding=found["holding"].fillna(0 * found["cost"] * found["perishable"]))
    assumptions = {
        "holding": f"holding costs {YEARLY_HOLDING:.0%} of the cost a year; if not, give --holding",
        "stock": "nothing is in stock; if not, give --stock",
        "lead_time": f"an order arrives before the next {calendar.name} opens; if not, give --lead-time",
    }
    for role, assumption in assumptions.items():
        lacking = found[role].isna()
        if role == "holding":
            lacking &= found["cost"].notna()
        if lacking.all():
            notes.append(f"Assumed that {assumption}.")
        elif lacking.any():
            notes.append(f"Assumed, for {some(found.index[lacking].tolist())}, that {assumption}.")
    if (found["on_order"].isna() & (found["lead_time"] > 0)).any():
        notes.append("Assumed that no earlier order is on its way; if one is, give --on-order or --open-orders.")
    keeps = found["shelf_life"].isna()
    if not perishable and keeps.all():
        notes.append("Assumed that what is left keeps; if it is thrown away, give --perishable.")
    elif not perishable and keeps.any():
        notes.append(
            f"Assumed, for {some(found.index[keeps].tolist())}, that what is left keeps: it has no shelf life."
        )
    usual_holding = found["cost"] * YEARLY_HOLDING / calendar.per_year
    return found.assign(holding=found["holding"].fillna(usual_holding), stock=found["stock"].clip(lower=0))


def _whole_cycles(cycles: pd.Series, calendar: Calendar, notes: list[str]) -> pd.Series:
    """Order cycles in whole periods. One that lies between two is rounded up, so that the order does not run out."""
    is_between = (cycles - cycles.round()).abs() > NEARLY_WHOLE * cycles
    whole = cycles.round().mask(is_between, np.ceil(cycles))
    changed = cycles.index[is_between & (cycles > 0)]
    if len(changed):
        examples = some([f"{cycles[item]:.2f} to {whole[item]:g} for {item}" for item in changed], 3)
        notes.append(f"Orders are planned for whole {calendar.name}s, so their cycle is rounded up: {examples}.")
    return whole


def _terms(values: dict[str, Any], orders: tuple[OpenOrder, ...]) -> Terms | str:
    known = {role: value for role, value in values.items() if not np.isnan(value)}
    for role in REQUIRED:
        if role not in known and "service" not in known:
            return f"it has no {role}"
    try:
        return Terms(**known, open_orders=orders)
    except InputError as error:
        return f"its {error}"
