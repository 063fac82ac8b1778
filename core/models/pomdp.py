"""Any finite POMDP, from a user's own arrays or from a `.pomdp` file.

In hidden state s, action a leads to state s' with probability `transition[a, s, s']`, which shows the signal o with
probability `emission[a, s', o]`, and earns `reward[a, s, s', o]`. The belief becomes

    belief'(s')  proportional to  emission[a, s', o] * sum_s belief(s) * transition[a, s, s'].
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
from gymnasium import spaces
from pydantic import ValidationInfo, field_validator, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.compiled import kernel
from stockgym.errors import InputError
from stockgym.models.base import Sense
from stockgym.models.kernels import add_row, advanced, drawn, inverse, normalise
from stockgym.models.starting import Start, StartOption
from stockgym.models.tabular import Situation, Tabular
from stockgym.probability import (
    MAX_REWARD,
    ROW_TOLERANCE,
    as_tuples,
    cumulative,
    number_table,
    probability_table,
    rescaled,
)
from stockgym.tables import Outcomes, Tables

# The columns of a state. The signal and the action are the last period's, plus 1, so that 0 is "none yet".
HIDDEN, SIGNAL, ACTION, BELIEF = range(1, 5)
HALVES = ((0.5, 0.5), (0.5, 0.5))
"""In the tiger problem, opening a door puts the tiger behind either one, and its signal says nothing."""


class Pomdp(Tabular):
    """A hidden Markov state that actions move and signals hint at. The default is the tiger problem.

    Actions
        An index, from 0.
    Observations
        `belief`: the probability of each hidden state. `state`: the same, with the true state as a certainty. `raw`:
        the last signal and the last action, each plus 1, or 0 at the start. With a horizon, each ends with the number
        of periods left.
    Rewards
        The entry of `reward`, negated if `values` is `cost`.
    Start
        A hidden state drawn from `prior`.
    Episode end
        Termination after `horizon` periods. Without a horizon there is only truncation.
    Arguments
        The keys below and those of `Tabular`.
    """

    name: ClassVar[str] = "pomdp"
    declared_by = "stockgym.families.pomdp:PomdpFamily"
    hidden_column: ClassVar[int] = HIDDEN

    transition: tuple[Any, ...] = (((1.0, 0.0), (0.0, 1.0)), HALVES, HALVES)
    """By action, state and next state."""
    emission: tuple[Any, ...] = (((0.85, 0.15), (0.15, 0.85)), HALVES, HALVES)
    """By action, next state and signal."""
    reward: tuple[Any, ...] = ((-1.0, -1.0), (-100.0, 10.0), (10.0, -100.0))
    """By action and state, and optionally by next state and signal. An axis of length 1 stands for all."""
    prior: tuple[Any, ...] | None = None
    """The law of the first state; none for uniform."""
    values: Literal["reward", "cost"] = "reward"
    """Whether the numbers in reward are to be earned or avoided."""

    @field_validator("transition", "emission", "prior", mode="before")
    @classmethod
    def _rows_are_probabilities(cls, table: Any, info: ValidationInfo) -> Any:
        if info.field_name == "prior":
            return None if table is None else probability_table("prior", table, (1,))
        return probability_table(str(info.field_name), table, (3,))

    @field_validator("reward", mode="before")
    @classmethod
    def _rewards_are_numbers(cls, value: Any) -> Any:
        table = number_table("reward", value, (2, 3, 4))
        if not (abs(table) <= MAX_REWARD).all():
            raise ValueError("reward must hold finite numbers, of a size up to 1e9")
        return as_tuples(table)

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        tables = {"transition", "emission", "reward"}
        missing = sorted(tables - self.model_fields_set)
        if missing and tables & self.model_fields_set:
            raise ValueError(f"{missing[0]} is missing; give transition, emission and reward together")
        actions, states, signals = self._emission.shape
        for key, wanted in (("transition", (actions, states, states)), ("prior", (states,))):
            table = getattr(self, key)
            shape = np.shape(table)
            if table is not None and shape != wanted:
                raise ValueError(f"{key} has shape {shape}, but emission's {actions, states, signals} needs {wanted}")
        full = actions, states, states, signals
        if any(length not in (1, wanted) for length, wanted in zip(self._reward.shape, full, strict=True)):
            raise ValueError(f"reward has shape {np.shape(self.reward)}, which does not fit {full}")
        return self

    @property
    def sense(self) -> Sense:
        return "cost" if self.values == "cost" else "profit"

    @cached_property
    def _transition(self) -> Floats:
        return rescaled(self.transition)

    @cached_property
    def _emission(self) -> Floats:
        return rescaled(self.emission)

    @cached_property
    def _reward(self) -> Floats:
        """[action, state, next state, signal]: the profit. An axis of length 1 stands for all."""
        table = np.array(self.reward, float)
        missing_axes = [1] * (4 - table.ndim)
        return table.reshape(*table.shape, *missing_axes) * self.sign

    @cached_property
    def _prior(self) -> Floats:
        return rescaled(np.ones(self._emission.shape[1]) if self.prior is None else self.prior)

    @cached_property
    def _running_sums(self) -> tuple[Floats, Floats]:
        """The cumulative laws of the next state and of the signal, with a row for each action and state."""
        _, states, signals = self._emission.shape
        return cumulative(self._transition).reshape(-1, states), cumulative(self._emission).reshape(-1, signals)

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The prior, transition, emission and profit as arrays. The profit has four axes, some perhaps of length 1."""
        return self._prior, self._transition, self._emission, self._reward

    @cached_property
    def action_space(self) -> "spaces.Discrete[np.int64]":
        return spaces.Discrete(len(self._emission))

    def shown_columns(self) -> dict[int, int]:
        actions, states, signals = self._emission.shape
        if self.observation == "raw":
            return {SIGNAL: signals, ACTION: actions}
        return dict.fromkeys(range(BELIEF, BELIEF + states), 1)

    def starts(self) -> tuple[Floats, Floats]:
        hidden = np.flatnonzero(self._prior)
        state = self.blank_states(len(hidden), BELIEF + len(self._prior))
        state[:, HIDDEN] = hidden
        state[:, BELIEF:] = np.eye(len(self._prior))[hidden] if self.observation == "state" else self._prior
        return state, self._prior[hidden]

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Ints:
        """[row, 2]: the next hidden state and the signal."""
        return drawn(_draw, state, actions, rng.random((len(state), 2)), self._running_sums)

    def advance(self, state: Floats, actions: Ints, shocks: Ints) -> tuple[Floats, Floats]:
        return advanced(_step, state, actions, shocks, self._constants)

    @cached_property
    def _constants(self) -> tuple[Floats, Floats, Floats, bool]:
        return self._transition.reshape(-1, len(self._prior)), self._emission, self._reward, self.shows_all

    @cached_property
    def tables(self) -> Tables:
        actions, states, signals = self._emission.shape
        action = np.repeat(np.arange(actions), signals)
        likelihood = self._emission.transpose(0, 2, 1).reshape(-1, states)
        by_next_state = np.einsum("ato,asto->ast", self._emission, self._reward)
        return Tables(
            entry=np.zeros((1, actions)),
            reward=(self._transition * by_next_state).sum(axis=2),
            moves=self._transition,
            outcomes=Outcomes(level=action, move=action, likelihood=likelihood, stock=np.zeros_like(action)),
            final=np.zeros(1),
            discount=self.discount,
            horizon=self.horizon,
            start=0,
            prior=self._prior,
            actions=np.arange(actions),
        )

    def branches(self, state: Floats, actions: Ints) -> tuple[Ints, Ints, Floats]:
        moves = self._transition[actions, state[:, HIDDEN].astype(int)]
        rows, after = np.nonzero(moves)
        law = moves[rows, after, None] * self._emission[actions[rows], after]
        pair, signal = np.nonzero(law)
        return rows[pair], np.column_stack([after[pair], signal]), law[pair, signal]

    def locate(self, state: Floats) -> tuple[Ints, Ints, Floats]:
        return np.zeros(len(state), np.int64), state[:, HIDDEN].astype(int), state[:, BELIEF:]

    def levels(self, state: Floats, actions: Ints) -> Ints:
        return actions

    def read(self, observations: Observations) -> Situation:
        if self.observation == "raw":
            raise InputError("a raw signal of a pomdp scenario has no face value; use the belief")
        belief = observations[:, : len(self._prior)].astype(float)
        return Situation(period=self.period_of(observations), stock=np.zeros(len(belief), np.int64), belief=belief)

    def start_options(self) -> dict[str, StartOption]:
        return {"belief": StartOption(np.ones(len(self._prior)), whole=False)}

    def checked_start(self, options: Mapping[str, Any], count: int) -> Start:
        start = super().checked_start(options, count)
        if "belief" in start and not np.allclose(start["belief"].sum(axis=1), 1, rtol=0, atol=ROW_TOLERANCE):
            raise InputError("the option belief must add up to 1")
        return start

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        """Set the belief, and draw the hidden state from it."""
        size = len(self._prior)
        belief = rescaled(start["belief"])
        uniforms = rng.random((len(state), 1))
        hidden = (cumulative(belief) <= uniforms).sum(axis=1)
        state[:, HIDDEN] = hidden
        state[:, BELIEF : BELIEF + size] = np.eye(size)[hidden] if self.shows_all else belief

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """No details: a POMDP has no orders or sales, and its reward has no parts."""
        return {}


