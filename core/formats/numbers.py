"""Numbers as people and spreadsheets write them."""

import math
import re

MAX_LENGTH = 100
"""No longer text is taken for a number."""
PLAIN_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""For `str.translate`: the full-width digits, letters and marks of East Asian keyboards, as plain ones."""

_NUMBER = re.compile(r"(?P<value>[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?)(?P<percent>%?)", re.ASCII)
# Spaces and apostrophes can only group digits, and a currency's sign says nothing here.
CURRENCY = (
    r"(?:\b(?:US|R|A|C|NZ))?\$|[€£¥₹₩₽₺₱₦]|(?<![A-Za-z])(?:USD|EUR|GBP|CHF|CAD|AUD|INR|Rs\.?|kr\.?|zł)(?![A-Za-z])"
)
"""A pattern for the usual signs and codes of currencies."""
_DECORATION = re.compile(rf"(?<=\d)[\s'\u2019](?=\d{{3}}(?!\d))|\s(?=%)|^'|\s?(?:{CURRENCY})\s?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
# Accountants write -3 as (3) or 3-.
_ACCOUNTING_NEGATIVE = re.compile(r"^\((.+)\)$|^(.+)-$")


def parse_number(cell: str, decimal: str) -> float | None:
    """A cell's value, or None if it is no number. A percentage is a share.

    Args:
        cell: The text.
        decimal: The decimal mark, a point or a comma. It settles only what `may_be_thousands`.
    """
    text = _bare(cell)
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (grouped["mark"] == decimal and may_be_thousands(cell)):
        text = text.replace(grouped["mark"], "")
    found = _NUMBER.fullmatch(text)
    if not found:
        return None
    value = float(found["value"].replace(",", "."))
    if not math.isfinite(value):
        return None
    return value / 100 if found["percent"] else value


def may_be_thousands(cell: str) -> bool:
    """Whether a number's one mark may group its digits or be a decimal mark, as in 1.234 and 1,234."""
    text = _bare(cell)
    return bool(_GROUPED.fullmatch(text)) and text.count(".") + text.count(",") == 1


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that a number proves its file to have, if any."""
    if may_be_thousands(cell) or parse_number(cell, ".") is None:
        return None
    text = _bare(cell)
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        return "." if grouped["mark"] == "," else ","
    return next((mark for mark in ".," if mark in text), None)


def _bare(cell: str) -> str:
    """The text without decoration, and with a plain minus sign if it is negative."""
    if len(cell) >= MAX_LENGTH:
        return ""
    text = _DECORATION.sub("", cell.translate(PLAIN_WIDTH)).replace("\u2212", "-").lower()
    return _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text)
