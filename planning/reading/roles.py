"""Which column has which role. Headings propose, and contents decide."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stockgym.formats.dates import split_time
from stockgym.planning.reading.date_column import better_date
from stockgym.planning.reading.measures import is_unit
from stockgym.planning.reading.names import DETAILS, NAMES, key, listed, words
from stockgym.planning.reading.quantities import quantity_roles

if TYPE_CHECKING:
    from stockgym.planning.reading.table import Table

VAGUE = frozenset({"code", "name", "description", "id", "items", "products"})
"""Headings that may name the item, or anything else."""
DESCRIPTIONS = listed(
    "itemdescription productdescription itemname productname lineitemname producttitle itemtitle description menuitem"
    " productservice item product article artikel produkt produit producto articulo produto name"
)
"""The headings of items that may hold words, and so describe an item that another column names."""
GROUPS = listed(
    "family productfamily producttype itemtype productline subcategory productcategory category dept department"
)
"""Headings that name the item only if no other does."""
NOT_ITEMS = listed(
    "customer client buyer member user first last full staff employee cashier server rep sales salesperson billing"
    " shipping ship contact company account day weekday month holiday event city country state region store shop"
    " branch site device payment card order invoice transaction row record line file promo promotion tax"
)
"""Words that show a column of names or numbers to be about something else than the item."""
NEARLY_ALL = 0.9
FEWEST_ROWS = 8
"""The rows that it takes to tell numbers of orders from items."""

_SERVICE = re.compile("instore|takeaway|takeout|dinein|eatin|togo|online")
_CODE = re.compile(".*sku.*|(item|product|article|stock)(id|no|number|nbr|code)")


def find_roles(table: "Table") -> dict[str, int]:
    """The place of each role's column. A heading that the user named has no other role."""
    named = table.settings.columns
    places = {role: table.place_of(heading) for role, heading in named.items()}
    roles = {role: place for role, place in places.items() if place is not None}
    settled = roles.keys() | {role for role, heading in named.items() if heading.lower() == "none"}

    proposed = _proposed(table, roles, settled)
    for role, candidates in proposed.items():
        if role not in (*DETAILS, "store", "region"):
            roles[role] = candidates[0]
    roles |= _store(table, proposed.get("store", []))
    if "date" not in named and not table.periods_across:
        roles |= better_date(table, roles)
    for role in DETAILS:
        candidates = [place for place in proposed.get(role, []) if place not in roles.values()]
        roles |= _detail(table, role, candidates)

    moments = [place for place in proposed.get("date", []) if table.keys[place] in ("datetime", "timestamp")]
    if moments and moments[0] not in roles.values() and "time" not in settled:
        roles.setdefault("time", moments[0])

    if "item" not in settled:
        roles.pop("item", None)
        roles |= _item_roles(table, roles, proposed.get("item", []), settled)
    if "item" in roles and "description" not in settled:
        roles |= _description(table, roles)
    if table.is_sales and "sales" not in settled and not table.periods_across:
        roles.pop("sales", None)
        roles |= quantity_roles(table, roles, proposed.get("sales", []))
    return roles | _region(table, roles, proposed.get("region", []))


def _proposed(table: "Table", roles: dict[str, int], settled: set[str]) -> dict[str, list[int]]:
    """For each role that is still open, the columns whose headings suggest it: the best first, and blank ones last."""
    free = [place for place, name in enumerate(table.keys) if name in NAMES and place not in roles.values()]
    proposed = defaultdict(list)
    for place in sorted(free, key=lambda place: (table.is_blank(place), NAMES[table.keys[place]])):
        role, _ = NAMES[table.keys[place]]
        names_nothing = role in ("item", "store") and table.is_blank(place) and not table.grid.rest
        if role not in settled and not names_nothing:
            proposed[role].append(place)

    for role, (best, *others) in proposed.items():
        twins = [place for place in others if table.keys[place] == table.keys[best]]
        differ = any((table.cells[:, place] != table.cells[:, best]).any() for place in twins)
        if differ and role not in DETAILS and not (role == "sales" and table.is_sales):
            raise table.refusal(f"has two columns that may be the {role}", role)
    return proposed


def _store(table: "Table", candidates: list[int]) -> dict[str, int]:
    """The column of the stores, if any. Their numbers go before names that several share."""
    if not candidates:
        return {}
    best, *others = candidates
    ways_to_serve = {key(cell) for cell in set(table.cells[:, best]) if _SERVICE.fullmatch(key(cell))}
    if table.keys[best] == "location" and len(ways_to_serve) > 1:
        return _store(table, others)
    numbers = [place for place in others if table.keys[place] in ("storenumber", "storecode")]
    return {"store": max([best, *numbers], key=table.distinct_count) if table.keys[best] == "storename" else best}


