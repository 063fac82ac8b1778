"""The long run of a Markov chain."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from stockgym.arrays import Array, Floats


def long_run_law(chain: Any, start: Floats) -> Floats:
    """The share of time in each state: the stationary law of each closed class, times the chance of ending in it.

    Args:
        chain: [state, next state]: the transition matrix, sparse or not. It may be periodic, or have several classes.
        start: [state]: the law of the first state.
    """
    chain = sparse.csr_array(chain)
    chain.eliminate_zeros()
    _, state_class = connected_components(chain, connection="strong")
    source, target = chain.nonzero()
    leaves_class = state_class[source] != state_class[target]
    transient = np.isin(state_class, state_class[source[leaves_class]])
    recurrent = ~transient
    class_chance = np.bincount(state_class, _visits(chain, start, going_on=transient) * recurrent)

    # Between two returns to one state of a class, its anchor, the visits are in proportion to the stationary law.
    _, first_of_class = np.unique(state_class, return_index=True)
    anchor = np.isin(np.arange(len(start)), first_of_class) & recurrent
    cycle_visits = _visits(chain, anchor @ chain, going_on=recurrent & ~anchor) * recurrent
    cycle_length = np.where(transient, 1, np.bincount(state_class, cycle_visits)[state_class])
    return np.asarray(class_chance[state_class] * cycle_visits / cycle_length)


def _visits(chain: Any, start: Floats, going_on: Array) -> Floats:
    """[state]: the expected visits, up to and with the first to a state that is not `going_on`."""
    moves = sparse.diags_array(going_on.astype(float)) @ chain
    system = sparse.eye_array(len(start)) - moves.T
    return np.atleast_1d(spsolve(system.tocsc(), start))
