"""Features for a model that has none of its own. They follow from the observation space alone.

Stored weights depend on them, so a change needs a new format of the run folder.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from gymnasium import spaces

from stockgym.arrays import Floats, Observations

if TYPE_CHECKING:
    from torch import Tensor

MOST_RAMPS = 40
"""For one column."""
FEWEST_RAMPS = 4
ALL_RAMPS = 256
"""For all columns together."""
WIDEST = 200
"""A column with a wider range is squashed, since its usual values are likely to be a small part of that range."""
NEAR_ZERO = 8
"""Squashing leaves about this far from 0 as it is, and is logarithmic beyond."""
FARTHEST = 1000
"""The ramps of a column without a limit end this far from 0, or from its other limit."""


class Encoding:
    """Each column on a scale of about -1 to 1, followed by a thermometer code of it.

    The code is a row of ramps, each of which rises from -1 to 1 over its own stretch of the column's range. With it, a
    small network can put a kink or a jump at any stock level.
    """

    def __init__(self, space: spaces.Box[np.float32]) -> None:
        low = space.low.astype(float)
        high = space.high.astype(float)
        self.is_squashed = high - low > WIDEST
        low = np.where(np.isfinite(low), low, np.minimum(high, 0) - FARTHEST)
        high = np.where(np.isfinite(high), high, np.maximum(low, 0) + FARTHEST)
        self.middle = (low + high) / 2
        self.half_range = np.where(high > low, (high - low) / 2, 1)

        most = min(MOST_RAMPS, ALL_RAMPS // len(low))
        knots = [_knots(*limits, most) for limits in zip(low, high, strict=True)]
        self.ramp_columns = np.repeat(np.arange(len(low)), [len(own) - 1 for own in knots])
        self.ramp_starts = np.concatenate([own[:-1] for own in knots])
        self.ramp_lengths = np.concatenate([np.diff(own) for own in knots])

    def __call__(self, observations: Observations) -> Observations:
        """`[row, feature]`, from `[row, column]`."""
        values = observations.astype(float)
        scaled = np.where(self.is_squashed, np.arcsinh(values / NEAR_ZERO), (values - self.middle) / self.half_range)
        ramps = ((values[:, self.ramp_columns] - self.ramp_starts) / self.ramp_lengths).clip(0, 1)
        return np.hstack([scaled, 2 * ramps - 1], dtype=np.float32)

    def in_torch(self, observations: Tensor) -> Tensor:
        """The encoding of a tensor, for an exported network."""
        import torch

        from stockgym.agents.export.features import constant

        values = observations.double()
        linear = (values - constant(self.middle)) / constant(self.half_range)
        scaled = torch.where(constant(self.is_squashed), torch.asinh(values / NEAR_ZERO), linear)
        risen = values[:, constant(self.ramp_columns)] - constant(self.ramp_starts)
        ramps = (risen / constant(self.ramp_lengths)).clamp(0, 1)
        return torch.cat([scaled, 2 * ramps - 1], dim=1).float()


def _knots(low: float, high: float, most: int) -> Floats:
    """Where one column's ramps begin and end: at each unit if there are few, and otherwise most densely near 0."""
    if not most or high <= low:
        return np.array([low])
    units = round(high - low)
    if units <= most:
        return np.linspace(low, high, min(max(units, FEWEST_RAMPS), most) + 1)
    squashed = np.linspace(np.arcsinh(low / NEAR_ZERO), np.arcsinh(high / NEAR_ZERO), most + 1)
    return np.unique(NEAR_ZERO * np.sinh(squashed))
