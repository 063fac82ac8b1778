"""Writing tables as CSV and Markdown, so that a name stays text whatever it holds."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    headings = list({key: None for row in rows for key in row})
    writer = csv.writer(text := io.StringIO())
    writer.writerow(map(_inert, headings))
    writer.writerows([_inert(row.get(key)) for key in headings] for row in rows)
    return text.getvalue().encode()


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula and not re.fullmatch(r"[+-]?\d+(\.\d+)?%?", cell) else cell


def markdown_text(text: str) -> str:
    """On one line, with nothing that Markdown or HTML would act on."""
    plain = re.sub(r"([\\`*\[\]|~#!$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
    return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(markdown_text, line))} |\n" for line in lines)
