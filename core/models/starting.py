"""The parts of a first state that `reset(options=...)` may set, and the checks on what it is given."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stockgym.arrays import Floats
from stockgym.errors import InputError

Start = Mapping[str, Floats]
"""Checked options, each with a row for each episode."""


class StartOption(NamedTuple):
    """What one option of `reset` may be: numbers from `bottom` to `top`."""

    top: ArrayLike
    """In the shape of one episode's value."""
    whole: bool = True
    """Whether they must be whole numbers."""
    bottom: ArrayLike = 0
    """One number, or in the same shape."""

    def checked(self, name: str, value: Any, count: int) -> Floats:
        """Check a value of this option.

        Args:
            name: The option's name, for an error.
            value: One value for all episodes, or one for each.
            count: How many episodes.

        Returns:
            Floats, `[count, *top.shape]`.
        """
        top = np.asarray(self.top)
        try:
            given = np.asarray(value)
        except ValueError:  # ragged lists
            given = np.asarray(None)
        if given.dtype.kind not in "iuf" or given.shape not in (top.shape, (count, *top.shape)):
            wanted = f"a list of {top.size} numbers" if top.ndim else "a number"
            for_each = f", or that for each of {count} episodes" if count > 1 else ""
            raise InputError(f"the option {name} must be {wanted}{for_each}, not {reprlib.repr(value)}")
        valid = (given >= np.asarray(self.bottom)) & (given <= top)
        if self.whole:
            valid &= given == given.round()
        if not valid.all():
            kind = "whole numbers" if self.whole else "numbers"
            limits = " to ".join(reprlib.repr(np.asarray(end).tolist()) for end in (self.bottom, top))
            raise InputError(f"the option {name} takes {kind} from {limits}, not {reprlib.repr(value)}")
        return np.broadcast_to(given, (count, *top.shape)).astype(float)
