"""One scenario's stocks, transshipments and lost sales, as columns and rows of a program."""

from dataclasses import dataclass

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.models.routing import Routing
from stockgym.routing.program import Program, Term

WINDOW = 4
"""The most periods that one inequality on visits spans."""


@dataclass(frozen=True, eq=False)
class Stocks:
    model: Routing
    lost_sales: bool
    """Whether demand may go unmet, at the model's penalties."""

    def add(self, program: Program, demand: Floats, load: Ints, visit: Ints, weight: float) -> list[Term]:
        """`demand`, `load` and `visit` are by period and customer. Returns the cost, which counts `weight` times."""
        model, (periods, size), rates = self.model, demand.shape, self.model.transshipment_costs
        costs: list[Term] = []

        def priced(shape: tuple[int, ...], cost: Floats | float, upper: Floats | float = np.inf) -> Ints:
            costs.append((cost, program.columns(shape, weight * cost, upper)))
            return np.asarray(costs[-1][1])

        stock, depot = (
            priced(demand.shape, model.holding, model.capacity),
            priced((periods,), model.depot_charges.stock),
        )
        relief = lost = priced(demand.shape, model.penalties, demand * self.lost_sales)
        sent = np.empty((periods, size + 1, 0), np.int64)  # [period, from a node, to a customer]
        if rates is not None:
            sent = priced((periods, size + 1, size), rates[:, 1:], np.where(np.eye(size + 1)[:, 1:], 0, np.inf))
            relief = program.columns(demand.shape)
            for t, n in np.ndindex(demand.shape):
                program.row(0, 0, (1, sent[t, :, n]), (1, lost[t, n]), (-1, relief[t, n]))

        for t in range(periods):
            supply = model.production[t] + (0 if t else model.data.depot.stock)
            program.row(supply, supply, (1, depot[t]), (-1, depot[:t][-1:]), (1, load[t]), (1, sent[t, 0]))
        for n, (first, capacity) in enumerate(zip(model.data.column("stock"), model.capacity, strict=True)):
            own = _Customer(first, capacity, demand[:, n], load[:, n], visit[:, n], stock[:, n], relief[:, n])
            for t in range(periods):
                need = demand[t, n] - own.known(t)
                program.row(need, need, *own.level(t), (1, relief[t, n]), (-1, sent[t, n + 1]), (-1, stock[t, n]))
                program.row(-np.inf, capacity - own.known(t), *own.level(t))
                own.link_to_visits(program, t, can_send=rates is not None, can_be_relieved=self.lost_sales)
        return costs


@dataclass(frozen=True, eq=False)
class _Customer:
    """Its numbers, and its columns by period. *Relief* is demand that its own stock does not meet."""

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
        return (1, self.stock[:t][-1:]), (1, self.load[t])

    def link_to_visits(self, program: Program, t: int, can_send: bool, can_be_relieved: bool) -> None:
        """No load without a visit. The other rows hold for all whole visits, and are here to tighten the relaxation."""
        so_far = np.concatenate([[0], self.demand.cumsum()])
        surely_left = 0 if can_send and t else max(self.first - so_far[t], 0)
        program.row(-np.inf, 0, (1, self.load[t]), (surely_left - self.capacity, self.visit[t]))
        for start in range(max(t + 1 - WINDOW, 0), t + 1):
            # Until the first visit from `start` on, demand is met from the opening stock, or relieved.
            days, need = slice(start, t + 1), so_far[t + 1] - so_far[start] - self.known(start)
            covered = np.minimum(so_far[t + 1] - so_far[days], need), self.visit[days]
            if need > 0:
                program.row(need, np.inf, (1, self.stock[:start][-1:]), (1, self.relief[days]), covered)
            # Since the last visit after `start`, demand that was not relieved has made room.
            later, used = slice(start + 1, t + 1), so_far[t] - so_far[start]
            refilled = so_far[start] - so_far[later], self.visit[later]
            if 0 < used < self.capacity:
                program.row(-np.inf, self.capacity - used, *self.level(t), (-1, self.relief[start:t]), refilled)
        if not (can_send or can_be_relieved) and self.capacity:
            program.row(np.ceil((so_far[t + 1] - self.first) / self.capacity - 1e-9), np.inf, (1, self.visit[: t + 1]))
