"""Telling the units sold from money, and a unit's price from a line's total."""

import re
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.numbers import CURRENCY
from stockgym.planning.reading.names import NAMES, listed, words

if TYPE_CHECKING:
    from stockgym.planning.reading.table import Table

UNITS_OR_MONEY = listed(
    "sales sale verkauf ventes vente ventas venda vendas weeklysales dailysales monthlysales totalsales"
)
LAST_RESORT = "demand", "y"
"""These name the sales only where no other column does."""
OTHER_NAMES = listed(
    "netquantity netitemssold lineitemquantity quantityordered qtyordered orderedquantity orderquantity orderqty"
    " ordereditemquantity unitsordered quantitypurchased quantityshipped itemcntday orderdemand numorders anzahl"
    " salesvolume count"
)
"""Headings of the units sold that might be something else, unless the table names its items."""
LARGE = 100
"""Figures with cents are taken for money from this median on."""
NEARLY_ALL = 0.9

_MONEY = re.compile(rf"{CURRENCY}|\b(value|amount|dollars?|euros?|pounds sterling)\b", re.IGNORECASE)
_UNITS = re.compile("qty|quantit|units|sold$|pcs$|pieces|menge|cantidad|^(boxes|items|bottles)(shipped|ordered)")
_NOT_SOLD = re.compile(
    "stock|hand|invent|avail|return|refund|cancel|receiv|purchas|deliver|wast|min|max|pack|case|per|price|cost|value"
    "|amount|revenue|forecast|predict|plan|target|budget|reorder|backorder|onorder|transit|open|clos|remain|left|free"
    "|volume|weight|date|unsold|lag|avg|mean|last|prev|fulfillable|discount|promo"
)
_NOT_A_COUNT = re.compile(
    r"\b(id|no|nr|nbr|number|code|index|age|year|month|week|day|hour|minute|quarter|rating|table|till|register|line)$"
    r"|^$|^unnamed|\b(tax|vat|freight|shipping|weekend|holiday|temp|temperature|zip)\b"
)


def quantity_roles(table: "Table", roles: dict[str, int], proposed: list[int]) -> dict[str, int]:
    """The column of the units sold, if any; and of the takings, if a heading such as `Sales` turns out to hold them.

    Args:
        table: The table of sales.
        roles: The roles that are already given out.
        proposed: The columns whose headings are the usual ones for sales.
    """
    free = [place for place in range(len(table.keys)) if place not in roles.values()]
    is_long = bool(roles.keys() & {"item", "store", "order"})
    candidates = [place for place in proposed if place in free]
    if is_long:
        candidates += [place for place in free if table.keys[place] in UNITS_OR_MONEY and place not in candidates]
    others = _other_quantities(table, free) if is_long else []
    others = [place for place in others if all(_go_together(table, place, other) for other in candidates)]
    if any(map(table.is_numeric, candidates + others)):
        candidates = [place for place in candidates if table.is_numeric(place)]

    last_resort = [place for place in candidates if table.keys[place] in LAST_RESORT]
    candidates = [place for place in candidates if place not in last_resort]
    units = [place for place in candidates if _says_units(table, place)] or others or last_resort
    unit = units[0] if units else None
    money = [place for place in candidates if _is_money(table, place, unit, roles)]
    counts = [place for place in candidates if place not in money] or others or last_resort[:1]
    if any(not np.array_equal(table.figures(place), table.figures(counts[0]), equal_nan=True) for place in counts[1:]):
        raise table.refusal("has two columns that may be the sales", "sales")

    found = {"sales": counts[0]} if counts else {}
    if money and counts:
        table.notes.append(
            f"{table.name} has money under {table.headings[money[0]]!r}, so the units sold are taken from"
            f" {table.headings[counts[0]]!r}."
        )
    elif counts and table.keys[counts[0]] in UNITS_OR_MONEY and _has_cents(table.figures(counts[0])):
        table.notes.append(
            f"{table.name} has fractions under {table.headings[counts[0]]!r}, which are taken as amounts of goods."
            " If they are money, so are the orders."
        )
    if money and "takings" not in table.settings.columns:
        found["takings"] = money[0]
    return found


