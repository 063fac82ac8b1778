"""The design as a problem of the same form as the original, with the count of sell-outs as part of the stock.

Counts run from 0 to K + 1, where only a level that fills the shelf is allowed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stockgym.arrays import Array, Ints, Observations
from stockgym.errors import InputError, TooLargeError
from stockgym.models.tabular import Situation, Tabular
from stockgym.policy import Policy
from stockgym.tables import Outcomes, Tables

MAX_LEVELS = 600
"""The most levels in the design's tables."""


def stock_index(tables: Tables, k: int) -> Ints:
    """[count, stock]: the design's stock. Only a sold-out stock can have a count; any other keeps its own index."""
    assert tables.sold_out is not None
    stocks = len(tables.entry)
    index = np.tile(np.arange(stocks), (k + 2, 1))
    extra = np.arange((k + 1) * np.count_nonzero(tables.sold_out))
    index[1:, tables.sold_out] = stocks + extra.reshape(k + 1, -1)
    return index


def counts_and_stocks(tables: Tables, k: int) -> tuple[Ints, Ints]:
    """The count and the original stock of each of the design's stocks: the inverse of `stock_index`."""
    _, first = np.unique(stock_index(tables, k), return_index=True)
    return np.divmod(first, len(tables.entry))


def design_tables(tables: Tables, k: int) -> Tables:
    """The tables of the design. Each count has a copy of each level, numbered `count * levels + level`."""
    if tables.sold_out is None or tables.full is None:
        raise InputError("the K design needs a scenario in which selling out hides demand")
    levels = len(tables.reward)
    copies = k + 2
    if levels * copies > MAX_LEVELS:
        most = MAX_LEVELS // levels - 2
        advice = f"give k at most {most}" if most >= 0 else "no k fits, so lower max_demand"
        raise TooLargeError(f"k {k} is past the limit for this scenario; {advice}")

    count, stock = counts_and_stocks(tables, k)
    allowed = (count[:, None] <= k) | tables.full
    entry = np.full((len(stock), copies, levels), -np.inf)
    entry[np.arange(len(stock)), count] = np.where(allowed, tables.entry[stock], -np.inf)

    outcomes = tables.outcomes
    counts = np.arange(copies)
    next_stock = stock_index(tables, k)[np.minimum(counts + 1, k + 1)]  # [count, closing stock]
    return replace(
        tables,
        entry=entry.reshape(len(stock), -1),
        reward=np.tile(tables.reward, (copies, 1)),
        outcomes=Outcomes(
            level=(counts[:, None] * levels + outcomes.level).ravel(),
            move=np.tile(outcomes.move, copies),
            likelihood=np.tile(outcomes.likelihood, (copies, 1)),
            stock=next_stock[:, outcomes.stock].ravel(),
        ),
        final=tables.final[stock],
        actions=np.concatenate([tables.actions] * copies),
        sold_out=tables.sold_out[stock],
        full=np.tile(tables.full, copies),
    )


class KDesignPolicy(Policy):
    """A policy that chooses by the stock, the belief and the count of sell-outs, which is its memory.

    Args:
        model: The original model.
        k: How many sell-outs in a row are allowed.
        choose: Gives the actions for situations that have the design's stocks.
    """

    observation = "belief"

    def __init__(self, model: Tabular, k: int, choose: Callable[[Situation], Array]) -> None:
        self.model = model.showing("belief")
        self.k = k
        self.choose = choose
        self.observation_space = self.model.observation_space
        self.index = stock_index(model.tables, k)
        self.sold_out = self.index[1] != self.index[0]

    def count_after(self, count: Ints, closing_stock: Ints) -> Ints:
        """Each episode's next count: one more after a sell-out, and otherwise 0."""
        return np.where(self.sold_out[closing_stock], np.minimum(count + 1, self.k + 1), 0)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Ints]:
        situation = self.model.read(observations)
        count = np.zeros_like(situation.stock) if memory is None else self.count_after(memory, situation.stock)
        counted = situation._replace(stock=self.index[count, situation.stock])
        return self.choose(counted), count
