"""Each item's terms. An items file goes before the options, and those before the sales file's own columns."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stockgym.arrays import Ints
from stockgym.errors import InputError
from stockgym.planning.periods import PER_YEAR, Calendar
from stockgym.planning.reading.cells import read_items, read_numbers
from stockgym.planning.reading.names import TERMS, time_unit
from stockgym.planning.reading.open_orders import IN_CASES, read_open_orders
from stockgym.planning.reading.phrases import rows_phrase, some
from stockgym.planning.reading.spellings import folded
from stockgym.planning.reading.table import Table
from stockgym.planning.terms import DIGITS, OpenOrder, Terms

YEARLY_HOLDING = 0.25
"""As a share of the cost, where none is given."""
REQUIRED = "price", "cost"
"""An item needs these, unless it has a fill rate."""
FIGURES = [name for name in Terms.model_fields if name != "open_orders"]
NEARLY_WHOLE = 0.1
"""An order cycle that is within this share of a whole number of periods is taken for it, as 30 days are for a month."""
_MONEY = re.compile(r"[$€£¥]|\b(usd|eur|gbp|chf|value)\b", re.IGNORECASE)


def find_terms(
    frame: pd.DataFrame,
    calendar: Calendar,
    given: Mapping[str, Any],
    sales: Table,
    items: Table | None,
    open_orders: Table | None,
) -> dict[str, Terms | str]:
    """For each item, its terms or what is wrong with them.

    Args:
        frame: The records of the sales, one for each item and period.
        calendar: Their periods.
        given: The terms that the options give for all items.
        sales: The table that the records came from.
        items: The items file, if there is one.
        open_orders: The file of open orders, if there is one.
    """
    notes = sales.notes
    latest = frame.groupby("item", sort=False).last()
    # An older count of the stock says nothing of today's.
    left = frame.drop_duplicates("item", keep="last").set_index("item")["left"]
    stock = latest.get("on_hand", left).fillna(left)
    found = latest.filter(TERMS).assign(stock=stock).dropna(axis=1, how="all")
    found = _in_periods(found, sales, calendar)

    overridden = [role.replace("_", " ") for role in found if role in given]
    if overridden:
        notes.append(f"The options take the place of the file's {some(overridden)}.")
    if "stock" in found and not given.keys() & {"stock", "perishable"}:
        notes.append("Stock on hand is each item's last closing stock, unless an items file gives it.")
    found = found.assign(**given).reindex(columns=FIGURES).astype(float)

    faults: dict[str, str] = {}
    listed = pd.DataFrame()
    if items is not None:
        listed, faults = _listed_terms(items, latest["product"])
        found = _in_periods(listed, items, calendar).combine_first(found).loc[found.index]
    for role in REQUIRED:
        if found[role].isna().all() and found["service"].isna().all() and not faults:
            raise InputError(
                f"the {role} of a unit is needed; give --{role}, a column of that name, or an --items file. Or give a"
                " fill rate to reach, such as --service 0.95"
            )
    found["case_pack"] = found["case_pack"].where(found["case_pack"] != 0)
    faults |= _minimum_in_units(found, given, sales, items, listed)

    perishable = bool(given.get("perishable"))
    if perishable:
        found = found.assign(stock=0.0, on_order=0.0)
    orders: dict[str, tuple[OpenOrder, ...]] = {}
    if open_orders is not None:
        now = int(frame["period"].max()) + 1
        orders, wrong = read_open_orders(open_orders, latest["product"], found["case_pack"], calendar, now, sales)
        faults = wrong | faults
        found["on_order"] = _on_order(found["on_order"], orders, open_orders)

    found = _with_assumptions(found, calendar, perishable, notes)
    notes.extend(_remarks(found, calendar, perishable))
    return {
        item: faults.get(item) or _terms(values, orders.get(item, ()))
        for item, values in found.to_dict("index").items()
    }


def _minimum_in_units(
    found: pd.DataFrame, given: Mapping[str, Any], sales: Table, items: Table | None, listed: pd.DataFrame
) -> dict[str, str]:
    """Turn the minimums under a heading such as `Min order (cases)` into units. Returns the items' faults."""
    is_listed = listed.reindex(index=found.index, columns=["min_order"])["min_order"].notna()
    from_sales = ~is_listed & found["min_order"].notna() & ("min_order" not in given)
    faults: dict[str, str] = {}
    for table, is_from_it in ((sales, from_sales), (items, is_listed)):
        if table is None or not is_from_it.any():
            continue
        place = table.roles["min_order"]
        heading = table.headings[place]
        if _MONEY.search(heading) or table.mostly(place, _MONEY.search):
            raise InputError(f"{table.name} has money under {heading!r}; give each item's minimum order in units")
        if IN_CASES.search(heading):
            lacking = is_from_it & found["case_pack"].isna() & (found["min_order"] > 0)
            faults |= dict.fromkeys(found.index[lacking], "its minimum order is in cases, and it has no case pack")
            found.loc[is_from_it, "min_order"] *= found["case_pack"]
            table.notes.append(f"Turned {heading!r} from case packs into units.")
    return faults


