"""Stratified sampling: random numbers that cover their range evenly among the samples of one state.

`scipy.stats.qmc.LatinHypercube` is not used. A batch needs a small hypercube for each of its states, which SciPy would
shuffle one column at a time in Python.
"""

from typing import Any, Self

import numpy as np

from stockgym.arrays import Floats

SEEDS = 2**63
BELOW_ONE = 1 - 2**-53


class Stratified(np.random.Generator):
    """A generator whose `random` gives a Latin hypercube in each run of `samples` rows.

    Every row on its own is still uniform, so a model's sampler can use it like any other generator. It remembers its
    draws, so that after `rewind` the same calls give the same numbers at no cost.
    """

    def __init__(self, seed: int, samples: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self.samples = samples
        self._first_state = self.bit_generator.state
        self._draws: list[Floats] = []
        self._calls = 0

    @classmethod
    def spawned(cls, rng: np.random.Generator, samples: int) -> Self:
        """A new generator, with a seed drawn from `rng`."""
        return cls(int(rng.integers(SEEDS)), samples)

    def rewind(self) -> Self:
        """Go back to the first draw, and return this generator."""
        self.bit_generator.state = self._first_state
        self._calls = 0
        return self

    def random(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Uniform numbers in [0, 1). They are stratified if only a size is given, and `samples` divides its rows."""
        has_rows = np.size(size or ()) > 0
        if args or kwargs or not has_rows or np.ravel(size)[0] % self.samples:
            return super().random(size, *args, **kwargs)
        seed = self.integers(SEEDS)  # Also in a repeat, so that the draws of other methods stay in step.
        if self._calls == len(self._draws):
            self._draws.append(_latin_hypercubes(size, self.samples, np.random.default_rng(seed)))
        numbers = self._draws[self._calls]
        self._calls += 1
        return numbers.copy()  # A user's sampler may write over it.


def _latin_hypercubes(size: Any, samples: int, rng: np.random.Generator) -> Floats:
    """An array in which each run of `samples` rows has, in each column, one number in each of `samples` strata."""
    hypercubes = np.ravel(size)[0] // samples
    offsets = rng.random(size).reshape(hypercubes, samples, -1)
    in_order = np.broadcast_to(np.arange(samples)[:, None], offsets.shape)
    strata = rng.permuted(in_order, axis=1)
    numbers: Floats = np.minimum((strata + offsets) / samples, BELOW_ONE)
    return numbers.reshape(size)