def _region(table: "Table", roles: dict[str, int], candidates: list[int]) -> dict[str, int]:
    """A column such as `country`, if it takes that for a table to have one row for each item, store and period."""
    if not candidates or not roles.keys() >= {"date", "item"} or "order" in roles or "store" in table.settings.columns:
        return {}
    places = [roles[role] for role in ("date", "item", "store") if role in roles]

    def repeats(more: list[int]) -> float:
        return float(pd.DataFrame(table.cells[:, places + more], dtype=object).duplicated().mean())

    telling = [place for place in candidates if repeats([]) >= 0.3 and repeats([place]) == 0]
    return {"region": telling[0]} if telling else {}


def _detail(table: "Table", role: str, candidates: list[int]) -> dict[str, int]:
    """The first of the columns whose contents fit the role. Of promotions, one that varies goes first."""
    if role == "takings":
        candidates = [place for place in candidates if table.is_numeric(place)]
    if role in ("unit", "refunded") and not table.is_sales:
        return {}
    if role == "unit":
        candidates = [place for place in candidates if _holds_units(table, place)]
    if role == "promotion":
        candidates = sorted(candidates, key=lambda place: table.distinct_count(place) == 1)
    elif not table.grid.rest:
        candidates = [place for place in candidates if not table.is_blank(place)]
    return {role: candidates[0]} if candidates else {}


def _holds_units(table: "Table", place: int) -> bool:
    """Whether a column holds units of measure. Under a heading such as `Unit`, it may hold anything."""
    if table.keys[place] in ("um", "unit", "measure", "salesunit", "einheit", "unite", "unidad"):
        return any(map(is_unit, set(table.cells[:, place]) - {"Units", "units"}))
    return not table.is_numeric(place)


def heads_groups(table: "Table", place: int, date: int) -> bool:
    """Whether a column is blank in all rows with a date, and has a name on a row of its own above them."""
    is_named = table.cells[:, place] != ""
    has_date = table.cells[:, date] != ""
    begins_alone = is_named[0] and (table.cells[0] != "").sum() == 1
    return bool(begins_alone and has_date.any() and not (is_named & has_date).any())


def _grouped_items(table: "Table", roles: dict[str, int], days: pd.Series, settled: set[str]) -> dict[str, int]:
    """The roles in a report that has each item as the heading of its lines, as QuickBooks writes it."""
    if not table.is_sales or 0 in roles.values() or not heads_groups(table, 0, roles["date"]):
        return {}
    groups = pd.Series(np.cumsum(table.cells[:, 0] != ""))
    has_date = table.cells[:, roles["date"]] != ""
    if groups[has_date].groupby(days[has_date]).nunique().max() == 1:  # the groups may be months
        return {}
    if "num" in table.keys and "order" not in roles.keys() | settled:
        return {"item": 0, "order": table.keys.index("num")}
    return {"item": 0}


def _item_roles(table: "Table", roles: dict[str, int], candidates: list[int], settled: set[str]) -> dict[str, int]:
    """The column of the items, if any; and of the orders, if one that seemed to name items numbers those."""
    candidates = [place for place in candidates if place not in roles.values()]
    if "date" not in roles or table.periods_across:
        return {"item": _finest(table, candidates)} if candidates else {}

    found = {}
    days = _days(table, roles["date"])
    for place in candidates.copy():
        if table.keys[place] in VAGUE and _keeps_to_one_day(table, place, days) and table.is_sales:
            candidates.remove(place)
            is_order = table.keys[place] == "name" and table.mostly(place, re.compile(r"\d").search)
            if is_order and "order" not in settled:
                found["order"] = place
    candidates = [place for place in candidates if not (table.keys[place] in VAGUE and _crosses_groups(table, place))]
    if len(candidates) > 1 and "order" in roles:
        candidates = [place for place in candidates if not _numbers_lines(table, place, roles["order"])]

    # A code that is new in every row gives way to a name that recurs.
    recurring = [place for place in candidates if not _keeps_to_one_day(table, place, days)]
    if recurring and table.distinct_count(candidates[0]) > 2 * table.distinct_count(recurring[0]):
        candidates = recurring
    if not candidates:
        grouped = _grouped_items(table, roles, days, settled)
        if grouped:
            return found | grouped
        candidates = _unusual_items(table, roles, days)
    return found | ({"item": _finest(table, candidates)} if candidates else {})


