"""Numbers as people and spreadsheets write them."""

import math
import re

_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?)(%?)", re.ASCII)
# Spaces and apostrophes can only group digits, and a currency's sign says nothing here.
_DRESSING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|\s(?=%)|^'|\s?[$€£¥]\s?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


def _bare(cell: str) -> str:
    """Accountants write -3 as (3) or 3-."""
    text = _DRESSING.sub("", cell).replace("\u2212", "-").lower() if len(cell) < 100 else ""
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", text)


def may_be_thousands(cell: str) -> bool:
    """As 1.234 and 1,234 may."""
    return bool(_GROUPED.fullmatch(text := _bare(cell))) and len(re.findall("[.,]", text)) == 1


def decimal_mark(cell: str) -> str | None:
    """The one that a number proves its file to have, if any."""
    if may_be_thousands(cell) or parse_number(cell, ".") is None:
        return None
    if grouped := _GROUPED.fullmatch(text := _bare(cell)):
        return ",."[grouped[1] == ","]
    return next((mark for mark in ".," if mark in text), None)


def parse_number(cell: str, decimal: str) -> float | None:
    """None if it is no number. A percentage is a share. `decimal` settles only what `may_be_thousands`."""
    if (grouped := _GROUPED.fullmatch(text := _bare(cell))) and not (grouped[1] == decimal and may_be_thousands(cell)):
        text = text.replace(grouped[1], "")
    found = _NUMBER.fullmatch(text)
    if not found or not math.isfinite(value := float(found[1].replace(",", "."))):
        return None
    return value / 100 if found[2] else value
