"""Models whose whole law fits in `Tables`: a seen stock, a hidden state, and few enough levels to list."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError
from stockgym.models.base import MAX_DISCOUNT, MAX_HORIZON, Model
from stockgym.tables import Tables

LAST_PERIODS = 4
"""How many of a horizon's last periods get a feature of their own."""


class Situation(NamedTuple):
    """A batch of episodes in the indices of the model's tables."""

    period: Ints
    """[row], from 0."""
    stock: Ints
    """[row]"""
    belief: Floats
    """[row, hidden]: the probability of each hidden state."""


class Tabular(Model):
    """A model whose law is listed in `Tables`, so that it can be solved and its policies scored exactly.

    Beyond the kernel that `Model` asks for, a subclass writes `tables` and `branches`, which give the same law in
    full, and `locate`, `levels` and `read`, which find a state, an action and an observation in the tables.
    `examples/own_model.py` is a whole one.
    """

    declared_by = "stockgym.families.tabular:TabularFamily"
    hidden_column: ClassVar[int | None] = None
    """Where a state holds its hidden state, if it has one."""
    rewards_reveal: ClassVar[bool] = True
    """Whether a reward can tell more about the hidden state than the observations do."""

    discount: float = Field(default=0.95, ge=0, le=1)
    """What a unit of money next period is worth now; above 0.99999 it needs a horizon."""
    horizon: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    """The number of periods; none for a problem without an end."""
    observation: Literal["belief", "raw", "state"] = "belief"
    """What a policy is shown: belief, raw or state."""

    @model_validator(mode="after")
    def _discount_fits(self) -> Self:
        if self.discount > MAX_DISCOUNT and self.horizon is None:
            raise ValueError(f"discount {self.discount} is past the limit of {MAX_DISCOUNT}; lower it, or set horizon")
        return self

    @property
    def shows_all(self) -> bool:
        """Whether an observation tells the whole state."""
        return self.observation == "state"

    @cached_property
    @abstractmethod
    def tables(self) -> Tables:
        """The model's law, which is all that the solvers read. It must agree with `draw` and `advance`."""

    @abstractmethod
    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Array, Floats]:
        """List all the shocks that `draw` can give, for exact evaluation.

        Args:
            state: `[row, column]`.
            actions: `[row, ...]`.

        Returns:
            For each branch: its row of `state`, `[branch]`; its shock, `[branch, ...]`; and its probability,
            `[branch]`. The probabilities of one row's branches sum to 1.
        """

    @abstractmethod
    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        """Find states in the tables.

        Args:
            state: `[row, column]`.

        Returns:
            The index of the stock, `[row]`; that of the true hidden state, `[row]`; and the belief, `[row, hidden]`.
            With nothing hidden, the last two are zeros and a column of ones.
        """

    @abstractmethod
    def levels(self, state: Floats, actions: Ints) -> Ints:
        """Find actions in the tables.

        Args:
            state: `[row, column]`.
            actions: `[row, ...]`.

        Returns:
            `[row]`: the index of the level that each action leads to.
        """

    @abstractmethod
    def read(self, observations: Observations) -> Situation:
        """Find observations in the tables. A raw one is taken at face value, as if it hid nothing.

        Args:
            observations: `[row, entry]`.

        Returns:
            Each row's period, stock and belief.
        """

    def levels_from(self, stock: Observations) -> Array:
        """Make `masks` for actions that are order-up-to levels. One below the stock orders nothing, so is of no use.

        Args:
            stock: `[row, entry]`, whose first entries are the items' stocks.

        Returns:
            Booleans, `[row, choices.sum()]`.
        """
        by_item = [stock[:, item, None] <= np.arange(top) for item, top in enumerate(self.choices.ravel())]
        return np.hstack(by_item)

    def index_of(self, levels: Array) -> Ints:
        """Number actions, or stocks in the same form, in the order of `np.ndindex`: from `[row, ...]` to `[row]`."""
        parts = tuple(levels.reshape(len(levels), -1).T.astype(np.int64))
        return np.asarray(np.ravel_multi_index(parts, self.choices.ravel().tolist()))

    def period_of(self, observations: Observations) -> Ints:
        """The period, `[row]`, of `observations[row, entry]`, from 0. Without a horizon it is always 0."""
        if not self.horizon:
            return np.zeros(len(observations), int)
        periods_left: Ints = observations[:, -1].astype(int)
        return self.horizon - periods_left

    def with_time(self, parts: list[Array], observations: Observations) -> Observations:
        """Finish `features`: join the parts, add features of the time left if there is a horizon, and centre them.

        Args:
            parts: Each `[row, feature]`, with values in [0, 1].
            observations: `[row, entry]`, from which the period is read.

        Returns:
            Float32 `[row, feature]`, in [-1, 1].
        """
        if self.horizon:
            period = self.period_of(observations)[:, None]
            elapsed = period / self.horizon
            ends_within = self.horizon - period <= np.arange(1, LAST_PERIODS + 1)
            parts = [*parts, elapsed, ends_within]
        joined = np.concatenate(parts, axis=1, dtype=np.float32)
        return np.asarray(2 * joined - 1)


def tabular(model: Model, user: str = "this", needs: str = "a scenario with tables, such as censored") -> Tabular:
    """The model, or an error for the method or rule, `user`, that needs its tables."""
    if not isinstance(model, Tabular):
        raise InputError(f"{user} needs {needs}, not {model.name}")
    return model
