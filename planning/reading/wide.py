"""A table with a row for each item, or a column for each, as records."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.dates import YEARS, Dates, parse_dates
from stockgym.planning.periods import EPOCH, Labels
from stockgym.planning.reading.catalogue import Catalogue
from stockgym.planning.reading.cells import read_promotions
from stockgym.planning.reading.date_texts import read_periods
from stockgym.planning.reading.days import Days, listed_dates
from stockgym.planning.reading.layout import (
    Layout,
    closures,
    contents,
    refuse_hidden_stores,
    role_columns,
    role_values,
    with_figures,
)
from stockgym.planning.reading.names import MONTHS, STOCKS, TERMS, TOTALS, key, role_of, words
from stockgym.planning.reading.phrases import some
from stockgym.planning.reading.table import Table

COMPANIONS = "promotion", "price", "cost", "stock"
"""The roles for which each item may have a column beside that of its sales."""
FEWEST_ROWS = 10
"""The rows that it takes for a column's figures to show that it is no item."""

_NO_ITEM = re.compile(
    r"(iso|fiscal|calendar|is)?(year|quarter|qtr|month|week|weekday|weekend|day|hour|minute|season)"
    r"(name|number|num|no|id|of(week|month|year))?|dow|(is|public|school|state|bank)?holidays?|index|unnamed\d+|level0"
    r"|(avg|mean|max|min)?temp(erature)?|rain(fall)?|precipitation|humidity|wind(speed)?|sunshine|weather|customers"
    r"|footfall|visitors|transactions|notes?|comments?|remarks?|average|total(units|qty|quantity|sold|items)"
)
_HOLDS_OTHER_THINGS = "date", "time", "promotion", "takings", "order", "customer", "closed", "open", *TERMS


def read_rows_of_items(table: Table, value: str) -> Layout:
    """Read a table with a row for each item, whose cells have the role `value`."""
    table.load()
    places = table.periods_across
    label = None
    if not table.roles.keys() & {"item", "store"}:
        if places[0] > 0:  # of the columns before the periods, the most varied holds the names
            label = max(range(places[0]), key=table.distinct_count)
        elif len(table.rows) > 1:
            raise table.refusal("has no column that names the item", "item")

    catalogue = Catalogue(table, label)
    names = catalogue.read(table)
    year = table.keys.index("year") if "year" in table.keys and table.keys[places[0]] in MONTHS else None
    found = _column_dates(table) if year is None else _months_of_years(table, year)
    whens = np.broadcast_to(found.values, (len(names), len(places)))
    by_role = role_columns(table, ("stock", "closing_stock", *TERMS))
    used = [*catalogue.places, *(table.roles[role] for role in by_role), *([] if year is None else [year])]
    unused = table.note_layout("a row for each item", places + used)
    refuse_hidden_stores(table, [names] if year is None else [names, whens[:, 0]], unused)

    by_row: dict[str, Array] = {"row": table.rows, "name": names, "content": contents(table)}
    by_row |= {"on_hand" if role in STOCKS else role: values for role, values in by_role.items()}
    frame = _repeated(by_row, len(places))
    frame["when"] = whens.ravel()
    frame[value] = role_values(table, value, places).ravel()
    frame = with_figures(frame)
    catalogue.bring_to_one_unit(frame)
    return Layout(
        frame=frame,
        labels=catalogue.labels(),
        dated=found.dated,
        has_products=catalogue.item is not None,
    )


def read_columns_of_items(table: Table, value: str, dates: Table | None) -> Layout:
    """Read a table with a column for each item, whose cells have the role `value`. `dates` has its rows' dates."""
    table.load()
    roles = table.roles
    found, minutes, last_times = _row_dates(table, dates)
    when = found.values if found else np.arange(1.0, len(table.rows) + 1)
    catalogue = Catalogue(table)
    stores = catalogue.read(table)
    used = [roles[role] for role in ("date", "store", "promotion", "closed", "open") if role in roles]
    others = [place for place, heading in enumerate(table.headings) if heading and place not in used]
    places = [place for place in others if not _is_named_as_no_item(table, place)]

    companions = _companions(table, places) if value == "sales" else {}
    used += [place for by_item in companions.values() for place in by_item.values()]
    others = [place for place in others if place not in used]
    places = [place for place in places if place not in used]

    # Dates that recur, or words before the figures, show a long table whose headings are not known.
    moments = pd.DataFrame({"when": when, "minutes": minutes, "store": stores}).dropna(subset="when")
    is_long = moments.duplicated().mean() > 0.5
    if value == "sales" and places and not is_long:
        has_words = not (table.is_numeric(places[0]) or table.is_blank(places[0]))
        places = _without_helpers(table, places, found)
        is_long = has_words and (not found or len(places) < 2 or moments.duplicated().any())
    if not places or is_long or ("store" in roles and len(places) < 2):
        raise table.refusal(f"has no column that is known to hold the {value}", value)
    names = [table.headings[place] for place in places]
    if len(set(names)) < len(names):
        raise InputError(f"{table.name} has two columns for {pd.Series(names).mode()[0]!r}; join or rename them")

    left_out = [repr(table.headings[place]) for place in others if place not in places]
    table.note_layout("a column for each item", used + places, left_out=others)
    if left_out:
        table.notes.append(f"Left out of {table.name}, as no items: {some(left_out, 20)}.")
    if not found:
        table.notes.append(f"{table.name} has no dates, so its rows are taken as periods in order; --dates gives them.")

    by_row = {"row": table.rows, "when": when, "content": contents(table), **closures(table, dates)}
    if "promotion" in roles:
        by_row["promoted"] = read_promotions(table, roles["promotion"])
    frame = _repeated(by_row, len(places))
    frame["name"] = (stores[:, None] * len(places) + np.arange(len(places))).ravel()
    frame[value] = role_values(table, value, places).ravel()
    for role, by_item in companions.items():
        frame["promoted" if role == "promotion" else role] = _companion_values(table, role, by_item, places).ravel()
        headings = some([repr(table.headings[place]) for place in by_item.values()], 3)
        table.notes.append(f"Took {headings} for the {role} of the items with such names.")
    return Layout(
        frame=with_figures(frame),
        labels=[Labels(store=own.store, product=name) for own in catalogue.labels() for name in names],
        dated=bool(found and found.dated),
        last_times=last_times,
    )


