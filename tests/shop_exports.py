"""One shop's made-up sales, written as tills, invoices and web shops export them."""

import numpy as np
import pandas as pd

from stockgym.planning.reading import read_shop
from stockgym.planning.settings import Settings

SKUS = np.array(["85123A", "71053", "84406B", "22752"])
NAMES = np.array(["Red mug", "Tea towel", "Lantern, white", "Cake stand"])
PRICES = np.array([2.55, 3.39, 12.75, 7.95])
DAYS = pd.date_range("2024-01-01", periods=60)


def order_lines(count=700):
    """Seven orders a day, of a few lines each. Every twentieth order is `void`, for the exports that can say so."""
    rng = np.random.default_rng(0)
    order = np.sort(np.concatenate([np.arange(7 * len(DAYS)), rng.integers(0, 7 * len(DAYS), count)]))
    product = rng.integers(0, len(SKUS), len(order))
    lines = pd.DataFrame({"order": order, "sku": SKUS[product], "name": NAMES[product], "price": PRICES[product]})
    lines["units"] = rng.geometric(0.6, len(order))
    lines["total"] = (lines.units * lines.price).round(2)
    lines["day"] = DAYS[order // 7]
    lines["at"] = lines.day + pd.to_timedelta(8 * 60 + order % 7 * 80 + order % 31, "min")
    lines["void"] = order % 20 == 3
    lines["opens"] = ~lines.order.duplicated()
    return lines


def read(table, given=None, files=None, **options):
    """What the reader makes of a file, a DataFrame, or a mapping of columns."""
    sales = pd.DataFrame(table) if isinstance(table, dict) else table
    terms = {"price": 5.0, "cost": 1.0} if given is None else given
    return read_shop({"sales": sales, **(files or {})}, terms, Settings(**options))


def histories(shop):
    return {history.item: history for history, _ in shop.items}


def sales_of(shop):
    """Each item's sales by period, with None where they are not known."""
    return {item: [None if np.isnan(own) else own for own in past.sales] for item, past in histories(shop).items()}


def by_day(lines, item="sku", units="units"):
    """The true sales of some of the order lines, as `sales_of` gives them."""
    table = lines.pivot_table(units, "day", item, "sum").reindex(DAYS).fillna(0)
    return {name: column.tolist() for name, column in table.items()}


def said(shop):
    return " ".join(shop.notes)
