"""Inventory-routing files: Coelho's, which are `tours` scenarios, and Archetti's, which are `transship` ones.

Coelho     customers periods vehicle                Archetti   nodes periods vehicle
           0 x y stock production... holding                   1 x y stock production holding
           i x y stock past... demand... capacity              i x y stock capacity least demand holding
               holding penalty
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stockgym.errors import InputError
from stockgym.routing.instance import MAX_CUSTOMERS, MAX_PERIODS, PAST, Depot, Instance, Site

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)

# How many numbers a line has. Coelho's have their production or their demands besides.
ARCHETTI_DEPOT = 6
ARCHETTI_CUSTOMER = 8
COELHO_DEPOT = 5
COELHO_CUSTOMER = 7


def looks_like_routing(text: str) -> bool:
    """Whether a file begins with a line of numbers."""
    first = text.lstrip().partition("\n")[0].split()
    return len(first) > 1 and all(map(_NUMBER.fullmatch, first))


def parse_routing(text: str, path: Path) -> tuple[str, dict[str, Any]]:
    """The name and the keys of the scenario in a file's text. `path` is for messages."""
    lines = _Lines(text, path)
    with lines.numbers(0, "the header", 3, 4) as (count, horizon, vehicle, *fleet):
        if fleet not in ([], [1]):
            raise InputError(f"this is a DIMACS file with {fleet[0]:g} vehicles, and only one vehicle is supported")
        if not (1 <= count <= MAX_CUSTOMERS and 1 <= horizon <= MAX_PERIODS and count % 1 == horizon % 1 == 0):
            raise InputError(f"the header should count 1 to {MAX_CUSTOMERS:,} sites and 1 to {MAX_PERIODS:,} periods")
    periods = int(horizon)

    is_coelho = lines.width(1) > ARCHETTI_DEPOT or lines.width(2) > ARCHETTI_CUSTOMER
    if is_coelho:
        customers = int(count)
        depot_width = COELHO_DEPOT + periods
        customer_width = COELHO_CUSTOMER + PAST + periods
    else:
        customers = int(count) - 1
        depot_width = ARCHETTI_DEPOT
        customer_width = ARCHETTI_CUSTOMER

    with lines.numbers(1, "the depot", depot_width) as (first, x, y, stock, *made, holding):
        production = made if is_coelho else made * periods
        depot = Depot(x=x, y=y, stock=stock, production=tuple(production), holding=holding)

    sites = []
    for customer in range(1, customers + 1):
        what = f"customer {customer} of {customers}"
        with lines.numbers(1 + customer, what, customer_width) as (label, x, y, stock, *rest):
            if label != first + customer:
                raise InputError(f"the line should begin with {first + customer:g}, not {label:g}")
            keys = _coelho_keys(rest) if is_coelho else _archetti_keys(rest, periods)
            sites.append(Site(x=x, y=y, stock=stock, **keys))
    if lines.width(customers + 2):
        number, _ = lines.filled[customers + 2]
        raise InputError(f"{path}, line {number}: the header counts {customers} customers, but there are more")

    with lines.numbers(0, "the header", 3, 4):
        instance = Instance(vehicle_capacity=vehicle, depot=depot, customers=tuple(sites))
    return "tours" if is_coelho else "transship", {"instance": instance}


class _Lines:
    """A file's lines that are not empty, each with its number and its words."""

    def __init__(self, text: str, path: Path) -> None:
        lines = map(str.split, text.rstrip("\x1a\n").split("\n"))
        self.filled = [(number, words) for number, words in enumerate(lines, 1) if words]
        self.path = path

    def width(self, place: int) -> int:
        """How many words a line has; 0 past the end."""
        return len(self.filled[place][1]) if place < len(self.filled) else 0

    @contextmanager
    def numbers(self, place: int, what: str, *widths: int) -> Iterator[list[float]]:
        """A line's numbers, of which it must have one of `widths`. Any error while they are in use names the line."""
        if place >= len(self.filled):
            last = self.filled[-1][0] if self.filled else 0
            raise InputError(f"{self.path}, line {last + 1}: the file ends, but {what} should follow; is it cut off?")
        number, words = self.filled[place]
        try:
            for word in words:
                if not _NUMBER.fullmatch(word):
                    raise InputError(f"{word[:30]!r} is not a number")
            if len(words) not in widths:
                raise InputError(f"{what} should have {widths[0]} numbers, not {len(words)}")
            yield [float(word) for word in words]
        except InputError as error:
            raise InputError(f"{self.path}, line {number}: {error}") from None


def _coelho_keys(numbers: list[float]) -> dict[str, Any]:
    *demands, capacity, holding, penalty = numbers
    return {
        "past": demands[:PAST],
        "demand": demands[PAST:],
        "capacity": capacity,
        "holding": holding,
        "penalty": penalty,
    }


def _archetti_keys(numbers: list[float], periods: int) -> dict[str, Any]:
    capacity, least, demand, holding = numbers
    if least:
        raise InputError(f"a least stock of {least:g} is not supported; subtract it from the stock and the capacity")
    return {"demand": [demand] * periods, "capacity": capacity, "holding": holding}