def _row_dates(table: Table, dates: Table | None) -> tuple[Dates | None, Floats, pd.Series | None]:
    """Each row's date, if there are any; its time in minutes, or NaN; and the last time of each date."""
    if dates or "date" not in table.roles:
        return listed_dates(table, dates) if dates else None, np.full(len(table.rows), np.nan), None
    days = Days(table)
    numbers, minutes = days.read(table)
    found = days.dates()
    return found._replace(values=found.values[numbers]), minutes, days.last_times(found)


def _companions(table: Table, places: list[int]) -> dict[str, dict[int, int]]:
    """For each role, and by an item's place, the column that gives it: `PROMO_B1` goes with `QTY_B1`, or with `B1`."""
    items = {}
    found = []
    for place in places:
        parts = words(table.headings[place])
        ends = [end for end in (0, -1) if len(parts) > 1 and role_of(parts[end]) in ("sales", *COMPANIONS)]
        role = role_of(parts.pop(ends[0])) if ends else "sales"
        is_a_product = role == "stock" and "_" not in table.headings[place]  # such as chicken stock
        if role == "sales":
            items[tuple(parts)] = place
        elif not is_a_product:
            found.append((role, tuple(parts), place))
    companions: dict[str, dict[int, int]] = {}
    for role, name, place in found:
        if name in items:
            companions.setdefault(role, {})[items[name]] = place
    return companions


def _companion_values(table: Table, role: str, by_item: dict[int, int], places: list[int]) -> Floats:
    """[row, item]: the values of the items' own columns for a role, or NaN. The items are in `places`."""
    values = np.full((len(table.rows), len(places)), np.nan)
    for index, place in enumerate(places):
        if place in by_item and role == "promotion":
            values[:, index] = read_promotions(table, by_item[place])
        elif place in by_item:
            values[:, index] = role_values(table, role, [by_item[place]])[:, 0]
    return values


def _is_named_as_no_item(table: Table, place: int) -> bool:
    heading = table.headings[place]
    is_total = heading.casefold().replace(" ", "").replace("_", "") in TOTALS
    if key(heading) in TOTALS:  # with more to it, as in `Total (500 g)`, the figures decide
        return is_total
    return bool(_NO_ITEM.fullmatch(key(heading))) or role_of(heading) in _HOLDS_OTHER_THINGS


def _without_helpers(table: Table, places: list[int], dates: Dates | None) -> list[int]:
    """The columns that are left when those go that hold words, count the rows, repeat the date or add up the rest."""
    places = [place for place in places if np.isfinite(table.figures(place)).any() or table.is_blank(place)]
    if len(table.rows) < FEWEST_ROWS or len(places) < 2:
        return places
    figures = np.column_stack([table.figures(place) for place in places])
    is_helper = (np.diff(figures, axis=0) == 1).all(axis=0)
    for part in _date_parts(dates):
        is_helper |= (figures == part[:, None]).all(axis=0)

    counts = np.nan_to_num(figures) * ~is_helper
    if (counts != 0).any(axis=0).sum() > 2:
        adds_up = np.isclose(2 * counts, counts.sum(axis=1, keepdims=True), rtol=1e-3).all(axis=0)
        is_helper |= adds_up
    return [place for place, goes in zip(places, is_helper, strict=True) if not goes]


def _date_parts(dates: Dates | None) -> list[Array]:
    """[row], for each of the year, month, day, week and weekday of the dates, if it varies or is the year."""
    if not (dates and dates.dated and np.isfinite(dates.values).all()):
        return []
    days = pd.to_datetime(dates.values - EPOCH, unit="D")
    parts = [days.month, days.day, days.isocalendar()["week"], days.day_of_week, days.day_of_week + 1]
    return [days.year.to_numpy(), *(np.asarray(part, float) for part in parts if part.nunique() > 1)]


def _column_dates(table: Table) -> Dates:
    """The periods in the headings. Months without a year, and numbers that start again, count from the left."""
    headings = np.array(table.headings, object)[table.periods_across]
    if key(headings[0]) not in MONTHS:
        found = read_periods(table, headings)
        is_monotonic = len(set(np.sign(np.diff(found.values)))) == 1
        if found.dated or is_monotonic:
            return found
    return Dates(values=np.arange(1.0, len(headings) + 1), dated=False)


def _months_of_years(table: Table, place: int) -> Dates:
    """[row, place]: the dates of a table with months as headings and a column of years."""
    months = parse_dates([f"{table.keys[own]} 2000" for own in table.periods_across]).values
    numbers = np.array([date.fromordinal(int(month)).month for month in months])
    if (np.diff(numbers) < 0).any():
        raise InputError(f"{table.name} has years that do not begin in January; write the months as 2024-04")
    years = table.figures(place)
    ordinals = [
        [date(int(year), month, 1).toordinal() if year in YEARS else np.nan for month in numbers] for year in years
    ]
    return Dates(values=np.array(ordinals, float), dated=True)


def _repeated(by_row: Mapping[str, Array], times: int) -> pd.DataFrame:
    return pd.DataFrame({name: np.repeat(column, times) for name, column in by_row.items()})
