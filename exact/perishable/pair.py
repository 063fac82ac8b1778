"""The table of `perishable-pair`.

While the second item is in stock, the two demands are independent. So for each stock of the first item, the later
values are averaged over its own demand, and one walk of the second item's `Shelf` does the rest. Only the root of that
walk differs: there the second item has sold out, and the first meets those who switch too.
"""

from functools import cached_property

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import helper, lean
from stockgym.exact.perishable.leftovers import Grid, Outcomes, kept_chances, tails, total_law
from stockgym.exact.perishable.shelf import Shelf, best_expectations, make_shelf
from stockgym.exact.perishable.table import MARGIN, Table
from stockgym.exact.threads import in_parts
from stockgym.models.perishable_pair import FIRST, SECOND, PerishablePair


class PairTable(Table):
    """Two items, of which the first stands in for the second."""

    model: PerishablePair
    model_class = PerishablePair

    def unsold_chances(self) -> list[Floats]:
        """The first item's demand is highest with none of the second."""
        model = self.model
        laws = model.sold_out_law[0], model.demand_laws[SECOND]
        return [total_law(law, model.life, most + 1).cumsum() for law, most in zip(laws, model.max_order, strict=True)]

    def order_caps(self) -> list[int]:
        """For each item, the least order q to which one more unit adds no gain.

        With all later orders the same, that unit adds at most one sale, and none if the demand over its life is at
        most q. More of the second item never sells more of the first.
        """
        model = self.model
        caps = []
        for item, unsold in enumerate(self.unsold_chances()):
            greatest_gain = (1 + MARGIN - unsold) * model.price[item]
            caps.append(min(int((model.cost[item] < greatest_gain).sum()), model.max_order[item]))
        return caps

    def relaxed_optimum(self) -> float:
        """The optimum if nothing were wasted, and every demand were its mean. It is a linear program in the sales."""
        model = self.model
        margins = np.subtract(model.price, model.cost).clip(min=0)
        own, second = model.mean
        most_second = min(second, model.max_order[SECOND])
        corners = [0.0, most_second]
        if model.switch:  # where those who switch just use up the first item's orders
            corners.append(second - (model.max_order[FIRST] - own) / model.switch)
        second_sales = np.clip(corners, 0, most_second)
        first_sales = np.minimum(own + model.switch * (second - second_sales), model.max_order[FIRST])
        return float((margins[FIRST] * first_sales + margins[SECOND] * second_sales).max())

    def largest_reward(self) -> float:
        model = self.model
        return max(max(model.price) * sum(model.mean), float(np.dot(model.cost, model.max_order)))

    @cached_property
    def _shelves(self) -> list[Shelf]:
        model = self.model
        return [
            make_shelf(law, model.life, cap, True) for law, cap in zip(model.demand_laws, self.grid.caps, strict=True)
        ]

    @cached_property
    def _tails(self) -> Floats:
        """`[item, units]`: of each item's own demand."""
        return tails(self.model.demand_laws)

    @cached_property
    def _sold_out_tails(self) -> Floats:
        """`[second's stock, units]`: of the model's `sold_out_law`."""
        return tails(self.model.sold_out_law)

    def stock_rewards(self) -> Floats:
        first, second = (np.add.outer(shelf.units, np.arange(len(shelf.below))).ravel() for shelf in self._shelves)
        by_stock = self.model.revenues(np.arange(first.max() + 1), np.arange(second.max() + 1)[:, None])
        return np.asarray(by_stock[np.ix_(second, first)].ravel())

    def later_values(self, values: Floats, threads: int) -> Floats:
        first, second = self._shelves
        actions = self.grid.actions
        by_digit = values.reshape(len(second.below), len(second.walk), len(first.below), len(first.walk))
        later = by_digit.transpose(3, 1, 0, 2).copy().reshape(len(first.walk), len(second.walk), actions)
        later -= self.order_costs
        best = np.empty((len(first.walk) * len(first.below), len(second.walk), len(second.below)))

        def sweep(begin: int, end: int) -> None:
            scratch = np.empty(later.shape[1:]), second.scratch(actions)
            _sweep(first, second, self._tails[FIRST], self._sold_out_tails, later, *scratch, best, begin, end)

        in_parts(sweep, len(best), threads)
        return best.reshape(len(best), -1).T.ravel()

    def kept_law(self, held: Ints) -> Floats:
        life = self.model.life
        first, second = self.model.stocks(held).T
        first_oldest = held[:, 0]
        second_oldest = held[:, life]
        second_tails = self._tails[SECOND]
        second_stock = np.minimum(second, len(second_tails) - 1)

        in_stock_tails = (second_tails - second_tails[second_stock, None]).clip(min=0)
        of_second = kept_chances(in_stock_tails, second_oldest, second - second_oldest)
        of_first = kept_chances(self._tails[None, FIRST], first_oldest, first - first_oldest)
        law = of_first[:, :, None] * of_second[:, None]
        law[:, :, 0] += kept_chances(self._sold_out_tails[second_stock], first_oldest, first - first_oldest)
        return np.asarray(law)

    def outcomes(self, held: Ints, grid: Grid) -> Outcomes:
        life = self.model.life
        of_first = grid.kept_places(FIRST, held[:, 1:life], True)
        of_second = grid.kept_places(SECOND, held[:, life + 1 :], True)
        places = of_first[:, :, None] + of_second[:, None]
        return Outcomes(places=places.reshape(len(held), -1), chances=self.kept_law(held).reshape(len(held), -1))


@lean
def _sweep(
    first: Shelf,
    second: Shelf,
    at_least: Floats,
    sold_out_at_least: Floats,
    later: Floats,
    averaged: Floats,
    sums: Floats,
    best: Floats,
    begin: int,
    end: int,
) -> None:
    """Fill in `best[first's stock, second's node, its oldest]` from `later[first's node, second's node, action]`."""
    for stock in range(begin, end):
        node = stock // len(first.below)
        oldest = stock % len(first.below)
        for second_node in range(len(averaged)):
            _average(first, node, oldest, at_least, later, second_node, averaged[second_node])
        for total in range(sums.shape[1]):
            sold_out = sold_out_at_least[min(total, len(sold_out_at_least) - 1)]
            _average(first, node, oldest, sold_out, later, 0, sums[-1, total])
        best_expectations(second, averaged, sums, best[stock])


@helper
def _average(
    first: Shelf, node: int, oldest: int, at_least: Floats, later: Floats, second_node: int, mean: Floats
) -> None:
    """Set `mean[action]` to that of `later[:, second_node]` over the first item's demand, with the tails `at_least`."""
    for action in range(np.uint64(len(mean))):
        mean[action] = 0
    demand = oldest
    remaining = at_least[0]
    while remaining:
        demand += 1
        beyond = at_least[min(demand, len(at_least) - 1)] if node else 0.0
        chance = remaining - beyond
        for action in range(np.uint64(len(mean))):
            mean[action] += chance * later[node, second_node, action]
        remaining = beyond
        node = first.parents[node]
