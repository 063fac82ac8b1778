"""From a model or an environment, and an agent of any kind, to a player."""

import reprlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from stockgym.agents import as_policy
from stockgym.agents.adapters import SB3Policy
from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.learner import Learner
from stockgym.models import Model
from stockgym.policy import Policy
from stockgym.scenarios import scenario
from stockgym.scoring.batches import length
from stockgym.scoring.mismatches import GIVE_THE_ENVIRONMENT, LOAD_THE_STATISTICS, mismatches, saw_other_observations
from stockgym.scoring.players import KernelPlayer, Player
from stockgym.scoring.wrapped.copies import Source
from stockgym.scoring.wrapped.layers import (
    NORMALISER,
    OutOfReachError,
    Stack,
    class_name,
    definers,
    is_environment,
    names_of,
    spaces_of,
)
from stockgym.scoring.wrapped.player import WrappedPlayer
from stockgym.scoring.wrapped.tape import whole_periods

STALE_MASKS = (
    "the policy asks your environment for its masks, and that one stands still while copies play; work them out from"
    " the observations, as env.unwrapped.model.masks(observations) does"
)


class Match(NamedTuple):
    """An agent, ready to play."""

    model: Model
    """As it was given, but in whole periods. The player's model may show other observations."""
    player: Player
    trusted: bool
    """Whether the agent is known not to be random, and to keep no state."""
    warnings: Sequence[str] = ()


@contextmanager
def matched(where: Any, agent: Any) -> Iterator[Match]:
    """The match of an agent with a model, an environment or a function that makes one, for the length of a block."""
    policy = as_policy(agent)
    if isinstance(where, str) and where in gymnasium.registry:
        where = Stack(gymnasium.make(where)).model()
    if is_environment(where):
        stack = Stack(where)
        match = _in_environment(stack, policy, None)
        with _noting_masks(stack, list(match.warnings)) as warnings:
            yield match._replace(warnings=warnings)
    elif callable(where) and not isinstance(where, type):
        with _made_by(where) as (stack, maker):
            yield _in_environment(stack, policy, maker)
    elif isinstance(policy, SB3Policy):
        yield _with_its_wrappers(scenario(where), policy)
    else:
        yield _on_kernel(scenario(where), policy)


@contextmanager
def _noting_masks(stack: Stack, warnings: list[str]) -> Iterator[list[str]]:
    """In this block, a call of the original environment's `action_masks` adds to the warnings."""

    def noting(action_masks: Callable[[], Any]) -> Callable[[], Any]:
        def noted() -> Any:
            if STALE_MASKS not in warnings:
                warnings.append(STALE_MASKS)
            return action_masks()

        return noted

    layers = [layer for layer in stack.layers if definers(layer, ("action_masks",)) - {""}]
    for layer in layers:
        layer.action_masks = noting(layer.action_masks)
    try:
        yield warnings
    finally:
        for layer in layers:
            del layer.action_masks


@contextmanager
def _made_by(function: Callable[[], Any]) -> Iterator[tuple[Stack, Callable[[], Any] | None]]:
    """The environment that a function makes; and the function, unless it gives the same one each time."""
    first = function()
    if not is_environment(first):
        raise InputError(f"the function must return an environment, not {reprlib.repr(first)}; the policy comes second")
    stacks = [Stack(first), Stack(function())]
    parts = [{id(layer) for layer in stack.layers} | stack.stand_ins.keys() for stack in stacks]
    if parts[0] & parts[1]:  # it is the caller's, and must stay open
        yield stacks[0], None
        return
    try:
        yield stacks[0], function
    finally:
        for stack in stacks:
            stack.outer.close()


def _on_kernel(model: Model, policy: Policy) -> Match:
    """The policy is shown the kind of observation that it asks for."""
    trusted = _is_trusted(policy)
    if isinstance(policy, Learner):
        policy = policy.serving(family_of(model).whole_periods())
    model = _form_for(policy, model)
    if isinstance(policy, SB3Policy):
        policy = copy(policy)
        policy.masks = model.masks_of
    family = family_of(model)
    if getattr(policy, "observation_space", None) in (None, model.observation_space):
        policy = family.deciding_whole_periods(policy)
    model = family.whole_periods()
    shown = model.showing(getattr(policy, "observation", None))
    _check_observations(getattr(policy, "observation_space", None), shown.observation_space)
    return Match(model, KernelPlayer(shown, policy), trusted)


def _form_for(policy: Policy, model: Model) -> Model:
    """The model's sequential form if the policy was made for that, and otherwise the model."""
    space = getattr(policy, "observation_space", None)
    if space in (None, model.observation_space) or getattr(policy, "observation", None) is not None:
        return model
    try:
        form = family_of(model).sequential_form()
    except InputError:
        return model
    return form if form is not None and form.observation_space == space else model


def _in_environment(stack: Stack, policy: Policy, maker: Callable[[], Any] | None) -> Match:
    """The policy is shown what the environment shows."""
    model = stack.model()
    kind = getattr(policy, "observation", None)
    if kind not in (None, model.observation):
        argument = f'observation="{kind}"' if "observation" in model.settings() else f'scenario=model.showing("{kind}")'
        raise InputError(
            f"the policy needs {kind} observations, and this environment shows {model.observation}; make the"
            f" environment with {argument}, or score the policy on env.unwrapped.model"
        )
    observation_space, action_space = spaces_of(stack.outer)
    agent = policy.agent if isinstance(policy, SB3Policy) else None
    _check_actions(agent, action_space)
    if stack.active or agent is not None:
        _check_observations(getattr(policy, "observation_space", None), observation_space)
    return _behind(stack, model, policy, maker)._replace(warnings=mismatches(agent, stack))


