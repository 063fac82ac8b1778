"""Which rows of open orders will still bring something, by their status and by what is marked as received."""

import re
from copy import copy
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.formats.dates import looks_like_date
from stockgym.planning.reading.conversions import Column
from stockgym.planning.reading.figures import read_column
from stockgym.planning.reading.names import NO, YES, key
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table

_FINISHED = re.compile(
    "(po|order|line|goods|fully|all|voll|vollstandig|komplett)?"
    "(cancell?ed.*|cancel|void(ed)?|rejected.*|declined|denied|deleted|expired|closed.*|received|delivered|completed?"
    "|done|finished|fulfilled|billed|pendingbill(ing)?|storniert|storno|abgelehnt|geliefert|erhalten|eingegangen"
    "|erledigt|abgeschlossen|geschlossen|annulee?|livree?|recue?|cloturee?|terminee?|cancelad[oa]|anulad[oa]"
    "|recibid[oa]|entregad[oa]|cerrad[oa])(infull)?"
)
_NOT_PLACED = re.compile("draft(po|order)?|quote|quotation|rfq(sent)?|entwurf|brouillon|borrador")
_PARTLY = re.compile("(pendingbilling)?(part(ly|ial|ially)?|teil(weise)?)(received|delivered|geliefert|lieferung)?")
_OPEN = re.compile(
    "|open(order)?|new|active|ordered|onorder|placed|sent|issued|submitted|approved|authori[sz]ed|released|confirmed"
    "|acknowledged|accepted|pending|(pending|awaiting)(receipt|delivery|shipment)|not(yet)?(received|delivered|shipped)"
    "|unreceived|undelivered|tobereceived|toreceive|outstanding|expected|due|overdue|late|delayed|backorder(ed)?"
    "|processing|inprogress|inproduction|shipped|dispatched|intransit|purchaseorder|offen|bestellt|bestatigt|versandt"
    "|unterwegs|encours|commandee?|pendiente|abiert[oa]"
)
_NOTHING = re.compile(f"{'|'.join(NO)}|na|none|null|nil|tbd|tba|notyet|{_OPEN.pattern}")
"""The key of a cell by which nothing has been received, or cancelled."""
_NO_DATE = re.compile(r"[^1-9]*|.*(?<!\d)(1753|1899|1900|1970|9999|0001)(?!\d).*")
"""What programs write in a column of dates, where they have none."""
_TICKS = frozenset("✓✔☑✅")


class Marks(NamedTuple):
    """A column of what was received or cancelled, whose cells may be quantities, dates, or yes and no."""

    quantities: Column
    """0 where the cell is no quantity, and NaN where it cannot be read."""
    is_marked: Array
    """[row]: whether it has a yes or a date."""
    is_figure: Array
    """[row]: whether it has a quantity, even one of 0."""


def read_statuses(table: Table, places: list[int]) -> Array:
    """[row]: whether none of these columns says that the order is over, or was never placed."""
    is_open = np.ones(len(table.rows), bool)
    for place in places:
        for pattern, meaning in ((_FINISHED, "is no longer open"), (_NOT_PLACED, "has not been placed")):
            rows = is_open & _matching(table, place, pattern)
            named = _named(table, place, rows)
            table.note(table.rows[rows], f"skipped, since its status says that the order {meaning}: {named}")
            is_open &= ~rows
    return is_open


def are_partly_received(table: Table, places: list[int]) -> Array:
    """[row]: whether any of these columns of statuses says that a part of the order has come."""
    is_partial = np.zeros(len(table.rows), bool)
    for place in places:
        is_partial |= _matching(table, place, _PARTLY)
    return is_partial


def note_unknown_statuses(table: Table, places: list[int], is_counted: Array) -> None:
    """Name the statuses that are not known, in the rows that are counted."""
    for place in places:
        rows = is_counted & ~_matching(table, place, _OPEN) & ~_matching(table, place, _PARTLY)
        table.note(
            table.rows[rows],
            f"counted as still to come, with a status that is not known: {_named(table, place, rows)}. If such an order"
            " will bring nothing more, write 'closed'",
        )


def read_marks(table: Table, place: int, ordered: Column, holds_dates: bool) -> Marks:
    """Read a column of what was received or cancelled.

    Args:
        table: The file of open orders.
        place: The column.
        ordered: The quantities that were ordered.
        holds_dates: Whether its heading says so. A number is then a date, and no quantity.
    """
    cells = table.cells[:, place]
    meanings = {cell: _meaning(cell, holds_dates) for cell in set(cells)}
    meaning = np.array([meanings[cell] for cell in cells])
    figures_only = copy(table)
    figures_only.cells = table.cells.copy()
    figures_only.cells[meaning != "figure", place] = "0"
    quantities = read_column(figures_only, ordered.role, place)

    may_be_flags = set(cells) <= {"", "0", "1"} and not re.search("qty|quantity|units|menge", table.keys[place])
    if may_be_flags and ((quantities.figures == 1) & (ordered.figures > 1)).any():
        clearer = "Qty cancelled" if place == table.roles.get("cancelled") else "Qty received"
        raise InputError(
            f"{table.name} has 1 under {table.headings[place]!r}, which may be a yes or one unit; write yes and no, or"
            f" head the column {clearer!r}"
        )
    return Marks(quantities=quantities, is_marked=meaning == "yes", is_figure=meaning == "figure")


def _meaning(cell: str, holds_dates: bool) -> str:
    """What a cell of receipts holds: `yes`, `no`, or else what should be a `figure`."""
    word = key(cell)
    if word in YES or cell in _TICKS or _FINISHED.fullmatch(word):
        return "yes"
    if _NOTHING.fullmatch(word):
        return "no"
    if looks_like_date(cell) or (holds_dates and re.search(r"\d", cell)):
        return "no" if _NO_DATE.fullmatch(cell) else "yes"
    return "figure"


def _matching(table: Table, place: int, pattern: re.Pattern[str]) -> Array:
    return np.array([bool(pattern.fullmatch(key(cell))) for cell in table.cells[:, place]])


def _named(table: Table, place: int, rows: Array) -> str:
    return some([*map(repr, dict.fromkeys(table.cells[rows, place]))], 12)
