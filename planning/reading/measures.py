"""Units of measure. Where an item's lines are in several, such as `EA` and `CASE12`, they are brought to one."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.planning.periods import Labels
from stockgym.planning.reading.phrases import some

QUANTITIES = "sales", "largest", "returned", "voided"
"""The records' columns that are in the line's unit."""


class Measure(NamedTuple):
    """What a unit's name stands for: so many of a `base`. A pack of unknown size is a base of its own."""

    base: str
    size: float = 1.0


SINGLES = "single units"
_MEASURES = {
    "ea|each|pcs?|pce|pieces?|units?|un|u|singles?|items?|st|stk|stück|unité|unidad": Measure(SINGLES),
    "dz|doz|dozens?": Measure(SINGLES, 12),
    "pr|pairs?": Measure(SINGLES, 2),
    "kgs?|kilos?|kilograms?": Measure("kg"),
    "gr?|grams?": Measure("kg", 0.001),
    "lbs?|pounds?": Measure("lb"),
    "oz|ounces?": Measure("lb", 1 / 16),
    "l|ltr?|lit(re|er)s?": Measure("litres"),
    "ml": Measure("litres", 0.001),
}
_PACK = "(?:case|cse?|ca|box|bx|pack|pk|pkg|carton|ctn|ct|tray|crate|bag|pallet|bundle|sleeve)(?:e?s)?"
_COUNTED_PACK = re.compile(rf"(?:{_PACK}\W*(?:of|x)?|x) ?([1-9]\d*)\)?|([1-9]\d*)\W*(?:per )?{_PACK}")


def is_unit(text: str) -> bool:
    """Whether a cell names a unit or a pack."""
    name = _plain(text)
    return bool(re.fullmatch("|".join([*_MEASURES, _PACK, _COUNTED_PACK.pattern]), name))


def in_one_unit(frame: pd.DataFrame, labels: list[Labels], units: list[str], file: str, notes: list[str]) -> None:
    """Bring the records of each item that has several units to one. An item that has one stays in it.

    Args:
        frame: The records.
        labels: By the numbers under `name`.
        units: Likewise, the text of the unit.
        file: What messages call the table.
        notes: Where to say what was done.
    """
    names = defaultdict(list)
    for number in np.unique(frame["name"]).tolist():
        if labels[number].product:
            names[labels[number].store, labels[number].product].append(number)

    factors = np.ones(len(labels))
    done = set()
    products = set()
    for (_, product), numbers in names.items():
        measures = _measures([units[number] for number in numbers])
        if len(set(measures)) == 1:
            continue
        if len({own.base for own in measures}) > 1:
            raise InputError(
                f"{file} has {product!r} in {some([repr(units[number]) for number in numbers])}, and does not say how"
                " many of one make the other; write each unit with its size, as EA and CASE12, or give --column"
                " unit=none to add them up one for one"
            )
        factors[numbers] = [own.size for own in measures]
        for number, own in zip(numbers, measures, strict=True):
            if own.size != 1:
                done.add(f"{units[number]!r} as {own.size:g} {own.base}")
                products.add(product)
    if done:
        _scale(frame, factors[frame["name"]])
        notes.append(
            f"Counted {some(sorted(done))}, for {some(sorted(products), 3)}. An item that is sold in one unit only is"
            " planned in that. If the quantities are in one unit already, give --column unit=none."
        )


def _scale(frame: pd.DataFrame, factors: Floats) -> None:
    """Multiply the records' quantities. Their prices and costs are dropped, since those may be for either unit."""
    for column in frame.columns.intersection(QUANTITIES):
        frame[column] = frame[column] * factors
    for column, unknown in {"weight": 0.0, "worth": 0.0, "cost": np.nan}.items():
        if column in frame:
            frame[column] = frame[column].where(factors == 1, unknown)


def _measures(texts: list[str]) -> list[Measure]:
    """The measures of one item's units. A blank is the plain one among them, if there is just one such."""
    named = {text: _measure(text) for text in texts if text}
    plain = {own for own in named.values() if own.size == 1}
    blank = plain.pop() if len(plain) == 1 else Measure("")
    return [named.get(text, blank) for text in texts]


def _measure(text: str) -> Measure:
    name = _plain(text)
    found = _COUNTED_PACK.fullmatch(name)
    if found:
        return Measure(SINGLES, float(found[1] or found[2]))
    known = (measure for pattern, measure in _MEASURES.items() if re.fullmatch(pattern, name))
    return next(known, Measure(name.removesuffix("s")))


def _plain(text: str) -> str:
    return text[:100].casefold().replace("_", " ").removesuffix(".")