def how_to_count(table: "Table") -> Literal["column", "takings", "rows"]:
    """Where a long table's units come from: their column, the takings divided by the price, or one for each row."""
    roles = table.roles
    if "sales" in roles:
        _refuse_mostly_negative(table, roles["sales"])
        return "column"
    if table.settings.columns.get("sales", "").lower() == "none":
        return "rows"
    if "takings" in roles and "price" in roles and _divides(table, roles["takings"], roles["price"]):
        return "takings"

    is_list = "date" in roles and "item" in roles and _has_many_rows_a_day(table)
    if "takings" in roles and not (is_list and _is_one_units_price(table, roles["takings"])):
        heading = table.headings[roles["takings"]]
        problem = f"has money under {heading!r}, where the units sold are needed"
        raise InputError(
            f"{table.refusal(problem, 'sales')}, which may be {heading!r} if it does hold units; or --column"
            " sales=none if each row is one unit"
        )
    if not is_list or _unknown_counts(table):
        refusal = table.refusal("has no column that is known to hold the sales", "sales")
        raise InputError(f"{refusal}, or --column sales=none if each row is one unit")
    return "rows"


def is_line_total(table: "Table", place: int) -> bool:
    """Whether a column of money is for a whole line: it grows in step with the units, as a unit's price does not."""
    if "sales" not in table.roles:
        return False
    units = table.figures(table.roles["sales"])
    money = table.figures(place)
    known = (units > 0) & (money > 0)
    logs = pd.DataFrame({"units": np.log(units[known]), "money": np.log(money[known])})
    logs -= logs.groupby(_item_codes(table, table.roles)[known]).transform("median")
    differing = logs[abs(logs["units"]) > 0.1]
    slopes = differing["money"] / differing["units"]
    return len(slopes) >= 3 and bool((abs(slopes - 1) < 0.35).mean() > 0.6)


def gives_prices(table: "Table") -> bool:
    """Whether the takings are each line's own, so that they give the price of a unit."""
    roles = table.roles
    if "sales" not in roles:
        return _is_steady(table, roles["takings"])
    with np.errstate(divide="ignore", invalid="ignore"):
        prices = table.figures(roles["takings"]) / table.figures(roles["sales"])
    is_copy = np.isclose(prices, 1).mean() > NEARLY_ALL
    return not is_copy and _share_near_usual(prices, _item_codes(table, roles)) > 2 / 3


def _other_quantities(table: "Table", free: list[int]) -> list[int]:
    """The numeric columns that may hold the units sold, though their headings are not the usual ones."""
    free = [place for place in free if table.keys[place] not in NAMES and not _has_currency(table, place)]
    listed = [place for place in free if table.keys[place] in OTHER_NAMES and table.is_numeric(place)]
    listed.sort(key=lambda place: OTHER_NAMES.index(table.keys[place]))
    worded = [place for place in free if _UNITS.search(table.keys[place]) and not _NOT_SOLD.search(table.keys[place])]
    worded = [place for place in worded if table.is_numeric(place)]
    return [place for place in worded if "sold" in table.keys[place]] or listed[:1] or worded


def _go_together(table: "Table", units: int, sales: int) -> bool:
    """Whether one column is nearly never 0 where the other shows a sale."""
    selling = table.figures(sales) > 0
    return bool((table.figures(units)[selling] == 0).sum() <= (1 - NEARLY_ALL) * selling.sum())


def _says_units(table: "Table", place: int) -> bool:
    is_clear = table.keys[place] not in UNITS_OR_MONEY or _UNITS.search(table.headings[place].lower())
    return bool(is_clear) and not _has_currency(table, place)


def _has_currency(table: "Table", place: int) -> bool:
    return bool(_MONEY.search(table.headings[place])) or _has_currency_marks(table, place)


def _has_currency_marks(table: "Table", place: int) -> bool:
    return table.mostly(place, _MONEY.search)


