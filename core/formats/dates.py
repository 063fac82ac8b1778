"""Dates as people and spreadsheets write them. A column is read as a whole, since one date may not say enough."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.formats.numbers import PLAIN_WIDTH

DateOrder = Literal["dmy", "mdy", "ymd"]
ORDERS: dict[DateOrder, str] = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
YEARS = range(1900, 2200)
PIVOT_YEAR = 69
"""Years of two digits from this one on are in the 1900s, as in POSIX."""
MAX_LENGTH = 60
"""No longer text is taken for a date."""
SERIAL_ZERO = date(1899, 12, 30).toordinal()
"""Where a spreadsheet's count of days starts."""
SERIAL_ZERO_1904 = date(1904, 1, 1).toordinal()
"""Where the count starts in a workbook of the 1904 date system, which Excel for Mac long used."""
SERIALS = (20_000, 80_000)
"""The least and the most that is taken for such a count: 1954 to 2119."""
DAY_MINUTES = 24 * 60

_TIME = re.compile(r"(?:,? +(?:at +|- +)?|t)\d{1,2}:\d\d.*$")
_CLOCK = re.compile(r"(?:^|[ Tt])(\d\d?:\d\d)(?::[\d.]+)? ?([AaPp](?=\.?[Mm]))?", re.ASCII)
_YEAR_LAST = re.compile(r" \d{4}$")
_SERIAL_MOMENT = re.compile(r"([2-7]\d{4})[.,](\d+)", re.ASCII)
_UNIX_MOMENT = re.compile(r"(1\d{9})(?:\d{3}|\.\d+)?", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|,? +\(?(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\)?$")
_TRIPLE = re.compile(r"(\d{1,2}) ?[-./ ] ?(\d{1,2}) ?[-./ ] ?(\d{4}|\d\d)\.?", re.ASCII)
_COUNTED = re.compile(r"(?:(?:d|day|w|wk|week|m|month|p|period|t)[ _-]?)?(\d{1,10})(?:[.,]\d+)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-./年] ?(\d\d?) ?[-./月] ?(\d\d?)[.日]?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
_ISO_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)")
_MONTH_YEAR = re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})")
_YEAR_AND_NUMBER = re.compile(r"(\d{4})[-/](\d\d?)")
_WORDED = "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y", "%Y %b %d", "%b %Y", "%Y %b", "%b %y"


class Dates(NamedTuple):
    """A column of dates, or of numbered periods."""

    values: Floats
    """[cell]: ordinals, or the periods' own numbers; NaN for what is neither."""
    dated: bool
    """Whether they are ordinals."""
    order: DateOrder | None = None
    """The order of day, month and year, if some date needed one."""


@lru_cache(maxsize=10_000)
def looks_like_date(cell: str) -> bool:
    """Whether a cell is written as a date is."""
    text = _bare(cell)
    return bool(_TRIPLE.fullmatch(text)) or _unambiguous(text) is not None


def looks_counted(cell: str) -> bool:
    """Whether a cell is written as a period's number is: 12, W12 or d_12."""
    return bool(_COUNTED.fullmatch(_bare(cell)))


def split_time(cell: str) -> tuple[str, float]:
    """A cell's date as text, and its time of day in minutes, or NaN. Seconds since 1970 are taken to be in UTC."""
    found = _CLOCK.search(cell)
    if found:
        day = cell[: found.start()].removesuffix(" at").rstrip(" ,-")
        if day[-1:].isdigit() and day[:1].isalpha() and _YEAR_LAST.search(cell):  # Mon Mar 4 10:00:00 2024
            day += cell[-5:]
        return day, _minutes(found[1], found[2])
    found = _SERIAL_MOMENT.fullmatch(cell)
    if found:
        return found[1], float(f"0.{found[2]}") * DAY_MINUTES
    found = _UNIX_MOMENT.fullmatch(cell)
    if found:
        moment = datetime.fromtimestamp(int(found[1]), UTC)
        return moment.date().isoformat(), 60.0 * moment.hour + moment.minute
    return cell, np.nan


@cache
def _minutes(clock: str, half: str | None) -> float:
    """The minutes since midnight of a time such as 9:30. `half` is the first letter of AM or PM."""
    hour, minute = map(int, clock.split(":"))
    if half:
        hour = hour % 12 + 12 * (half in "Pp")
    return 60.0 * hour + minute


def parse_dates(cells: Sequence[str], order: DateOrder | None = None, serial_zero: int = SERIAL_ZERO) -> Dates:
    """Read a column of dates, or of numbered periods.

    Args:
        cells: The column's distinct texts.
        order: How to read a date such as 01/02/2024. Without it, a column that can be read in two ways is an error.
        serial_zero: The ordinal of the day from which the spreadsheet counts days.
    """
    texts = [*map(_bare, cells)]
    plain = np.array([_unambiguous(text) for text in texts], float)
    triples = _matching(_TRIPLE, texts)
    counted = np.full(len(texts), np.nan)
    for place, (number,) in _matching(_COUNTED, texts).items():
        counted[place] = float(number)
    counted[~np.isnan(plain)] = np.nan
    serials = np.where((SERIALS[0] <= counted) & (counted <= SERIALS[1]), counted + serial_zero, np.nan)

    dates = np.isfinite(plain).sum() + np.isfinite(serials).sum() + len(triples)
    other_numbers = np.isfinite(counted).sum() - np.isfinite(serials).sum()
    if other_numbers > dates:
        return _coded_dates(counted) or Dates(values=counted, dated=False)

    values = np.where(np.isnan(plain), serials, plain)
    weeks = _numbered_weeks(texts)
    if weeks:
        values[list(weeks)] = list(weeks.values())
    if not triples:
        return Dates(values=values, dated=True)
    readings = {way: np.array([_read_triple(parts, way) for parts in triples.values()], float) for way in ORDERS}
    order = order or _settle_order(readings, [cells[place] for place in triples])
    values[list(triples)] = readings[order]
    return Dates(values=values, dated=True, order=order)


