"""Any tabular model as a plain POMDP, which is what a `.pomdp` file can hold."""

from typing import Any

import numpy as np

from stockgym.errors import InputError, TooLargeError
from stockgym.models.base import Model
from stockgym.models.pomdp import Pomdp
from stockgym.models.tabular import tabular
from stockgym.probability import MAX_ENTRIES


def flattened(model: Model) -> Pomdp:
    """Any model without a horizon as a plain POMDP with the same optimum, in profit, and a level for each action.

    Readings of a hidden state are such a POMDP already. Otherwise a signal is a stock and one of the outcomes that lead
    to it, and a state is a signal and a hidden state. A level that a stock does not allow stands for the first that it
    does.
    """
    model = tabular(model, "a .pomdp file")
    if model.horizon:
        raise InputError(
            "a .pomdp file cannot hold a horizon; leave it out, and give it to the solver that reads the file"
        )
    if isinstance(model, Pomdp):
        return model
    tables, outcomes = model.tables, model.tables.outcomes
    (levels, size), repeats = tables.reward.shape, dict[tuple[int, int], int]()
    keys: dict[str, Any]
    if tables.readings is not None:
        keys = {"transition": tables.moves, "emission": np.tile(tables.readings.law, (levels, 1, 1))}
        return Pomdp(**keys, reward=tables.reward.tolist(), prior=tables.prior.tolist(), discount=model.discount)
    signals, signal_of = {(tables.start, 0): 0}, []
    for level, stock in zip(outcomes.level.tolist(), outcomes.stock.tolist(), strict=True):
        repeats[level, stock] = repeats.get((level, stock), -1) + 1
        signal_of.append(signals.setdefault((stock, repeats[level, stock]), len(signals)))
    states = len(signals) * size
    if levels * states**2 > MAX_ENTRIES:
        raise TooLargeError(
            f"as a plain POMDP it has {levels * states**2:,} transitions, and the limit is {MAX_ENTRIES:,}"
        )

    law = np.zeros((levels, size, len(signals), size))
    law[outcomes.level, :, signal_of] = tables.moves[outcomes.move] * outcomes.likelihood[:, None]
    entry = tables.entry[[stock for stock, _ in signals]].T
    allowed = np.isfinite(entry)
    chosen = np.where(allowed, np.arange(levels)[:, None], allowed.argmax(axis=0))
    keys = {
        "transition": law[chosen].reshape(levels, states, states),
        "emission": np.tile(np.eye(len(signals)).repeat(size, axis=0), (levels, 1, 1)),
        "reward": (entry[chosen, np.arange(len(signals))][:, :, None] + tables.reward[chosen]).reshape(levels, states),
        "prior": np.concatenate([tables.prior, np.zeros(states - size)]),
    }
    return Pomdp(discount=model.discount, **keys)
