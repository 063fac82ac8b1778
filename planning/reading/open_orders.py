"""The file of open orders: a row for each, with its item, its quantity and when it is due."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.planning.periods import EPOCH, Calendar
from stockgym.planning.reading.cells import read_dates, read_items, read_numbers
from stockgym.planning.reading.names import NAMES, TOTALS, key
from stockgym.planning.reading.phrases import rows_phrase, some
from stockgym.planning.reading.spellings import folded
from stockgym.planning.reading.table import Table
from stockgym.planning.terms import OpenOrder

HEADINGS = {
    "outstanding": "openqty openquantity qtyopen quantityopen outstanding outstandingqty outstandingquantity"
    " qtyoutstanding quantityoutstanding remaining remainingqty remainingquantity qtyremaining quantityremaining"
    " qtydue quantitydue dueqty balance balanceqty openunits offenemenge restmenge",
    "quantity": "quantity qty orderqty orderquantity orderedqty orderedquantity qtyordered quantityordered"
    " unitsordered orderedunits poqty poquantity units onorder qtyonorder onorderqty quantityonorder intransit incoming"
    " expectedqty expectedquantity menge bestellmenge quantite cantidad quantidade cases casesordered ordered order",
    "received": "receivedqty qtyreceived receivedquantity quantityreceived unitsreceived deliveredqty qtydelivered"
    " quantitydelivered received delivered",
    "due": "duedate due dueon datedue eta etadate expecteddate expecteddelivery expecteddeliverydate expectedarrival"
    " expectedarrivaldate expectedreceiptdate expectedon expected deliverydate deliverydue arrivaldate arrival arrives"
    " arriveson promiseddate promisedate receiptdate delivery dueperiod dueweek dueday duemonth deliveryweek"
    " arrivalperiod arrivalweek liefertermin lieferdatum datedelivraison fechadeentrega fechaentrega",
    "status": "status orderstatus postatus linestatus state",
}
"""The keys of each column's usual headings. The earlier one wins."""
PLAIN_DATES = "date", "period", "week", "day", "month", "datum"
"""These name the due date only where no other heading does."""
FINISHED = frozenset(
    {"cancelled", "canceled", "void", "closed", "received", "fullyreceived", "delivered", "complete", "completed"}
)
"""The statuses of orders that will bring nothing more."""
IN_CASES = re.compile(r"\b(cases|packs|cartons|boxes)\b", re.IGNORECASE)
"""A heading whose figures count case packs, and not units."""
_LAST_DAY = re.compile(r"end(ing|ed|date)?$|^we$")
"""The key of a heading whose dates are those on which the periods end."""


class OpenOrders(NamedTuple):
    """What the file says, by item."""

    orders: dict[str, tuple[OpenOrder, ...]]
    faults: dict[str, str]
    """Why an item cannot be planned."""


def read_open_orders(
    table: Table, products: pd.Series, packs: pd.Series, calendar: Calendar, now: int, sales: Table
) -> OpenOrders:
    """Read each item's open orders.

    Args:
        table: The file.
        products: For each item of the sales, its name without its store.
        packs: For each, its case pack or NaN.
        calendar: The sales' periods.
        now: The period after the last sales.
        sales: The table of the sales.
    """
    places = _find_columns(table, needs_item=len(products) > 1)
    quantities = _quantities(table, places)
    is_open = _is_open(table, places, quantities)
    items = _matching_items(table, products, is_open)
    is_open &= items != ""
    due = _due_times(table, places["due"], calendar, now, sales)
    is_blank = table.cells[:, places["due"]] == ""
    table.note(table.rows[is_open & is_blank], "there is no due date, so it is taken to arrive as --on-order does")
    table.note(table.rows[is_open & (due < now)], "the order is overdue, and is taken to arrive at once")

    heading = table.headings[places.get("outstanding", places.get("quantity", 0))]
    problems = {
        "has no quantity that can be read": np.isnan(quantities),
        "has a negative quantity": quantities < 0,
        "has a due date that cannot be read": np.isnan(due) & ~is_blank,
    }
    if IN_CASES.search(heading):
        sizes = packs.reindex(items).to_numpy(float)
        problems["counts cases, and it has no case pack"] = np.isnan(sizes)
        quantities = quantities * sizes
        table.notes.append(f"Turned {heading!r} from case packs into units.")

    faults = {}
    for problem, is_wrong in problems.items():
        for item in set(items[is_open & is_wrong]):
            faults[item] = f"{table.name}, {rows_phrase(table.rows[is_open & is_wrong & (items == item)])}, {problem}"
    orders = defaultdict(list)
    for item, quantity, time in zip(items[is_open], quantities[is_open], due[is_open], strict=True):
        orders[item].append(OpenOrder(quantity=float(quantity), due=None if np.isnan(time) else float(time)))
    return OpenOrders(orders={item: tuple(own) for item, own in orders.items() if item not in faults}, faults=faults)


