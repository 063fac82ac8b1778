"""The eight instances of Kleywegt, Nori and Savelsbergh 1998, Appendix B."""

from typing import Any, ClassVar

from stockgym.models.direct import Customers, DirectDelivery, Load, Vehicles


def _table(*rows: tuple[int, list[float], int, int, int, int]) -> Any:
    """Customers, from a row for each with its numbers in the order of `names`."""
    names = "capacity", "demand", "trip_cost", "revenue", "penalty", "holding"
    return [dict(zip(names, row, strict=True)) for row in rows]


class Direct1(DirectDelivery):
    """The paper's instance 1, with 3 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-1"
    customers: Customers = _table(
        (5, [0, 0.2, 0.2, 0.2, 0.2, 0.2], 50, 80, 50, 15),
        (5, [0, 0, 0.5, 0, 0.4, 0.1], 20, 100, 50, 15),
        (5, [0, 0.4, 0.1, 0.2, 0.1, 0.2], 20, 80, 50, 15),
    )
    vehicles: Vehicles = 2
    vehicle_capacity: Load = 5


class Direct2(DirectDelivery):
    """The paper's instance 2, with 3 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-2"
    customers: Customers = _table(
        (10, [0, 0, 0, 0.5, 0, 0, 0, 0, 0, 0, 0.5], 120, 80, 40, 10),
        (10, [0, 0, 0, 0, 0.5, 0, 0, 0, 0, 0, 0.5], 80, 80, 50, 5),
        (10, [0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0, 0.5], 120, 100, 50, 5),
    )
    vehicles: Vehicles = 2
    vehicle_capacity: Load = 7


class Direct3(DirectDelivery):
    """The paper's instance 3, with 3 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-3"
    customers: Customers = _table(
        (10, [0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1], 120, 80, 50, 5),
        (10, [0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1], 120, 80, 50, 5),
        (10, [0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1], 120, 80, 50, 5),
    )
    vehicles: Vehicles = 2
    vehicle_capacity: Load = 5


class Direct4(DirectDelivery):
    """The paper's instance 4, with 4 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-4"
    customers: Customers = _table(
        (4, [0, 0, 0.5, 0, 0.5], 100, 80, 50, 5),
        (4, [0, 0.25, 0.5, 0, 0.25], 120, 80, 50, 10),
        (4, [0, 0, 0.5, 0.25, 0.25], 120, 80, 50, 5),
        (4, [0, 0.5, 0, 0, 0.5], 100, 80, 60, 4),
    )
    vehicles: Vehicles = 3
    vehicle_capacity: Load = 3


class Direct5(DirectDelivery):
    """The paper's instance 5, with 5 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-5"
    customers: Customers = _table(
        (8, [0, 0.4, 0, 0.1, 0.1, 0, 0, 0.2, 0.2], 40, 100, 50, 2),
        (8, [0, 0.1, 0, 0, 0.4, 0.4, 0, 0, 0.1], 30, 120, 50, 3),
        (8, [0, 0.125, 0.125, 0.125, 0.125, 0.125, 0.125, 0.125, 0.125], 45, 80, 70, 5),
        (8, [0, 0, 0, 0.3, 0.3, 0.3, 0.1, 0, 0], 50, 80, 40, 4),
        (8, [0, 0, 0.1, 0.2, 0, 0.2, 0, 0.2, 0.3], 40, 80, 30, 3),
    )
    vehicles: Vehicles = 3
    vehicle_capacity: Load = 8


class Direct6(DirectDelivery):
    """The paper's instance 6, with 5 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-6"
    customers: Customers = _table(
        (10, [0, 0, 0.2, 0.3, 0.4, 0, 0, 0, 0, 0, 0.1], 100, 180, 40, 15),
        (10, [0, 0, 0, 0, 0.4, 0.4, 0, 0, 0, 0, 0.2], 100, 80, 50, 5),
        (10, [0, 0.4, 0, 0, 0, 0, 0, 0, 0.5, 0, 0.1], 120, 40, 30, 15),
        (10, [0, 0, 0, 0.3, 0, 0, 0.3, 0, 0.3, 0, 0.1], 140, 80, 25, 5),
        (10, [0, 0, 0.1, 0.2, 0, 0.2, 0, 0.2, 0, 0.2, 0.1], 120, 120, 50, 15),
    )
    vehicles: Vehicles = 3
    vehicle_capacity: Load = 8


class Direct7(DirectDelivery):
    """The paper's instance 7, with 6 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-7"
    customers: Customers = _table(
        (6, [0, 0, 0.5, 0, 0.5, 0, 0], 60, 80, 40, 5),
        (6, [0, 0.1, 0.1, 0.3, 0.3, 0.1, 0.1], 50, 80, 50, 8),
        (6, [0, 0, 0.5, 0, 0, 0, 0.5], 40, 80, 30, 5),
        (6, [0, 0.1, 0.1, 0.3, 0.3, 0.1, 0.1], 40, 80, 20, 5),
        (6, [0, 0.5, 0, 0, 0, 0.5, 0], 50, 80, 50, 15),
        (6, [0, 0.1, 0.1, 0.3, 0.3, 0.1, 0.1], 60, 80, 70, 5),
    )
    vehicles: Vehicles = 4
    vehicle_capacity: Load = 5


class Direct8(DirectDelivery):
    """The paper's instance 8, with 6 customers. `DirectDelivery` gives its actions, observations and rewards."""

    name: ClassVar[str] = "direct-8"
    customers: Customers = _table(
        (8, [0, 0, 0, 0, 0.5, 0, 0, 0, 0.5], 100, 80, 40, 5),
        (8, [0, 0, 0, 0.5, 0, 0, 0, 0, 0.5], 100, 80, 50, 5),
        (8, [0, 0, 0, 0, 0, 0.5, 0, 0, 0.5], 120, 80, 30, 15),
        (8, [0, 0, 0.5, 0, 0, 0, 0, 0, 0.5], 120, 80, 20, 5),
        (8, [0, 0, 0, 0, 0, 0, 0.5, 0, 0.5], 120, 80, 50, 15),
        (8, [0, 0.5, 0, 0, 0, 0, 0, 0, 0.5], 120, 80, 70, 5),
    )
    vehicles: Vehicles = 5
    vehicle_capacity: Load = 6
