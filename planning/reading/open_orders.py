"""The file of open orders: a row for each, with its item, its quantity and when it is due."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.planning.periods import Calendar
from stockgym.planning.reading.cells import read_items
from stockgym.planning.reading.conversions import Column, Converted, Converter
from stockgym.planning.reading.due_dates import PLAIN_DATES, read_due_times
from stockgym.planning.reading.figures import read_column, settle_decimal
from stockgym.planning.reading.names import NAMES, TOTALS, key
from stockgym.planning.reading.order_states import are_partly_received, note_unknown_statuses, read_marks, read_statuses
from stockgym.planning.reading.phrases import rows_phrase, some
from stockgym.planning.reading.spellings import folded
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.units import heading_unit, read_unit
from stockgym.planning.terms import DIGITS, OpenOrder

HEADINGS = {
    "outstanding": "openqty openquantity qtyopen quantityopen outstanding outstandingqty outstandingquantity"
    " qtyoutstanding quantityoutstanding remaining remainingqty remainingquantity qtyremaining quantityremaining"
    " qtydue quantitydue dueqty balance balanceqty openunits offenemenge restmenge",
    "quantity": "quantity qty orderqty orderquantity orderedqty orderedquantity qtyordered quantityordered"
    " unitsordered orderedunits poqty poquantity units onorder qtyonorder onorderqty quantityonorder intransit incoming"
    " expectedqty expectedquantity menge bestellmenge quantite cantidad quantidade cases casesordered ordered order",
    "unit": "orderunit purchaseunit purchaseuom orderuom qtyunit quantityunit unit uom unitofmeasure units"
    " bestelleinheit mengeneinheit einheit me unite unidad",
    "received": "receivedqty qtyreceived receivedquantity quantityreceived unitsreceived deliveredqty qtydelivered"
    " quantitydelivered receivedunits casesreceived receivedtodate qtyrecd qtyrcvd geliefertemenge mengegeliefert"
    " received delivered recd rcvd geliefert erhalten recu livre recibido entregado",
    "arrived": "isreceived isdelivered fullyreceived goodsreceived arrived received delivered",
    "date_received": "datereceived receiveddate receivedon receivedat datedelivered delivereddate deliveredon"
    " deliveredat actualdelivery actualdeliverydate actualreceiptdate actualarrival actualarrivaldate arrivedon"
    " goodsreceiptdate grdate grndate weekreceived periodreceived wareneingang wareneingangsdatum eingangsdatum"
    " geliefertam erhaltenam datereception datedereception fecharecepcion fechaderecepcion",
    "cancelled": "qtycancelled qtycanceled cancelledqty canceledqty quantitycancelled quantitycanceled"
    " cancelledquantity cancelled canceled iscancelled iscanceled cancelledon cancelledat datecancelled cancelleddate"
    " void voided storniert",
    "closed": "closed isclosed closedon closedat dateclosed closeddate complete completed done erledigt",
    "due": "duedate due dueon datedue eta etadate expecteddate expecteddelivery expecteddeliverydate expectedarrival"
    " expectedarrivaldate expectedreceiptdate expectedon expected deliverydate deliverydue arrivaldate arrival arrives"
    " arriveson promiseddate promisedate receiptdate delivery dueperiod dueweek dueday duemonth deliveryweek"
    " arrivalperiod arrivalweek liefertermin lieferdatum datedelivraison fechadeentrega fechaentrega"
    " promised promiseddelivery promiseddeliverydate estimateddelivery estimateddeliverydate estimatedarrival"
    " dateexpected expectedreceipt receiveby receivebydate deliverby deliverbydate dueby requiredby requireddate"
    " daterequired needby needbydate neededby",
}
"""The keys of each column's usual headings. The earlier one wins, and a column has the first role that it can."""
STATUSES = (
    "status orderstatus postatus linestatus receiptstatus deliverystatus bestellstatus lieferstatus statut estado"
)
"""The keys of the headings of statuses. All such columns are read."""
MARKS = "received", "arrived", "date_received", "cancelled", "closed"
"""The roles of the columns that take a part of an order away, or all of it."""
RECEIPTS = MARKS[:3]
MAY_BE_RECEIPTS = "receiptdate", "deliverydate", "arrivaldate", "lieferdatum"
"""Beside a due date, these may hold the day on which an order came."""

