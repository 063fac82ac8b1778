"""Each item's terms. An items file goes before the options, and those before the sales file's own columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stockgym.errors import InputError
from stockgym.planning.periods import PER_YEAR, Calendar
from stockgym.planning.reading.names import time_unit
from stockgym.planning.reading.records import TERMS, item_names
from stockgym.planning.reading.table import Table, rows_phrase, some
from stockgym.planning.terms import Terms

YEARLY_HOLDING = 0.25
"""As a share of the cost, where none is given."""


def find_terms(
    frame: pd.DataFrame, calendar: Calendar, given: Mapping[str, Any], sales: Table, items: Table | None
) -> dict[str, Terms | str]:
    """For each item, its terms or what is wrong with them."""
    notes, latest = sales.notes, frame.groupby("item", sort=False).last()
    last_rows = frame.drop_duplicates("item", keep="last").set_index("item")
    # An older count of the stock says nothing of today's.
    found = latest.filter(TERMS).assign(stock=latest.get("on_hand", last_rows["left"]).fillna(last_rows["left"]))
    found = _in_periods(found.dropna(axis=1, how="all"), sales, calendar)
    if overridden := [role.replace("_", " ") for role in found if role in given]:
        notes.append(f"The options take the place of the file's {some(overridden)}.")
    if "stock" in found and not given.keys() & {"stock", "perishable"}:
        notes.append("Stock on hand is each item's last closing stock, unless an items file gives it.")
    found = found.assign(**given).reindex(columns=list(Terms.model_fields)).astype(float)
    faults: dict[str, str] = {}
    if items is not None:
        listed, faults = _listed(items, latest["product"])
        found = _in_periods(listed, items, calendar).combine_first(found).loc[found.index]

    for role in ("price", "cost"):
        if found[role].isna().all() and not faults:
            raise InputError(
                f"the {role} of a unit is needed; give --{role}, a column of that name, or an --items file"
            )
    if given.get("perishable"):
        found = found.assign(stock=0.0, on_order=0.0, holding=found["holding"].fillna(0))
    assumed = {
        "holding": f"holding costs {YEARLY_HOLDING:.0%} of the cost a year; if not, give --holding",
        "stock": "nothing is in stock; if not, give --stock",
        "lead_time": f"an order arrives before the next {calendar.name} opens; if not, give --lead-time",
    }
    for role, text in assumed.items():
        if (lacking := found[role].isna()).any():
            notes.append(
                f"Assumed{'' if lacking.all() else f', for {some(found.index[lacking].tolist())},'} that {text}."
            )
    if (found["on_order"].isna() & (found["lead_time"] > 0)).any():
        notes.append("Assumed that no earlier order is on its way; if one is, give --on-order.")
    if not given.get("perishable"):
        notes.append("Assumed that what is left keeps; if it is thrown away, give --perishable.")
    found["holding"] = found["holding"].fillna(found["cost"] * YEARLY_HOLDING / calendar.per_year)
    found["stock"] = found["stock"].clip(lower=0)
    return {item: faults.get(item) or _terms(own) for item, own in found.to_dict("index").items()}


def _in_periods(values: pd.DataFrame, table: Table, calendar: Calendar) -> pd.DataFrame:
    """A heading such as `Lead time (days)` may count in another unit than the sales do."""
    for role in {"lead_time", "holding"} & set(values):
        heading = table.headings[place := table.roles[role]]
        if "%" in heading or table.mostly(place, lambda cell: "%" in cell):
            raise InputError(
                f"{table.name} has percentages under {heading!r}; give money for a unit and a {calendar.name}"
            )
        if (unit := time_unit(heading)) and (periods := calendar.per_year / PER_YEAR[unit]) != 1:
            converted = np.floor(values[role] * periods + 0.5) if role == "lead_time" else values[role] / periods
            values = values.assign(**{role: converted})
            table.notes.append(f"Turned {heading!r} from {unit}s into {calendar.name}s.")
    return values


def _terms(values: dict[str, Any]) -> Terms | str:
    known = {role: value for role, value in values.items() if not np.isnan(value)}
    if lacking := [role for role in ("price", "cost") if role not in known]:
        return f"it has no {lacking[0]}"
    try:
        return Terms(**known)
    except InputError as error:
        return f"its {error}"


def _listed(table: Table, products: pd.Series) -> tuple[pd.DataFrame, dict[str, str]]:
    """The items file's values by item, and the faults in it. A row without a store holds for all stores."""
    if not table.roles.keys() & {"item", "store"}:
        raise table.refusal("has no column that is known to name the item", "item")
    places = {role: table.roles[role] for role in TERMS if role in table.roles}
    stocks = [table.roles[role] for role in ("stock", "closing_stock", "opening_stock") if role in table.roles]
    places |= {"stock": stocks[0]} if stocks else {}
    if not places:
        raise table.refusal("has no column of prices, costs, holding costs, lead times or stock", "price")
    table.say(
        "a row for each item", [*places.values(), *map(table.roles.__getitem__, table.roles.keys() & {"item", "store"})]
    )
    values = pd.DataFrame({role: table.numbers([place], "item", "skipped")[:, 0] for role, place in places.items()})
    unreadable = (values.isna().to_numpy() & (table.cells[:, list(places.values())] != "")).any(axis=1)

    names = pd.Series(item_names(table)[0])
    exact, loose = (names.groupby(keys).indices for keys in (names, names.str.casefold()))
    chosen, faults = {}, {}
    for item, product in products.items():
        matches = (rows.get(name) for own in (item, product) for rows, name in ((exact, own), (loose, own.casefold())))
        if (rows := next((match for match in matches if match is not None), None)) is None:
            continue
        chosen[item], where = rows[0], f"{table.name}, {rows_phrase(table.rows[rows])},"
        if unreadable[rows].any():
            faults[item] = f"{where} has text where a number should be"
        elif len(rows) > 1 and len(values.iloc[rows].drop_duplicates()) > 1:
            faults[item] = f"{where} give it different figures"
    if not chosen:
        raise InputError(f"{table.name} names none of the items, such as {products.index[0]!r}; it has {names[0]!r}")
    if absent := [item for item in products.index if item not in chosen]:
        table.notes.append(f"{table.name} has no row for {some(absent)}.")
    return values.iloc[list(chosen.values())].set_axis(list(chosen)), faults
