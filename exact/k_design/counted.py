"""The design as a problem of the same form as the original, with the count of sell-outs as part of the stock."""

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


def stock_index(tables: Tables, k: int) -> Ints:
    """[count, stock]: the design's stock. Only a sold-out stock can have a count, and counts stop at `k + 1`."""
    assert tables.sold_out is not None
    index = np.tile(np.arange(len(tables.entry)), (k + 2, 1))
    extra = np.arange((k + 1) * np.count_nonzero(tables.sold_out)).reshape(k + 1, -1)
    index[1:, tables.sold_out] = len(tables.entry) + extra
    return index


def design_tables(tables: Tables, k: int) -> Tables:
    """The tables of the design, with a copy of each level for each count."""
    if tables.sold_out is None or tables.full is None:
        raise InputError("the K design needs a scenario in which selling out hides demand")
    levels, outcomes = len(tables.reward), tables.outcomes
    if levels * (k + 2) > MAX_LEVELS:
        most = MAX_LEVELS // levels - 2
        mend = f"give k at most {most}" if most >= 0 else "no k fits, so lower max_demand"
        raise TooLargeError(f"k {k} is past the limit for this scenario; {mend}")
    index, counts = stock_index(tables, k), np.arange(k + 2)
    count, stock = np.divmod(np.unique(index, return_index=True)[1], len(tables.entry))
    entry = np.full((len(stock), k + 2, levels), -np.inf)
    entry[np.arange(len(stock)), count] = np.where((count[:, None] <= k) | tables.full, tables.entry[stock], -np.inf)
    return replace(
        tables,
        entry=entry.reshape(len(stock), -1),
        reward=np.tile(tables.reward, (k + 2, 1)),
        outcomes=Outcomes(
            level=(counts[:, None] * levels + outcomes.level).ravel(),
            move=np.tile(outcomes.move, k + 2),
            likelihood=np.tile(outcomes.likelihood, (k + 2, 1)),
            stock=index[np.minimum(counts + 1, k + 1)][:, outcomes.stock].ravel(),
        ),
        final=tables.final[stock],
        actions=np.concatenate([tables.actions] * (k + 2)),
        sold_out=tables.sold_out[stock],
        full=np.tile(tables.full, k + 2),
    )


class KDesignPolicy(Policy):
    """Chooses by the stock, the belief and the count of sell-outs, which is its memory."""

    observation = "belief"

    def __init__(self, model: Tabular, k: int, choose: Callable[[Situation], Array]) -> None:
        """`choose` gives the actions for situations that have the design's stocks."""
        self.model, self.k, self.choose, self.index = model.showing("belief"), k, choose, stock_index(model.tables, k)
        self.observation_space = self.model.observation_space
        self.sold_out = self.index[1] != self.index[0]

    def count_after(self, count: Ints, closing_stock: Ints) -> Ints:
        return np.where(self.sold_out[closing_stock], np.minimum(count + 1, self.k + 1), 0)

    def act(self, observations: Observations, memory: Any = None) -> tuple[Array, Ints]:
        situation = self.model.read(observations)
        count = np.zeros_like(situation.stock) if memory is None else self.count_after(memory, situation.stock)
        return self.choose(situation._replace(stock=self.index[count, situation.stock])), count