def _is_money(table: "Table", place: int, unit: int | None, roles: dict[str, int]) -> bool:
    """Whether a column holds takings. `unit` is another that surely holds units, if there is one."""
    if _has_currency(table, place):
        return True
    if _says_units(table, place):
        return False
    figures = table.figures(place)
    if unit is not None:
        units = table.figures(unit)
        selling = (figures > 0) & (units > 0)
        prices = figures[selling] / units[selling]
        if not len(prices) or np.allclose(prices, 1):
            return False
        is_in_step = _share_near_usual(prices, _item_codes(table, roles)[selling], within=1.02) > NEARLY_ALL
        is_larger = (prices > 1.5).mean() > NEARLY_ALL
        only_it_has_fractions = _is_whole(units[selling]).all() and _is_whole(figures[selling]).mean() < 0.5
        has_cents = _has_cents(figures) and not _has_cents(units)
        return bool(is_in_step or is_larger or only_it_has_fractions or has_cents)
    if "price" in roles and _divides(table, place, roles["price"]):
        return True
    sold = figures[figures > 0]
    if roles.keys() & {"order", "customer"} and len(sold):
        return bool((sold % 1 > 0).mean() > 0.5 and np.median(sold) > 10)
    return _has_cents(figures) and bool(np.median(sold) >= LARGE)


def _has_cents(figures: Floats) -> bool:
    """Whether figures are written to two places, and many need the second."""
    sold = figures[figures > 0]
    return len(sold) > 0 and _is_whole(sold * 100).mean() > NEARLY_ALL and _is_whole(sold * 10).mean() < 0.7


def _is_whole(values: Floats, within: float = 1e-6) -> Array:
    return np.asarray(abs(values - values.round()) < within)


def _divides(table: "Table", takings: int, price: int) -> bool:
    """Whether one column is nearly always a whole multiple of a price, where that is no matter of course."""
    money = table.figures(takings)
    prices = table.figures(price)
    by_itself = _is_whole(money) & _is_whole(1 / np.where(prices > 0, prices, 1))
    telling = (money > 0) & (prices > 0) & ~by_itself
    multiples = money[telling] / prices[telling]
    return len(multiples) >= 5 and bool((_is_whole(multiples, 0.003) & (multiples > 0.5)).mean() > NEARLY_ALL)


def _item_codes(table: "Table", roles: dict[str, int]) -> Array:
    if "item" not in roles:
        return np.zeros(len(table.rows), np.int64)
    return np.asarray(pd.factorize(table.cells[:, roles["item"]])[0])


def _share_near_usual(values: Floats, items: Array, within: float = 1.5) -> float:
    """The share of positive values that lie within a factor of their item's median."""
    known = np.isfinite(values) & (values > 0)
    logs = pd.Series(np.log(values[known]))
    return float((abs(logs - logs.groupby(items[known]).transform("median")) < np.log(within)).mean())


def _is_steady(table: "Table", place: int) -> bool:
    """Whether a column of money is about the same in all of an item's rows, as it is if each is one unit."""
    items = _item_codes(table, table.roles)
    items_recur = len(items) >= 5 * len(set(items))
    return items_recur and _share_near_usual(table.figures(place), items) > 0.98


def _is_one_units_price(table: "Table", place: int) -> bool:
    """Whether a column is steady, and surely money. An `amount` in whole numbers may be of goods."""
    figures = table.figures(place)
    may_be_goods = table.keys[place] == "amount" and _is_whole(figures[figures > 0]).all()
    return _is_steady(table, place) and (_has_currency_marks(table, place) or not may_be_goods)


def _has_many_rows_a_day(table: "Table") -> bool:
    """Whether a table seems to have a row for each sale: it has receipts or times, or an item recurs within a day."""
    roles = table.roles
    if roles.keys() & {"order", "time", "customer"} or table.mostly(roles["date"], lambda cell: ":" in cell):
        return not roles.keys() & {"stock", "opening_stock", "closing_stock"}
    places = [roles[role] for role in ("date", "item", "store") if role in roles]
    return bool(pd.DataFrame(table.cells[:, places], dtype=object).duplicated().mean() > 0.05)


def _unknown_counts(table: "Table") -> list[int]:
    """The unused columns of numbers that might be the units sold, for all that their headings say."""
    unused = [place for place in range(len(table.keys)) if place not in table.roles.values()]
    numeric = [place for place in unused if table.is_numeric(place) and table.distinct_count(place) > 1]
    return [place for place in numeric if not _NOT_A_COUNT.search(" ".join(words(table.headings[place])))]


def _refuse_mostly_negative(table: "Table", place: int) -> None:
    figures = table.figures(place)
    if (figures < 0).sum() > 2 * (figures > 0).sum() + 2:
        raise InputError(
            f"{table.name}: most figures under {table.headings[place]!r} are negative, as in a ledger of stock"
            " movements; keep only the sales, and write them as positive numbers"
        )
