"""The myopic rule: plan for one period, as if what is left could be sold back for what it saves on the next order.

Where a stock saves w(stock) on the next order, whatever the level, the rule chooses the level that maximises

    entry(stock, level) + E[reward(level, hidden) + discount * w(next stock)].

It is optimal when nothing is hidden and its own levels never leave more stock than it wants next (Veinott 1965).
"""

import numpy as np

from stockgym.errors import InputError
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.observed import one_period_values
from stockgym.models.tabular import Tabular


def myopic_policy(model: Tabular) -> VectorPolicy:
    """The myopic rule of a model. In the last period of a horizon, what is left has its final reward in place of w."""
    tables = model.tables
    if len(tables.entry) < len(tables.reward):
        raise InputError("the myopic rule needs a scenario in which the stock is seen")
    levels = np.arange(len(tables.reward))
    saving = tables.entry.max(axis=1)
    periods = [(levels, one_period_values(tables, saving))] * (model.horizon or 1)
    if model.horizon:
        periods[-1] = levels, one_period_values(tables, tables.final)
    observation = "state" if model.observation == "state" else "belief"
    return VectorPolicy(model, tables, periods, observation)