def _find_columns(table: Table, needs_item: bool) -> dict[str, int]:
    """The place of each column that is used. They become the table's roles, in place of those that sales have."""
    places: dict[str, int] = {}
    for role, names in HEADINGS.items():
        found = [table.keys.index(name) for name in names.split() if name in table.keys]
        if found:
            places[role] = found[0]
    plain = [table.keys.index(name) for name in PLAIN_DATES if name in table.keys]
    if plain:
        places.setdefault("due", plain[0])
    if "outstanding" in places:
        places.pop("quantity", None)
        places.pop("received", None)

    for role in ("item", "store"):
        named = table.place_of(table.settings.columns[role]) if role in table.settings.columns else None
        usual = sorted((NAMES[name], place) for place, name in enumerate(table.keys) if name in NAMES)
        found = [place for (own_role, _), place in usual if own_role == role]
        if named is not None or found:
            places[role] = found[0] if named is None else named

    has_column = {
        "item": not needs_item or "item" in places or "store" in places,
        "quantity": "quantity" in places or "outstanding" in places,
        "due date": "due" in places,
    }
    for role, is_there in has_column.items():
        if not is_there:
            raise InputError(
                f"{table.name} has no column that is known to hold an open order's {role}; its header, row"
                f" {table.header}, has {some([*map(repr, table.headings)], 12)}. Head one of them {role!r}"
            )
    table.roles = places
    table.note_layout("a row for each open order", list(places.values()))
    return places


def _quantities(table: Table, places: dict[str, int]) -> Floats:
    """[row]: what is still to come."""
    place = places.get("outstanding", places.get("quantity", 0))
    quantities = read_numbers(table, [place], "item", "skipped")[:, 0]
    if "received" not in places:
        return quantities
    received = read_numbers(table, [places["received"]], "item", "skipped")[:, 0]
    received[table.cells[:, places["received"]] == ""] = 0
    return np.where(quantities < 0, quantities, np.maximum(quantities - received, 0))


def _is_open(table: Table, places: dict[str, int], quantities: Floats) -> Array:
    """[row]: whether it is an order that will still bring something."""
    is_finished = np.zeros(len(quantities), bool)
    if "status" in places:
        is_finished = np.array([key(status) in FINISHED for status in table.cells[:, places["status"]]])
    table.note(table.rows[is_finished], "skipped, since its status says that the order is no longer open")
    return np.asarray(~is_finished & (quantities != 0))


def _matching_items(table: Table, products: pd.Series, is_open: Array) -> Array:
    """[row]: the item of the sales that it is for, or an empty string. Slips and leading zeros are allowed for."""
    if table.roles.keys().isdisjoint({"item", "store"}):
        return np.full(len(table.rows), products.index[0], object)
    names, own_products = read_items(table)
    has_stores = bool((products.index != products).any())
    if not has_stores and (names != own_products).any():
        table.notes.append(f"The sales name no store, so the orders of all stores in {table.name} are counted.")
        names = own_products

    known = defaultdict(list)
    for item, product in products.items():
        for name in {item, product}:
            known[_loosely(name)].append(item)
    items = np.full(len(names), "", object)
    for row in np.flatnonzero(is_open):
        fitting = [names[row]] if names[row] in products.index else known[_loosely(names[row])]
        if len(fitting) > 1:
            raise InputError(
                f"{table.name}, row {table.rows[row]}: an order of {names[row]!r} may be for any of {some(fitting)};"
                " give its store, and write its name as the sales do"
            )
        items[row] = "".join(fitting)

    is_total = np.array([key(name) in TOTALS for name in own_products])
    is_unknown = is_open & (items == "") & ~is_total
    unknown = some([*map(repr, dict.fromkeys(names[is_unknown]))])
    table.note(table.rows[is_unknown], f"skipped, since the sales have no item {unknown}")
    return items


def _loosely(name: str) -> str:
    return re.sub(r"(?<![^/])0+(?=\d)", "", folded(name))


def _due_times(table: Table, place: int, calendar: Calendar, now: int, sales: Table) -> Floats:
    """[row]: the time on the calendar at which it is due, or NaN. That is the start of its day."""
    table.refuse_uncalculated([place])
    cells = table.cells[:, place]
    is_filled = cells != ""
    times = np.full(len(cells), np.nan)
    if not is_filled.any():
        return times
    dates = read_dates(table, cells[is_filled])
    if dates.dated == (calendar.unit == "number"):
        wanted = "periods' numbers" if dates.dated else "dates"
        raise InputError(
            f"{table.name} has {cells[is_filled][0]!r} under {table.headings[place]!r}, but the sales go by {wanted};"
            f" write due dates as they do, where {calendar.label(now)} comes next"
        )

    places = dates.values
    if calendar.unit == "month":
        places = _in_months(places)
    elif calendar.unit == "day" and calendar.step > 1:
        is_dated_by_end = "date" in sales.roles and _LAST_DAY.search(sales.keys[sales.roles["date"]])
        early = calendar.step - 1 if is_dated_by_end else 0
        places = places + early
        first_day = np.datetime64(calendar.origin + now * calendar.step - early - EPOCH, "D")
        table.notes.append(f"For the open orders, the next {calendar.name} is taken to begin on {first_day}.")
    times[is_filled] = (places - calendar.origin) / calendar.step
    return times


def _in_months(ordinals: Floats) -> Floats:
    """Dates as months since 1970, with the share of its own month that has passed before each."""
    days = (np.nan_to_num(ordinals, nan=EPOCH).astype(np.int64) - EPOCH).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    firsts = months.astype("datetime64[D]")
    lengths = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - firsts
    return np.where(np.isnan(ordinals), np.nan, months.astype(np.int64) + (days - firsts) / lengths)
