"""What the learners that use torch share: a perceptron, seeding, and networks as plain arrays."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.arrays import Array

MOMENTS = ("step", "exp_avg", "exp_avg_sq")
"""What Adam keeps for each parameter."""


class Network(nn.Module):
    """A multilayer perceptron plus a linear map, which carries trends beyond the inputs seen. It starts at 0."""

    def __init__(self, inputs: int, outputs: int, width: int, depth: int) -> None:
        super().__init__()
        self.hidden = nn.Sequential()
        for size in [inputs] + [width] * (depth - 1):
            self.hidden.append(nn.Linear(size, width))
            self.hidden.append(nn.SiLU())
        self.last = nn.Linear(width, outputs)
        self.linear = nn.Linear(inputs, outputs, bias=False)
        for weights in (*self.last.parameters(), self.linear.weight):
            nn.init.zeros_(weights)

    def forward(self, features: Tensor) -> Tensor:
        """`[..., output]`, from `[..., input]`."""
        outputs: Tensor = self.last(self.hidden(features)) + self.linear(features)
        return outputs


class Weights:
    """Named parameters and their state in Adam, to be saved and loaded as plain arrays."""

    def __init__(self, parameters: Mapping[str, torch.Tensor], optimizers: Sequence[torch.optim.Optimizer]) -> None:
        self.parameters = parameters
        self._optimizer_of: dict[int, torch.optim.Optimizer] = {}
        """By the parameter's id. Those of a target network have none."""
        for optimizer in optimizers:
            for group in optimizer.param_groups:
                self._optimizer_of |= {id(weights): optimizer for weights in group["params"]}

    def arrays(self) -> dict[str, Array]:
        """Copies, under the keys `weights/NAME` and `MOMENT/NAME`. Before the first update, the moments are 0."""
        arrays = {}
        for name, weights in self.parameters.items():
            arrays[f"weights/{name}"] = weights.detach().numpy().copy()
            optimizer = self._optimizer_of.get(id(weights))
            if optimizer is None:
                continue
            state = optimizer.state.get(weights, {})
            for moment in MOMENTS:
                blank = torch.zeros(() if moment == "step" else weights.shape)
                arrays[f"{moment}/{name}"] = state.get(moment, blank).numpy().copy()
        return arrays

    def load(self, arrays: Mapping[str, Array]) -> None:
        """Set the parameters and the optimisers' state from what `arrays` gave."""
        for name, weights in self.parameters.items():
            weights.data.copy_(torch.tensor(arrays[f"weights/{name}"]))
            optimizer = self._optimizer_of.get(id(weights))
            if optimizer is not None:
                optimizer.state[weights] = {moment: torch.tensor(arrays[f"{moment}/{name}"]) for moment in MOMENTS}


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread. More would not speed up such small networks, and would change the sums' last bits."""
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
