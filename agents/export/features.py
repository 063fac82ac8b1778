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
"""Of a batch of observations."""


class NotTraceableError(InputError):
    """A policy with a step that has no form in torch."""


def in_torch(model: Model, method: Literal["features", "masks"]) -> Function:
    """The model's `features` or `masks`. Raises `NotTraceableError` if that method is the user's own."""
    family = family_of(model)
    twin = family.in_torch(family.features if method == "features" else model.masks)
    if twin is None:
        raise NotTraceableError(
            f"the {method} of {type(model).__name__} are in NumPy, which torch cannot trace (in Python,"
            f" stockgym.agents.export_policy takes the same function in torch as {method}=)"
        )
    return twin


def constant(numbers: ArrayLike) -> Tensor:
    """A tensor with the array's own type."""
    return torch.tensor(np.array(numbers, order="C"))
