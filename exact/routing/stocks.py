"""One scenario's stocks, transshipments and lost sales, as columns and rows of a program."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.exact.routing.audit import Recourse
from stockgym.exact.routing.limits import check_time
from stockgym.models.routing import Routing
from stockgym.routing.program import Program, Term, unit_near

WINDOW = 4
"""The most periods that one inequality on visits spans."""


class Units(NamedTuple):
    """What HiGHS counts in."""

    goods: float
    money: float


class Scenario(NamedTuple):
    """The columns of one scenario. Its cost is the sum of `costs`, plus `constant`."""

    costs: list[Term]
    constant: float
    sent: Ints
    lost: Ints

    def recourse(self, solution: Floats) -> Recourse:
        """What a solution of the program does in this scenario."""
        return Recourse(sent=solution[self.sent], lost=solution[self.lost])


@dataclass(frozen=True, eq=False)
class Stocks:
    """How a model's stocks behave, for adding scenarios to a program."""

    model: Routing
    lost_sales: bool
    """Whether demand may go unmet, at the model's penalties."""
    most_demand: float = np.inf
    """The most that all demand of one scenario comes to."""

    @cached_property
    def supply(self) -> Floats:
        """[period]: all that the depot has had by then."""
        return np.asarray(self.model.data.depot.stock + self.model.production[:-1].cumsum())

    @cached_property
    def capacity(self) -> Floats:
        """[customer]: no more than an optimal plan can use, since a huge one lets a tiny visit carry a load."""
        model = self.model
        charges = model.depot_charges
        taken = self.supply[-1]
        if charges.load >= 0 and model.holding.min() >= charges.stock:
            # Goods are no cheaper to hold away from the depot, so no load or transshipment need exceed all demand.
            taken = min(taken, (model.horizon * model.size + 1) * self.most_demand)
        return np.asarray(np.minimum(model.capacity, taken + model.data.column("stock").sum()))

    @cached_property
    def vehicle(self) -> float:
        """The vehicle's capacity, or the most of it that can be used."""
        return float(min(self.model.vehicle, self.capacity.sum(), self.supply[-1]))

    def units(self, demands: Floats) -> Units:
        """Units in which the least demand is about 8 and an ordinary plan costs thousands, where the range allows."""
        model = self.model
        rates = model.transshipment_costs
        amounts = demands[demands > 0] if demands.any() else self.capacity
        largest = max(amounts.max(), model.data.column("stock").max())
        goods = unit_near(max(amounts.min() / 8, largest / 2**22))
        holding = max(model.holding.max(), model.data.depot.holding)
        ordinary = model.horizon * (2 * model.distance.max() + model.size * amounts.mean() * holding)
        dearest = max(self.lost_sales * model.penalties.max(), 0 if rates is None else rates.max())
        return Units(goods=goods, money=unit_near(max(ordinary / 2**12, dearest * goods / 2**24)))

    def add(
        self, program: Program, demand: Floats, load: Ints, visit: Ints, weight: float, deadline: float
    ) -> Scenario:
        """Add one scenario's columns and rows to a program.

        Each customer's closing stock is its opening stock, plus its load and its *relief*, less its demand and what
        it sends on. Relief is what is transshipped to it, or lost.

        Args:
            program: It gets them.
            demand: [period, customer].
            load: [period, customer]: the program's columns.
            visit: [period, customer]: the program's columns.
            weight: How many times the scenario's cost counts in the program's.
            deadline: On `clock.now`. After it, `OutOfTimeError` is raised.
        """
        model = self.model
        rates = model.transshipment_costs
        periods, size = demand.shape
        unit = float(program.unit[load[0, 0]])
        row = partial(program.row, unit=unit)
        costs: list[Term] = []

        def priced(shape: tuple[int, ...], cost: Floats | float, upper: Floats | float) -> Ints:
            columns = program.columns(shape, weight * cost, upper=upper, unit=unit)
            costs.append((cost, columns))
            return columns

        stock = priced(demand.shape, model.holding, self.capacity)
        # The depot's stock can dwarf all else, so its columns hold only what has been taken from it so far.
        usable = self.capacity.sum() + demand.sum(axis=1).cumsum()
        taken = priced((periods,), -model.depot_charges.stock, np.minimum(self.supply, usable))
        constant = model.depot_charges.stock * float(self.supply.sum())
        program.constant += weight * constant

        lost = priced(demand.shape, model.penalties, demand * self.lost_sales)
        relief = lost
        sent = np.empty((periods, size + 1, 0), np.int64)  # [period, from a node, to a customer]
        if rates is not None:
            # Sending goods round in a circle gains nothing, so no more passes a node than can end up anywhere.
            most = self.capacity.sum() + demand.sum(axis=1).max()
            to_itself = np.eye(size + 1)[:, 1:]
            sent = priced((periods, size + 1, size), rates[:, 1:], np.where(to_itself, 0, most))
            relief = program.columns(demand.shape, upper=most + demand, unit=unit)
            for t, n in np.ndindex(demand.shape):
                row(0, 0, (1, sent[t, :, n]), (1, lost[t, n]), (-1, relief[t, n]))

        for t in range(periods):
            row(0, 0, (-1, taken[t]), (1, _before(taken, t)), (1, load[t]), (1, sent[t, 0]))
        for n, (first, capacity) in enumerate(zip(model.data.column("stock"), self.capacity, strict=True)):
            check_time(deadline)
            own = _Customer(
                first=first,
                capacity=capacity,
                demand=demand[:, n],
                load=load[:, n],
                visit=visit[:, n],
                stock=stock[:, n],
                relief=relief[:, n],
            )
            for t in range(periods):
                need = demand[t, n] - own.known(t)
                row(need, need, *own.level(t), (1, relief[t, n]), (-1, sent[t, n + 1]), (-1, stock[t, n]))
                row(-np.inf, capacity - own.known(t), *own.level(t))
                own.link_to_visits(row, t, can_send=rates is not None)
                if rates is None and not self.lost_sales and capacity:
                    fewest_visits = np.ceil((demand[: t + 1, n].sum() - first) / capacity - 1e-9)
                    program.row(fewest_visits, np.inf, (1, visit[: t + 1, n]))
        return Scenario(costs=costs, constant=constant, sent=sent, lost=lost)


