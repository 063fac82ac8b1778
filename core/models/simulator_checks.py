"""Calling a `Simulator`'s own methods. A mistake raises `InputError`, naming the method and what it should give."""

import inspect
import reprlib
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from stockgym.arrays import Array, Floats, Observations
from stockgym.errors import InputError
from stockgym.probability import ROW_TOLERANCE

WRITTEN = ("spaces", "start", "law", "sample", "transition", "observe", "masks")
"""The methods that make a simulator."""
SHOULD = {
    "spaces": "a pair: the observations' Box, with one axis; and the actions' Discrete, MultiDiscrete or Box",
    "start": "the first state, of shape (columns,); or a pair: states of shape (starts, columns), and probabilities",
    "law": "a pair: the shocks, of shape (shocks,) or (shocks, parts), and their probabilities, of shape (shocks,)",
    "sample": "shocks of shape (count,) or (count, parts)",
    "transition": "a pair: the next states, of shape (rows, columns), and the rewards, of shape (rows,)",
    "observe": "observations of shape (rows, columns), with the columns of the observation space",
    "masks": "True or False in the shape (rows, actions), with the values of an action's parts side by side",
}
ARGUMENTS = {
    "sample": "count, rng",
    "transition": "state, actions, shocks",
    "observe": "state",
    "masks": "observations",
}
START_CALLS = 200
"""How often a `start` without a generator is called, to see that it draws nothing."""
BATCHES = 32
BATCH_ROWS = 64
SHARED_DRAW = 8
"""Rows share a draw if the variance between those batches is this many times what the variance within them implies."""
COMPARED_SAMPLES = 20_000
STANDARD_ERRORS = 8
"""How far a shock's count in those samples may be from its mean."""


class FiniteLaw(NamedTuple):
    """Values along the first axis, each with a probability above 0."""

    values: Array
    probabilities: Floats


class Transition(NamedTuple):
    """What a period gives, with a row for each episode."""

    after: Floats
    rewards: Floats
    info: Mapping[str, Any]


def mistake(model: Any, method: str, what: str, should: str | None = None) -> InputError:
    """The error for a method that did `what`."""
    return InputError(f"{type(model).__name__}.{method} {what}; it should give {should or SHOULD[method]}")


def called(model: Any, method: str, *arguments: Any) -> Any:
    """What a method gives. An error in it is raised again with its line, and the shapes that it was given."""
    try:
        return getattr(model, method)(*arguments)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        frames = traceback.extract_tb(error.__traceback__)[1:2]
        arguments_wanted = f", {ARGUMENTS[method]}" if method in ARGUMENTS else ""
        if isinstance(error, NotImplementedError) and Path(place.filename).name == "simulator.py":
            raise mistake(model, f"{method}(self{arguments_wanted})", "is missing", SHOULD[method]) from None
        if not frames and method in SHOULD:
            raise mistake(model, method, f"must take (self{arguments_wanted})") from None
        if not frames:
            raise InputError(f"{type(model).__name__}.{method} cannot be called: {error}") from None
        shapes = ", ".join(str(argument.shape) for argument in arguments if isinstance(argument, np.ndarray))
        given = f", given arrays of the shapes {shapes}" if shapes else ""
        where = f"line {frames[0].lineno} of {Path(frames[0].filename).name}"
        what = f"raised {type(error).__name__} at {where}{given}: {error}".strip()
        if isinstance(error, ValueError) and method in SHOULD:  # as when arrays do not broadcast
            raise mistake(model, method, what) from error
        raise InputError(f"{type(model).__name__}.{method} {what}") from error


def _numbers(model: Any, method: str, what: str, value: Any) -> Array:
    """An array of finite numbers, in its own type."""
    try:
        array = np.asarray(value)
    except ValueError:  # rows of different lengths
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise mistake(model, method, f"gave {reprlib.repr(value)} as {what}")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        should = "finite numbers" + ("; to bar an action, write masks" if what == "rewards" else "")
        raise mistake(model, method, f"gave {array[~np.isfinite(array)][0]} in its {what}", should)
    return array


def shaped(model: Any, method: str, what: str, value: Any, shape: tuple[int, ...], axes: str) -> Array:
    """A method's result, `what`, as an array of finite numbers in this shape, whose axes are described by `axes`."""
    array = _numbers(model, method, what, value)
    if array.shape != shape:
        should = f"{what} of shape {shape}, which is {axes}"
        if shape == (*array.shape, 1):
            should += "; add the axis with [:, None]"
        raise mistake(model, method, f"gave {what} of shape {array.shape}", should)
    return array


def _pair(model: Any, method: str) -> tuple[Any, Any]:
    answer = called(model, method)
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise mistake(model, method, f"gave {reprlib.repr(answer)}")
    return answer[0], answer[1]


