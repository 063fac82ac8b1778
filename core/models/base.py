"""What every model provides.

A *state* is a float array with one row per episode. It holds everything, hidden or not. Its first column counts the
periods left, and only the model knows the others. A *shock* is all that is random in a period, such as the demand.

Shapes are given by the names of their axes. A state is `[row, column]`, and observations are `[row, entry]`. Actions
are `[row, ...]`, where `...` is the shape of the action space: nothing for `Discrete`, and `part` for the others.
"""

import reprlib
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import length_hint
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from gymnasium import spaces
from pydantic import Field, model_validator

from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.checked import Checked
from stockgym.errors import InputError, unknown
from stockgym.family import declared_family
from stockgym.models.charts import Chart, PolicyMap
from stockgym.models.kernels import are_within, show
from stockgym.models.starting import Start, StartOption
from stockgym.policy import Policy
from stockgym.probability import MAX_REWARD

Sense = Literal["profit", "cost"]
Money = Annotated[float, Field(ge=0, le=MAX_REWARD)]
Salvage = Annotated[float, Field(ge=-MAX_REWARD, le=MAX_REWARD)]

Played = tuple[Floats, Observations, Floats, dict[str, Array]]
"""The next state, its observations, the rewards, and the rows of `info`."""

PERIODS_LEFT = 0
MAX_UNITS = 100
"""The largest demand or stock that can be hidden."""
MAX_HORIZON = 1000
MAX_DISCOUNT = 0.99999
"""Without a horizon. Rounding errors and the length of a simulation both grow as 1 / (1 - discount)."""
COMPARED_STARTS = 32
"""How many first states tell whether two models begin their episodes alike."""


