"""Dates as people and spreadsheets write them. A column is read as a whole, since one date may not say enough."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Literal, NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
YEARS = range(1900, 2200)
SERIAL_ZERO, SERIALS = date(1899, 12, 30).toordinal(), (20_000, 80_000)
"""A spreadsheet's count of days, and the counts that are taken for one: 1954 to 2119."""
SERIAL_ZERO_1904 = date(1904, 1, 1).toordinal()
"""Where the count starts in a workbook of the 1904 date system, which Excel for Mac long used."""

_TIME = re.compile(r"(?:,? +|t)\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|,? +\(?(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\)?$")
_TRIPLE = re.compile(r"(\d{1,2}) ?[-./ ] ?(\d{1,2}) ?[-./ ] ?(\d{4}|\d\d)\.?", re.ASCII)
_COUNTED = re.compile(r"(?:(?:d|day|w|wk|week|m|month|p|period|t)[ _-]?)?(\d{1,10})(?:[.,]\d+)?", re.ASCII)
_WORDED = "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %b %d", "%b %Y", "%Y %b", "%b %y"


class Dates(NamedTuple):
    values: Floats
    """Ordinals, or the periods' own numbers; NaN for what is neither."""
    dated: bool
    order: DateOrder | None = None
    """Where it was needed."""


def looks_like_date(cell: str) -> bool:
    return bool(_TRIPLE.fullmatch(text := _bare(cell))) or _unambiguous(text) is not None


def looks_counted(cell: str) -> bool:
    """As 12, W12 and d_12 do."""
    return bool(_COUNTED.fullmatch(_bare(cell)))


def parse_dates(cells: Sequence[str], order: DateOrder | None = None, serial_zero: int = SERIAL_ZERO) -> Dates:
    """`cells` should be distinct. If they can be read in two ways, it is an error unless `order` is given."""
    texts = [*map(_bare, cells)]
    plain = np.array([_unambiguous(text) for text in texts], float)
    triples = {place: found.groups() for place, text in enumerate(texts) if (found := _TRIPLE.fullmatch(text))}
    counted = np.array([float(found[1]) if (found := _COUNTED.fullmatch(text)) else np.nan for text in texts])
    counted[~np.isnan(plain)] = np.nan
    serials = np.where((SERIALS[0] <= counted) & (counted <= SERIALS[1]), counted + serial_zero, np.nan)
    if np.isfinite(counted).sum() > 2 * np.isfinite(serials).sum() + np.isfinite(plain).sum() + len(triples):
        return _coded(counted) or Dates(counted, False)

    values = np.where(np.isnan(plain), serials, plain)
    if weeks := _year_and_week(texts):
        values[list(weeks)] = list(weeks.values())
    if not triples:
        return Dates(values, True)
    readings = {own: np.array([_triple(parts, own) for parts in triples.values()], float) for own in ORDERS}
    order = order or _settled(readings, [cells[place] for place in triples])
    values[list(triples)] = readings[order]
    return Dates(values, True, order)


def _settled(readings: dict[DateOrder, Floats], cells: list[str]) -> DateOrder:
    faults = {order: np.isnan(reading) for order, reading in readings.items()}
    fewest = min(wrong.sum() for wrong in faults.values())
    fitting = [order for order in ORDERS if faults[order].sum() == fewest]
    if fewest == len(cells):
        return fitting[0]
    # A year of two digits can nearly always come first. That is in doubt only if it gives a shorter history.
    spans = {order: np.ptp(readings[order][~faults[order]]) for order in fitting}
    best, *rivals = (order for order in fitting if order != "ymd" or spans[order] == min(spans.values()))
    for rival in rivals:
        if len(differing := np.flatnonzero(abs(readings[best] - readings[rival]) > 0)):
            ways = [
                f"{date.fromordinal(int(readings[own][differing[0]])):%d %B %Y}".lstrip("0") for own in (best, rival)
            ]
            raise InputError(
                f"the date {cells[differing[0]]!r} may be {ways[0]} or {ways[1]}, and no other date settles it; give"
                f" --date-order {best} for {ORDERS[best]}, or --date-order {rival} for {ORDERS[rival]}"
            )
    for rival in ("dmy", "mdy"):
        if best != "ymd" and len(torn := np.flatnonzero(faults[best] & ~faults[rival])):
            other = cells[np.flatnonzero(faults[rival] & ~faults[best])[0]]
            raise InputError(
                f"the date {other!r} has its {ORDERS[best]}, but {cells[torn[0]]!r} its {ORDERS[rival]}; write them all"
                " in one way, or give --date-order, which skips those that do not fit"
            )
    return best


def _bare(cell: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", cell.lower().removeprefix("'"))) if len(cell) < 60 else ""


def _ordinal(year: int, month: int, day: int) -> int | None:
    with suppress(ValueError):
        return date(year, month, day).toordinal() if year in YEARS else None
    return None


def _week(year: int, week: int) -> int | None:
    with suppress(ValueError):
        return date.fromisocalendar(year, week, 1).toordinal() if year in YEARS else None
    return None


def _triple(parts: Sequence[str], order: DateOrder) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return _ordinal(century + int(year), int(month), int(day)) if len(year) > 1 else None


def _unambiguous(text: str) -> int | None:
    for pattern in (r"(\d{4}) ?[-./年] ?(\d\d?) ?[-./月] ?(\d\d?)[.日]?", r"(\d{4})(\d\d)(\d\d)"):
        if found := re.fullmatch(pattern, text):
            return _ordinal(*map(int, found.groups()))
    if found := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        return _week(int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(?P<y>\d{4})[-/m](?P<m>\d\d?)", text) or re.fullmatch(
        r"(?P<m>\d\d?)[-/](?P<y>\d{4})", text
    ):
        return _ordinal(int(found["y"]), int(found["m"]), 1)
    if re.search("[a-z]{3}", text) and re.search(r"\d\d", text):
        words = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).replace("sept ", "sep "))
        for form in (own for short in _WORDED for own in (short, short.replace("%b", "%B"))):
            with suppress(ValueError):
                return _ordinal(*datetime.strptime(" ".join(words), form).timetuple()[:3])
    return None


def _year_and_week(texts: list[str]) -> dict[int, int | None]:
    """2024-07 is a month, unless others such as 2024-31 show that they are weeks."""
    pairs = {place: found for place, text in enumerate(texts) if (found := re.fullmatch(r"(\d{4})[-/](\d\d?)", text))}
    are_weeks = len({found[2] for found in pairs.values() if int(found[2]) > 12}) > 1
    return {place: _week(int(found[1]), int(found[2])) for place, found in pairs.items()} if are_weeks else {}


def _coded(numbers: Floats) -> Dates | None:
    """Months or weeks written as 202407."""
    years, parts = np.divmod(numbers[known := ~np.isnan(numbers)].astype(int), 100)
    if not (np.isin(years, YEARS).all() and 1 <= parts.min() <= parts.max() <= 53):
        return None
    values, pairs = numbers.copy(), zip(years.tolist(), parts.tolist(), strict=True)
    values[known] = np.array([_week(*pair) if parts.max() > 12 else _ordinal(*pair, 1) for pair in pairs], float)
    return Dates(values, True)
