"""What the readers of all layouts share: their result, and the reading of columns by their roles."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats, Ints
from stockgym.errors import InputError
from stockgym.planning.periods import Labels
from stockgym.planning.reading.cells import read_flags, read_in_stock, read_numbers
from stockgym.planning.reading.names import NUMERIC, STOCKS, TERMS
from stockgym.planning.reading.prices import price_columns
from stockgym.planning.reading.table import Table


class Layout(NamedTuple):
    """A table's figures in long form, as its layout gives them."""

    frame: pd.DataFrame
    """`row`, `name`, `when`, `content` unless rows are merged, each role found, and those of `with_figures`."""
    labels: list[Labels]
    """By the numbers under `name`."""
    dated: bool
    """Whether `when` holds ordinals, and not the periods' own numbers."""
    has_products: bool = True
    """Whether anything but the store names an item."""
    is_itemised: bool = False
    """Whether receipts or times of day show that each row is a single sale."""
    adds_up: bool = False
    """Whether equal rows are known to be no mistake."""
    last_times: pd.Series | None = None
    """By `when`, the time of its last row in minutes."""


def with_figures(frame: pd.DataFrame) -> pd.DataFrame:
    """Single rows' records, with the columns that let them be merged.

    `lines` counts the rows, `zero` marks sales written as 0, and `largest` is the largest sale. A negative sale
    becomes 0, with its units under `returned`. The price gives way to the columns of `price_columns`.
    """
    frame["lines"] = np.ones(len(frame), np.int32)
    if "sales" not in frame:
        return frame.drop(columns="price", errors="ignore")
    sales = frame["sales"].to_numpy()
    if "zero" not in frame:
        frame["zero"] = sales == 0
    frame["returned"] = np.where(sales < 0, -sales, 0.0)
    frame["sales"] = frame["largest"] = np.maximum(sales, 0)
    if "price" in frame:
        return frame.assign(**price_columns(frame.pop("price").to_numpy(), sales))
    return frame


def role_values(table: Table, role: str, places: list[int]) -> Floats:
    """[row, place]: the cells, read as that role's. Under `sold_out` too, flags are 1 for in stock."""
    if role in NUMERIC or role in TERMS:
        return read_numbers(table, places, what="period" if role == "sales" else role.replace("_", " "))
    if role in STOCKS:
        return read_in_stock(table, places, marks_sell_outs=role == "sold_out")
    return read_flags(table, places)


def role_columns(table: Table, roles: tuple[str, ...]) -> dict[str, Floats]:
    """The values of each of these roles that has a column."""
    return {role: role_values(table, role, [table.roles[role]])[:, 0] for role in roles if role in table.roles}


def closures(table: Table, dates: Table | None) -> dict[str, Floats]:
    """The column `closed`, if either table says when the shop was open or closed."""
    found = role_columns(table, ("closed", "open"))
    if dates:
        found |= role_columns(dates, ("closed", "open"))
    if "closed" in found:
        return {"closed": found["closed"]}
    if "open" in found:
        return {"closed": 1 - np.sign(found["open"])}
    return {}


def contents(table: Table) -> Ints:
    """[row]: a number that is equal for rows that are the same in every cell."""
    return np.fromiter(map(hash, zip(*table.cells.T.tolist(), strict=True)), np.int64, len(table.rows))


def refuse_hidden_stores(table: Table, keys: list[Array], unused: list[int], is_itemised: bool = False) -> None:
    """Refuse to add up rows with the same keys, if an unused column that tells them apart may be the item or store."""
    rows = pd.DataFrame(dict(enumerate(keys)))
    role = "store" if "item" in table.roles or table.periods_across else "item"
    if role in table.settings.columns or (is_itemised and role == "store"):
        return
    if rows.duplicated().mean() < 0.3 and not is_itemised:
        return
    for place in unused:
        is_label = table.distinct_count(place) <= len(table.rows) / 2 or len(keys) == 1
        if role == "item" or (is_label and rows.assign(other=table.cells[:, place]).duplicated().mean() < 0.02):
            problem = f"has several rows for an item and a period, which {table.headings[place]!r} may tell apart"
            raise InputError(f"{table.refusal(problem, role)}, or --column {role}=none to add them up")
