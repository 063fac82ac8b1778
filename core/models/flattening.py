"""Any tabular model as a plain POMDP, which is what a `.pomdp` file can hold."""

from collections import Counter
from typing import Any

import numpy as np

from stockgym.errors import InputError, TooLargeError
from stockgym.models.base import Model
from stockgym.models.pomdp import Pomdp
from stockgym.models.tabular import tabular
from stockgym.probability import MAX_ENTRIES
from stockgym.tables import Tables


def flattened(model: Model) -> Pomdp:
    """A tabular model without a horizon as a plain POMDP with the same optimum, in profit. An action is a level."""
    model = tabular(model, "a .pomdp file")
    if model.horizon:
        raise InputError(
            "a .pomdp file cannot hold a horizon; leave it out, and give it to the solver that reads the file"
        )
    if isinstance(model, Pomdp):
        return model
    tables = model.tables
    keys: dict[str, Any]
    if tables.readings is None:
        keys = _with_stock_in_state(tables)
    else:  # readings of a hidden state are such a POMDP already
        keys = {
            "transition": tables.moves,
            "emission": np.tile(tables.readings.law, (len(tables.reward), 1, 1)),
            "reward": tables.reward.tolist(),
            "prior": tables.prior.tolist(),
        }
    return Pomdp(discount=model.discount, **keys)


def _number_signals(tables: Tables) -> tuple[list[int], list[int]]:
    """Each signal's stock, and each outcome's signal.

    A signal is a stock, and the rank of an outcome among those of its level that lead to that stock. The first signal
    is that of the start.
    """
    signals = {(tables.start, 0): 0}
    met: Counter[tuple[int, int]] = Counter()
    signal_of = []
    for level, stock in zip(tables.outcomes.level.tolist(), tables.outcomes.stock.tolist(), strict=True):
        rank = met[level, stock]
        met[level, stock] += 1
        signal_of.append(signals.setdefault((stock, rank), len(signals)))
    return [stock for stock, _ in signals], signal_of


def _with_stock_in_state(tables: Tables) -> dict[str, Any]:
    """The arrays of a POMDP whose state is a signal, which is seen, and a hidden state of the tables."""
    outcomes = tables.outcomes
    levels, size = tables.reward.shape
    stock_of, signal_of = _number_signals(tables)
    signals = len(stock_of)
    states = signals * size
    if levels * states**2 > MAX_ENTRIES:
        raise TooLargeError(
            f"as a plain POMDP it has {levels * states**2:,} transitions, and the limit is {MAX_ENTRIES:,}"
        )

    law = np.zeros((levels, size, signals, size))
    law[outcomes.level, :, signal_of] = tables.moves[outcomes.move] * outcomes.likelihood[:, None]
    # A level that a stock does not allow stands for the first that it does.
    entry = tables.entry[stock_of].T
    allowed = np.isfinite(entry)
    chosen = np.where(allowed, np.arange(levels)[:, None], allowed.argmax(axis=0))  # [action, signal]
    reward = entry[chosen, np.arange(signals)][:, :, None] + tables.reward[chosen]
    own_signal = np.eye(signals).repeat(size, axis=0)
    return {
        "transition": law[chosen].reshape(levels, states, states),
        "emission": np.tile(own_signal, (levels, 1, 1)),
        "reward": reward.reshape(levels, states),
        "prior": np.concatenate([tables.prior, np.zeros(states - size)]),
    }
