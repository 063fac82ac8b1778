"""Reading a CSV file whose encoding and delimiter are not known."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from stockgym.errors import InputError
from stockgym.formats.grid import MAX_CELLS, Grid, too_many_cells
from stockgym.formats.text import decoded, find_encoding

DELIMITERS = "\t;|,"
"""In a tie the earlier wins, since a comma may be a decimal one."""
SAMPLE_LINES = 60
"""The lines that the delimiter is judged by."""

_DECLARED_DELIMITER = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*(?=\n)', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')


def csv_grid(data: bytes, path: Path, encoding: str | None = None) -> Grid:
    """The grid in a CSV file's bytes. A first line such as `sep=;` names the delimiter, as it does for Excel."""
    is_guess = False
    if not encoding:
        encoding, is_guess = find_encoding(data)
    text = decoded(data, encoding, path)

    declared = _DECLARED_DELIMITER.match(text)
    if declared:
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = _guess_delimiter(text)
    if text.count(delimiter) + text.count("\n") > MAX_CELLS:
        raise too_many_cells(path, MAX_CELLS)

    grid = Grid.from_lines(_rows(text, delimiter, path), str(path), MAX_CELLS)
    return replace(
        grid, usual_decimal="," if delimiter == ";" else ".", guessed_encoding=encoding if is_guess else None
    )


def _guess_delimiter(text: str) -> str:
    """The delimiter that parts most of the first lines into the same number of cells."""
    first_lines = text[: 2**20].split("\n", 500)[:500]
    sample = [_QUOTED.sub("", line) for line in islice(filter(str.strip, first_lines), SAMPLE_LINES)]

    def agreeing_lines(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in sample if delimiter in line)
        return max(widths.values(), default=0)

    return max(DELIMITERS, key=agreeing_lines)


def _rows(text: str, delimiter: str, path: Path) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    last_line = 0
    try:
        for row in reader:
            spans_lines = reader.line_num > last_line + 1
            if spans_lines and _swallowed_a_row(row, delimiter):
                raise csv.Error
            yield row
            number += 1
            last_line = reader.line_num
    except csv.Error:
        raise InputError(f"{path}, row {number}: a cell runs on and on; a quotation mark may not be closed") from None


def _swallowed_a_row(row: list[str], delimiter: str) -> bool:
    return any("\n" in cell and cell.count(delimiter) >= max(len(row), 2) for cell in row)
