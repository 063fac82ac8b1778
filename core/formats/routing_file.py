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
ARCHETTI_DEPOT, ARCHETTI_CUSTOMER = 6, 8


def looks_like_routing(text: str) -> bool:
    first = text.lstrip().partition("\n")[0].split()
    return len(first) > 1 and all(map(_NUMBER.fullmatch, first))


def parse_routing(text: str, path: Path) -> tuple[str, dict[str, Any]]:
    """The scenario's name and keys."""
    lines = [
        (number, words) for number, line in enumerate(text.rstrip("\x1a\n").split("\n"), 1) if (words := line.split())
    ]

    @contextmanager
    def numbers(place: int, what: str, *counts: int) -> Iterator[list[float]]:
        """A line's numbers. Any error while they are in use names the line."""
        if place >= len(lines):
            last = lines[-1][0] if lines else 0
            raise InputError(f"{path}, line {last + 1}: the file ends, but {what} should follow; is it cut off?")
        number, words = lines[place]
        try:
            if wrong := [word for word in words if not _NUMBER.fullmatch(word)]:
                raise InputError(f"{wrong[0][:30]!r} is not a number")
            if len(words) not in counts:
                raise InputError(f"{what} should have {counts[0]} numbers, not {len(words)}")
            yield [float(word) for word in words]
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None

    with numbers(0, "the header", 3, 4) as (count, horizon, vehicle, *fleet):
        if fleet not in ([], [1]):
            raise InputError(f"this is a DIMACS file with {fleet[0]:g} vehicles, and only one vehicle is supported")
        if not (1 <= count <= MAX_CUSTOMERS and 1 <= horizon <= MAX_PERIODS and count % 1 == horizon % 1 == 0):
            raise InputError(f"the header should count 1 to {MAX_CUSTOMERS:,} sites and 1 to {MAX_PERIODS:,} periods")
    periods, widths = int(horizon), [len(words) for _, words in lines[1:3]]
    coelho = max(widths, default=0) > ARCHETTI_CUSTOMER or widths[:1] > [ARCHETTI_DEPOT]
    with numbers(1, "the depot", periods + 5 if coelho else ARCHETTI_DEPOT) as (first, x, y, stock, *made, holding):
        depot = Depot(x=x, y=y, stock=stock, production=tuple(made * (1 if coelho else periods)), holding=holding)

    sites, count = [], int(count) - (not coelho)
    for customer in range(1, count + 1):
        width = PAST + periods + 7 if coelho else ARCHETTI_CUSTOMER
        with numbers(1 + customer, f"customer {customer} of {count}", width) as (label, x, y, stock, *rest):
            if label != first + customer:
                raise InputError(f"the line should begin with {first + customer:g}, not {label:g}")
            sites.append(Site(x=x, y=y, stock=stock, **(_coelho(rest) if coelho else _archetti(rest, periods))))
    if len(lines) > count + 2:
        raise InputError(f"{path}, line {lines[count + 2][0]}: the header counts {count} customers, but there are more")
    with numbers(0, "the header", 3, 4):
        instance = Instance(vehicle_capacity=vehicle, depot=depot, customers=tuple(sites))
    return "tours" if coelho else "transship", {"instance": instance}


def _coelho(numbers: list[float]) -> dict[str, Any]:
    *demands, capacity, holding, penalty = numbers
    return {
        "past": demands[:PAST],
        "demand": demands[PAST:],
        "capacity": capacity,
        "holding": holding,
        "penalty": penalty,
    }


def _archetti(numbers: list[float], periods: int) -> dict[str, Any]:
    capacity, least, demand, holding = numbers
    if least:
        raise InputError(f"a least stock of {least:g} is not supported; subtract it from the stock and the capacity")
    return {"demand": [demand] * periods, "capacity": capacity, "holding": holding}
