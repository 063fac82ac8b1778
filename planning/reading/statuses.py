"""Lines that are no sales, by what an export says of them: cancelled orders, refunds and movements of stock."""

import re

import numpy as np
import pandas as pd

from stockgym.arrays import Array
from stockgym.planning.reading.blanks import Blanks
from stockgym.planning.reading.names import NO, YES, key, listed, role_of
from stockgym.planning.reading.table import Table

TYPES = listed(
    "type eventtype transactiontype documenttype doctype linetype ordertype invoicetype saletype receipttype entrytype"
    " recordtype movementtype saleorreturn"
)
"""The headings under which a line may be called a sale, a refund or something else."""

_VOID = re.compile(
    "(wc|order|payment|shipping|shipped|fully)?"
    "(cancel.*|void(ed)?|refunded|returned.*|returningtoseller|failed|declined|rejected.*|deleted|(checkout)?draft"
    "|trash|expired|abandoned|storniert|storno|annulee?|anulado)"
)
_CREDIT = re.compile("(sales?|customer)?(refund|return)|credit(note|memo)|accreccredit|gutschrift|retoure|avoir")
_SALE = re.compile("sales?|sold|invoice|order")
_NO_SALE = re.compile(
    "(stock|inventory)?(purchase(order)?|restock|receipt|received|delivery|transfer.*|adjust.*|waste|writeoff|damaged?"
    "|count|quote|estimate|servicefee|payment)"
)
_FLAG = re.compile("(is|was)?(cancell?ed|void(ed)?|refund(ed)?|return(ed)?)(flag)?")
_CANCELLED_ON = re.compile("(cancell?ed|voided)(at|on|date)|(cancel|cancellation|void)date")
_CREDIT_NOTE = re.compile(r"(cn|crn?|cm|credit)[-_ /]?\d.*|c\d{4,}", re.IGNORECASE)


class Statuses:
    """Reads, in each of a table's parts in turn, which lines are void and which are credits.

    Attributes:
        places: The columns that are looked at, besides the numbers of the orders.
    """

    def __init__(self, table: Table) -> None:
        named = table.settings.columns.get("status", "")
        free = [place for place in range(len(table.keys)) if place not in table.roles.values()]
        self.is_off = named.lower() == "none"
        self.places = [table.roles["status"]] if "status" in table.roles else []
        if not named:
            self.places += [place for place in free if _may_tell(table, place)]
        self.blanks = {
            place: Blanks(table, place, of_order=not _FLAG.fullmatch(table.keys[place]), may_be_merged=False)
            for place in self.places
        }
        self.calls_sales = {place: any(map(_SALE.fullmatch, _keys(table, place))) for place in self.places}
        self.has_credit_notes = not self.is_off and _has_credit_notes(table)

    def read(self, part: Table) -> tuple[Array, Array]:
        """[row], twice: whether the line is void, and whether it takes back an earlier sale."""
        void = np.zeros(len(part.rows), bool)
        credit = np.zeros(len(part.rows), bool)
        for place in self.places:
            codes, texts = pd.factorize(self.blanks[place].filled(part))
            meanings = np.array([self._meaning(part, place, key(text)) for text in texts])
            void |= (meanings == "void")[codes]
            credit |= (meanings == "credit")[codes]
        if self.has_credit_notes:
            credit |= _are_credit_notes(part)
        return void, credit

    def _meaning(self, part: Table, place: int, word: str) -> str:
        """What a cell says of its line: `void`, `credit` or nothing."""
        heading = part.keys[place]
        if _CANCELLED_ON.fullmatch(heading):
            return "void" if re.search("[1-9]", word) else ""
        if _FLAG.fullmatch(heading):
            return "void" if word in YES or word == "1" else ""
        if _CREDIT.fullmatch(word) or (word == "credit" and self.calls_sales[place]):
            return "credit" if heading in TYPES or self.calls_sales[place] else "void"
        is_movement = heading in TYPES and self.calls_sales[place] and _NO_SALE.fullmatch(word)
        return "void" if is_movement or _VOID.fullmatch(word) else ""


def _keys(table: Table, place: int) -> set[str]:
    return {*map(key, set(table.cells[:, place]))}


def _may_tell(table: Table, place: int) -> bool:
    """Whether a column may say that a line is no sale. A count of units returned does not."""
    heading = table.keys[place]
    if _FLAG.fullmatch(heading):
        is_surely_a_flag = heading.startswith(("is", "was")) or heading.endswith("flag") or "order" in table.roles
        return _keys(table, place) <= {"", *YES, *NO, *(("0", "1") if is_surely_a_flag else ())}
    return heading in TYPES or role_of(heading) == "status" or bool(_CANCELLED_ON.fullmatch(heading))


def _are_credit_notes(table: Table) -> Array:
    codes, texts = pd.factorize(table.cells[:, table.roles["order"]])
    return np.asarray(np.array([*map(_CREDIT_NOTE.fullmatch, texts)], bool)[codes])


def _has_credit_notes(table: Table) -> bool:
    """Whether numbers such as C1234 or CN-12 mark credit notes: most others are plain numbers, or begin with INV."""
    if "order" not in table.roles:
        return False
    return table.mostly(table.roles["order"], re.compile(r"(inv|si|in)?[-_ /#]?\d", re.IGNORECASE).match)
