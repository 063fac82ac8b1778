"""Today's stock, which an export repeats on every row of an item. It says nothing of the shelf in earlier periods."""

import re

import pandas as pd

from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table

FEWEST_PERIODS = 5
"""The periods with sales that it takes for an item's unchanging stock to mean something."""

_TODAYS = re.compile(r"current|today|\bnow\b|aktuell|actuel|actual", re.IGNORECASE)


def with_todays_stock(periods: pd.DataFrame, table: Table) -> pd.DataFrame:
    """The records of items and periods, with a stock that sales never change as the one `on_hand`.

    A shop may also sell out every day, or put out the same amount every morning. So a column stays a history if its
    heading says that it is one, or if the figures can be one and the heading does not say otherwise.
    """
    role = next((role for role in ("closing_stock", "stock", "in_stock", "sold_out") if role in periods), "")
    if not role or not _never_changes(periods, role):
        return periods
    stock = periods[role]
    is_selling = periods["sales"] > 0
    heading = table.headings[table.roles[role]] if role in table.roles else "stock"
    found = f"{table.name} has the same under {heading!r} on every row of an item"

    is_count = role == "stock" or (role == "in_stock" and stock.max() > 1 and role not in table.settings.columns)
    if is_count and (_TODAYS.search(heading) or not _may_be_history(periods, role)):
        table.notes.append(
            f"{found}, so that is taken for today's stock, which shows no stock-outs. If it is what each period closed"
            f' with, give --column "closing_stock={heading}".'
        )
        return periods.rename(columns={role: "on_hand"})

    always_out = periods["item"][is_selling & (stock <= 0)].unique().tolist()
    if always_out and (is_count or (stock > 0).any()):
        table.notes.append(
            f"{found}, by which {some(always_out, 3)} sold out in every period. If it is only today's stock, give"
            f" --column {role}=none, and the stock with --stock or --items."
        )
    return periods


def _never_changes(periods: pd.DataFrame, role: str) -> bool:
    """Whether each item has one figure throughout, although some sold in many periods."""
    known = periods[periods[role].notna()]
    figures = known.groupby("item", observed=True)[role]
    selling = (known["sales"] > 0).groupby(known["item"], observed=True).sum()
    return bool(selling.max() >= FEWEST_PERIODS and (figures.min() == figures.max()).all())


def _may_be_history(periods: pd.DataFrame, role: str) -> bool:
    """Whether nothing is ever left; or the figure is what is put out, which sales reach and hardly ever pass."""
    stock = periods[role]
    sales = periods["sales"]
    if not (stock > 0).any():
        return True
    is_selling = sales > 0
    bounds_sales = (sales > stock).sum() <= is_selling.sum() / 100
    return bool("opening_stock" not in periods and bounds_sales and (sales == stock)[is_selling].any())