def _on_order(others: pd.Series, orders: Mapping[str, tuple[OpenOrder, ...]], table: Table) -> pd.Series:
    """What each item has on order: the sum of its open orders, or if it has none, what the other sources say."""
    sums = pd.Series({item: sum(order.quantity for order in own) for item, own in orders.items()}, dtype=float)
    sums = sums.reindex(others.index).round(DIGITS)
    replaced = others.index[(others > 0) & sums.notna() & (sums != others)].tolist()
    if replaced:
        table.notes.append(f"For {some(replaced)}, {table.name} replaces the other figure of what is on order.")
    kept = others.index[(others > 0) & sums.isna()].tolist()
    if kept:
        table.notes.append(f"{table.name} has no order of {some(kept)}, so the other figure of what is on order holds.")
    return sums.fillna(others).fillna(0)


def _remarks(found: pd.DataFrame, calendar: Calendar, perishable: bool) -> Iterator[str]:
    """Notes on how the terms are understood."""
    period = calendar.name
    partial = found["lead_time"][found["lead_time"].round(DIGITS) % 1 > 0]
    if len(partial):
        examples = some([f"{lead_time:.2f} {period}s for {item}" for item, lead_time in partial.items()], 3)
        yield (
            f"Some lead times end within a {period}: {examples}. The stock must meet that part of the {period}'s"
            " demand, which is taken to be spread evenly over it, and the order covers the time from then until the"
            " next one arrives."
        )
    if perishable and (found["order_every"] > 1).any():
        yield "What perishes is taken to keep until the next delivery, and is then thrown away."
    has_service = found["service"].notna()
    if (has_service & found["price"].notna() & found["cost"].notna()).any():
        yield "Where there is a fill rate to reach, it decides the order, and the prices only give the profit."


def _with_assumptions(found: pd.DataFrame, calendar: Calendar, perishable: bool, notes: list[str]) -> pd.DataFrame:
    """The terms with a holding cost for every item that has a cost. All that is left to a default is noted."""
    if perishable:
        found = found.assign(holding=found["holding"].fillna(0 * found["cost"]))
    assumptions = {
        "holding": f"holding costs {YEARLY_HOLDING:.0%} of the cost a year; if not, give --holding",
        "stock": "nothing is in stock; if not, give --stock",
        "lead_time": f"an order arrives before the next {calendar.name} opens; if not, give --lead-time",
    }
    for role, assumption in assumptions.items():
        lacking = found[role].isna()
        if role == "holding":
            lacking &= found["cost"].notna()
        if lacking.all():
            notes.append(f"Assumed that {assumption}.")
        elif lacking.any():
            notes.append(f"Assumed, for {some(found.index[lacking].tolist())}, that {assumption}.")
    if (found["on_order"].isna() & (found["lead_time"] > 0)).any():
        notes.append("Assumed that no earlier order is on its way; if one is, give --on-order or --open-orders.")
    if not perishable:
        notes.append("Assumed that what is left keeps; if it is thrown away, give --perishable.")
    usual_holding = found["cost"] * YEARLY_HOLDING / calendar.per_year
    return found.assign(holding=found["holding"].fillna(usual_holding), stock=found["stock"].clip(lower=0))


