"""The rule of Chien, Balakrishnan and Wong 1989, as Kleywegt, Nori and Savelsbergh adapt it (their Appendix A).

It plans one day, as if each customer's demand were its largest. A unit earns the penalty too at a customer who ran
short yesterday. The paper's integer program is a knapsack over vehicles; among ties, the smaller delivery wins here.
"""

from typing import Any

import numpy as np

from stockgym.arrays import Array, Observations
from stockgym.exact.fleet.knapsack import share_fleet
from stockgym.models.direct import DirectDelivery
from stockgym.policy import Policy


class CbwPolicy(Policy):
    """Shares out the fleet for one day of the largest demands, and favours the customers who ran short yesterday."""

    observation = "shortages"

    def __init__(self, model: DirectDelivery) -> None:
        self.fleet = model.fleet
        self.observation_space = model.showing("shortages").observation_space
        revenue = model.column("revenue")[:, None]
        holding = model.column("holding")[:, None]
        penalty = model.column("penalty")[:, None]

        demands = np.arange(model.demand_law.shape[1])
        largest_demand = np.where(model.demand_law > 0, demands, 0).max(axis=1, keepdims=True)
        level = np.arange(self.fleet.worth.shape[1])
        left = np.maximum(level - largest_demand, 0)
        short = np.maximum(largest_demand - level, 0)
        worth = revenue * level - holding * (level + left) / 2 - model.discount * penalty * short
        self.worth = np.vstack([worth, worth + penalty * level])
        """[table, level]: a table for each kind, then one for each kind after a shortage."""

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        stock, ran_short = np.hsplit(observations.astype(np.int64), 2)
        kinds = len(self.fleet.worth)
        level, _ = share_fleet(self.fleet, stock, self.worth, table=self.fleet.kind + kinds * ran_short)
        return level - stock, None