def _with_its_wrappers(model: Model, policy: SB3Policy) -> Match:
    """A Stable-Baselines3 agent on a model, inside the wrappers that it carries."""
    agent = policy.agent
    env = agent.get_env() if hasattr(agent, "get_env") else None
    if env is None:
        match = _on_kernel(model, policy)
        form = _form_for(policy, model)
        played = form if family_of(form).is_sequential else match.player.model
        _check_actions(agent, played.action_space)
        if saw_other_observations(agent, played):
            raise InputError(
                "the agent was trained on changed observations, as behind VecNormalize, and was saved without what"
                f" changed them; {GIVE_THE_ENVIRONMENT}, {LOAD_THE_STATISTICS}"
            )
        return match

    try:
        stack = Stack(env, assumed=model)
        if not stack.inner:
            return _on_kernel(model, policy)._replace(warnings=_foreign_wrappers(stack))
        if stack.active:
            model = _in_the_form_of(stack.inner[0].model, model)
        return _behind(stack, model, policy, None)._replace(warnings=mismatches(agent, stack))
    except OutOfReachError as error:
        match = _on_kernel(model, policy)
        if getattr(agent, "action_space", None) not in (None, match.player.model.action_space):
            raise
        return match._replace(warnings=(f"the agent is scored without its wrappers: {error}",))


def _behind(stack: Stack, model: Model, policy: Policy, maker: Callable[[], Any] | None) -> Match:
    """The policy on a model, behind a stack's wrappers. Where those make no difference, it plays on the kernel."""
    active = stack.active
    if isinstance(policy, SB3Policy):
        if [class_name(type(layer)) for layer in active] in ([], [NORMALISER]):
            policy = copy(policy)
            policy.normalizer = active[0] if active else None
            policy.observation_space = stack.inner[0].model.observation_space  # a wrapper may only have widened it
            return _on_kernel(model, policy)
    elif not active:
        return _on_kernel(model, policy)

    trusted = _is_trusted(policy)
    if isinstance(policy, Learner):
        policy = policy.serving(model)
    masked = isinstance(policy, SB3Policy) and policy.takes_masks
    if isinstance(policy, SB3Policy):
        policy = _Predicting(policy.agent, masked)
    player = WrappedPlayer(whole_periods(model), policy, source=Source(stack, model, maker), masked=masked)
    return Match(family_of(model).whole_periods(), player, trusted)


class _Predicting(Policy):
    """A Stable-Baselines3 agent's likeliest action, on observations that wrappers have already prepared."""

    def __init__(self, agent: Any, masked: bool) -> None:
        self.agent = agent
        self.masked = masked

    def act(self, observations: Any, memory: Any = None) -> tuple[Array, Any]:
        masks = {}
        if self.masked:
            observations, masks["action_masks"] = observations
        is_first = np.full(length(observations) or 0, memory is None)
        actions, memory = self.agent.predict(observations, memory, is_first, deterministic=True, **masks)
        return actions, memory


def _is_trusted(policy: Policy) -> bool:
    return isinstance(policy, Learner) or getattr(policy, "deterministic", False)


def _in_the_form_of(trained: Model, given: Model) -> Model:
    """The given model, if wrappers that were made for the other one fit it."""
    if family_of(trained).is_sequential:
        given = family_of(given).sequential_form() or given
    _check_observations(trained.observation_space, given.observation_space)
    if trained.action_space != given.action_space:
        raise InputError(
            f"the agent's wrappers are for the actions {trained.action_space}, but this scenario's are"
            f" {given.action_space}; wrap an environment of this scenario, and score the agent with that"
        )
    return given


def _check_observations(wanted: Any, shown: Any) -> None:
    if wanted not in (None, shown):
        raise InputError(
            f"the policy takes observations in {_outline(wanted)}, but this scenario's are in {_outline(shown)}. Score"
            " it on its own model, env.unwrapped.model; or if a wrapper changed its observations,"
            f" {GIVE_THE_ENVIRONMENT}"
        )


def _check_actions(agent: Any, space: Any) -> None:
    own = getattr(agent, "action_space", None)
    if own not in (None, space):
        raise InputError(
            f"the agent's actions are {own}, but this scenario's are {space}. If a wrapper changed them,"
            f" {GIVE_THE_ENVIRONMENT}; if they mean the same, pass a function that calls agent.predict"
        )


def _outline(space: Any) -> str:
    limits = f" up to {reprlib.repr(space.high.ravel().tolist())}" if hasattr(space, "high") else ""
    return f"shape {space.shape}{limits}"


def _foreign_wrappers(stack: Stack) -> tuple[str, ...]:
    """A warning for the wrappers of an agent that was trained in an environment which is not one of ours."""
    wrappers = [layer for layer in stack.active if getattr(layer, "unwrapped", layer) is not layer]
    left_out = [layer for layer in wrappers if class_name(type(layer)) != NORMALISER]
    if not left_out:
        return ()
    return (
        f"the agent is scored without {names_of(left_out)}, which wrap no stockgym environment; put them around one,"
        " and score the agent with that",
    )
