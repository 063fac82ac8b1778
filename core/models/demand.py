"""Markov demand and noisy signals of it (Ortiz 2008, sections 3.3 and 3.7)."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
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
from stockgym.tables import Outcomes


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
        if self.transition is not None:
            shape = np.shape(self.transition)
            if shape != (size, size):
                raise ValueError(f"transition has shape {shape}, but max_demand {size - 1} needs {(size, size)}")
        if self.signal is not None:
            shape = np.shape(self.signal)
            if set(shape[:-1]) != {size}:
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
        """[last demand, demand, signal]: the law of the signal. Without a signal, its only value is 0."""
        if self.signal is not None:
            law = rescaled(self.signal)
        elif self.signal_error is not None:
            law = noisy_signal(self.demands - 1, self.signal_error)
        else:
            law = np.ones(1)
        return np.broadcast_to(law, (*self.chain.shape, law.shape[-1])).copy()

    @cached_property
    def joint(self) -> Floats:
        """[signal, last demand, demand]: the joint law of the signal and the demand, P(z, j | i)."""
        return np.ascontiguousarray(self.signal_law.transpose(2, 0, 1) * self.chain)

    @cached_property
    def running_sums(self) -> tuple[Floats, Floats]:
        """The cumulative laws of demand, by last demand; and of the signal, by pair of a last demand and a demand."""
        return cumulative(self.chain), cumulative(self.signal_law).reshape(self.chain.size, -1)

    @property
    def top_signal(self) -> int:
        """A bound on the signal for an observation space, or 0 if there is no signal."""
        if self.signal is None and self.signal_error is None:
            return 0
        return max(len(self.joint) - 1, 1)

    def likeliest_signal(self, demand: Ints) -> Ints:
        """[row]: the most probable signal of each `demand[row]`, over all last demands."""
        return np.asarray(self.joint[:, :, demand].sum(axis=1).argmax(axis=0))

    def demand_branches(self, last: Floats) -> tuple[Ints, Ints, Floats]:
        """Each demand and signal that can follow the demands `last[row]`, in the form of `Tabular.branches`."""
        law = self.joint.transpose(1, 2, 0)[last.astype(int)]
        rows, demand, signal = np.nonzero(law)
        return rows, np.column_stack([demand, signal]), law[rows, demand, signal]

    @cached_property
    def moves(self) -> Floats:
        """The tables' moves: the chain, and one for each signal if its law depends on the last demand too."""
        depends_on_last_demand = np.ptp(self.signal_law, axis=0).any()
        if depends_on_last_demand:
            return np.concatenate([self.chain[None], self.joint])
        return self.chain[None]

    def by_signal(self, likelihood: Floats) -> list[tuple[int, Floats]]:
        """Split an outcome that leaves the demand uncertain into one for each signal.

        Args:
            likelihood: [demand]: the outcome's probability, whatever the signal.

        Returns:
            For each signal, an index into `moves` and a likelihood, as `Outcomes` takes them.
        """
        if len(self.moves) > 1:
            return [(move, likelihood) for move in range(1, len(self.moves))]
        return [(0, likelihood * column) for column in self.signal_law[0].T]


def listed_outcomes(rows: Sequence[tuple[Any, ...]]) -> Outcomes:
    """`Outcomes` from a list in which each outcome is a level, a move, a likelihood and a stock."""
    level, move, likelihood, stock = map(np.array, zip(*rows, strict=True))
    return Outcomes(level=level, move=move, likelihood=likelihood, stock=stock)


def drifting_chain(max_demand: int, persistence: float, spread: float) -> Floats:
    """[last demand, demand]: demand stays with probability `persistence` (zeta), or moves by up to `spread` (r).

    The sides that have room are equally likely, and on each the chance of a step falls linearly with its length.
    """
    demand = np.arange(max_demand + 1)[:, None]
    steps = demand.T - demand
    sides = (demand > 0).astype(int) + (demand < max_demand)
    chain = np.diag(np.where(sides[:, 0], persistence, 1.0))
    side_chance = (1 - persistence) / sides.clip(min=1)
    for side, room in ((steps < 0, demand), (steps > 0, max_demand - demand)):
        longest = np.minimum(min(spread, max_demand), room)
        weights = side * (longest + 1 - abs(steps)).clip(min=0)
        totals = weights.sum(axis=1, keepdims=True).clip(min=1)
        chain += side_chance * weights / totals
    return chain


def noisy_signal(max_demand: int, error: float) -> Floats:
    """[demand, signal]: the true demand, or with probability `error` one of the other values, uniformly."""
    if max_demand == 0:
        return np.ones((1, 1))
    return np.where(np.eye(max_demand + 1, dtype=bool), 1 - error, error / max_demand)


@exact_helper
def draw_demand(last: int, row: int, uniforms: Floats, shocks: Ints, demand_sums: Floats, signal_sums: Floats) -> None:
    """Sample the demand that follows `last`, and its signal, into a row's first two shocks."""
    demand = inverse(demand_sums, last, uniforms[row, 0])
    shocks[row, 0] = demand
    if signal_sums.shape[1] > 1:
        shocks[row, 1] = inverse(signal_sums, last * len(demand_sums) + demand, uniforms[row, 1])


@exact_helper
def expect_demand(state: Floats, after: Floats, row: int, belief: int, joint: Floats, signal: int, least: int) -> None:
    """Add P(signal, demand) to the next belief, for demands from `least` on: Bayes' rule, short of normalising.

    The belief begins in the column `belief`. `joint` has a row for each pair of a signal and a last demand.
    """
    size = joint.shape[1]
    for last in range(size):
        if state[row, belief + last] > 0:
            add_row(after, row, belief, state[row, belief + last], joint, signal * size + last, least, size)
