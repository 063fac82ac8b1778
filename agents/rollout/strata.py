"""Random numbers that cover their range evenly among the samples of one state."""

from typing import Any

import numpy as np


class Stratified(np.random.Generator):
    """In `random`, each run of `samples` rows is a Latin hypercube, and every row on its own is still uniform.

    It remembers its draws, so that after `rewind` the same calls give the same numbers at no cost.
    """

    def __init__(self, seed: int, samples: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self.samples, self.first, self.drawn, self.calls = samples, self.bit_generator.state, list[Any](), 0

    def rewind(self) -> "Stratified":
        self.bit_generator.state, self.calls = self.first, 0
        return self

    def random(self, size: Any = None, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs or not np.size(size or ()) or np.ravel(size)[0] % self.samples:
            return super().random(size, *args, **kwargs)
        own = np.random.default_rng(self.integers(2**63))
        if self.calls == len(self.drawn):
            within = own.random(size).reshape(np.ravel(size)[0] // self.samples, self.samples, -1)
            strata = own.permuted(np.broadcast_to(np.arange(self.samples)[:, None], within.shape), axis=1)
            self.drawn.append(np.minimum((strata + within) / self.samples, 1 - 2**-53).reshape(size))
        self.calls += 1
        return self.drawn[self.calls - 1].copy()  # a user's sampler may write over it
