"""Writing tables as CSV and Markdown, so that a name stays text whatever it holds."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_bytes(rows: Sequence[Mapping[str, Any]]) -> bytes:
    """Rows as a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    headings = _headings(rows)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, headings))
    writer.writerows([_inert(row.get(key)) for key in headings] for row in rows)
    return text.getvalue().encode(errors="replace")


def _headings(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    return list({key: None for row in rows for key in row})


def _inert(cell: Any) -> Any:
    """The cell, marked as text if a spreadsheet would run it. A sign or a signed number is harmless."""
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula and not re.fullmatch(r"[+-]|[+-]?\d+(\.\d+)?%?", cell) else cell


def markdown_text(text: str) -> str:
    """The text on one line, with nothing that Markdown or HTML would act on."""
    plain = re.sub(r"([\\`*\[\]|~#!$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
    return plain.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table of plain text."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(map(markdown_text, line))} |\n" for line in lines)
