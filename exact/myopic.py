"""The myopic rule: plan for one period, as if what is left could be sold back for what it saves on the next order.

Where moving to a level earns w(stock), whatever the level, the rule maximises

    reward(level) + discount * E[w(next stock)].

It is optimal when nothing is hidden and its own levels never leave more stock than it wants next (Veinott 1965).
"""

import numpy as np

from stockgym.arrays import Floats
from stockgym.errors import InputError
from stockgym.exact.greedy import VectorPolicy
from stockgym.exact.observed import transition_matrix
from stockgym.models.tabular import Tabular
from stockgym.tables import Tables


def myopic_values(tables: Tables, last_period: bool = False) -> Floats:
    """[level, hidden]. In the last period of a horizon, what is left has its final worth instead."""
    if len(tables.entry) < len(tables.reward):
        raise InputError("the myopic rule needs a scenario in which the stock is seen")
    worth = tables.final if last_period else tables.entry.max(axis=1)
    later = transition_matrix(tables) @ np.repeat(worth, len(tables.prior))
    return np.asarray(tables.reward + tables.discount * later.reshape(tables.reward.shape))


def myopic_policy(model: Tabular) -> VectorPolicy:
    tables, levels = model.tables, np.arange(len(model.tables.reward))
    periods = [(levels, myopic_values(tables))] * (model.horizon or 1)
    if model.horizon:
        periods[-1] = levels, myopic_values(tables, last_period=True)
    return VectorPolicy(model, tables, periods, "state" if model.observation == "state" else "belief")
