"""Figures in other units, turned into the sales' own periods and units. What cannot be turned is refused."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Array, Floats
from stockgym.errors import InputError
from stockgym.planning.periods import PER_YEAR, Calendar
from stockgym.planning.reading.table import Table
from stockgym.planning.reading.units import (
    DAYS,
    MEASURES,
    SMALL_MEASURES,
    UNCLEAR,
    WORKING_WEEK,
    Unit,
    bracketed_unit,
    heading_unit,
    read_unit,
)

DURATIONS = "lead_time", "order_every", "shelf_life"
QUANTITIES = "stock", "on_order", "min_order"
MONEY = "price", "cost", "holding", "waste_cost"
CALLED = {
    "holding": "holding cost",
    "lead_time": "lead time",
    "order_every": "order cycle",
    "on_order": "quantity on order",
    "min_order": "minimum order",
    "case_pack": "case pack",
    "service": "fill rate",
    "shelf_life": "shelf life",
    "waste_cost": "waste cost",
}
"""What a message calls each term, where that is not its name."""


class Column(NamedTuple):
    """Some figures of one term, as a table has them."""

    role: str
    place: int
    figures: Floats
    units: Array
    """[figure]: the unit that its own row names, which goes before the heading's. Empty if it names none."""


class Converted(NamedTuple):
    """A column's figures in the sales' periods and units."""

    figures: Floats
    faults: Array
    """[figure]: why it cannot be converted, or an empty string."""


class _Scale(NamedTuple):
    """What a unit does to a figure."""

    factor: float = 1.0
    packs: int = 0
    """The power of the case pack by which it is also multiplied: 1 for cases, and -1 for money per case."""
    change: str = ""
    """The conversion in words, if there is one."""
    is_sure: bool = True
    """False if some of the unit is not understood, and is passed over."""


class _UnitError(Exception):
    """A unit that would change a figure, and cannot be converted. Its text says what the figures are."""


