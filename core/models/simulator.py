"""`Simulator`: a model from four short methods.

Its state is just what its author's `transition` sees. With a horizon, the periods left follow as one more column,
which policies see, and the author's methods do not.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from pydantic import PydanticUserError, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError
from stockgym.models import simulator_checks as checks
from stockgym.models import simulator_trial as trial
from stockgym.models.base import MAX_DISCOUNT, MAX_HORIZON, Model, Played, Sense
from stockgym.models.simulator_checks import FiniteLaw, Transition
from stockgym.probability import cumulative

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Model)


class _Declaring(ModelMetaclass):
    """It turns pydantic's complaints about a class into errors that name the mend."""

    def __new__(cls, name: str, *args: Any, **keywords: Any) -> Any:
        try:
            return super().__new__(cls, name, *args, **keywords)
        except PydanticUserError as error:
            raise InputError(
                f"in the class {name}: {error.message.split('. ')[0]}. Write a key as `horizon: int | None = 12` or"
                " `rates: tuple[float, ...] = (1, 2)`, and a constant as `TOP: ClassVar[int] = 9`"
            ) from None


class Simulator(Model, metaclass=_Declaring):
    """A model of your own. A subclass sets `name`, and writes `spaces`, `start`, `law` or `sample`, and `transition`.

    Its annotated attributes are its keys. It may also write `observe` and `masks`. All these methods work on a batch,
    with a row for each episode, and are tried when the model is made, so that a mistake shows at once.

    Example:
        >>> class Backlog(Simulator):
        ...     name = "backlog"
        ...     penalty: float = 9.0
        ...
        ...     def spaces(self):
        ...         return Box(-20, 20, (1,)), Discrete(10)
        ...
        ...     def start(self):
        ...         return np.zeros(1)
        ...
        ...     def law(self):
        ...         return np.arange(9), np.full(9, 1 / 9)
        ...
        ...     def transition(self, state, actions, demand):
        ...         stock = (state[:, 0] + actions - demand).clip(-20, 20)
        ...         return stock[:, None], -np.maximum(stock, -self.penalty * stock)
        >>> from stockgym.exact import solve
        >>> round(solve(Backlog()).upper, 6)
        -80.0
    """

    declared_by = "stockgym.families.simulator:SimulatorFamily"
    sense: ClassVar[Sense] = "profit"
    """Whether values are reported as a `profit` or as a `cost`. Either way, `transition` gives rewards."""
    observation: ClassVar[str] = "usual"

    discount: float = 0.95
    """What a unit of money next period is worth now; 1 without a horizon means the long-run average."""
    horizon: int | None = None
    """The number of periods; none for a problem without an end."""

    # What a subclass writes.

    def spaces(self) -> tuple[Box, "Discrete[Any] | MultiDiscrete[Any] | Box"]:
        """The spaces of one observation, which is a `Box` with one axis, and of one action."""
        raise NotImplementedError

    def start(self, *args: Any) -> Any:
        """The first state, `[column]`; or for a random one, the pair `states[start, column], probabilities[start]`.

        Where the starts cannot be listed, write `start(self, count, rng)`, and return `[count, column]`.
        """
        raise NotImplementedError

    def law(self) -> tuple[Array, Floats]:
        """Every possible shock, `[shock]` or `[shock, part]`, and its probability, `[shock]`.

        A *shock* is all that is random in a period, such as the demand. It is independent of all that came before.
        """
        raise NotImplementedError

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """In place of `law`, where shocks cannot be listed: `[count]` or `[count, part]` of them, drawn with `rng`."""
        raise NotImplementedError

    def transition(self, state: Floats, actions: Array, shocks: Array) -> tuple[Any, ...]:
        """One period. It draws nothing, and each row's result depends on that row alone.

        Args:
            state: `[row, column]`.
            actions: `[row]` for `Discrete` actions, and otherwise `[row, part]`.
            shocks: `[row]` or `[row, part]`, as `law` or `sample` gives them.

        Returns:
            The next `state[row, column]` and the `rewards[row]`, which are profits. A third item, a dict of arrays
            with a row for each episode, becomes the environment's `info`.
        """
        raise NotImplementedError

    def observe(self, state: Floats) -> Observations:
        """`[row, column]`: what a policy is shown. By default that is the whole state."""
        return state.astype(np.float32)

    # The checks of what it wrote.

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        super().__pydantic_init_subclass__(**keywords)
        trial.check_names(cls, Simulator)

    def __init__(self, /, **keys: Any) -> None:
        super().__init__(**keys)
        trial.try_out(self)

    @cached_property
    def fingerprint(self) -> Floats:
        """A summary of how the model behaved when it was made. Its methods may read more than its keys."""
        return trial.fingerprint(self)

    def __eq__(self, other: object) -> bool:
        """Solutions and scores are reused for an equal model, so that must also behave alike."""
        return super().__eq__(other) and trial.are_alike(self.fingerprint, cast(Self, other).fingerprint)

    def __hash__(self) -> int:
        return super().__hash__()

    @model_validator(mode="after")
    def _aim_is_defined(self) -> Self:
        if self.sense not in ("profit", "cost"):
            raise ValueError(f'sense should be "profit" or "cost", not {self.sense!r}')
        if self.horizon is not None and not (isinstance(self.horizon, int) and 1 <= self.horizon <= MAX_HORIZON):
            raise ValueError(f"horizon should be none, or a whole number from 1 to {MAX_HORIZON}, not {self.horizon!r}")
        if not 0 <= self.discount <= 1:
            raise ValueError(f"discount should be from 0 to 1, not {self.discount!r}")
        if MAX_DISCOUNT < self.discount < 1 and self.horizon is None:
            raise ValueError(f"discount {self.discount} is past the limit of {MAX_DISCOUNT}; for the average, give 1")
        return self

    # The kernel, which is made of those methods.

    @cached_property
    def _spaces(self) -> tuple["Box[np.float32]", Any]:
        return checks.checked_spaces(self)

    @cached_property
    def action_space(self) -> Any:
        return self._spaces[1]

    @cached_property
    def observation_space(self) -> "Box[np.float32]":
        own = self._spaces[0]
        if not self.horizon:
            return own
        return Box(np.append(own.low, np.float32(0)), np.append(own.high, np.float32(self.horizon)))

    @cached_property
    def listed_starts(self) -> FiniteLaw | None:
        """The first states, without the periods left, and their probabilities. None if they are sampled."""
        return checks.checked_starts(self)

    @cached_property
    def listed_shocks(self) -> FiniteLaw | None:
        """The shocks that can come, and their probabilities. None if they are sampled."""
        return checks.checked_law(self, Simulator)

    @cached_property
    def has_masks(self) -> bool:
        """Whether some actions may be barred."""
        return bool(self.overrides(Model, "masks"))

    @cached_property
    def has_observe(self) -> bool:
        """Whether observations may differ from states."""
        return bool(self.overrides(Simulator, "observe"))

    @cached_property
    def _shock_sums(self) -> Floats:
        assert self.listed_shocks is not None
        return cumulative(self.listed_shocks.probabilities)

    def with_clock(self, state: Floats, periods_left: Floats | int) -> Floats:
        """The author's states, followed by the periods left if there is a horizon."""
        if not self.horizon:
            return state
        return np.column_stack([state, np.broadcast_to(periods_left, len(state))])

    def without_clock(self, state: Array) -> Array:
        """States or observations, without the column of the periods left."""
        return state[:, :-1] if self.horizon else state

    def periods_left(self, state: Floats) -> Floats:
        return state[:, -1]

    def shown_columns(self) -> dict[int, int]:
        raise InputError(f"{self.name} is a Simulator, whose observations come from spaces and observe")

    def starts(self) -> tuple[Floats, Floats]:
        if self.listed_starts is None:
            raise InputError(f"the starts of {self.name} are sampled, so they cannot be listed")
        return self.with_clock(self.listed_starts.values, self.horizon or 0), self.listed_starts.probabilities

    def begin(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        if self.listed_starts is not None:
            return super().begin(count, rng)
        states = checks.sampled_starts(self, count, rng or np.random.default_rng(0))
        return self.with_clock(states, self.horizon or 0)

    def observations_of(self, state: Floats) -> Observations:
        if not self.has_observe:
            return state.astype(np.float32)
        shown = checks.checked_observations(self, self.without_clock(state), self._spaces[0])
        return self.with_clock(shown, self.periods_left(state)).astype(np.float32)

    def checked_actions(self, actions: object, count: int | None) -> Array:
        """Continuous actions beyond the space are cut off at its ends."""
        space = self.action_space
        if not isinstance(space, Box):
            return super().checked_actions(actions, count)
        batch = self.shaped_actions(actions, count)
        if batch.dtype.kind not in "iuf" or not np.isfinite(batch).all():
            raise InputError(f"an action must hold finite numbers, in {space}")
        return np.asarray(batch.astype(float).clip(space.low, space.high))

    def masks_of(self, observations: Observations) -> Array:
        return self.masks(self.without_clock(observations))

    def allowed_actions(self, state: Floats, actions: Array) -> Array:
        """The actions, with each part that `masks` bars moved to the nearest allowed value; the lower of two."""
        if not self.has_masks:
            return actions
        parts = actions.reshape(len(state), -1).copy()
        for part, allowed in enumerate(checks.checked_masks(self, self.without_clock(self.observations_of(state)))):
            barred = np.flatnonzero(~allowed[np.arange(len(state)), parts[:, part]])
            distance = abs(np.arange(allowed.shape[1]) - parts[barred, part, None])
            parts[barred, part] = np.where(allowed[barred], distance, allowed.shape[1]).argmin(axis=1)
        return parts.reshape(actions.shape)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Array:
        if self.listed_shocks is None:
            return checks.sampled_shocks(self, len(state), rng)
        return np.asarray(self.listed_shocks.values[self._shock_sums.searchsorted(rng.random(len(state)), "right")])

    def _period(self, state: Floats, actions: Array, shocks: Array) -> Transition:
        """The author's `transition` gets copies, so it may write over them."""
        own = self.without_clock(state).copy()
        found = checks.checked_transition(self, own, self.allowed_actions(state, actions).copy(), shocks.copy())
        if not self.horizon:
            return found
        return found._replace(after=self.with_clock(found.after, np.maximum(self.periods_left(state) - 1, 0)))

    def step(self, state: Floats, actions: Ints, shocks: Array) -> tuple[Floats, Floats]:
        after, rewards, _ = self._period(state, actions, shocks)
        return after, rewards

    def advance(self, state: Floats, actions: Ints, shocks: Array) -> tuple[Floats, Floats]:
        after, rewards = self.step(state, actions, shocks)
        return self.with_clock(self.without_clock(after), 0), rewards

    def play(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Played:
        after, rewards, info = self._period(state, actions, self.draw(state, actions, rng))
        info = {key: np.array(rows) for key, rows in info.items()} | self.report(after, actions)
        return after, self.observations_of(after), rewards, info

    def check_details(self) -> None:
        super().check_details()
        authors = [vars(parent) for parent in type(self).__mro__]
        if "period_details" not in next(own for own in authors if "transition" in own or "period_details" in own):
            raise InputError(f"{type(self).__name__} has its own transition, so it needs its own period_details too")

    def showing(self, observation: str | None) -> Any:
        """This model; or for `state`, the same with the whole state in view."""
        if observation in (None, self.observation):
            return self
        if observation != "state":
            raise InputError(f"{self.name} has no {observation} observations; it has its usual ones, and state")
        return Revealed(simulator=self, discount=self.discount, horizon=self.horizon)

    def as_written(self) -> "Simulator":
        """The model with its usual observations."""
        return self


class Revealed(Simulator):
    """A simulator with its whole state in view. Its optimum is the optimistic end of that simulator's bracket."""

    observation: ClassVar[str] = "state"

    simulator: Simulator

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.simulator.name

    @property
    def sense(self) -> Sense:  # type: ignore[override]
        return self.simulator.sense

    @property
    def is_built_in(self) -> bool:
        """Its keys do not tell it from another's, so it is never kept on disk."""
        return False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Revealed) and other.simulator == self.simulator

    def __hash__(self) -> int:
        return hash((Revealed, self.simulator))

    def settings(self) -> dict[str, Any]:
        return self.simulator.settings()

    def replace(self, /, **keys: Any) -> Any:
        return self.simulator.replace(**keys).showing("state") if keys else self

    def showing(self, observation: str | None) -> Any:
        return self if observation in (None, "state") else self.simulator.showing(observation)

    def as_written(self) -> Simulator:
        return self.simulator

    def spaces(self) -> tuple[Box, Any]:
        columns = self.without_clock(self.begin(1)).shape[1]
        return Box(-np.inf, np.inf, (columns,)), self.simulator.action_space

    @cached_property
    def listed_starts(self) -> FiniteLaw | None:
        return self.simulator.listed_starts

    @cached_property
    def listed_shocks(self) -> FiniteLaw | None:
        return self.simulator.listed_shocks

    def begin(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        return self.simulator.begin(count, rng)

    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Array:
        return self.simulator.draw(state, actions, rng)

    def _period(self, state: Floats, actions: Array, shocks: Array) -> Transition:
        return self.simulator._period(state, actions, shocks)

    def masks_of(self, observations: Observations) -> Array:
        return self.simulator.masks_of(self.simulator.observations_of(observations.astype(float)))

    def allowed_actions(self, state: Floats, actions: Array) -> Array:
        return self.simulator.allowed_actions(state, actions)

    @cached_property
    def has_masks(self) -> bool:
        return self.simulator.has_masks
