"""What a workbook's XML says and openpyxl does not pass on: which formulas were never calculated, and escapes."""

import io
import re
import zipfile
from typing import Any
from xml.etree.ElementTree import iterparse

_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F)_", re.IGNORECASE)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_CALCULATE_ON_OPENING = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def unescaped(text: str) -> str:
    """Text with its control characters restored. Excel stores a carriage return as `_x000D_`."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)


def awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the program that wrote a workbook asked Excel to calculate it on opening."""
    parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return any(_CALCULATE_ON_OPENING.search(archive.read(name)) for name in parts)


def uncalculated_formulas(sheet: Any, doubt_zeros: bool) -> set[str]:
    """The cells of a read-only sheet, such as `C2`, that hold a formula without a stored result.

    Libraries that write workbooks calculate nothing: openpyxl stores no result, and XlsxWriter stores 0. So with
    `doubt_zeros`, zeros count as no result if no formula of the sheet has another.
    """
    with sheet._get_source() as source:
        xml = source.read()
    if not _FORMULA.search(xml):
        return set()
    blank = set()
    zeros = set()
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            element.clear()
        if tag != "c" or element.find("{*}f") is None:
            continue
        result = element.findtext("{*}v")
        if not result and element.get("t") not in ("str", "inlineStr"):  # text may well be empty
            blank.add(element.get("r", ""))
        elif result == "0":
            zeros.add(element.get("r", ""))
        else:
            doubt_zeros = False
    return blank | zeros if doubt_zeros else blank
