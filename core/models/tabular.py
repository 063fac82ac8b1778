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


class Situation(NamedTuple):
    """A batch of episodes in the indices of the model's tables."""

    period: Ints
    stock: Ints
    belief: Floats


class Tabular(Model):
    """A model with tables, and the means to find an episode's place in them."""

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
    def tables(self) -> Tables: ...

    @abstractmethod
    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Array, Floats]:
        """All the shocks that `draw` can give: for each, the row of `state`, the shock and its probability."""

    @abstractmethod
    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        """Each episode's stock and hidden state in the tables' indices, and the posterior of that hidden state."""

    @abstractmethod
    def levels(self, state: Floats, actions: Ints) -> Ints:
        """The tables' level that each action leads to."""

    @abstractmethod
    def read(self, observations: Observations) -> Situation:
        """What observations say, in the tables' indices. A raw one is taken at face value, as if it hid nothing."""

    def levels_from(self, stock: Observations) -> Array:
        """Masks for actions that are levels, given each one's stock: those below it order nothing, as it does."""
        return np.hstack([stock[:, item, None] <= np.arange(top) for item, top in enumerate(self.choices.ravel())])

    def index_of(self, levels: Array) -> Ints:
        """The place of each of a batch of actions, or of stocks in the same form, among all actions in order."""
        parts = tuple(levels.reshape(len(levels), -1).T.astype(np.int64))
        return np.asarray(np.ravel_multi_index(parts, self.choices.ravel().tolist()))

    def period_of(self, observations: Observations) -> Ints:
        """The period of each, from 0. Without a horizon all periods are alike, and it is 0."""
        return self.horizon - observations[:, -1].astype(int) if self.horizon else np.zeros(len(observations), int)

    def with_time(self, parts: list[Array], observations: Observations) -> Observations:
        """Features in [0, 1], joined with those of the time left, and moved to [-1, 1]."""
        if self.horizon:
            period = self.period_of(observations)[:, None]
            parts = [*parts, period / self.horizon, self.horizon - period <= np.arange(1, 5)]
        return np.asarray(2 * np.concatenate(parts, axis=1, dtype=np.float32) - 1)


def tabular(model: Model, user: str = "this", needs: str = "a scenario with tables, such as censored") -> Tabular:
    """The model, or an error for the method or rule, `user`, that needs its tables."""
    if not isinstance(model, Tabular):
        raise InputError(f"{user} needs {needs}, not {model.name}")
    return model
