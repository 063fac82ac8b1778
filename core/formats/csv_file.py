"""Reading a CSV file whose encoding and delimiter are not known."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from stockgym.errors import InputError, TooLargeError
from stockgym.formats.grid import Grid, line_parts
from stockgym.formats.text import SAMPLE_BYTES, decoded, find_encoding, unreadable

DELIMITERS = "\t;|,"
"""In a tie the earlier wins, since a comma may be a decimal one."""
SAMPLE_LINES = 60
"""The lines that the delimiter is judged by."""
BLOCK_BYTES = 2**20
MAX_LINE = 16_000_000

_DECLARED_DELIMITER = re.compile(r'"?sep=([\t;|,])"?[\t;|,]*(?=\n)', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')


def csv_grid(file: BinaryIO, path: Path, encoding: str | None = None) -> Grid:
    """The grid in an open CSV file. A first line such as `sep=;` names the delimiter, as it does for Excel."""
    encoding, is_guess = find_encoding(file, encoding)
    file.seek(0)
    top = decoded(file.read(SAMPLE_BYTES), encoding, path)
    file.seek(0)
    lines = chain.from_iterable(_blocks_of_lines(file, encoding, path))
    first_line = next(lines, "").removeprefix("\ufeff")

    declared = _DECLARED_DELIMITER.match(top)
    if declared:
        delimiter = declared[1]
        first_line = first_line[declared.end() :]
    else:
        delimiter = _guess_delimiter(top)

    rows = _rows(chain([first_line], lines), delimiter, path)
    grid = Grid.from_parts(line_parts(rows, str(path)), str(path))
    return replace(
        grid, usual_decimal="," if delimiter == ";" else ".", guessed_encoding=encoding if is_guess else None
    )


def _blocks_of_lines(file: BinaryIO, encoding: str, path: Path) -> Iterator[list[str]]:
    """A file's lines, with plain ends, some at a time. Bytes that do not decode become U+FFFD."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    unfinished = ""
    while True:
        try:
            data = file.read(BLOCK_BYTES)
            text = unfinished + decoder.decode(data, final=not data)
        except OSError as error:
            raise unreadable(path, error) from None
        except UnicodeError as error:
            raise InputError(f"{path} is not in {encoding} ({error}); give another --encoding") from None
        if not data:
            yield [text]
            return
        finished, end, unfinished = text.rpartition("\n")
        if len(unfinished) > MAX_LINE:
            raise TooLargeError(f"{path} has a line longer than the limit of {MAX_LINE:,} characters")
        yield io.StringIO(finished + end).readlines()


def _guess_delimiter(text: str) -> str:
    """The delimiter that parts most of the first lines into the same number of cells."""
    first_lines = text[: 2**20].split("\n", 500)[:500]
    sample = [_QUOTED.sub("", line) for line in islice(filter(str.strip, first_lines), SAMPLE_LINES)]

    def agreeing_lines(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in sample if delimiter in line)
        return max(widths.values(), default=0)

    return max(DELIMITERS, key=agreeing_lines)


def _rows(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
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
