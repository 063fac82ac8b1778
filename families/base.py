"""All that shared code can ask about a model, beyond its keys and dynamics."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from stockgym.agents.gradient.options import ArrayDynamics
from stockgym.agents.rule import Rule
from stockgym.arrays import Array, Floats, Ints, Observations
from stockgym.errors import InputError, TooLargeError
from stockgym.exact.agreement import Law
from stockgym.exact.methods import Limits, Method, solve
from stockgym.exact.reference import solved_reference
from stockgym.exact.solution import Solution
from stockgym.families.encoding import Encoding
from stockgym.models import Model
from stockgym.models.charts import Bars, Chart, PolicyMap
from stockgym.policy import Policy
from stockgym.scoring.losses import LossMap, regret_map
from stockgym.scoring.players import Player
from stockgym.scoring.scorers import Scorer
from stockgym.simulation import Period

if TYPE_CHECKING:
    from torch import Tensor, nn

    from stockgym.agents.gradient.actor import Actor
    from stockgym.agents.rollout.view import View

Presets = Mapping[str, Mapping[str, Any]]
"""For each agent's name, the options that differ from those in `agents/presets.toml`."""

REFERENCE_GAP = 1e-9
REFERENCE_SECONDS = 30
AVERAGE_LEARNING_DISCOUNT = 0.99
MOST_DRAWN = 24
"""How many columns of an observation a default frame shows."""


class Baseline(NamedTuple):
    """A rule that agents are compared with, in the table that ends a run and in a benchmark."""

    label: str
    rule: str
    options: Mapping[str, Any] = {}


class Finding(NamedTuple):
    """One thing that `explain` says about a scenario."""

    name: str
    value: Any
    """As JSON would hold it."""
    text: str


Analysis = Callable[[Any, Solution], Iterator[Finding]]
"""From a model and its optimum. It raises `InputError` if it does not apply, or does not fit."""