@dataclass(frozen=True, eq=False)
class _Customer:
    """One customer's first stock, capacity and demands, and its columns by period."""

    first: float
    capacity: float
    demand: Floats
    load: Ints
    visit: Ints
    stock: Ints
    relief: Ints

    def known(self, t: int) -> float:
        """The part of the opening stock that is no column."""
        return 0 if t else self.first

    def level(self, t: int) -> tuple[Term, Term]:
        """The stock after the load, but for what is `known`."""
        return (1, _before(self.stock, t)), (1, self.load[t])

    def link_to_visits(self, row: Callable[..., None], t: int, can_send: bool) -> None:
        """Allow no load without a visit. The other rows hold for all whole visits, and tighten the relaxation."""
        so_far = np.concatenate([[0], self.demand.cumsum()])
        surely_left = 0 if can_send and t else max(self.first - so_far[t], 0)
        row(-np.inf, 0, (1, self.load[t]), (surely_left - self.capacity, self.visit[t]))
        for start in range(max(t + 1 - WINDOW, 0), t + 1):
            # Until the first visit from `start` on, demand is met from the opening stock, or relieved.
            days = slice(start, t + 1)
            need = so_far[t + 1] - so_far[start] - self.known(start)
            if need > 0:
                covered = np.minimum(so_far[t + 1] - so_far[days], need)
                row(need, np.inf, (1, _before(self.stock, start)), (1, self.relief[days]), (covered, self.visit[days]))

            # Since the last visit after `start`, demand that was not relieved has made room.
            later = slice(start + 1, t + 1)
            used = so_far[t] - so_far[start]
            if 0 < used < self.capacity:
                refilled = (so_far[start] - so_far[later], self.visit[later])
                row(-np.inf, self.capacity - used, *self.level(t), (-1, self.relief[start:t]), refilled)


def _before(columns: Ints, t: int) -> Ints:
    """The column of the period before, or none in the first period."""
    return columns[:t][-1:]
