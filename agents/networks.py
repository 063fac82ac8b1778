"""What the learners that use torch share: seeding, and networks as plain arrays."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import torch

from stockgym.arrays import Array

MOMENTS = ("step", "exp_avg", "exp_avg_sq")


class Weights:
    """Named parameters, each with the moments that its Adam keeps, if it has one."""

    def __init__(self, parameters: Mapping[str, torch.Tensor], optimizers: Sequence[torch.optim.Optimizer]) -> None:
        owners = {id(own): adam for adam in optimizers for group in adam.param_groups for own in group["params"]}
        self.entries = [(name, weights, owners.get(id(weights))) for name, weights in parameters.items()]

    def arrays(self) -> dict[str, Array]:
        arrays = {}
        for name, weights, adam in self.entries:
            arrays[f"weights/{name}"] = weights.detach().numpy().copy()
            for moment in MOMENTS if adam else ():
                assert adam is not None
                blank = torch.zeros(() if moment == "step" else weights.shape)
                arrays[f"{moment}/{name}"] = adam.state.get(weights, {}).get(moment, blank).numpy().copy()
        return arrays

    def load(self, arrays: Mapping[str, Array]) -> None:
        for name, weights, adam in self.entries:
            weights.data.copy_(torch.tensor(arrays[f"weights/{name}"]))
            if adam:
                adam.state[weights] = {moment: torch.tensor(arrays[f"{moment}/{name}"]) for moment in MOMENTS}


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and their number would change the sums' last bits."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def seeded(seeds: np.random.SeedSequence) -> Iterator[int]:
    """Seed torch's and NumPy's global generators, and put them back after. Yields one more seed."""
    for_torch, for_numpy, spare = map(int, seeds.generate_state(3))
    saved = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]), one_thread():
            torch.manual_seed(for_torch)
            np.random.seed(for_numpy)  # noqa: NPY002
            yield spare
    finally:
        np.random.set_state(saved)  # noqa: NPY002
