"""A policy as a table of its action for every observation: for a small case that torch cannot trace."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from stockgym.agents.export.features import NotTraceableError, constant
from stockgym.agents.observations import whole_columns
from stockgym.models import Model
from stockgym.policy import Policy

MAX_ROWS = 2**20
BATCH = 2**14


class Table(nn.Module):
    """A module that looks actions up. It raises an error for an observation that it does not list."""

    def __init__(self, model: Model, policy: Policy) -> None:
        super().__init__()
        space = model.observation_space
        if not (np.isfinite(space.high - space.low).all() and whole_columns(model).all()):
            raise NotTraceableError("its observations are not whole numbers that a table could list")
        self.low = np.ceil(space.low).astype(np.int64)
        if model.horizon:
            self.low[-1] = 1  # Nothing is decided once no period is left.
        self.sizes = (np.floor(space.high).astype(np.int64) - self.low + 1).tolist()
        rows = math.prod(self.sizes)
        if rows > MAX_ROWS:
            raise NotTraceableError(f"it has more than the {MAX_ROWS:,} observations that a table may list")
        parts = []
        for first in range(0, rows, BATCH):
            places = np.unravel_index(np.arange(first, min(first + BATCH, rows)), self.sizes)
            observations = (np.column_stack(places) + self.low).astype(np.float32)
            actions, memory = model.decide(policy, observations, None)
            if memory is not None:
                raise NotTraceableError("a table cannot hold its memory")
            parts.append(actions)
        self.actions = nn.Buffer(constant(np.concatenate(parts)))

    def forward(self, observations: Tensor) -> Tensor:
        """The action for each row."""
        places = observations.long() - constant(self.low)
        listed = (observations == observations.round()) & (places >= 0) & (places < constant(self.sizes))
        torch._assert_async(listed.all(), "an observation is not a whole number within the observation space")
        strides = [math.prod(self.sizes[column + 1 :]) for column in range(len(self.sizes))]
        return self.actions[(places * constant(strides)).sum(dim=1)]