def _days(table: "Table", place: int) -> pd.Series:
    """[row]: a code for the text of its date."""
    codes, texts = pd.factorize(table.cells[:, place])
    return pd.Series(pd.Series([split_time(text)[0] for text in texts]).factorize()[0][codes])


def _keeps_to_one_day(table: "Table", place: int, days: pd.Series) -> bool:
    """Whether nearly each of a column's values has one date only, as the number of an order or a row has."""
    if len(days) < FEWEST_ROWS or days.nunique() < 2:
        return False
    dates_of_each = days.groupby(pd.factorize(table.cells[:, place])[0]).nunique()
    return bool((dates_of_each == 1).mean() >= NEARLY_ALL)


def _crosses_groups(table: "Table", place: int) -> bool:
    """Whether a column's values each come under several categories of goods, as customers do and items do not."""
    groups = [other for other, name in enumerate(table.keys) if name in GROUPS]
    if not groups or not table.is_sales:
        return False
    pairs = pd.DataFrame(table.cells[:, [place, groups[0]]], dtype=object).drop_duplicates()
    return bool(len(pairs) > 1.5 * pairs[0].nunique())


def _numbers_lines(table: "Table", place: int, order: int) -> bool:
    """Whether a column counts the lines of each order, from 1."""
    if not table.is_numeric(place):
        return False
    least = pd.Series(table.figures(place)).groupby(pd.factorize(table.cells[:, order])[0]).min()
    return bool((least == 1).mean() >= NEARLY_ALL)


def _finest(table: "Table", candidates: list[int]) -> int:
    """The first column; or if it holds names that a column of codes divides further, as by size, that one."""
    best, *others = candidates
    if table.keys[best] not in (*DESCRIPTIONS, "material"):
        return best
    for place in others:
        pairs = pd.DataFrame({"name": table.cells[:, best], "code": table.cells[:, place]}, dtype=object)
        pairs = pairs[pairs["code"] != ""].drop_duplicates()
        if _CODE.fullmatch(table.keys[place]) and pairs["code"].is_unique and not pairs["name"].is_unique:
            return place
    return best


def _unusual_items(table: "Table", roles: dict[str, int], days: pd.Series) -> list[int]:
    """A column that may name the items under another heading, such as `coffee_name` or `family`, if dates recur."""
    keys = days.to_frame("day")
    if "store" in roles:
        keys["store"] = table.cells[:, roles["store"]]
    if not table.is_sales or (keys.duplicated().mean() < 0.3 and "order" not in roles):
        return []

    free = [place for place in range(len(table.keys)) if place not in roles.values()]
    free = [place for place in free if table.distinct_count(place) > 1 and not _keeps_to_one_day(table, place, days)]
    labelled = []
    for place in free:
        parts = words(table.headings[place])
        is_label = len(parts) > 1 and parts[-1] in ("name", "id") and set(parts).isdisjoint(NOT_ITEMS)
        is_name = is_label and ("name" in parts or "meal" in parts)
        if (is_name and key("".join(parts[:-1])) not in GROUPS) or parts[:1] in (["drug"], ["dish"]):
            labelled.append(place)
    if len({words(table.headings[place])[0] for place in labelled}) == 1:
        return [max(labelled, key=table.distinct_count)]
    if "description" in roles:
        return [roles.pop("description")]
    has_sales = "sales" in roles or any("sales" in name for name in table.keys)
    groups = [place for place in free if table.keys[place] in GROUPS]
    groups = [place for place in groups if has_sales or not table.is_numeric(place)]
    return [max(groups, key=table.distinct_count)] if groups and not labelled else []


def _description(table: "Table", roles: dict[str, int]) -> dict[str, int]:
    """The best column of words that describes the items, if another names them."""
    free = [place for place, name in enumerate(table.keys) if name in DESCRIPTIONS and place not in roles.values()]
    for place in sorted(free, key=lambda place: DESCRIPTIONS.index(table.keys[place])):
        may_be_a_person = table.keys[place] == "name" and not _follows(table, place, roles["item"])
        if not (table.is_blank(place) or table.is_numeric(place) or may_be_a_person):
            return {"description": place}
    return {}


def _follows(table: "Table", place: int, item: int) -> bool:
    """Whether a column has, nearly always, one value for each item."""
    pairs = pd.DataFrame(table.cells[:, [item, place]], dtype=object).drop_duplicates()
    return bool(pairs[0].nunique() >= NEARLY_ALL * len(pairs))
