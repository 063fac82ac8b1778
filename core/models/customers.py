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

MAX_CAPACITY = 200
MAX_DEMAND = 1000
_DEMAND_COLUMN = re.compile(r"(?:demand|p|f)?_?(\d{1,9})")


class Customer(Checked):
    """One customer of a direct-delivery problem: its room, its demand, and its prices."""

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
    """Check the key `customers`, which is a file's path or a list with a table of keys for each customer."""
    if isinstance(source, str | PathLike):
        return read_customers(Path(source))
    is_table = isinstance(source, list | tuple) and all(isinstance(row, Mapping | Customer) for row in source)
    if not (is_table and source):
        raise InputError(f"customers should be a CSV file, or a list of tables with {', '.join(Customer.model_fields)}")
    customers = []
    for place, row in enumerate(source):
        try:
            customers.append(row if isinstance(row, Customer) else Customer(**{str(key): row[key] for key in row}))
        except InputError as error:
            raise InputError(f"customers[{place}]: {error}") from None
    return tuple(customers)


def read_customers(path: Path) -> tuple[Customer, ...]:
    """Read a CSV file with a row for each customer.

    Demand has a column for each value, from `demand_0`. Columns that name no key are skipped.
    """
    sheet = read_sheet(path, lambda name: name in SCALARS)
    columns = _find_columns(sheet, path)
    if not sheet.rows:
        raise InputError(f"{path} has a header, but no customers")
    return tuple(_customer(sheet, row, columns) for row in sheet.rows)


def _find_columns(sheet: Sheet, path: Path) -> dict[str | int, int]:
    """The place of each column: by its name for a scalar, and by its number of units for a demand."""
    columns: dict[str | int, int] = {}
    for place, heading in enumerate(sheet.headings):
        name = plain_name(heading)
        demand = _DEMAND_COLUMN.fullmatch(name)
        if not demand and name not in SCALARS:
            continue
        key = int(demand[1]) if demand else name
        if key in columns:
            raise InputError(f"{path} has the column {heading} twice")
        if isinstance(key, int) and key > MAX_DEMAND:
            raise InputError(f"{path} has the column {heading}, and the limit on demand is {MAX_DEMAND:,}")
        columns[key] = place
    missing = [name for name in SCALARS if name not in columns]
    if missing:
        raise InputError(f"{path} has no column {missing[0]} in its header, row {sheet.header}; add one")
    if len(columns) == len(SCALARS):
        raise InputError(f"{path} has no columns demand_0, demand_1, ... in its header, row {sheet.header}; add them")
    return columns


def _demand(sheet: Sheet, row: int, columns: dict[str | int, int]) -> tuple[float, ...]:
    """One row's law of demand. A value without a column, or with an empty cell, has probability 0."""
    places = {units: place for units, place in columns.items() if isinstance(units, int)}
    demand = [0.0] * (max(places) + 1)
    for units, place in places.items():
        demand[units] = sheet.number(row, place) or 0.0
        if not 0 <= demand[units] <= 1:
            raise sheet.error(row, sheet.headings[place], f"{demand[units]:g} is not a probability, from 0 to 1")
    if abs(sum(demand) - 1) > ROW_TOLERANCE:
        first = sheet.headings[places[min(places)]]
        last = sheet.headings[places[max(places)]]
        raise sheet.error(row, f"{first} to {last}", f"the probabilities sum to {sum(demand):g}, and must sum to 1")
    return tuple(demand)


def _customer(sheet: Sheet, row: int, columns: dict[str | int, int]) -> Customer:
    """One row's customer, or an error that names the cell."""
    demand = _demand(sheet, row, columns)
    keys: dict[str, Any] = {name: sheet.number(row, columns[name]) for name in SCALARS}
    for name, value in keys.items():
        if value is None:
            raise sheet.error(row, sheet.headings[columns[name]], "it is empty; give a number")
    try:
        return Customer(demand=demand, **keys)
    except InputError as error:
        name, _, problem = str(error).partition(" ")
        raise sheet.error(row, sheet.headings[columns[name]], f"it {problem.removesuffix('.0')}") from None
