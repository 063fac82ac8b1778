"""Which column says when, if the headings do not settle it."""

import re
from typing import TYPE_CHECKING

from stockgym.formats.dates import looks_like_date, split_time
from stockgym.planning.reading.names import DATE_PARTS

if TYPE_CHECKING:
    from stockgym.planning.reading.table import Table

FEWEST_CODES = 8
"""The different codes such as 202526 that show a column to hold periods, whatever its heading."""

_OTHER_DATE = re.compile("ship|due|deliver|dispatch|fulfil|updat|modif|birth|dob|expir|cancel|refund|paid|join|signup")
_YEAR_AND_PART = re.compile(r"(19|20)\d\d[-/_ ]?(wk? ?)?([0-4]\d|5[0-3])", re.IGNORECASE)
_PERIOD = re.compile("week|wk|month|period|yyyy|woche|kw|monat|semaine|mois|semana|^y[wm]$")
_DAY_NUMBER = re.compile(r"d_\d")


def better_date(table: "Table", roles: dict[str, int]) -> dict[str, int]:
    """The place of the date, if there is a better one than that in `roles`."""
    return _date_by_content(table, roles) or _coded_date(table, roles) or _part_of_year(table, roles)


def _date_by_content(table: "Table", roles: dict[str, int]) -> dict[str, int]:
    """A better column for the date, if any. One of dates, by any name, goes before one that numbers the weeks."""
    current = roles.get("date")
    candidates = [place for place in range(len(table.keys)) if place not in roles.values() or place == current]
    dated = [place for place in candidates if table.mostly(place, lambda cell: looks_like_date(split_time(cell)[0]))]
    dated = [place for place in dated if not table.is_numeric(place) or _may_hold_dates(table, place)]
    is_good = current in dated and table.keys[roles["date"]] not in ("week", "month", "period")
    if current is None and not dated and "d" in table.keys and table.mostly(table.keys.index("d"), _DAY_NUMBER.match):
        return {"date": table.keys.index("d")}
    if is_good or not dated:
        return {}
    of_the_sale = [place for place in dated if not _OTHER_DATE.search(table.keys[place])]
    if current is not None and not of_the_sale:
        return {}
    return {"date": max(of_the_sale or dated, key=table.distinct_count)}


def _coded_date(table: "Table", roles: dict[str, int]) -> dict[str, int]:
    """A column of weeks or months such as 202526, if there is no date, or only one that starts again each year."""
    current = roles.get("date")
    if current is not None and (table.keys[current] == "day" or table.mostly(current, _says_its_year)):
        return {}
    coded = []
    for place in range(len(table.keys)):
        if place in roles.values() or not table.mostly(place, _YEAR_AND_PART.fullmatch):
            continue
        texts = set(table.cells[:, place]) - {""}
        is_plain = len(texts) >= FEWEST_CODES and all(map(_YEAR_AND_PART.fullmatch, texts))
        if is_plain or _PERIOD.search(table.keys[place]):
            coded.append(place)
    if current is not None:
        coded = [place for place in coded if table.distinct_count(place) >= table.distinct_count(current)]
    return {"date": max(coded, key=table.distinct_count)} if coded else {}


def _part_of_year(table: "Table", roles: dict[str, int]) -> dict[str, int]:
    """A column of weeks or months under a rarer heading, such as `Wk`, if there is no date but a column of years."""
    free = [place for place in range(len(table.keys)) if place not in roles.values()]
    parts = {DATE_PARTS[table.keys[place]]: place for place in free if table.keys[place] in DATE_PARTS}
    places = [parts[part] for part in ("week", "month") if part in parts]
    return {"date": places[0]} if places and "year" in parts and "date" not in roles else {}


def _says_its_year(cell: str) -> bool:
    """Whether a cell is more than the number or the name of a week or a month."""
    return len(re.findall(r"\d", cell)) > 2


def _may_hold_dates(table: "Table", place: int) -> bool:
    """Whether a column of numbers has dates such as 20240131, or a heading by which it counts days or seconds."""
    return table.mostly(place, looks_like_date) or bool(re.search("date|time", table.keys[place]))