_HOLDS_DATES = re.compile(".*(on|at)|date.*|.*(cancelled|closed)date")


class OpenOrders(NamedTuple):
    """What the file says, by item."""

    orders: dict[str, tuple[OpenOrder, ...]]
    faults: dict[str, str]
    """Why an item cannot be planned."""


def read_open_orders(
    table: Table, products: pd.Series, packs: pd.Series, calendar: Calendar, now: float, sales: Table
) -> OpenOrders:
    """Read each item's open orders.

    Args:
        table: The file.
        products: For each item of the sales, its name without its store.
        packs: For each, its case pack or NaN.
        calendar: The sales' periods.
        now: The time at which the sales end.
        sales: The table of the sales.
    """
    statuses = _status_places(table)
    places = _find_columns(table, statuses, needs_item=len(products) > 1)
    settle_decimal(table, [places[role] for role in ("outstanding", "quantity", *MARKS) if role in places])
    ordered = _ordered(table)
    is_open = read_statuses(table, statuses) & (ordered.figures != 0)
    is_partial = are_partly_received(table, statuses)
    taken, is_over = _taken_away(table, ordered, is_open, is_partial)
    is_open &= ~is_over
    items = _matching_items(table, products, is_open & ~_are_used_up(table, ordered, taken))
    is_open &= items != ""

    sizes = packs.reindex(items).to_numpy(float)
    quantities, unit_faults = _still_to_come(table, ordered, taken, is_open, Converter(calendar, sales), sizes)
    is_open &= quantities != 0
    note_unknown_statuses(table, statuses, is_open)
    _note_unknown_parts(table, taken, is_open & is_partial)

    due = read_due_times(table, is_open, calendar, now, sales)
    is_blank = table.cells[:, places["due"]] == ""
    table.note(table.rows[is_open & is_blank], "there is no due date, so it is taken to arrive as --on-order does")
    is_overdue = is_open & (np.round(due - now, DIGITS) < 0)
    table.note(table.rows[is_overdue], "the order is overdue, and is taken to arrive at once")
    _note_possible_receipts(table, is_overdue)

    problems = {
        "has no quantity that can be read": np.isnan(quantities),
        "has a negative quantity": quantities < 0,
        "has a due date that cannot be read": np.isnan(due) & ~is_blank,
    }
    problems |= {f"cannot be counted: {fault}": unit_faults == fault for fault in dict.fromkeys(unit_faults) if fault}
    faults = {}
    for problem, is_wrong in problems.items():
        for item in set(items[is_open & is_wrong]):
            faults[item] = f"{table.name}, {rows_phrase(table.rows[is_open & is_wrong & (items == item)])}, {problem}"
    orders = defaultdict(list)
    for item, quantity, time in zip(items[is_open], quantities[is_open], due[is_open], strict=True):
        orders[item].append(OpenOrder(quantity=float(quantity), due=None if np.isnan(time) else float(time)))
    return OpenOrders(orders={item: tuple(own) for item, own in orders.items() if item not in faults}, faults=faults)


def _status_places(table: Table) -> list[int]:
    """The columns of statuses. `State` is one only where there is no other, since it may be part of an address."""
    places = [place for place, name in enumerate(table.keys) if name in STATUSES.split()]
    return places or [place for place, name in enumerate(table.keys) if name == "state"]


def _find_columns(table: Table, statuses: list[int], needs_item: bool) -> dict[str, int]:
    """The place of each column that is used. They become the table's roles, in place of those that sales have."""
    places = {"status": statuses[0]} if statuses else {}
    for role, names in HEADINGS.items():
        found = [table.keys.index(name) for name in names.split() if name in table.keys]
        found = [place for place in found if place not in places.values()]
        if role == "unit":
            found = [place for place in found if not table.is_numeric(place)]
        if found:
            places[role] = found[0]
    plain = [table.keys.index(name) for name in PLAIN_DATES if name in table.keys]
    if plain:
        places.setdefault("due", plain[0])
    if "outstanding" in places:
        places.pop("quantity", None)
        places.pop("received", None)
        places.pop("arrived", None)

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
    table.note_layout("a row for each open order", [*places.values(), *statuses])
    return places


