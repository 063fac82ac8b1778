"""The long run of a Markov chain."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Array, Floats


def long_run_law(chain: Any, start: Floats) -> Floats:
    """The share of time in each state: the stationary law of each closed class, times the chance of ending in it."""
    chain, size = sparse.csr_array(chain), len(start)
    chain.eliminate_zeros()
    _, label = connected_components(chain, connection="strong")
    source, target = chain.nonzero()
    passing = np.isin(label, label[source[label[source] != label[target]]])

    def visits(first: Floats, going_on: Array) -> Floats:
        """The expected visits to each state, up to and with the first that is not in `going_on`."""
        moves = sparse.diags_array(going_on.astype(float)) @ chain
        return np.atleast_1d(spsolve((sparse.eye_array(size) - moves.T).tocsc(), first))

    chance = np.bincount(label, visits(start, passing) * ~passing)
    # Between two returns to one state of a class, the visits are in proportion to its stationary law.
    anchor = np.isin(np.arange(size), np.unique(label, return_index=True)[1]) & ~passing
    cycle = visits(anchor @ chain, ~anchor & ~passing) * ~passing
    return np.asarray(chance[label] * cycle / np.where(passing, 1, np.bincount(label, cycle)[label]))