def _in_periods(values: pd.DataFrame, table: Table, calendar: Calendar) -> pd.DataFrame:
    """The terms in the sales' periods, where a heading such as `Lead time (days)` names another unit."""
    for role in ("holding", "lead_time", "order_every"):
        if role not in values:
            continue
        place = table.roles[role]
        heading = table.headings[place]
        if "%" in heading or table.mostly(place, lambda cell: "%" in cell):
            wanted = f"money for a unit and a {calendar.name}" if role == "holding" else f"{calendar.name}s"
            raise InputError(f"{table.name} has percentages under {heading!r}; give {wanted}")
        unit = time_unit(heading)
        periods = calendar.per_year / PER_YEAR[unit] if unit else 1
        if periods != 1:
            converted = values[role] / periods if role == "holding" else values[role] * periods
            table.notes.append(f"Turned {heading!r} from {unit}s into {calendar.name}s.")
            if role == "order_every":
                converted = _whole_cycles(converted, calendar, table.notes)
            values = values.assign(**{role: converted})
    return values


def _whole_cycles(cycles: pd.Series, calendar: Calendar, notes: list[str]) -> pd.Series:
    """Order cycles in whole periods. One that lies between two is rounded up, so that the order does not run out."""
    is_between = (cycles - cycles.round()).abs() > NEARLY_WHOLE * cycles
    whole = cycles.round().mask(is_between, np.ceil(cycles))
    changed = cycles.index[is_between & (cycles > 0)]
    if len(changed):
        examples = some([f"{cycles[item]:.2f} to {whole[item]:g} for {item}" for item in changed], 3)
        notes.append(f"Orders are planned for whole {calendar.name}s, so their cycle is rounded up: {examples}.")
    return whole


def _terms(values: dict[str, Any], orders: tuple[OpenOrder, ...]) -> Terms | str:
    known = {role: value for role, value in values.items() if not np.isnan(value)}
    for role in REQUIRED:
        if role not in known and "service" not in known:
            return f"it has no {role}"
    try:
        return Terms(**known, open_orders=orders)
    except InputError as error:
        return f"its {error}"


def _listed_terms(table: Table, products: pd.Series) -> tuple[pd.DataFrame, dict[str, str]]:
    """The items file's values by item, and the faults in it. `products` has each item's name without its store."""
    places = _term_places(table)
    values = pd.DataFrame(
        {role: read_numbers(table, [place], "item", "skipped")[:, 0] for role, place in places.items()}
    )
    filled = table.cells[:, list(places.values())] != ""
    unreadable = (values.isna().to_numpy() & filled).any(axis=1)

    names = pd.Series(read_items(table)[0])
    matches = _matching_rows(names, products)
    if not matches:
        raise InputError(f"{table.name} names none of the items, such as {products.index[0]!r}; it has {names[0]!r}")
    absent = [item for item in products.index if item not in matches]
    if absent:
        table.notes.append(f"{table.name} has no row for {some(absent)}.")

    faults = {}
    for item, rows in matches.items():
        where = f"{table.name}, {rows_phrase(table.rows[rows])},"
        if unreadable[rows].any():
            faults[item] = f"{where} has text where a number should be"
        elif len(rows) > 1 and len(values.iloc[rows].drop_duplicates()) > 1:
            faults[item] = f"{where} give it different figures"
    first_rows = [rows[0] for rows in matches.values()]
    return values.iloc[first_rows].set_axis(list(matches)), faults


def _term_places(table: Table) -> dict[str, int]:
    """The column of each term that an items file has."""
    roles = table.roles
    labels = [roles[role] for role in ("item", "store") if role in roles]
    if not labels:
        raise table.refusal("has no column that is known to name the item", "item")
    places = {role: roles[role] for role in TERMS if role in roles}
    stocks = [roles[role] for role in ("stock", "closing_stock", "opening_stock") if role in roles]
    if stocks:
        places["stock"] = stocks[0]
    if not places:
        raise table.refusal("has no column of prices, costs, holding costs, lead times or stock", "price")
    table.note_layout("a row for each item", [*places.values(), *labels])
    return places


def _matching_rows(names: pd.Series, products: pd.Series) -> dict[str, Ints]:
    """The rows of `names` for each item that has any. A row without a store holds for all, and names may slip."""
    exact = names.groupby(names).indices
    loose = names.groupby(names.map(folded)).indices
    matches = {}
    for item, product in products.items():
        for name in (item, product):
            rows = exact.get(name, loose.get(folded(name)))
            if rows is not None:
                matches[item] = rows
                break
    return matches
