"""Checking a plan from HiGHS by carrying it out, with none of the program's rows."""

from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats
from stockgym.models.routing import Routing

SLACK = 1e-7
"""The share of a customer's demand, or of a limit, by which a plan may miss it."""
ROUNDING = 1e-13
"""What is put down to rounding as well, as a share of all the goods that are moved."""


class Recourse(NamedTuple):
    """What is done in one scenario, besides the loads."""

    sent: Floats
    """[period, from a node, to a customer]. Its last axis is empty without transshipment."""
    lost: Floats
    """[period, customer]"""


def audited_cost(model: Routing, loads: Floats, demand: Floats, recourse: Recourse) -> float:
    """The cost in one scenario but for the tours; inf if the plan leaves demand unmet or breaks a limit.

    Args:
        model: The instance.
        loads: [period, customer]
        demand: [period, customer]
        recourse: The scenario's transshipments and lost sales.
    """
    sent, lost = recourse
    rates = model.transshipment_costs
    charges = model.depot_charges
    given = sent.sum(axis=2)
    received = 0 if rates is None else sent.sum(axis=1)
    first = model.data.column("stock")
    closing = first + (loads + received + lost - given[:, 1:] - demand).cumsum(axis=0)
    level = np.vstack([first, closing[:-1]]) + loads
    supply = model.data.depot.stock + model.production[:-1].cumsum()
    depot = supply - (loads.sum(axis=1) + given[:, 0]).cumsum()

    noise = ROUNDING * (loads.sum() + sent.sum() + demand.sum())
    broken = (
        -closing > SLACK * (demand + given[:, 1:]).sum(axis=0) + noise,
        np.maximum(level, closing) > (1 + SLACK) * model.capacity + noise,
        loads.sum(axis=1) > (1 + SLACK) * model.vehicle + noise,
        -depot > SLACK * supply + noise,
    )
    if any(part.any() for part in broken):
        return np.inf

    cost = charges.constant + charges.load * loads.sum() + charges.stock * depot.clip(min=0).sum()
    cost += (closing.clip(min=0) @ model.holding + lost @ model.penalties).sum()
    if rates is not None:
        # What is missed within the slack is charged at the dearest rate, since that rate can be huge.
        missed = (-closing).clip(min=0).max(axis=0).sum()
        cost += (sent * rates[:, 1:]).sum() + missed * rates.max()
    return float(cost)
