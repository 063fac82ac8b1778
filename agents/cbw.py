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
    observation = "shortages"

    def __init__(self, model: DirectDelivery) -> None:
        self.fleet, self.observation_space = model.fleet, model.showing("shortages").observation_space
        revenue, holding, penalty = (model.column(name)[:, None] for name in ("revenue", "holding", "penalty"))
        largest = ((model.demand_law > 0) * np.arange(model.demand_law.shape[1])).max(axis=1, keepdims=True)
        level = np.arange(self.fleet.worth.shape[1])
        left, short = np.maximum(level - largest, 0), np.maximum(largest - level, 0)
        worth = revenue * level - holding * (level + left) / 2 - model.discount * penalty * short
        self.worth = np.vstack([worth, worth + penalty * level])

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, None]:
        stock, ran_short = np.hsplit(observations.astype(np.int64), 2)
        table = self.fleet.kind + len(self.fleet.worth) * ran_short
        return share_fleet(self.fleet, stock, self.worth, table)[0] - stock, None