class Family:
    """One model, together with what serves it. The defaults give plain simulation, no gap and a generic network.

    A subclass states what its models have beyond that. Get an instance from `stockgym.family.family_of(model)`.
    """

    methods: ClassVar[Mapping[str, type[Method]]] = {}
    """What `solve` offers by name, beside `bracket` and `exact`."""
    rules: ClassVar[Mapping[str, type[Rule]]] = {}
    """The policies that have a name, beside `optimal`."""
    baselines: Sequence[Baseline] = ()
    presets: ClassVar[Presets] = {}
    analyses: ClassVar[Sequence[Analysis]] = ()
    """What `explain` reports."""
    law: ClassVar[type[Law] | None] = None
    """The check that ties the kernel to the law that the solvers read, if they read one of their own."""
    gap_note: ClassVar[str | None] = None
    """What a reader of any gap should know about the bracket."""
    masks_class: ClassVar[type] = Model
    """The class whose `masks` are the ones that `masks_in_torch` computes."""

    def __init__(self, model: Any) -> None:
        self.model = model

    # Solving. These methods return profits.

    def bracket(self, limits: Limits, beliefs: int | None) -> Solution:
        """Both bounds on the optimum, by the best solver that fits. This is the method `bracket`.

        Args:
            limits: When to stop.
            beliefs: The most that a solver over beliefs may hold; None for no limit.
        """
        return self.solve_exactly(limits)

    def solve_exactly(self, limits: Limits) -> Solution:
        """Dynamic programming over all states. This is the method `exact`."""
        raise InputError(f"exact needs a scenario with few enough states and actions to list, not {self.model.name}")

    # The bracket that scores are measured against. These methods return values in the model's sense.

    def reference(self) -> Solution:
        """A tight bracket at a modest cost. Its seconds are counted in work."""
        return solve(self.model, gap=REFERENCE_GAP, seconds=REFERENCE_SECONDS)

    def fallback_reference(self) -> Solution | None:
        """A cheap bound, for when `reference` raises `TooLargeError`."""
        return None

    def policy_as_arrays(self, policy: Policy) -> dict[str, Array]:
        """The reference's policy, for the cache on disk. With no arrays, it is solved for again when it is needed."""
        return {}

    def policy_from_arrays(self, arrays: Mapping[str, Array]) -> Policy:
        """The inverse of `policy_as_arrays`."""
        raise NotImplementedError

    def optimal_policy(self) -> Policy:
        """The policy called `optimal`."""
        best = solved_reference(self.model)
        if best.lower is None or best.upper is None:
            raise TooLargeError(f"the solver stopped at {best.stopped}; so it has no policy to vouch for")
        return best.policy

    def bounds(self) -> dict[str, float]:
        """Values that no policy can reach, by their labels in the table that ends a run."""
        return {}

    @property
    def shows_all(self) -> bool:
        """Whether observations show a state that the model could hide. Such a model has another optimum."""
        return False

    def dynamics(self) -> object:
        """What models share if they differ only in their keys."""
        return self.model.family if self.model.is_built_in else type(self.model)

    def has_dynamics_of(self, other: Any) -> bool:
        """Whether a model with the same `dynamics` and keys really behaves as this one does."""
        return True

    def version(self) -> list[str]:
        """Digests of what defines a user's model beyond its keys. A benchmark does its jobs again when they change."""
        return []

    # Scoring.

    def scorer(self) -> Scorer:
        """What gives exact values, and the control variate of simulated ones."""
        return Scorer(self.model)

    def loss_map(self, player: Player, seed: int) -> LossMap | None:
        """Where a policy loses its money, if that can be told."""
        return regret_map(player, seed)

    # What a learner sees. A model's class can override these; see `stockgym.family.OVERRIDABLE`.

    def features(self, observations: Observations) -> Observations:
        """`[row, feature]`: observations in a form that a network learns from easily. They add no information."""
        return self._encoding(observations)

    @cached_property
    def _encoding(self) -> Encoding:
        return Encoding(self.model.observation_space)

    def stock_worth(self, observations: Observations) -> Floats:
        """`[row]`: the book value of the stock on hand, which is a potential for shaping rewards."""
        return np.zeros(len(observations))

    def reward_baseline(self, observations: Observations) -> Floats:
        """`[row]`: a guess at the luck in the reward that came with each observation.

        Learners subtract it from rewards, so its mean must be the same under all policies.
        """
        return np.zeros(len(observations))

    def learning_rewards(self, observations: Observations, actions: Array, rewards: Floats) -> Floats:
        """`[row]`: what a learner is paid for taking the actions at the observations. By default, the rewards.

        It may come sooner than the rewards and with less noise, if it changes all policies' values in the same way.
        """
        return rewards

    def action_range(self) -> tuple[Array, Array]:
        """The middle of each continuous action, and how far a learner's own, from -1 to 1, reach to either side."""
        space = self.model.action_space
        return (space.low + space.high) / 2, (space.high - space.low) / 2

    def resample_hidden_state(self, state: Floats, rng: np.random.Generator) -> Floats:
        """`[row, column]`: the states, with whatever is hidden in them drawn anew from what is known."""
        return state

    @cached_property
    def learning_discount(self) -> float:
        """The discount that an agent learns with. A long-run average has none of its own, so one is made up."""
        model: Model = self.model
        return AVERAGE_LEARNING_DISCOUNT if model.discount == 1 and not model.horizon else model.discount

    def for_training(self) -> Model:
        """The model that an agent for this one should learn on."""
        model: Model = self.model
        return model

    # The `rollout` agent, and exported networks. These methods import torch.

    def rollout_view(self) -> type[View]:
        """How the networks of `rollout` meet the model. By default there is an output for each action."""
        from stockgym.agents.rollout.view import ListedView

        return ListedView

    def rollout_row_size(self) -> int | None:
        """About how many numbers `rollout` holds for each state, if its view does not list the actions."""
        return None

    def traced_rollout(self, view: Any, actor: nn.Module) -> nn.Module | None:
        """The torch module that decides as a view of the family's own does, if there is one."""
        return None

    def features_in_torch(self, observations: Tensor) -> Tensor:
        """`features` in torch, and in the same precision, so that an exported network gets the very same inputs."""
        return self._encoding.in_torch(observations)

    def masks_in_torch(self, observations: Tensor) -> Tensor:
        """The `masks` of `masks_class` in torch."""
        import torch

        return torch.ones(observations.shape[0], int(self.model.choices.sum()), dtype=torch.bool)

    def in_torch(self, method: Literal["features", "masks"]) -> Callable[[Tensor], Tensor] | None:
        """The twin in torch of `features` or `masks`; None if that method was overridden and its twin was not."""
        if method == "masks":
            return None if self.model.overrides(self.masks_class, "masks") else self.masks_in_torch
        for owner in (self, *type(self).__mro__):  # The instance holds the `features` of a model's own class.
            if "features_in_torch" in vars(owner):
                return self.features_in_torch
            if "features" in vars(owner):
                break
        return None

    # The `gradient` agent.

    def array_dynamics(self) -> ArrayDynamics:
        """The dynamics as functions that may run on torch. Raises `InputError` if they have no such form."""
        raise InputError(f"gradient needs dynamics that run on torch, unlike {self.model.name}; use rollout or ppo")

    def effective_actions(self, state: Floats, actions: Array) -> Array:
        """The actions as that transition gets them, after any that are barred have been moved."""
        return actions

    def gradient_actor(self, width: int, depth: int) -> Actor:
        """A new network for it to train, with this many units in each hidden layer, and this many layers."""
        from stockgym.agents.gradient.actor import PlainActor

        return PlainActor(self.model, width, depth)

    # Forms that take several steps for a period.

    def sequential_form(self) -> Model | None:
        """The form that takes a step for each part of an action, if there is one. It may raise `InputError`."""
        return None

    @property
    def is_sequential(self) -> bool:
        """Whether the model is such a form."""
        return self.whole_periods() is not self.model

    def whole_periods(self) -> Model:
        """The form of the model in which a step is a period."""
        model: Model = self.model
        return model

    def deciding_whole_periods(self, policy: Policy) -> Policy:
        """A policy for this form, as a policy for `whole_periods`."""
        return policy

    def traced_whole_periods(self, actor: nn.Module) -> nn.Module:
        """`deciding_whole_periods`, for a torch module."""
        return actor

    def first_steps(self, state: Floats) -> Floats:
        """The states of this form in which a period begins, from those of `whole_periods`."""
        return state

    def completed_period(self, earlier: list[Period], step: Period) -> Period | None:
        """The period that ends with `step`, if one does. `earlier` is for the method to keep a period's steps in."""
        return step

    # Pictures. A model's class can override these too.

    def describe(self, state: Floats) -> tuple[str, Sequence[Chart]]:
        """One episode's `state[column]` as a line of text and as charts. They show nothing that is hidden."""
        observation = self.model.observations_of(state[None])[0, :MOST_DRAWN].astype(float)
        space = self.model.observation_space
        ends = np.concatenate([space.low[:MOST_DRAWN], space.high[:MOST_DRAWN], observation])
        ends = ends[np.isfinite(ends)]
        chart = Bars(
            title="observation, by column",
            labels=[str(column) for column in range(len(observation))],
            heights=observation,
            top=max(float(ends.max()), 1),
            bottom=min(float(ends.min()), 0),
        )
        return f"observation [{', '.join(f'{value:zg}' for value in observation)}]", [chart]

    def coordinates(self, state: Floats, actions: Ints) -> dict[str, Array]:
        """The two axes of a map of losses, by name, each `[row]`: one for the situation, and one for the decision."""
        return {
            "first observation": self.model.observations_of(state)[:, 0],
            "action": actions.reshape(len(state), -1).sum(axis=1),
        }

    def policy_maps(self, policy: Policy) -> list[PolicyMap]:
        """What `policy` decides over some telling situations."""
        return []