def checked_spaces(model: Any) -> tuple["spaces.Box[np.float32]", Any]:
    """The spaces, in the types that the environments use."""
    observations, actions = _pair(model, "spaces")
    if not isinstance(observations, spaces.Box) or len(observations.shape) != 1 or not observations.shape[0]:
        raise mistake(model, "spaces", f"gave {observations} for the observations")
    observations = _in_float32(observations)
    if isinstance(actions, spaces.Box) and len(actions.shape) == 1 and actions.dtype.kind == "f":
        if not actions.is_bounded():
            raise mistake(model, "spaces", f"gave the actions {actions}", "finite limits for them")
        return observations, _in_float32(actions)
    if not isinstance(actions, spaces.Discrete | spaces.MultiDiscrete) or len(actions.shape or ()) > 1:
        should = "a Discrete; a MultiDiscrete of shape (parts,); or a Box of floats of shape (parts,)"
        raise mistake(model, "spaces", f"gave {actions} for the actions", should)
    if np.any(actions.start):
        raise mistake(model, "spaces", f"gave {actions}", "actions that count from 0; add the offset in transition")
    if isinstance(actions, spaces.Discrete):
        return observations, spaces.Discrete(actions.n)
    return observations, spaces.MultiDiscrete(actions.nvec)


def _in_float32(space: spaces.Box) -> "spaces.Box[np.float32]":
    return spaces.Box(space.low.astype(np.float32), space.high.astype(np.float32))


def _finite_law(model: Any, method: str, what: str, values: Any, probabilities: Any) -> FiniteLaw:
    values = _numbers(model, method, what, values)
    if not values.ndim or not values.size:
        raise mistake(model, method, f"gave {what} of shape {values.shape}")
    probabilities = shaped(model, method, "probabilities", probabilities, (len(values),), f"({what},)").astype(float)
    if probabilities.min() < 0 or abs(probabilities.sum() - 1) > ROW_TOLERANCE:
        found = f"gave probabilities from {probabilities.min():g} up, that sum to {probabilities.sum():.7g}"
        raise mistake(model, method, found, "ones from 0 up that sum to 1; if you cut off a tail, divide by their sum")
    possible = probabilities > 0
    return FiniteLaw(values=values[possible], probabilities=probabilities[possible] / probabilities.sum())


def checked_starts(model: Any) -> FiniteLaw | None:
    """The first states, `[start, column]`. None if `start` takes a count and a generator."""
    parameters = inspect.signature(model.start).parameters.values()
    required = [own for own in parameters if own.default is own.empty and own.kind is own.POSITIONAL_OR_KEYWORD]
    if len(required) == 2:
        _check_sampler(model, "start", sampled_starts)
        return None
    if required:
        raise mistake(model, "start", "must take (self), or to sample, (self, count, rng)")
    law = _listed_starts(model)
    calls = START_CALLS if law.values.size < START_CALLS else 2
    if any(not np.array_equal(law.values, _listed_starts(model).values) for _ in range(calls)):
        should = "the same each time; to start at random, give states and probabilities, or take (self, count, rng)"
        raise mistake(model, "start", "gave two different states", should)
    return law


def _listed_starts(model: Any) -> FiniteLaw:
    answer = called(model, "start")
    if isinstance(answer, tuple) and len(answer) == 2 and _numbers(model, "start", "states", answer[0]).ndim == 2:
        states, probabilities = _finite_law(model, "start", "starts", *answer)
        return FiniteLaw(values=states.astype(float), probabilities=probabilities)
    state = _numbers(model, "start", "state", answer)
    if state.ndim != 1:
        raise mistake(model, "start", f"gave a state of shape {state.shape}")
    return FiniteLaw(values=state[None].astype(float), probabilities=np.ones(1))


def sampled_starts(model: Any, count: int, rng: np.random.Generator) -> Floats:
    """`[count, column]`."""
    states = _numbers(model, "start", "states", called(model, "start", count, rng))
    if states.ndim != 2 or len(states) != count:
        should = f"states of shape ({count}, columns), with a row for each of count"
        raise mistake(model, "start", f"gave states of shape {states.shape}", should)
    return states.astype(float)


def checked_law(model: Any, base: type) -> FiniteLaw | None:
    """The shocks and their probabilities. None if the class, or its nearest parent with either, has only `sample`."""
    written = [vars(parent) for parent in type(model).__mro__ if parent is not base]
    nearest = next((names for names in written if "law" in names or "sample" in names), None)
    if nearest is None:
        should = f"{SHOULD['law']}; or where shocks cannot be listed, write sample(self, count, rng)"
        raise mistake(model, "law(self)", "is missing", should)
    if "law" not in nearest:
        _check_sampler(model, "sample", sampled_shocks)
        return None
    law = _finite_law(model, "law", "shocks", *_pair(model, "law"))
    if "sample" in nearest:
        _check_follows(model, law)
    return law


