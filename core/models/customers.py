"""The customers of a direct-delivery problem, from a table or a CSV file."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field, field_validator

from stockgym.checked import Checked
from stockgym.errors import InputError
from stockgym.formats.spreadsheet import Sheet, plain_name, read_sheet
from stockgym.models.base import Money
from stockgym.probability import ROW_TOLERANCE, probability_table

MAX_CAPACITY, MAX_DEMAND = 200, 1000
_DEMAND_COLUMN = re.compile(r"(?:demand|p|f)?_?(\d{1,9})")


class Customer(Checked):
    noun: ClassVar[str] = "column"

    capacity: int = Field(ge=0, le=MAX_CAPACITY)
    """The most stock."""
    demand: tuple[float, ...]
    """The probabilities of a day's demand, from 0."""
    trip_cost: Money
    """The cost of one vehicle's round trip."""
    revenue: Money
    """For a unit delivered."""
    penalty: Money
    """For a unit of demand that is not met."""
    holding: Money
    """For a unit of the day's mean stock."""

    @field_validator("demand", mode="before")
    @classmethod
    def _is_a_law(cls, law: Any) -> Any:
        return probability_table("demand", law, (1,), MAX_DEMAND + 1)


SCALARS = [name for name in Customer.model_fields if name != "demand"]


def as_customers(source: Any) -> tuple[Customer, ...]:
    """From a file's path, or a list with a table of keys for each customer."""
    if isinstance(source, str | PathLike):
        return read_customers(Path(source))
    if not (isinstance(source, list | tuple) and source and all(isinstance(row, Mapping | Customer) for row in source)):
        raise InputError(f"customers should be a CSV file, or a list of tables with {', '.join(Customer.model_fields)}")
    customers = []
    for place, row in enumerate(source):
        try:
            customers.append(row if isinstance(row, Customer) else Customer(**{str(key): row[key] for key in row}))
        except InputError as error:
            raise InputError(f"customers[{place}]: {error}") from None
    return tuple(customers)


def read_customers(path: Path) -> tuple[Customer, ...]:
    """A row for each. Demand has a column for each value, from `demand_0`. Other columns are skipped."""
    sheet = read_sheet(path, lambda name: name in SCALARS)
    columns: dict[str | int, int] = {}
    for place, heading in enumerate(sheet.headings):
        found = _DEMAND_COLUMN.fullmatch(name := plain_name(heading))
        if found or name in SCALARS:
            if columns.setdefault(int(found[1]) if found else name, place) != place:
                raise InputError(f"{path} has the column {heading} twice")
            if found and int(found[1]) > MAX_DEMAND:
                raise InputError(f"{path} has the column {heading}, and the limit on demand is {MAX_DEMAND:,}")
    if missing := [name for name in SCALARS if name not in columns]:
        raise InputError(f"{path} has no column {missing[0]} in its header, row {sheet.header}; add one")
    if len(columns) == len(SCALARS):
        raise InputError(f"{path} has no columns demand_0, demand_1, ... in its header, row {sheet.header}; add them")
    if not sheet.rows:
        raise InputError(f"{path} has a header, but no customers")
    return tuple(_customer(sheet, row, columns) for row in sheet.rows)


def _customer(sheet: Sheet, row: int, columns: dict[str | int, int]) -> Customer:
    values = {units: place for units, place in columns.items() if isinstance(units, int)}
    demand = [0.0] * (max(values) + 1)
    for units, place in values.items():
        demand[units] = sheet.number(row, place) or 0.0
        if not 0 <= demand[units] <= 1:
            raise sheet.error(row, sheet.headings[place], f"{demand[units]:g} is not a probability, from 0 to 1")
    if abs(sum(demand) - 1) > ROW_TOLERANCE:
        first, last = (sheet.headings[values[end(values)]] for end in (min, max))
        raise sheet.error(row, f"{first} to {last}", f"the probabilities sum to {sum(demand):g}, and must sum to 1")
    keys: dict[str, Any] = {name: sheet.number(row, columns[name]) for name in SCALARS}
    if empty := [name for name, value in keys.items() if value is None]:
        raise sheet.error(row, sheet.headings[columns[empty[0]]], "it is empty; give a number")
    try:
        return Customer(demand=tuple(demand), **keys)
    except InputError as error:
        name, _, problem = str(error).partition(" ")
        raise sheet.error(row, sheet.headings[columns[name]], f"it {problem.removesuffix('.0')}") from None