class Converter:
    """Converts the columns of any of a plan's tables, with a note on each unit that changes or may change a figure."""

    def __init__(self, calendar: Calendar, sales: Table) -> None:
        self.period = calendar.name
        self.period_days = PER_YEAR["day"] / calendar.per_year
        self.sold = heading_unit(sales.headings[sales.roles["sales"]]) if "sales" in sales.roles else Unit()

    def convert(self, table: Table, column: Column, packs: Floats) -> Converted:
        """Convert a column. A heading's unit that cannot be converted is an error, and a single row's is a fault.

        Args:
            table: The table that it is from.
            column: The figures, with NaN for those that are not needed.
            packs: [figure], its item's case pack or NaN.
        """
        role = column.role
        heading = table.headings[column.place]
        figures = column.figures.copy()
        faults = np.full(len(figures), "", object)
        is_filled = ~np.isnan(figures)
        usual = _column_unit(table, column)
        for text in dict.fromkeys(column.units[is_filled]):
            rows = is_filled & (column.units == text)
            try:
                scale = self._scale(role, _row_unit(text, usual))
            except _UnitError as error:
                if not text or usual.is_share or (usual.is_money and role not in MONEY):
                    raise InputError(f"{table.name} has {error} under {heading!r}; give {self._wanted(role)}") from None
                faults[rows] = f"its {CALLED.get(role, role)} is in {text!r}; give {self._wanted(role)}"
                continue
            self._note(table, role, f"the figures in {text!r} under {heading!r}" if text else repr(heading), scale)
            rows &= figures != 0
            figures[rows] *= scale.factor
            figures[rows] *= packs[rows] ** scale.packs
            lacking = rows & np.isnan(figures)
            how = "for a case" if role in MONEY else "in cases"
            faults[lacking] = f"its {CALLED.get(role, role)} is {how}, and it has no case pack"
            if lacking.any():
                _note_once(table, "Cases need --case-pack, or a column of that name. It is 1 if the sales count cases.")

        is_bare = is_filled & (column.units == "")
        if role in DURATIONS and 0 < is_bare.sum() < is_filled.sum() and not usual.time:
            _note_once(table, f"Took the figures without a unit under {heading!r} for {self.period}s.")
        return Converted(figures=figures, faults=faults)

    def _note(self, table: Table, role: str, what: str, scale: _Scale) -> None:
        if scale.change:
            _note_once(table, f"Turned {what} {scale.change}.")
        if not scale.is_sure:
            taken = "The rest of its unit is passed over" if scale.change else "No conversion is made"
            _note_once(table, f"Took {what}, in {table.name}, to give {self._wanted(role)}. {taken}.")

    def _wanted(self, role: str) -> str:
        """What a column of this role should hold."""
        term = f"each item's {CALLED.get(role, role)}"
        if role in DURATIONS:
            return f"{term} in {self.period}s"
        if role == "holding":
            return f"money for a unit and a {self.period}"
        if role in MONEY:
            return f"{term} for one unit, as the sales count them"
        return "the share of demand to meet" if role == "service" else f"{term} in units, as the sales count them"

    def _scale(self, role: str, unit: Unit) -> _Scale:
        if role == "service":
            return _Scale(is_sure=not (unit.has_unknown_words or unit.time or unit.is_money))
        if unit.is_share:
            raise _UnitError("percentages")
        if unit.is_money and role not in MONEY:
            raise _UnitError("money")
        if role in DURATIONS:
            scale = self._duration(unit)
        elif role in MONEY:
            scale = self._money(unit, is_for_a_time=role == "holding")
        elif unit.time and not (unit.kind or unit.has_unknown_words):
            raise _UnitError("lengths of time")
        else:
            scale = self._pack(unit) if role == "case_pack" else self._quantity(unit)
        return scale._replace(is_sure=scale.is_sure and not unit.has_unknown_words)

    def _duration(self, unit: Unit) -> _Scale:
        if unit.is_rate and unit.time:
            raise _UnitError("frequencies, or several units")
        if not unit.time and unit.kind not in ("", "piece"):
            raise _UnitError("quantities")
        return self._time(unit.time)._replace(is_sure=not unit.size)

    def _time(self, time: str) -> _Scale:
        if time == UNCLEAR:
            raise _UnitError("times of no clear length")
        periods = DAYS[time] / self.period_days if time else 1.0
        if np.isclose(periods, 1):
            return _Scale()
        remark = f", at {WORKING_WEEK} working days a week" if time == "working day" else ""
        return _Scale(factor=periods, change=f"from {time}s into {self.period}s{remark}")

    def _quantity(self, unit: Unit) -> _Scale:
        sold = self.sold
        if (unit.kind, unit.size) == (sold.kind, sold.size) or not (unit.kind or unit.size):
            return _Scale()
        if unit.kind in MEASURES:
            if sold.kind in MEASURES:
                raise _UnitError(f"another measure than the sales' {sold.kind}")
            return _Scale(is_sure=False)
        sells_pieces = sold.kind in ("", "piece") and not sold.size
        if unit.kind == "piece" and not unit.size:
            return _Scale(is_sure=sells_pieces)
        if unit.kind == "case" and sold.kind == "case":
            return _Scale()
        if unit.kind == "case" and not unit.size:
            return _Scale(packs=1, change="from case packs into units")
        if unit.size and sells_pieces:
            return _Scale(factor=unit.size, change=f"from lots of {unit.size:,} into units")
        raise _UnitError(f"{unit.kind or 'lot'}s")

    def _pack(self, unit: Unit) -> _Scale:
        """A case pack is never converted. `Pack size (g)` is what one unit weighs, and no case pack."""
        if unit.kind == "case" and unit.is_rate:
            return _Scale()
        if unit.kind in SMALL_MEASURES and unit.kind != self.sold.kind:
            raise _UnitError("weights or volumes (--column case_pack=none leaves them out)")
        scale = self._quantity(unit)
        if scale.change:
            raise _UnitError(f"{unit.kind or 'lot'}s")
        return scale

    def _money(self, unit: Unit, is_for_a_time: bool) -> _Scale:
        time = self._time(unit.time) if is_for_a_time else _Scale(is_sure=not unit.time)
        if is_for_a_time and unit.time and unit.kind in ("metre", "tonne"):  # the letter is that of a month or a day
            unit = unit._replace(kind="")
        if unit.kind in MEASURES and unit.size > 1:
            raise _UnitError(f"money for {unit.size} {unit.kind}")
        lot = self._quantity(unit)
        changes = [time.change, "into money for one unit" if lot.change else ""]
        return _Scale(
            factor=1 / (time.factor * lot.factor),
            packs=-lot.packs,
            change=", and ".join(filter(None, changes)),
            is_sure=time.is_sure and lot.is_sure and unit.currency != "cents",
        )


def refuse_mixed_money(table: Table, roles: Collection[str]) -> None:
    """Refuse a table whose columns of these roles are in different currencies, or only some of them in cents."""
    headings = [table.headings[table.roles[role]] for role in MONEY if role in roles and role in table.roles]
    currencies = {heading_unit(heading).currency for heading in headings}
    if len(currencies if "cents" in currencies else currencies - {""}) > 1:
        raise InputError(
            f"{table.name} has different kinds of money under {' and '.join(map(repr, headings))}; give all in one"
        )


def _column_unit(table: Table, column: Column) -> Unit:
    """The unit of a column's heading, with any sign of money or of a percentage that most of its cells have."""
    heading = table.headings[column.place]
    if column.role == "case_pack":  # its usual names speak of cases, and it counts units
        unit = bracketed_unit(heading)
    else:
        unit = heading_unit(heading, is_of_time=column.role in (*DURATIONS, "holding"))
    return unit._replace(
        is_money=unit.is_money or table.mostly(column.place, lambda cell: read_unit(cell).is_money),
        is_share=unit.is_share or table.mostly(column.place, lambda cell: "%" in cell),
    )


def _row_unit(text: str, usual: Unit) -> Unit:
    """The unit that a row names, with the column's `usual` one for what it leaves open."""
    if not text:
        return usual
    own = read_unit(text)
    is_plain = own.kind in ("", "piece") and not own.size
    return own._replace(
        time=own.time or usual.time,
        kind=own.kind or usual.kind,
        size=usual.size if is_plain and not (own.kind and usual.kind) else own.size,
        is_money=own.is_money or usual.is_money,
        is_share=own.is_share or usual.is_share,
    )


def _note_once(table: Table, note: str) -> None:
    if note not in table.notes:
        table.notes.append(note)