@kernel
def _draw(state: Floats, actions: Ints, uniforms: Floats, shocks: Ints, moves: Floats, signals: Floats) -> None:
    size = moves.shape[1]
    for row in range(len(state)):
        after = inverse(moves, actions[row] * size + int(state[row, HIDDEN]), uniforms[row, 0])
        signal = inverse(signals, actions[row] * size + after, uniforms[row, 1])
        shocks[row, 0] = after
        shocks[row, 1] = signal


@kernel
def _step(
    state: Floats,
    actions: Ints,
    shocks: Ints,
    after: Floats,
    rewards: Floats,
    moves: Floats,
    emission: Floats,
    reward: Floats,
    is_seen: bool,
) -> None:
    """Pay the reward, and update the belief by Bayes' rule. `moves` is by action and state, then next state."""
    size = moves.shape[1]
    axes = reward.shape
    for row in range(len(state)):
        action = actions[row]
        before = int(state[row, HIDDEN])
        hidden = shocks[row, 0]
        signal = shocks[row, 1]
        # The remainders make an axis of length 1 stand for all.
        rewards[row] = reward[action % axes[0], before % axes[1], hidden % axes[2], signal % axes[3]]
        after[row, HIDDEN] = hidden
        after[row, SIGNAL] = signal + 1
        after[row, ACTION] = action + 1

        if is_seen:
            after[row, BELIEF + hidden] = 1
            continue
        for last in range(size):
            if state[row, BELIEF + last] > 0:
                add_row(after, row, BELIEF, state[row, BELIEF + last], moves, action * size + last, 0, size)
        for reached in range(size):
            after[row, BELIEF + reached] *= emission[action, reached, signal]
        normalise(after, row, BELIEF, BELIEF + size)
