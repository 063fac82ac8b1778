"""Blank cells that stand for the one above: under merged cells, and in an order's later lines."""

import numpy as np

from stockgym.arrays import Array
from stockgym.planning.reading.table import Table

MERGED = 0.2
"""The share of blank cells from which a column may have merged ones."""


class Blanks:
    """Fills the blanks of one column, in each of a table's parts in turn."""

    def __init__(self, table: Table, place: int, of_order: bool = False, may_be_merged: bool = True) -> None:
        """Judge the column by the table's first rows.

        Args:
            table: The table.
            place: The column.
            of_order: Whether it describes a whole order, so that an export may give it in the first line only.
            may_be_merged: Whether it may have merged cells.
        """
        self.place = place
        self.last_cell = ""
        self.last_order = ""
        self.within_orders = of_order and "order" in table.roles and _is_on_first_lines(table, place)
        self.is_merged = may_be_merged and not self.within_orders and _is_merged(table, place)

    def filled(self, part: Table) -> Array:
        """[row]: the column's cells in the next part, with those blanks filled that stand for the cell above."""
        cells = part.cells[:, self.place]
        if not (self.within_orders or self.is_merged):
            return cells
        as_above = cells == ""
        if self.within_orders:
            orders = part.cells[:, part.roles["order"]]
            as_above &= _continues(orders, self.last_order)
            self.last_order = orders[-1]
        else:
            heading = part.headings[self.place] or "name"
            part.note(part.rows[as_above], f"the {heading} is blank, so it is taken to be the one above")
        cells = _filled_down(cells, as_above, self.last_cell)
        self.last_cell = cells[-1]
        return cells


def _filled_down(cells: Array, as_above: Array, before: str) -> Array:
    sources = np.maximum.accumulate(np.where(as_above, 0, np.arange(1, len(cells) + 1)))
    return np.asarray(np.concatenate([np.array([before], object), cells])[sources])


def _continues(orders: Array, before: str) -> Array:
    """[row]: whether it is a later line of the order above."""
    above = np.concatenate([np.array([before], object), orders[:-1]])
    return np.asarray((orders == above) | (orders == ""))


def _is_on_first_lines(table: Table, place: int) -> bool:
    """Whether some orders have several lines, and the column is blank in all but the first."""
    is_later = _continues(table.cells[:, table.roles["order"]], "")
    return bool(is_later.any() and (table.cells[is_later, place] == "").all())


def _is_merged(table: Table, place: int) -> bool:
    """Whether a column has many blanks, and names each thing once, above its rows.

    It has not if a name often follows itself, or if a column of descriptions shows another product beside a blank.
    """
    cells = table.cells[:, place]
    blank = cells == ""
    names = cells[~blank]
    if blank.mean() < MERGED or blank[0] or (names[1:] == names[:-1]).sum() > len(names) / 20:
        return False
    roles = table.roles
    if "order" in roles and place != roles.get("date") and len(set(names)) < len(names) / 2:
        return False
    if place != roles.get("item") or "description" not in roles:
        return True
    descriptions = table.cells[:, roles["description"]]
    differs = (descriptions != _filled_down(descriptions, blank, "")) & (descriptions != "")
    return not differs.any()
