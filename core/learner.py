"""What a training run needs of an agent."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from stockgym.arrays import Array
from stockgym.checked import Checked
from stockgym.errors import InputError
from stockgym.models import Model
from stockgym.policy import Policy


class Options(Checked):
    """An agent's options. Its docstring is the agent's summary."""

    steps: int

    @property
    @abstractmethod
    def rollout(self) -> int:
        """How many steps are taken at a time."""

    def check_fit(self, model: Model) -> None:
        """Raises `InputError` if these options would not do for the model."""

    def replace(self, /, **changes: Any) -> Self:
        """These options with some changed."""
        return type(self)(**self.model_dump() | changes)


class Learner(Policy):
    """A policy that can be trained further. Restored from a checkpoint, it goes on exactly as if never stopped."""

    @property
    @abstractmethod
    def steps(self) -> int:
        """How many steps of the environment it has trained on."""

    @abstractmethod
    def train_stage(self) -> dict[str, float]:
        """Train for a short while. Returns statistics, by their tags in TensorBoard."""

    def serves(self, model: Model) -> bool:
        """Whether it has a policy for that model whatever its size. Most learners need the observations they know."""
        return False

    def serving(self, model: Model) -> Policy:
        """Its policy for a model that it `serves`, or else the learner itself."""
        return self

    @abstractmethod
    def checkpoint(self) -> dict[str, Array]:
        """All that `restore` needs, as plain arrays."""

    @abstractmethod
    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Go back to a checkpoint. Raises `InputError` unless the arrays could be this learner's."""


def check_arrays(arrays: Mapping[str, Array], like: Mapping[str, Array]) -> None:
    """Check a stored checkpoint against a learner's own, `like`: the same names, shapes and types, and sane numbers."""
    for name, own in like.items():
        stored = arrays.get(name)
        if stored is None or stored.shape != own.shape or stored.dtype != own.dtype:
            raise InputError(f"{name} is missing, or does not fit this scenario and these options")
        if not np.isfinite(stored).all() or (name == "steps" and stored < 0):
            raise InputError(f"{name} holds impossible numbers")
