"""Markov demand and noisy signals of it (Ortiz 2008, sections 3.3 and 3.7)."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from stockgym.arrays import Floats, Ints
from stockgym.compiled import exact_helper
from stockgym.models.base import MAX_UNITS
from stockgym.models.kernels import add_row, inverse
from stockgym.models.tabular import Tabular
from stockgym.probability import cumulative, probability_table, rescaled


class MarkovDemand(Tabular):
    """A model whose hidden state is one item's last demand. Its shocks begin with the demand and the signal."""

    declared_by = "stockgym.families.demand:MarkovDemandFamily"
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "transition": ("persistence", "spread"),
        "signal": ("signal_error",),
    }

    persistence: float = Field(default=0.9, ge=0, le=1)
    """The chance that demand repeats the last period's."""
    spread: int = Field(default=3, ge=1)
    """The longest step that demand takes when it moves."""
    transition: tuple[tuple[float, ...], ...] | None = None
    """Your own matrix, by last demand and demand, in place of persistence and spread."""
    signal_error: float | None = Field(default=None, ge=0, le=1)
    """The chance that a signal of demand is wrong; none for no signal."""
    signal: tuple[Any, ...] | None = None
    """Your own law of the signal, by demand and signal, or by last demand, demand and signal."""

    @property
    @abstractmethod
    def demands(self) -> int:
        """How many values the demand can take."""

    @field_validator("transition", "signal", mode="before")
    @classmethod
    def _rows_are_probabilities(cls, table: Any, info: ValidationInfo) -> Any:
        axes = (2, 3) if info.field_name == "signal" else (2,)
        return None if table is None else probability_table(str(info.field_name), table, axes, MAX_UNITS + 1)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        size = self.demands
        if self.transition is not None and (shape := np.shape(self.transition)) != (size, size):
            raise ValueError(f"transition has shape {shape}, but max_demand {size - 1} needs {(size, size)}")
        if self.signal is not None and set((shape := np.shape(self.signal))[:-1]) != {size}:
            raise ValueError(f"signal has shape {shape}, but needs {size} entries along each axis of demand")
        return self

    @cached_property
    def chain(self) -> Floats:
        """[last demand, demand]: the law of demand."""
        if self.transition is not None:
            return rescaled(self.transition)
        return drifting_chain(self.demands - 1, self.persistence, self.spread)

    @cached_property
    def signal_law(self) -> Floats:
        """[last demand, demand, signal]. Without a signal, its only value is 0."""
        if self.signal is not None:
            law = rescaled(self.signal)
        else:
            law = np.ones(1) if self.signal_error is None else noisy_signal(self.demands - 1, self.signal_error)
        return np.broadcast_to(law, (*self.chain.shape, law.shape[-1])).copy()

    @cached_property
    def joint(self) -> Floats:
        """[signal, last demand, demand]: P(z, j | i)."""
        return np.ascontiguousarray(self.signal_law.transpose(2, 0, 1) * self.chain)

    @cached_property
    def running_sums(self) -> tuple[Floats, Floats]:
        """Of demand, by last demand; and of the signal, with a row for each pair of those."""
        return cumulative(self.chain), cumulative(self.signal_law).reshape(self.chain.size, -1)

    @property
    def top_signal(self) -> int:
        """A bound on the signal for an observation space, or 0 if there is no signal."""
        return 0 if self.signal is None and self.signal_error is None else max(len(self.joint) - 1, 1)

    def likeliest_signal(self, demand: Ints) -> Ints:
        return np.asarray(self.joint[:, :, demand].sum(axis=1).argmax(axis=0))

    def demand_branches(self, last: Floats) -> tuple[Ints, Ints, Floats]:
        """All that `draw_demand` can give, in the form of `Model.branches`."""
        law = self.joint.transpose(1, 2, 0)[last.astype(int)]
        rows, demand, signal = np.nonzero(law)
        return rows, np.column_stack([demand, signal]), law[rows, demand, signal]

    @cached_property
    def moves(self) -> Floats:
        """The tables' moves: the chain, and one for each signal if its law depends on the last demand too."""
        return (
            np.concatenate([self.chain[None], self.joint])
            if np.ptp(self.signal_law, axis=0).any()
            else self.chain[None]
        )

    def by_signal(self, likelihood: Floats) -> list[tuple[int, Floats]]:
        """Split an outcome that leaves the demand uncertain into a move and a likelihood for each signal."""
        if len(self.moves) > 1:
            return [(move, likelihood) for move in range(1, len(self.moves))]
        return [(0, likelihood * column) for column in self.signal_law[0].T]


def drifting_chain(max_demand: int, persistence: float, spread: float) -> Floats:
    """Demand stays with probability `persistence` (zeta), or else moves by up to `spread` (r).

    The sides that have room are equally likely, and on each the chance of a step falls linearly with its length.
    """
    demand = np.arange(max_demand + 1)[:, None]
    steps, sides = demand.T - demand, (demand > 0).astype(int) + (demand < max_demand)
    chain = np.diag(np.where(sides[:, 0], persistence, 1.0))
    for side, room in ((steps < 0, demand), (steps > 0, max_demand - demand)):
        weights = side * (np.minimum(min(spread, max_demand), room) + 1 - abs(steps)).clip(min=0)
        chain += (1 - persistence) / sides.clip(min=1) * weights / weights.sum(axis=1, keepdims=True).clip(min=1)
    return chain


def noisy_signal(max_demand: int, error: float) -> Floats:
    """[demand, signal]: the true demand, or with probability `error` one of the other values, uniformly."""
    if max_demand == 0:
        return np.ones((1, 1))
    return np.where(np.eye(max_demand + 1, dtype=bool), 1 - error, error / max_demand)


@exact_helper
def draw_demand(last: int, row: int, uniforms: Floats, shocks: Ints, demand_sums: Floats, signal_sums: Floats) -> None:
    """A demand and a signal, as a row's first two shocks."""
    demand = shocks[row, 0] = inverse(demand_sums, last, uniforms[row, 0])
    if signal_sums.shape[1] > 1:
        shocks[row, 1] = inverse(signal_sums, last * len(demand_sums) + demand, uniforms[row, 1])


@exact_helper
def expect_demand(state: Floats, after: Floats, row: int, belief: int, joint: Floats, signal: int, least: int) -> None:
    """Add P(signal, demand) to the next belief, for demands from `least` on. `joint` has a row for each last demand."""
    size = joint.shape[1]
    for last in range(size):
        if state[row, belief + last] > 0:
            add_row(after, row, belief, state[row, belief + last], joint, signal * size + last, least, size)