def _settle_order(readings: dict[DateOrder, Floats], cells: list[str]) -> DateOrder:
    """The order under which the fewest cells are no date, or an error if the cells leave it in doubt."""
    faults = {order: np.isnan(reading) for order, reading in readings.items()}
    fewest = min(wrong.sum() for wrong in faults.values())
    fitting = [order for order in ORDERS if faults[order].sum() == fewest]
    if fewest == len(cells):
        return fitting[0]
    # A year of two digits can nearly always come first. That is in doubt only if it gives a shorter history.
    spans = {order: np.ptp(readings[order][~faults[order]]) for order in fitting}
    best, *others = (order for order in fitting if order != "ymd" or spans[order] == min(spans.values()))
    for other in others:
        differing = np.flatnonzero(abs(readings[best] - readings[other]) > 0)
        if len(differing):
            place = differing[0]
            raise InputError(
                f"the date {cells[place]!r} may be {_in_words(readings[best][place])} or"
                f" {_in_words(readings[other][place])}, and no other date settles it; give"
                f" --date-order {best} for {ORDERS[best]}, or --date-order {other} for {ORDERS[other]}"
            )
    if best != "ymd":
        _refuse_mixed_orders(best, faults, cells)
    return best


def _refuse_mixed_orders(best: DateOrder, faults: dict[DateOrder, Array], cells: list[str]) -> None:
    other: DateOrder = "mdy" if best == "dmy" else "dmy"
    only_other = np.flatnonzero(faults[best] & ~faults[other])
    if len(only_other):
        only_best = np.flatnonzero(faults[other] & ~faults[best])
        raise InputError(
            f"the date {cells[only_best[0]]!r} has its {ORDERS[best]}, but {cells[only_other[0]]!r} its"
            f" {ORDERS[other]}; write them all in one way, or give --date-order, which skips those that do not fit"
        )


def _in_words(ordinal: float) -> str:
    return f"{date.fromordinal(int(ordinal)):%d %B %Y}".lstrip("0")


def _bare(cell: str) -> str:
    """The text in lower case, without a weekday or a time of day."""
    if len(cell) >= MAX_LENGTH:
        return ""
    text = cell.translate(PLAIN_WIDTH).lower().removeprefix("'")
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _matching(pattern: re.Pattern[str], texts: list[str]) -> dict[int, tuple[str, ...]]:
    """The groups of each text that matches, by its place."""
    return {place: found.groups() for place, found in enumerate(map(pattern.fullmatch, texts)) if found}


def _ordinal(year: int, month: int, day: int) -> int | None:
    with suppress(ValueError):
        return date(year, month, day).toordinal() if year in YEARS else None
    return None


def _monday(year: int, week: int) -> int | None:
    with suppress(ValueError):
        return date.fromisocalendar(year, week, 1).toordinal() if year in YEARS else None
    return None


def _read_triple(parts: Sequence[str], order: DateOrder) -> int | None:
    written, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(written) < 2:
        return None
    year = int(written)
    if len(written) == 2:
        year += 2000 if year < PIVOT_YEAR else 1900
    return _ordinal(year, int(month), int(day))


def _unambiguous(text: str) -> int | None:
    """The ordinal of a date that needs no order. A week or a month stands for its first day."""
    found = _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text)
    if found:
        return _ordinal(*map(int, found.groups()))
    found = _ISO_WEEK.fullmatch(text)
    if found:
        return _monday(int(found[1]), int(found[2]))
    found = _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text)
    if found:
        return _ordinal(int(found["year"]), int(found["month"]), 1)
    if re.search("[a-z]{3}", text) and re.search(r"\d\d", text):
        return _with_month_name(text)
    return None


def _with_month_name(text: str) -> int | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text).replace("sept ", "sep ")
    words = " ".join(re.findall(r"\d+|[a-z]+", text))
    for short in _WORDED:
        for form in (short, short.replace("%b", "%B")):
            with suppress(ValueError):
                found = datetime.strptime(words, form)
                return _ordinal(found.year, found.month, found.day)
    return None


def _numbered_weeks(texts: list[str]) -> dict[int, int | None]:
    """The ordinals of weeks written as 2024-07, by place. That is a month, unless others are such as 2024-31."""
    pairs = _matching(_YEAR_AND_NUMBER, texts)
    no_months = {number for _, number in pairs.values() if int(number) > 12}
    if len(no_months) < 2:
        return {}
    return {place: _monday(int(year), int(week)) for place, (year, week) in pairs.items()}


def _coded_dates(numbers: Floats) -> Dates | None:
    """The months or weeks that numbers such as 202407 stand for, if they all do."""
    known = ~np.isnan(numbers)
    years, parts = np.divmod(numbers[known].astype(int), 100)
    if not (np.isin(years, YEARS).all() and 1 <= parts.min() <= parts.max() <= 53):
        return None
    are_weeks = parts.max() > 12
    pairs = zip(years.tolist(), parts.tolist(), strict=True)
    values = numbers.copy()
    values[known] = np.array([_monday(*pair) if are_weeks else _ordinal(*pair, 1) for pair in pairs], float)
    return Dates(values=values, dated=True)
