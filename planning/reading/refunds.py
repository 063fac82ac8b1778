"""A column of the units that were refunded, beside that of the units sold."""

import re

import numpy as np

from stockgym.arrays import Floats
from stockgym.planning.reading.cells import read_numbers
from stockgym.planning.reading.names import words
from stockgym.planning.reading.table import Table

_TAKEN_BACK = re.compile("refund|return|cancel|retour")
_NO_COUNT = re.compile("amount|value|total|price|tax|fee|cost|date|id$|no$|number|code|reason|rate|customer|able")


def takes_off_refunds(table: Table, is_itemised: bool) -> bool:
    """Whether the refunded units come off the sales. In a table of periods they are returns, which are no demand."""
    if "refunded" not in table.roles or not table.is_sales:
        return False
    is_net = "sales" in table.roles and "net" in words(table.headings[table.roles["sales"]])
    return "refunded" in table.settings.columns or (is_itemised and not is_net)


def less_refunds(part: Table, sales: Floats) -> Floats:
    """[row]: the sales less the units refunded. A line that sold none is then a refund of an earlier sale."""
    place = part.roles["refunded"]
    refunded = abs(np.nan_to_num(read_numbers(part, [place], "refund")[:, 0]))
    refunded[sales < 0] = 0  # the line is the refund itself
    part.note(
        part.rows[refunded > 0],
        f"the units under {part.headings[place]} are taken off the sales; --column refunded=none leaves them in",
    )
    return np.where(np.isnan(sales) & (refunded > 0), 0, sales) - refunded


def note_unused_refunds(table: Table, unused: list[int]) -> None:
    """Warn of a column that plays no part, and may count units that were taken back."""
    if "refunded" in table.settings.columns or "sales" not in table.roles:
        return
    if "net" in words(table.headings[table.roles["sales"]]):
        return
    for place in unused:
        may_count = _TAKEN_BACK.search(table.keys[place]) and not _NO_COUNT.search(table.keys[place])
        if may_count and table.is_numeric(place) and np.nan_to_num(table.figures(place)).any():
            heading = table.headings[place]
            table.notes.append(
                f"The figures under {heading!r} are not taken off the sales. If they are units that should be, give"
                f' --column "refunded={heading}".'
            )
