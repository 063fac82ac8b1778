"""One small network that all points of a supply network share, so its work grows in proportion to their number.

For each point it reads that point's situation and its parent's, and gives a *target* for the echelon position, and how
readily the point *yields*. Where children ask for more than their parent has, each gives up its yield times a price
that is just high enough. Units are counted in the mean and the deviation of the demand below a point. It reads no cost,
and no solver's level.

Arrays here are `[point, row]`.
"""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from stockgym.agents.gradient.actor import Actor, squashed
from stockgym.models.network import LEAST_DEVIATION, Network

ARRIVALS = 3
"""How many of a point's next arrivals it is shown."""
SITUATION = 3 + ARRIVALS
"""The number of features of one point."""
FIRST_SAFETY = 1.0
"""Untrained targets are this many deviations above the mean demand that they must cover."""
PRICING_ROUNDS = 3
MOST_LOG_YIELD = 6


class TreeActor(Actor):
    """The network of `gradient` for a tree of stock points."""

    def __init__(self, model: Network, width: int, depth: int) -> None:
        super().__init__()
        tree = model.tree
        self.size = tree.size
        self.is_chain = tree.is_chain
        lead_time = np.array(model.lead_time)
        covered, spread = model.lead_time_demand
        self.covered = _column(covered)
        self.spread = _column(spread.clip(min=LEAST_DEVIATION))
        self.mean = _column(model.mean_below)
        self.deviation = _column(model.deviation_below.clip(min=LEAST_DEVIATION))
        self.limit = _column(model.shipment_limit)

        self.top_down = torch.tensor(tree.top_down)
        self.begins = torch.tensor(tree.begins)
        self.ends = torch.tensor(tree.ends)
        self.destination = torch.tensor(np.append(np.arange(tree.size), model.flows.destination))
        # The root is given a leaf as its parent, and a leaf's stock is never short, since it is counted as endless.
        self.parent = torch.tensor(np.where(tree.parent < 0, tree.leaves[0], tree.parent))
        self.has_parent = _column(tree.parent >= 0)
        self.is_leaf = _column(tree.is_leaf).bool()
        is_on_road = np.arange(ARRIVALS)[:, None] < lead_time - 1
        columns = tree.size + model.flows.first_place + np.arange(ARRIVALS)[:, None]
        self.arrival_columns = torch.tensor(np.where(is_on_road, columns, 0))
        self.is_on_road = torch.tensor(is_on_road[:, :, None], dtype=torch.float64)

        self.safety = nn.Parameter(torch.full((tree.size, 1), FIRST_SAFETY))
        self.log_yield = nn.Parameter(torch.zeros(tree.size, 1))
        self.embedding = nn.Parameter(torch.randn(tree.size, 1, width) / 2)
        self.first = nn.Linear(2 * SITUATION, width, bias=False)
        self.rest = nn.Sequential(nn.SiLU())
        for _ in range(depth - 1):
            self.rest.extend([nn.Linear(width, width), nn.SiLU()])
        last = nn.Linear(width, 2, bias=False)
        nn.init.zeros_(last.weight)
        self.rest.append(last)

    def relaxed(self, observations: Tensor) -> Tensor:
        return self._as_actions(self._shipments(observations.T)).double()

    def forward(self, observations: Tensor) -> Tensor:
        columns = observations.T.double()
        shipments = self._shipments(columns)
        whole = shipments.round() if self.is_chain else self._rounded(shipments, columns[: self.size])
        return self._as_actions(whole).float()

    def _as_actions(self, shipments: Tensor) -> Tensor:
        return (2 * shipments / self.limit - 1).T

    def _of_children(self, values: Tensor) -> Tensor:
        """The sum of each point's children's values."""
        return torch.zeros_like(values).index_add(0, self.parent, values * self.has_parent)

    def _shipments(self, columns: Tensor) -> Tensor:
        """Real numbers of units, from the state `columns[column, row]`."""
        stock = columns[: self.size]
        local = torch.zeros_like(stock).index_add(0, self.destination, columns)
        running = nn.functional.pad(local[self.top_down].cumsum(0), (0, 0, 1, 0))
        position = running[self.ends] - running[self.begins]
        shortfall = self.covered + self.spread * self.safety - position

        surplus = torch.where(self.is_leaf, stock - self.mean, stock - self._of_children(shortfall.relu()))
        arrivals = (columns[self.arrival_columns] - self.mean) * self.is_on_road
        own = torch.cat([torch.stack([shortfall - self.mean, stock - self.mean, surplus]), arrivals]) / self.deviation
        own = squashed(own.float()).permute(1, 2, 0)
        features = torch.cat([own, own[self.parent] * self.has_parent.float()[:, None]], dim=2)
        change, log_yield = self.rest(self.first(features) + self.embedding).unbind(2)

        wanted = torch.minimum((shortfall + self.deviation * change).relu(), self.limit)
        if self.is_chain:
            return wanted
        yields = (self.log_yield + log_yield).clamp(-MOST_LOG_YIELD, MOST_LOG_YIELD).exp() * self.deviation
        return self._rationed(wanted, yields * self.has_parent, stock)

    def _rationed(self, wanted: Tensor, yields: Tensor, stock: Tensor) -> Tensor:
        """Cut the wishes to each parent's stock. Newton's method finds the price, and the environment cuts any rest."""

        def cut(is_served: Tensor) -> Tensor:
            excess = (self._of_children(wanted * is_served) - stock).relu()
            price = excess / self._of_children(yields * is_served).clamp(min=1e-9)
            return (wanted - yields * price.masked_fill(self.is_leaf, 0)[self.parent]).relu()

        with torch.no_grad():
            is_served = wanted > 0
            for _ in range(PRICING_ROUNDS - 1):
                is_served = is_served & (cut(is_served) > 0)
        return cut(is_served) * is_served

    def _rounded(self, shipments: Tensor, stock: Tensor) -> Tensor:
        """The nearest whole numbers; or where a parent is emptied, its stock goes by the largest remainders."""
        nearest = shipments.round()
        is_emptied = (self._of_children(shipments) > stock - 0.5) | (self._of_children(nearest) > stock)
        floors = shipments.floor()
        left = (stock - self._of_children(floors))[self.parent]
        # Sorted by parent and then by remainder, a point's rank among its siblings is its place less the eldest's.
        keys = self.parent[:, None] - (shipments - floors) / 2
        places = keys.argsort(dim=0, stable=True).argsort(dim=0)
        eldest = torch.searchsorted(self.parent.sort().values, self.parent)[:, None]
        by_remainder = floors + (places - eldest < left)
        return torch.where(is_emptied[self.parent] & self.has_parent.bool(), by_remainder, nearest)


def _column(values: ArrayLike) -> Tensor:
    return torch.tensor(np.array(values, float))[:, None]
