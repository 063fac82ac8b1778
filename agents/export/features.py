"""A model's `features` and `masks` in torch, since an export can trace neither NumPy nor Numba."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.models import Model

Function = Callable[[Tensor], Tensor]
"""A function of a batch of observations."""


class NotTraceableError(InputError):
    """A policy with a step that has no form in torch."""


def in_torch(model: Model, method: Literal["features", "masks"]) -> Function:
    """The model's `features` or `masks` in torch. Raises `NotTraceableError` if its family has no twin for it."""
    twin = family_of(model).in_torch(method)
    if twin is None:
        raise NotTraceableError(
            f"the {method} of {type(model).__name__} are in NumPy, which torch cannot trace (in Python,"
            f" stockgym.agents.export_policy takes the same function in torch as {method}=)"
        )
    return twin


def constant(numbers: ArrayLike) -> Tensor:
    """A tensor with the array's own type."""
    return torch.tensor(np.array(numbers, order="C"))


def centred(parts: list[Tensor]) -> Tensor:
    """Features in [0, 1], put side by side and moved to [-1, 1]."""
    return 2 * torch.cat([part.float() for part in parts], dim=1) - 1
