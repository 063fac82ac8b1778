"""The texts of a table's periods, put right before they are read: dates in parts, coded weeks, other languages."""

import re

import numpy as np
import pandas as pd

from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.formats.dates import Dates, looks_like_date
from stockgym.formats.numbers import PLAIN_WIDTH
from stockgym.planning.reading.cells import read_dates
from stockgym.planning.reading.names import DATE_PARTS, key
from stockgym.planning.reading.swapped_dates import unswapped
from stockgym.planning.reading.table import Table

FOREIGN_MONTHS = {
    "jan": "janv janvier januar janner ene enero janeiro gen gennaio januari",
    "feb": "fev fevr fevrier februar febrero fevereiro febbraio februari",
    "mar": "mars marz mrz marzo marco maart mrt",
    "apr": "avr avril abr abril aprile",
    "may": "mai mayo maio mag maggio mei",
    "jun": "juin juni junio junho giu giugno",
    "jul": "juil juill juillet juli julio julho lug luglio",
    "aug": "aout ago agosto augustus",
    "sep": "septembre septiembre set setembro settembre",
    "oct": "octobre okt oktober octubre out outubro ott ottobre",
    "nov": "novembre noviembre novembro",
    "dec": "decembre dez dezember dic diciembre dezembro dicembre",
}
"""In French, German, Spanish, Portuguese, Italian and Dutch, without accents."""

_IN_ENGLISH = {name: month for month, names in FOREIGN_MONTHS.items() for name in names.split()} | {"de": "", "er": ""}
_WEEKS = re.compile("week|wk|ww|woche|kw|semaine|semana|^yw$")
_YEAR_AND_WEEK = re.compile(r"((?:19|20)\d\d)(?:[-/_ ]|[-/_ ]?wk? ?|(?=\d\d$))(\d\d?)", re.IGNORECASE)
_FISCAL_YEAR = re.compile("(fiscal|financial|fin)(year|yr)|fy")


def read_periods(table: Table, cells: Array, weights: Array | None = None, heading: str = "") -> Dates:
    """The periods that some of a table's cells or headings stand for.

    Args:
        table: The table.
        cells: The texts.
        weights: The rows that each stands for.
        heading: The key of their column's heading. Only that can tell week 202507 from July.
    """
    codes, distinct = pd.factorize(cells)
    texts = [*map(_in_english, distinct)]
    if _WEEKS.search(heading):
        texts = [*map(_as_week, texts)]
    cells = np.array(texts, object)[codes]
    return unswapped(read_dates(table, cells, weights), cells, table)


def date_cells(table: Table, column: Array | None = None) -> Array:
    """[row]: the text of its date, joined with the year and the month if those have columns of their own.

    `column` takes the place of the cells under the date's heading.
    """
    place = table.roles["date"]
    table.refuse_uncalculated([place])
    if column is None:
        column = table.cells[:, place]
    name = DATE_PARTS.get(table.keys[place])
    parts = {DATE_PARTS[own]: table.cells[:, other] for other, own in enumerate(table.keys) if own in DATE_PARTS}
    if table.head.mostly(place, lambda cell: looks_like_date(_as_week(cell))):
        return column
    if "year" not in parts or name not in parts:
        _refuse_fiscal_years(table, column)
        return column
    if "month" not in parts or (name == "week" and "day" not in parts):
        weeks = np.array([week.lstrip("Ww") for week in parts.get("week", column)], object)
        return np.asarray(parts["year"] + "-W" + weeks)
    months = parts["year"] + "-" + parts["month"]
    return np.asarray(months + "-" + parts["day"] if "day" in parts else months)


def _as_week(text: str) -> str:
    """A year and a week, such as 202507 or 2025/7, as 2025-W07. Any other text stays."""
    found = _YEAR_AND_WEEK.fullmatch(text.translate(PLAIN_WIDTH))
    return f"{found[1]}-W{found[2]:0>2}" if found else text


def _in_english(text: str) -> str:
    """A date with its month's name in English. A text that is a date already, or does not become one, stays."""
    if looks_like_date(text):
        return text
    english = re.sub(r"[^\W\d_]+", lambda word: _IN_ENGLISH.get(key(word[0]), word[0]), text)
    return english if looks_like_date(english) else text


def _refuse_fiscal_years(table: Table, column: Array) -> None:
    """Refuse months or weeks that only a fiscal year puts in order. Numbers that just count on need no year."""
    place = table.roles["date"]
    years = [other for other, name in enumerate(table.keys) if _FISCAL_YEAR.fullmatch(name)]
    if not years or table.keys[place] not in (*DATE_PARTS, "period"):
        return
    rows = pd.DataFrame({"year": table.cells[:, years[0]], "part": column}, dtype=object)
    rows = rows[(rows != "").all(axis=1)].drop_duplicates()
    numbers = pd.to_numeric(rows["part"].str.lstrip("WwPpMm"), errors="coerce")
    is_in_order = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if numbers.notna().all() and numbers.is_unique and is_in_order:
        return
    year, part = rows.iloc[0]
    heading = table.headings[years[0]]
    raise InputError(
        f"{table.name}: {part!r} of {heading} {year} has no date, since the file does not say when that year begins;"
        f" write the periods under {table.headings[place]!r} as 2024-07 or 2024-07-01, or rename {heading!r} to"
        " 'Year' if it is the calendar's"
    )
