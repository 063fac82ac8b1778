"""The table of `perishable`.

A state's number has the digits (open orders, younger stock, oldest stock), and the next state's are (order, open
orders, what is kept of the younger stock). So each pattern of open orders is one walk of the `Shelf`. If the freshest
is sold first, the oldest stock has no bearing on the next state, and the walk leaves it out.
"""

from functools import cached_property

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import lean
from stockgym.exact.perishable.leftovers import Grid, Outcomes, kept_chances, tails, total_law
from stockgym.exact.perishable.shelf import Shelf, best_expectations, make_shelf
from stockgym.exact.perishable.table import ENTRY_SECONDS, MARGIN, Table
from stockgym.exact.threads import in_parts
from stockgym.models.perishable import Perishable


class SingleTable(Table):
    """One item, with a lead time."""

    model: Perishable
    model_class = Perishable

    def __init__(self, model: Perishable) -> None:
        super().__init__(model)
        self.is_fifo = model.issue == "fifo"

    def unsold_chances(self) -> list[Floats]:
        model = self.model
        return [total_law(model.demand_law, model.life, model.max_order + 1).cumsum()]

    def order_caps(self) -> list[int]:
        """The least order q to which one more unit adds no gain.

        With all later orders the same, that unit saves at most one penalty. If the demand over its life is at most q,
        it saves none, and is held until it is wasted.
        """
        model = self.model
        [unsold] = self.unsold_chances()
        discounts = model.discount ** (model.lead_time + np.arange(model.life))
        until_wasted = model.holding * discounts[:-1].sum() + model.waste * discounts[-1]
        least_cost = model.cost + unsold * until_wasted
        greatest_gain = (1 + MARGIN - unsold) * model.penalty * discounts[0]
        return [min(int((least_cost < greatest_gain).sum()), model.max_order)]

    def relaxed_optimum(self) -> float:
        """The optimum if the stock could be set to any level in each period, once the first order has arrived.

        A unit's cost, with its interest, is charged when it is sold or wasted. A unit that is left costs the less of
        keeping and of wasting it. Each period is then a newsvendor's problem.
        """
        model = self.model
        discount = model.discount
        on_arrival = discount**model.lead_time
        kept = on_arrival * model.holding + (1 - discount) * model.cost
        wasted = on_arrival * model.waste + model.cost
        left = wasted if model.life == 1 else min(kept, wasted)
        levels = np.arange(model.life * model.max_order + 1)
        lost = model.mean_lost[levels]
        sold = model.mean_demand - lost
        least = float((model.cost * sold + on_arrival * model.penalty * lost + left * model.mean_left[levels]).min())
        if discount == 1:
            return -least
        return -((1 - on_arrival) * model.penalty * model.mean_demand + least) / (1 - discount)

    def largest_reward(self) -> float:
        model = self.model
        of_stock = (model.waste + model.holding * (model.life - 1)) * model.max_order
        return model.cost * model.max_order + model.penalty * model.mean_demand + of_stock

    def sweep_seconds(self, grid: Grid) -> float:
        left_out = 0 if self.is_fifo else min(grid.states, 10**100) * (grid.actions - 1)
        return super().sweep_seconds(grid) - ENTRY_SECONDS * left_out

    @cached_property
    def _shelf(self) -> Shelf:
        return make_shelf(self.model.demand_law, self.model.life, self.grid.caps[0], self.is_fifo)

    @cached_property
    def _tails(self) -> Floats:
        return tails(self.model.demand_law)

    def stock_rewards(self) -> Floats:
        costs = self.model.stock_costs(np.arange(self.grid.actions), self._shelf.units[:, None])
        return np.tile(-costs.ravel(), self.grid.states // costs.size)

    def later_values(self, values: Floats, threads: int) -> Floats:
        shelf = self._shelf
        actions = self.grid.actions
        by_order = values.reshape(actions, -1, len(shelf.walk))
        best = np.empty((by_order.shape[1], len(shelf.walk), len(shelf.below)))

        def sweep(first: int, end: int) -> None:
            scratch = np.empty((len(shelf.walk), actions)), shelf.scratch(actions)
            _sweep(shelf, self._tails, by_order, self.model.discount, self.order_costs, *scratch, best, first, end)

        in_parts(sweep, len(best), threads)
        return best.ravel() if self.is_fifo else best.repeat(actions)

    def kept_law(self, held: Ints) -> Floats:
        sold_first = held[:, 0] * self.is_fifo
        return kept_chances(self._tails[None], sold_first, held[:, 1 : self.model.life].sum(axis=1))

    def outcomes(self, held: Ints, grid: Grid) -> Outcomes:
        life = self.model.life
        on_order = np.minimum(held[:, life:], grid.caps[0]) @ grid.strides[0, life - 1 : -1]
        places = on_order[:, None] + grid.kept_places(0, held[:, 1:life], self.is_fifo)
        return Outcomes(places=places, chances=self.kept_law(held))


@lean
def _sweep(
    shelf: Shelf,
    at_least: Floats,
    values: Floats,
    discount: float,
    order_costs: Floats,
    later: Floats,
    sums: Floats,
    best: Floats,
    first: int,
    end: int,
) -> None:
    """Fill in `best[pattern, node, oldest]` from `values[order, pattern, node]`, for some patterns of open orders."""
    for pattern in range(first, end):
        for node in range(len(later)):
            for order in range(len(order_costs)):
                later[node, order] = discount * values[order, pattern, node] - order_costs[order]
        for total in range(sums.shape[1]):
            sells_out = at_least[min(total, len(at_least) - 1)]
            for order in range(len(order_costs)):
                sums[-1, total, order] = sells_out * later[0, order]
        best_expectations(shelf, later, sums, best[pattern])
