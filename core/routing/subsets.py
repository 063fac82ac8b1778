"""The shortest tour through every subset of a few customers."""

import numpy as np

from stockgym.arrays import Floats
from stockgym.compiled import compiled

MOST_CUSTOMERS = 14
"""Up to this many, it is worth trying every subset."""


@compiled
def subset_lengths(distance: Floats) -> Floats:
    """The length of the shortest tour from the depot through just those customers, by Held and Karp's recursion (1962).

    Args:
        distance: [node, node]. The depot is node 0. The triangle inequality need not hold.

    Returns:
        [subset], where bit n says whether customer n, which is node n + 1, is visited.
    """
    size = len(distance) - 1
    path = np.full((2**size, size), np.inf)  # from the depot through the subset, by its last customer
    lengths = np.full(2**size, np.inf)
    lengths[0] = 0
    for subset in range(1, 2**size):
        for last in range(size):
            if not subset >> last & 1:
                continue
            rest = subset - (1 << last)
            shortest = np.inf if rest else distance[0, last + 1]
            for before in range(size):
                shortest = min(shortest, path[rest, before] + distance[before + 1, last + 1])
            path[subset, last] = shortest
            lengths[subset] = min(lengths[subset], shortest + distance[last + 1, 0])
    return lengths