def _ordered(table: Table) -> Column:
    """The quantities that are outstanding, or if the file has no such column, those that were ordered."""
    roles = table.roles
    place = roles["outstanding"] if "outstanding" in roles else roles["quantity"]
    units = table.cells[:, roles["unit"]] if "unit" in roles else None
    heading = table.headings[place]
    kind = heading_unit(heading).kind
    if units is not None and kind:
        differs = np.array([read_unit(unit).kind not in ("", kind) for unit in units])
        table.note(
            table.rows[differs],
            f"the quantity is taken to count what {heading!r} says, and not {table.headings[roles['unit']]!r}; if that"
            " is wrong, head it 'Quantity'",
        )
        units = None
    return read_column(table, "on_order", place, units)


def _taken_away(table: Table, ordered: Column, is_open: Array, is_partial: Array) -> tuple[list[Column], Array]:
    """The quantities that were received or cancelled; and [row], whether a yes or a date says that all was."""
    taken = []
    is_over = np.zeros(len(table.rows), bool)
    is_outstanding = "outstanding" in table.roles
    # Beside the quantity that came, or that is left, a yes or a date may be for a part of the order.
    tells_how_much = np.full(len(table.rows), is_outstanding)
    for role in MARKS:
        if role not in table.roles:
            continue
        place = table.roles[role]
        holds_dates = role == "date_received" or (role not in RECEIPTS and _HOLDS_DATES.fullmatch(table.keys[place]))
        quantities, is_marked, is_figure = read_marks(table, place, ordered, bool(holds_dates))
        if role in RECEIPTS:
            is_marked = is_marked & ~tells_how_much & ~is_partial
            tells_how_much |= is_figure
        if not is_outstanding:
            taken.append(quantities)
        rows = table.rows[is_open & is_marked & ~is_over]
        table.note(rows, f"skipped, since {table.headings[place]!r} says that the order is no longer open")
        is_over |= is_marked
    return taken, is_over


def _has_own_unit(table: Table, column: Column) -> Array:
    """[row]: whether a quantity that was received or cancelled names a unit. If not, it has that of the order."""
    unit = heading_unit(table.headings[column.place])
    return np.asarray((column.units != "") | bool(unit.kind or unit.size or unit.is_money or unit.is_share))


def _less_plain_figures(table: Table, ordered: Column, taken: list[Column]) -> Floats:
    """[row]: what was ordered, less what was taken away in the same unit."""
    left = ordered.figures.copy()
    for column in taken:
        left -= np.where(_has_own_unit(table, column), 0, column.figures)
    return left


def _are_used_up(table: Table, ordered: Column, taken: list[Column]) -> Array:
    """[row]: whether nothing is left of the order, as far as that is clear without its item's case pack."""
    return np.asarray((ordered.figures > 0) & (_less_plain_figures(table, ordered, taken) <= 0))


def _still_to_come(
    table: Table, ordered: Column, taken: list[Column], is_open: Array, converter: Converter, packs: Floats
) -> Converted:
    """[row]: what is left of an open order, in the sales' units. `packs` has the case pack of each row's item."""
    left = np.where(is_open, _less_plain_figures(table, ordered, taken), np.nan)
    left, faults = converter.convert(table, ordered._replace(figures=left), packs)
    for column in taken:
        is_needed = is_open & _has_own_unit(table, column)
        own = converter.convert(table, column._replace(figures=np.where(is_needed, column.figures, np.nan)), packs)
        left -= np.where(is_needed, own.figures, 0)
        faults = np.where(faults == "", own.faults, faults)
    left = np.where(ordered.figures < 0, ordered.figures, np.maximum(left.round(DIGITS), 0))
    return Converted(figures=np.where(faults == "", left, np.nan), faults=faults)


def _note_unknown_parts(table: Table, taken: list[Column], is_partial: Array) -> None:
    """Note the orders of which a part has come, where nothing says how much."""
    if "outstanding" not in table.roles:
        is_reduced = np.any([column.figures > 0 for column in taken], axis=0)
        table.note(
            table.rows[is_partial & ~is_reduced],
            "a part has come, but the whole quantity is counted; if less is to come, add a column 'Qty received'",
        )


def _note_possible_receipts(table: Table, is_overdue: Array) -> None:
    for place, name in enumerate(table.keys):
        if name in MAY_BE_RECEIPTS and place != table.roles["due"]:
            table.note(
                table.rows[is_overdue & (table.cells[:, place] != "")],
                f"if {table.headings[place]!r} is the day on which the order came, head it 'Date received'",
            )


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