class Model(Checked):
    """An inventory problem: a frozen, validated set of keys, with its dynamics as one batched kernel.

    A subclass declares its keys as pydantic fields, sets `name`, and writes five members: `action_space`,
    `shown_columns`, `starts`, `draw` and `advance`. It also gives `discount`, `horizon` and `observation`, as keys or
    as constants. All else has a default. `Tabular` adds the law that the solvers read, and `stockgym.Simulator` is a
    shorter way to write a new model.

    An episode runs:

        state = model.begin(count, rng)
        actions = policy(model.observe(state))
        shocks = model.draw(state, actions, rng)
        state, rewards = model.step(state, actions, shocks)
    """

    noun: ClassVar[str] = "key"
    name: ClassVar[str]
    declared_by: ClassVar[str | type[Any]] = "stockgym.families.base:Family"
    """The family that has this model's solvers, rules, scorer and presets: a class, or its import path as text."""
    file_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose value may be a path. In a scenario file, it counts from that file's folder."""
    alternatives: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """For a key that holds a user's own table, the keys whose place it takes."""
    sized_by: ClassVar[Mapping[str, str]] = {}
    """For a key that holds a table with a row for each number of units, the key that its last row gives a value to."""

    if TYPE_CHECKING:  # Each is a key in some models, and a constant in others.

        @property
        def discount(self) -> float:
            """What a unit of money next period is worth now. 1 without a horizon means the long-run average."""

        @property
        def horizon(self) -> int | None:
            """The number of periods in an episode, or None for a problem without an end."""

        @property
        def observation(self) -> str:
            """The name of the kind of observation that a policy is shown."""

    @property
    def family(self) -> str:
        """The name that scenarios share if they differ only in their defaults."""
        return self.name

    @property
    def is_built_in(self) -> bool:
        """Whether all of its code is ours, so that the test suite ties its kernel to the solvers' law."""
        return type(self).__module__.startswith("stockgym.")

    def __init__(self, /, **keys: Any) -> None:
        for table, size in self.sized_by.items():
            rows = length_hint(keys.get(table))
            if 1 <= rows <= MAX_UNITS + 1:
                keys.setdefault(size, rows - 1)
        super().__init__(**keys)

    @model_validator(mode="after")
    def _one_of_each_alternative(self) -> Self:
        for key, table in self._displaced().items():
            if key in self.model_fields_set:
                raise ValueError(f"{table} takes the place of {key}; give only one of them")
        return self

    def _displaced(self) -> dict[str, str]:
        """The keys that have a value which goes unused, each with the table that took its place."""
        displaced = {}
        for table, keys in self.alternatives.items():
            for key in keys:
                if getattr(self, key) is not None and getattr(self, table) is not None:
                    displaced[key] = table
        return displaced

    @property
    def sense(self) -> Sense:
        """Whether values are reported as a `profit` or a `cost`. Rewards and tables are profits either way."""
        return "profit"

    @property
    def sign(self) -> int:
        """The factor, 1 or -1, that turns a profit into a value in the model's sense, and back."""
        return 1 if self.sense == "profit" else -1

    def settings(self) -> dict[str, Any]:
        """Every key with its value, as JSON would hold it. They rebuild this model whatever the defaults are."""
        return self.model_dump(mode="json", exclude=set(self._displaced()))

    def replace(self, /, **keys: Any) -> Self:
        """This model with some keys changed, as in `model.replace(holding=2)`. The model itself is frozen."""
        return self.changed(self.model_dump(exclude_unset=True), keys) if keys else self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy. With `update` it is `replace`, since pydantic's own would keep what was worked out from old keys."""
        return self.replace(**update) if update else super().model_copy(deep=deep)

    def showing(self, observation: str | None) -> Self:
        """This model with that kind of observation; itself, with its cached arrays, if that is None or no change."""
        return self if observation in (None, self.observation) else self.replace(observation=observation)

    @classmethod
    def changed(cls, old: Mapping[str, Any], new: Mapping[str, Any]) -> Self:
        """Build a model from two sets of keys, of which the newer wins.

        Args:
            old: Keys and values. One is dropped if a new key overrides it, takes its place, or sets it by its size.
            new: Keys and values, all of which are used.
        """
        given = {key for key, value in new.items() if value is not None}
        dropped = {size for table, size in cls.sized_by.items() if table in given}
        for table, keys in cls.alternatives.items():
            if table in given:
                dropped.update(keys)
            elif given.intersection(keys):
                dropped.add(table)
        kept = {key: value for key, value in old.items() if key not in dropped}
        return cls(**kept | dict(new))

    @cached_property
    def choices(self) -> Ints:
        """How many values each part of an action can take, in the shape of one action. Not for continuous ones."""
        space = self.action_space
        assert not isinstance(space, spaces.Box)
        return np.asarray(space.n if isinstance(space, spaces.Discrete) else space.nvec)

    def checked_actions(self, actions: object, count: int | None) -> Array:
        """Check actions against the action space, and put them in the form that the kernel takes.

        Args:
            actions: An array or nested lists.
            count: How many actions there must be, or None for a lone one without a batch axis.

        Returns:
            `[row, ...]`: contiguous int64, with one row for a lone action.

        Raises:
            InputError: If the shape is wrong, or an action is outside the space.
        """
        tops = self.choices
        batch = self.shaped_actions(actions, count)
        if batch.dtype == np.int64:
            batch = np.require(batch, requirements=["C", "W"])
            if are_within(batch.reshape(len(batch), tops.size), tops.ravel()):
                return batch
        valid = np.zeros(batch.shape, bool)
        if batch.dtype.kind in "iuf":
            valid = (batch >= 0) & (batch < tops)
        if batch.dtype.kind == "f":
            valid &= batch == batch.round()
        if not valid.all():
            row = np.argwhere(~valid)[0, 0]
            wrong = batch.tolist()[row]
            raise InputError(
                f"action {wrong!r} is outside the action space, of whole numbers from 0 to {(tops - 1).tolist()}"
            )
        return np.ascontiguousarray(batch, np.int64)

    def shaped_actions(self, actions: object, count: int | None) -> Array:
        """Check only the shape of actions, and return them as `[row, ...]`. The arguments are `checked_actions`'s."""
        try:
            batch = np.asarray(actions)
        except ValueError:  # ragged lists
            batch = np.array([])
        one = self.action_space.shape or ()
        shape = one if count is None else (count, *one)
        if batch.shape != shape:
            wanted = "one action" if count is None else f"{count} actions, one for each observation,"
            raise InputError(f"expected {wanted} of shape {shape}, not {reprlib.repr(actions)} of shape {batch.shape}")
        return batch.reshape(-1, *one)

    def decide(self, policy: Policy, observations: Observations, memory: Any) -> tuple[Array, Any]:
        """Ask a policy for its actions, and check them.

        Args:
            policy: Whose `act` is called.
            observations: `[row, entry]`.
            memory: What the policy returned last period, or None in the first.

        Returns:
            The actions, `[row, ...]`, and the policy's next memory.
        """
        answer = policy.act(observations, memory)
        if not (isinstance(answer, tuple) and len(answer) == 2):
            raise InputError("a policy's act must return a pair: the actions, and its memory or None")
        actions, memory = answer
        return self.checked_actions(actions, len(observations)), memory

    # The kernel.

    @cached_property
    @abstractmethod
    def action_space(self) -> "spaces.Discrete[np.int64] | spaces.MultiDiscrete[np.int64] | spaces.Box[np.float32]":
        """The Gymnasium space of one episode's action. Discrete values count from 0."""

    @abstractmethod
    def shown_columns(self) -> dict[int, int]:
        """Say which columns of a state a policy sees.

        Returns:
            For each such column, in the observation's order, its largest value. The least is 0. Leave out the periods
            left: with a horizon they are added as the last entry.
        """

    @abstractmethod
    def starts(self) -> tuple[Floats, Floats]:
        """List the states that an episode can begin in. `blank_states` gives rows to fill in.

        Returns:
            The states, `[start, column]`, and their probabilities, `[start]`.
        """

    @abstractmethod
    def draw(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Array:
        """Sample each episode's shock for one period.

        Args:
            state: `[row, column]`.
            actions: `[row, ...]`, checked.
            rng: Take the same numbers from it whatever the actions are, so that policies meet the same luck.

        Returns:
            The shocks, `[row, ...]`, in any form that `advance` takes.
        """

    @abstractmethod
    def advance(self, state: Floats, actions: Ints, shocks: Array) -> tuple[Floats, Floats]:
        """Compute one period's dynamics, without randomness and without changing the arguments.

        Args:
            state: `[row, column]`.
            actions: `[row, ...]`, checked.
            shocks: What `draw` returned.

        Returns:
            The next state, `[row, column]`, and the rewards, `[row]`, as new arrays. Rewards are profits. Leave the
            periods left at 0, since `step` fills them in.
        """

    def step(self, state: Floats, actions: Ints, shocks: Array) -> tuple[Floats, Floats]:
        """Advance one period, and count down the periods left. The arguments and results are those of `advance`."""
        after, rewards = self.advance(state, actions, shocks)
        if self.horizon:
            after[:, PERIODS_LEFT] = np.maximum(state[:, PERIODS_LEFT] - 1, 0)
        return after, rewards

    def play(self, state: Floats, actions: Ints, rng: np.random.Generator) -> Played:
        """Run a whole period: `draw`, `step`, `observe` and `report`. A model may do the same in fewer calls.

        Args:
            state: `[row, column]`.
            actions: `[row, ...]`, checked.
            rng: For `draw`.

        Returns:
            The next state, `[row, column]`; its observations, `[row, entry]`; the rewards, `[row]`; and `info`.
        """
        shocks = self.draw(state, actions, rng)
        after, rewards = self.step(state, actions, shocks)
        return after, self.observe(after), rewards, self.report(after, actions)

    def blank_states(self, count: int, columns: int) -> Floats:
        """First-period states, `[count, columns]`, that are all 0 but for the periods left in column 0."""
        state = np.zeros((count, columns))
        state[:, PERIODS_LEFT] = self.horizon or 0
        return state

    @cached_property
    def _shown(self) -> dict[int, int]:
        """`shown_columns`, then the periods left if there is a horizon."""
        if self.horizon:
            return self.shown_columns() | {PERIODS_LEFT: self.horizon}
        return dict(self.shown_columns())

    @cached_property
    def observation_space(self) -> "spaces.Box[np.float32]":
        """The Gymnasium space of one episode's observation, which follows from `shown_columns`."""
        return spaces.Box(0, np.array(list(self._shown.values()), np.float32))

    @cached_property
    def _runs(self) -> Ints:
        """The shown columns as runs of neighbours, in the form that `show` takes."""
        columns = np.array(list(self._shown))
        is_first = np.diff(columns, prepend=-2) != 1
        firsts = np.flatnonzero(is_first)
        lengths = np.diff(firsts, append=len(columns))
        return np.column_stack([columns[firsts], firsts, lengths])

    @cached_property
    def _starts(self) -> tuple[Floats, Floats]:
        return self.starts()

    def begin(self, count: int, rng: np.random.Generator | None = None) -> Floats:
        """Sample the first period's state from `starts`.

        Args:
            count: How many episodes.
            rng: Without it, all episodes get the first of the possible states.

        Returns:
            `[count, column]`, as a new array.
        """
        states, chances = self._starts
        if rng is None or len(states) == 1:
            return states[:1].repeat(count, axis=0)
        return states[rng.choice(len(states), count, p=chances)]

    def observe(self, state: Floats) -> Observations:
        """What a policy is shown of `state[row, column]`: the shown columns, as float32 `[row, entry]`."""
        observations = np.empty((len(state), len(self._shown)), np.float32)
        show(state, self._runs, observations)
        return observations

    def observations_of(self, state: Floats) -> Observations:
        """The observations of `state[row, column]`, as `[row, entry]` in the observation space.

        Shared code calls this and not `observe`, which in a `Simulator` leaves out the periods left.
        """
        return self.observe(state)

    def periods_left(self, state: Floats) -> Floats:
        """How many periods each episode has left, `[row]`, for a model with a horizon."""
        return state[:, PERIODS_LEFT]

    def report(self, state: Floats, actions: Ints) -> dict[str, Array]:
        """Make the environment's `info` for a period. By default it is empty.

        Args:
            state: `[row, column]`: the state that the actions led to.
            actions: `[row, ...]`.

        Returns:
            Named arrays, each with a row for each episode.
        """
        return {}

    def masks(self, observations: Observations) -> Array:
        """Say which values of each part of an action are of use. By default all are, and the others are valid too.

        Args:
            observations: `[row, entry]`.

        Returns:
            Booleans, `[row, choices.sum()]`: the parts' values side by side, as sb3-contrib wants them.
        """
        if isinstance(self.action_space, spaces.Box):
            raise InputError(f"the actions of {self.name} are continuous, so they have no masks")
        return np.ones((len(observations), int(self.choices.sum())), bool)

    def masks_of(self, observations: Observations) -> Array:
        """`masks`, for whole observations. Shared code calls this, since `masks` may leave out time."""
        return self.masks(observations)

    def joint_masks(self, observations: Observations) -> Array:
        """Which whole actions `masks` allows: booleans, `[row, choices.prod()]`, in the order of `np.ndindex`."""
        ends = self.choices.ravel().cumsum()
        joint, *others = np.split(self.masks_of(observations), ends[:-1], axis=1)
        for part in others:
            joint = (joint[:, :, None] & part[:, None]).reshape(len(joint), -1)
        return joint

    def one_at_a_time(self) -> "Model":
        """The sequential form of this model, which takes a step for each part of an action; or an `InputError`."""
        raise InputError(f"{self.name} has no sequential form; only the direct-delivery scenarios do")

    def overrides(self, base: type, *methods: str) -> list[str]:
        """Find the methods that a subclass has replaced, so that a short cut does not pass them by.

        Args:
            base: The class for whose methods the short cut was written.
            *methods: Their names.

        Returns:
            The names of those that this model's class does not take from `base`.
        """
        return [name for name in methods if getattr(type(self), name) is not getattr(base, name)]

    # What an environment offers on request.

    def takes_over(self, old: "Model") -> bool:
        """Whether episodes that `old` began can go on under this model, which has the same spaces.

        They can if both begin episodes alike: then states have one layout, and hold no draw from another law.
        """
        if (self.family, self.horizon) != (old.family, old.horizon):
            return False
        firsts = self.begin(COMPARED_STARTS, np.random.default_rng(0))
        return np.array_equal(firsts, old.begin(COMPARED_STARTS, np.random.default_rng(0)))

    def start_options(self) -> dict[str, StartOption]:
        """The options that `reset` takes, by name. Each is known to the decision maker, as the model's own start is."""
        return {}

    def checked_start(self, options: Mapping[str, Any], count: int) -> Start:
        """Check the options of `reset` against `start_options`.

        Args:
            options: By name, one value for all episodes or one for each.
            count: How many episodes.

        Returns:
            The same options, each as floats with `count` rows.

        Raises:
            InputError: If an option is unknown or out of range.
        """
        known = self.start_options()
        for name in options:
            if not known:
                raise InputError(f"{self.name} takes no options in reset, so not {name!r}; its keys set its start")
            if name not in known:
                raise unknown("reset option", name, known)
        return {name: known[name].checked(name, value, count) for name, value in options.items()}

    def set_start(self, state: Floats, start: Start, rng: np.random.Generator) -> None:
        """Write the options of `reset` into first states. A model with `start_options` must define it.

        Args:
            state: `[row, column]`, from `begin`. It is changed in place.
            start: What `checked_start` returned. It has at least one option.
            rng: For anything hidden that must be drawn anew.
        """
        raise InputError(f"{type(self).__name__} has start_options, so it needs a set_start too")

    def period_details(self, state: Floats, actions: Array, after: Floats, rewards: Floats) -> dict[str, Array]:
        """Make what `details=True` adds to `info` for a period. Nothing hidden may be in it.

        Args:
            state: `[row, column]`: where the period began.
            actions: `[row, ...]`.
            after: `[row, column]`: where it ended.
            rewards: `[row]`.

        Returns:
            Arrays with a row for each episode. `order`, `sales` and `wasted` are in units. The rest are money: the
            reward is `revenue` and `salvage`, less the costs `ordering`, `holding`, `shortage`, `waste`, `routing` and
            `transshipment`.
        """
        raise NotImplementedError

    def check_details(self) -> None:
        """Raises `InputError` unless `period_details` was written for this model's kernel."""
        own = type(self)
        author = next(parent for parent in own.__mro__ if "period_details" in vars(parent))
        mend = f"give {own.__name__} a method period_details(state, actions, after, rewards)"
        if author is Model:
            raise InputError(f"{self.name} has no details; {mend}")
        ours = next(parent for parent in own.__mro__ if parent.__module__.startswith("stockgym."))
        changed = self.overrides(ours, "advance", "step", "play", "observe", "shown_columns")
        if changed and author.__module__.startswith("stockgym."):
            raise InputError(f"{own.__name__} has its own {changed[0]}, which our details may not describe; {mend}")

    # Aids for learners and for people. The family has them, and a subclass that defines one takes the family's place.

    @property
    def learning_discount(self) -> float:
        """The discount that an agent learns with. A long-run average has none of its own, so one is made up."""
        return declared_family(self).learning_discount

    def for_training(self) -> Self:
        """The model that an agent for this one should learn on."""
        return cast(Self, declared_family(self).for_training())

    def reimagine(self, state: Floats, rng: np.random.Generator) -> Floats:
        """Resample the hidden state, given what is known. It is the family's `resample_hidden_state`.

        Args:
            state: `[row, column]`.
            rng: For the new draws.

        Returns:
            `[row, column]`: states that a policy cannot tell from those given.
        """
        return declared_family(self).resample_hidden_state(state, rng)

    def features(self, observations: Observations) -> Observations:
        """Encode `observations[row, entry]` for a network, as float32 `[row, feature]`. They add no information."""
        return declared_family(self).features(observations)

    def stock_worth(self, observations: Observations) -> Floats:
        """The book value, `[row]`, of the stock in `observations[row, entry]`: a potential for shaping rewards."""
        return declared_family(self).stock_worth(observations)

    def windfall(self, observations: Observations) -> Floats:
        """A baseline, `[row]`, for the reward that came with each of `observations[row, entry]`.

        It is the family's `reward_baseline`: a guess at the reward's luck, whose mean is the same under all policies.
        """
        return declared_family(self).reward_baseline(observations)

    def describe(self, state: Floats) -> tuple[str, Sequence[Chart]]:
        """One episode's `state[column]` as a line of text and as charts. They show nothing that is hidden."""
        return declared_family(self).describe(state)

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        """Place each decision on a map of losses.

        Args:
            state: `[row, column]`.
            actions: `[row, ...]`.

        Returns:
            The map's two axes by name, each `[row]`: one for the situation, and one for the decision.
        """
        return declared_family(self).coordinates(state, actions)

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        """What `policy` decides over some telling situations, if the model has any to draw."""
        return declared_family(self).policy_maps(policy)
