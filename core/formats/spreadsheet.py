"""Tables of numbers in CSV files, as spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stockgym.errors import InputError
from stockgym.formats.text import read_text

DELIMITERS = ",;\t|"
HEADER_WITHIN = 20
"""How many rows may hold a title before the header."""
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)(%?)")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def plain_name(heading: str) -> str:
    """`Trip cost` and `TRIP_COST` are both `trip_cost`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: int
    """Its row."""
    headings: list[str]
    rows: dict[int, list[str]]
    """The cells of each row that is neither blank nor a comment, by its number in the file, from 1."""
    decimal: str
    """The mark that such a file would have: a comma if its cells are parted by semicolons."""

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.path}, row {row}, column {column}: {problem}")

    def number(self, row: int, column: int) -> float | None:
        """None for an empty cell. A percentage is a share."""
        cell, heading = self.rows[row][column], self.headings[column]
        if not cell:
            return None
        # Spaces and apostrophes can only group digits, and a currency's sign says nothing here.
        text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|\s(?=%)|^[$€£¥]\s*|\s*[$€£¥]$", "", cell).replace(
            "\u2212", "-"
        )
        if "," in text and "." in text:
            grouping = min(",.", key=text.index)
            if re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+[.,]\d+", text):
                text = text.replace(grouping, "")
        elif _MAYBE_THOUSANDS.fullmatch(text) and self.decimal not in text:
            raise self.error(row, heading, f"{cell!r} may be in thousands or not; write it without grouping the digits")
        found = _NUMBER.fullmatch(text.lower())
        if not found or not math.isfinite(value := float(found[1].replace(",", "."))):
            raise self.error(row, heading, f"{cell!r} is not a number")
        return value / 100 if found[2] else value


def read_sheet(path: Path, is_known: Callable[[str], bool]) -> Sheet:
    """The header is the row, and the delimiter the one, with the most headings whose `plain_name` is known."""
    text, best = read_text(path), None
    for delimiter in DELIMITERS:
        try:
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            rows = [[cell.strip() for cell in row] for row in reader]
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV file: {error}") from None
        for place, row in enumerate(rows[:HEADER_WITHIN]):
            known = sum(is_known(plain_name(cell)) for cell in row)
            if known > (best[0] if best else 0):
                best = known, delimiter, rows, place
    if best is None:
        raise InputError(f"{path} has no row of known column names; it must be a CSV file that begins with one")
    _, delimiter, rows, place = best
    headings, body = rows[place], {}
    for number, row in enumerate(rows[place + 1 :], place + 2):
        if any(row[len(headings) :]):
            raise InputError(f"{path}, row {number}: it has {len(row)} cells, and the header only {len(headings)}")
        if any(row[1:]) or (any(row) and not row[0].startswith("#")):
            body[number] = row + [""] * (len(headings) - len(row))
    return Sheet(path, place + 1, headings, body, "," if delimiter == ";" else ".")
