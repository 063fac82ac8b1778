"""The demand at the leaves of a supply network. The sampler and the solvers read the same tables."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from stockgym.arrays import Floats, Ints
from stockgym.compiled import kernel
from stockgym.laws.tabulated import geometric, negative_binomial, poisson, rounded_normal
from stockgym.probability import cumulative, rescaled

Distribution = Literal["poisson", "geometric", "negative-binomial", "normal"]
WITH_DEVIATION = ("negative-binomial", "normal")

NEGLIGIBLE = 1e-17
"""A table ends where less chance than this is left, which no draw of 53 bits could tell."""
TAIL_LENGTHS = 45
GUIDES = 256
"""A draw starts its search at one of this many quantiles."""


def table_size(distribution: Distribution, mean: float, deviation: float) -> int:
    """How many entries are sure to hold a law, but for a negligible tail."""
    spread = deviation if distribution in WITH_DEVIATION else math.sqrt(mean)
    tail = {"geometric": 1 + mean, "negative-binomial": deviation**2 / mean}.get(distribution, 1)
    return math.ceil(mean + 10 * spread + TAIL_LENGTHS * tail)


def demand_table(distribution: Distribution, mean: float, deviation: float) -> Floats:
    """`[units]`: the chance of each demand from 0. Only the laws `WITH_DEVIATION` read the deviation."""
    size = table_size(distribution, mean, deviation)
    if distribution == "poisson":
        law = poisson(mean, size)
    elif distribution == "geometric":
        law = geometric(mean, size)
    elif distribution == "negative-binomial":
        law = negative_binomial(mean, deviation**2, size)
    else:
        law = rounded_normal(mean, deviation, size)
    at_least = law[::-1].cumsum()[::-1]
    return rescaled(law[at_least > NEGLIGIBLE])


class Sampler:
    """Independent demands, by inverting each leaf's distribution function.

    Args:
        laws: For each point, the chance of each demand from 0.
        leaves: The points that have a demand.
    """

    def __init__(self, laws: Sequence[Floats], leaves: Ints) -> None:
        self._points = len(laws)
        self._leaves = leaves
        sums = [cumulative(laws[leaf]) for leaf in leaves]
        self._sums = np.concatenate(sums)
        self._firsts = np.cumsum([0, *map(len, sums[:-1])])
        quantiles = np.arange(GUIDES) / GUIDES
        self._guides = np.array([own.searchsorted(quantiles, "right") for own in sums])

    def __call__(self, count: int, rng: np.random.Generator) -> Floats:
        """`[count, point]`: a period's demands, which are 0 but at the leaves."""
        uniforms = rng.random((len(self._leaves), count))
        demands = np.zeros((self._points, count))
        _invert(uniforms, self._leaves, self._sums, self._firsts, self._guides, demands)
        return demands.T


@kernel
def _invert(uniforms: Floats, leaves: Ints, sums: Floats, firsts: Ints, guides: Ints, demands: Floats) -> None:
    """Fill in `demands[point, row]` from `uniforms[leaf, row]`. A leaf's running `sums` begin at its `firsts`."""
    for leaf in range(len(leaves)):
        for row in range(uniforms.shape[1]):
            uniform = uniforms[leaf, row]
            units = guides[leaf, int(uniform * GUIDES)]
            while sums[firsts[leaf] + units] <= uniform:
                units += 1
            demands[leaves[leaf], row] = units