def _check_sampler(model: Any, method: str, sampled: Callable[[Any, int, np.random.Generator], Array]) -> None:
    """It must repeat for a seed, and draw for each row, which an analysis of variance on the ranks tells."""
    rng = np.random.default_rng(0)
    batches = np.array([sampled(model, BATCH_ROWS, rng) for _ in range(BATCHES)])
    again = np.random.default_rng(0)
    if any(not np.array_equal(batch, sampled(model, BATCH_ROWS, again)) for batch in batches[:4]):
        raise mistake(model, method, "gave different results from the same seed", "what is drawn with its rng alone")
    for values in batches.reshape(BATCHES * BATCH_ROWS, -1).T:
        ranks = np.sort(values).searchsorted(values).reshape(BATCHES, BATCH_ROWS)
        if BATCH_ROWS * ranks.mean(axis=1).var() > SHARED_DRAW * ranks.var(axis=1).mean():
            raise mistake(model, method, "shares a draw between rows", "one for each row; pass size=count to rng")


def _check_follows(model: Any, law: FiniteLaw) -> None:
    """With both methods, `law` is what is played. So `sample` must not say anything else."""
    shocks = sampled_shocks(model, COMPARED_SAMPLES, np.random.default_rng(0))
    if shocks.shape[1:] == law.values.shape[1:]:
        _, kind = np.unique(np.concatenate([law.values, shocks]), axis=0, return_inverse=True)
        listed, drawn = np.split(kind.ravel(), [len(law.values)])
        expected = COMPARED_SAMPLES * np.bincount(listed, law.probabilities, kind.max() + 1)
        counts = np.bincount(drawn, minlength=len(expected))
        if (abs(counts - expected) <= STANDARD_ERRORS * (np.sqrt(expected) + (expected > 0))).all():
            return
    raise mistake(model, "sample", "does not follow law", "the same shocks as often; or keep only one of the two")


def sampled_shocks(model: Any, count: int, rng: np.random.Generator) -> Array:
    """`[count, ...]`."""
    shocks = _numbers(model, "sample", "shocks", called(model, "sample", count, rng))
    if shocks.shape[:1] != (count,):
        raise mistake(model, "sample", f"gave shocks of shape {shocks.shape} for a count of {count}")
    return shocks


def checked_transition(model: Any, state: Floats, actions: Array, shocks: Array) -> Transition:
    """The result of `transition`, with new arrays of floats. It may write over the arguments."""
    shape = state.shape
    answer = called(model, "transition", state, actions, shocks)
    if not (isinstance(answer, tuple) and len(answer) in (2, 3)):
        found = f"{len(answer)} items" if isinstance(answer, tuple) else f"one {type(answer).__name__}"
        raise mistake(model, "transition", f"gave {found}")
    after = shaped(model, "transition", "next states", answer[0], shape, "(rows, columns)")
    rewards = shaped(model, "transition", "rewards", answer[1], shape[:1], "(rows,)")
    info = answer[2] if len(answer) == 3 else {}
    if not isinstance(info, Mapping) or any(np.shape(rows)[:1] != shape[:1] for rows in info.values()):
        should = f"a dict of arrays of shape ({shape[0]}, ...), with a row for each episode"
        raise mistake(model, "transition", f"gave {reprlib.repr(info)} as its third item, the info", should)
    return Transition(after=after.astype(float, order="C"), rewards=rewards.astype(float), info=info)


def checked_observations(model: Any, state: Floats, space: spaces.Box) -> Array:
    """The result of `observe`, which is given a copy."""
    shown = called(model, "observe", state.copy())
    return shaped(model, "observe", "observations", shown, (len(state), *space.shape), "(rows, columns of the Box)")


def checked_masks(model: Any, observations: Observations) -> list[Array]:
    """For each part of an action, `[row, value]`: whether it is allowed."""
    sizes = model.choices.ravel()
    shape = (len(observations), int(sizes.sum()))
    masks = shaped(model, "masks", "masks", called(model, "masks", observations), shape, "(rows, actions)")
    if masks.dtype != bool:
        raise mistake(model, "masks", f"gave numbers of the type {masks.dtype}")
    parts = np.split(masks, sizes.cumsum()[:-1], axis=1)
    for allowed in parts:
        stuck = ~allowed.any(axis=1)
        if stuck.any():
            found = f"bars every action at the observation {reprlib.repr(observations[stuck][0].tolist())}"
            raise mistake(model, "masks", found, "True for at least one")
    return parts
