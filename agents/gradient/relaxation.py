"""A model's own transition, run on torch, with its whole numbers relaxed so that costs have gradients.

Actions that count units become real numbers, and `round` does nothing. Where demand is whole and costs are piecewise
linear, the best real action is whole anyway, so rounding it at the end costs little. `floor`, `ceil`, `trunc` and `//`
keep their values, and pass gradients as if they did nothing.
"""

import traceback
import warnings
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import array_api_compat.torch as torch_api
import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from stockgym.agents.observations import random_policy
from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.family import family_of
from stockgym.models import Model
from stockgym.simulation import CHECK_STREAM, Period, generator, play

CHECKED_EPISODES = 16
CHECKED_PERIODS = 12
TOLERANCE = 1e-5
"""As a share of the largest number. Constants that an author makes without a type are float32 in torch."""
MEND = (
    "Take xp = array_api_compat.array_namespace(state), write xp.maximum and the like in place of np's, wrap"
    " arrays of constants in xp.asarray, and treat actions as real numbers; or use rollout or ppo"
)

_ROUND = (torch.round, Tensor.round)
_DIVISIONS = (torch.floor_divide, Tensor.floor_divide, Tensor.__floordiv__)
_STEPS = (torch.floor, torch.ceil, torch.trunc, Tensor.floor, Tensor.ceil, Tensor.trunc)


class _ApiTensor(Tensor):
    """A tensor that names its namespace, as the array API asks and torch's own do not."""

    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]  # Results are plain.

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return torch_api

    def __getitem__(self, index: Any) -> Tensor:
        """Parts of it name their namespace too."""
        return super().__getitem__(index).as_subclass(_ApiTensor)


class _WithoutRounding(TorchFunctionMode):
    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        if function in _ROUND:
            return args[0]
        if function in _DIVISIONS:
            return self.__torch_function__(torch.floor, types, (args[0] / args[1],))
        result = function(*args, **kwargs or {})
        if function in _STEPS:
            return result.detach() + (args[0] - args[0].detach())
        return result


def _own_copy(values: Tensor) -> Tensor:
    """An author's method may write over its arguments."""
    return values.clone().as_subclass(_ApiTensor)


class _Effects(NamedTuple):
    """What the actions were seen to do."""

    state_changes: bool
    state_is_smooth: bool
    """Whether the next state had a gradient."""
    rewards_are_smooth: bool


class Relaxation:
    """The dynamics on float64 tensors.

    Raises:
        InputError: Unless they run on torch, give there what the environment gives, and depend smoothly on actions.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._dynamics = family_of(model).array_dynamics()
        rng = generator(0, CHECK_STREAM)
        periods = play(model, random_policy(model), model.begin(CHECKED_EPISODES, rng), rng)
        with torch.enable_grad():
            effects = [self._check(period, rng) for period in islice(periods, CHECKED_PERIODS)]
        found = _Effects(*map(any, zip(*effects, strict=True)))
        if not (found.state_is_smooth if found.state_changes else found.rewards_are_smooth):
            raise self._error(
                "does not change smoothly with the actions, as after a comparison or a cast to integers, so there is no"
                " gradient to follow"
            )

    def observe(self, state: Tensor) -> Tensor:
        """What a policy is shown."""
        with _WithoutRounding():
            observations: Tensor = self._dynamics.observe(_own_copy(state))
        return observations.as_subclass(Tensor)

    def step(self, state: Tensor, actions: Tensor, shocks: Array) -> tuple[Tensor, Tensor]:
        """The next state and the rewards, where `shocks` are what the model's `draw` gave."""
        arguments = (_own_copy(state), _own_copy(actions), torch.tensor(shocks).as_subclass(_ApiTensor))
        with _WithoutRounding():
            after, rewards, *_ = self._dynamics.transition(*arguments)
        return after.as_subclass(Tensor).double(), rewards.as_subclass(Tensor)

    def _check(self, period: Period, rng: np.random.Generator) -> _Effects:
        """Compare a period on torch, with its rounding, against NumPy, and see what the actions do."""
        model = self.model
        shocks = model.draw(period.state, period.actions, rng)
        allowed = family_of(model).effective_actions(period.state, period.actions)
        expected: list[Array] = [*model.step(period.state, period.actions, shocks), model.observations_of(period.state)]
        state = torch.tensor(period.state, requires_grad=True)
        actions = torch.tensor(allowed, dtype=torch.float64, requires_grad=True)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # NumPy and torch complain of each other before they fail.
                found = self._dynamics.transition(*map(_own_copy, (state, actions, torch.tensor(shocks))))[:2]
                found = (*found, self._dynamics.observe(_own_copy(state)))
                results = [own.detach().numpy() for own in found]
                after, rewards = self.step(state, actions, shocks)
                are_smooth = [_has_gradient(own, actions) for own in (after, rewards)]
        except Exception as error:
            raise self._error(f"does not run on torch: {_located(error)}") from error
        for own, theirs in zip(results, expected, strict=True):
            if own.shape != theirs.shape or not (abs(own - theirs) <= TOLERANCE * (1 + abs(theirs).max())).all():
                raise self._error("gives other results on torch than the environment does")
        otherwise, _ = model.step(period.state, period.actions[::-1].copy(), shocks)
        return _Effects(not np.array_equal(otherwise, expected[0]), *are_smooth)

    def _error(self, problem: str) -> InputError:
        return InputError(f"gradient cannot train on {self.model.name}: its transition {problem}. {MEND}")


def _has_gradient(results: Tensor, actions: Tensor) -> bool:
    total = results.square().sum() + 0 * actions.sum()
    return bool(torch.autograd.grad(total, actions, retain_graph=True)[0].any())


def _located(error: Exception) -> str:
    """An error's first line, with the last place in the user's own code that led to it."""
    ours = (str(Path(__file__).parents[2]), "site-packages")
    frames = [own for own in traceback.extract_tb(error.__traceback__) if not any(map(own.filename.__contains__, ours))]
    where = f" at line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
    return f"{type(error).__name__}{where}: {str(error).partition('. ')[0].strip()}"
