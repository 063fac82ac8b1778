"""Trying a `Simulator` when its class is written and when a model is made, so that a mistake shows at once."""

import reprlib
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import spaces

from stockgym.arrays import Array, Floats, Observations
from stockgym.errors import InputError
from stockgym.family import OVERRIDABLE
from stockgym.models.simulator_checks import WRITTEN, called, checked_masks, mistake, shaped
from stockgym.models.starting import StartOption

SETTABLE = {
    *WRITTEN,
    *OVERRIDABLE,
    *("name", "sense", "discount", "horizon", "family", "declared_by"),
    *("alternatives", "file_keys", "sized_by", "report", "period_details", "start_options", "set_start", "takes_over"),
}
"""All that a subclass may define anew. The other names belong to the machinery that runs those methods."""

INTERNAL = ("_", "model_")
"""Names that Python and pydantic give every class."""
MISNAMED_MASKS = ("action_mask", "action_masks", "mask", "valid_actions")
ENVIRONMENT_ARGUMENTS = ("details", "max_episode_steps", "num_envs", "render_mode", "scenario", "sequential")
ROWS = 11
"""Unlikely to be a number of columns too, so that no wrong shape passes by chance."""
FINGERPRINT_ROWS = 37
FINGERPRINT_PERIODS = 24


def check_names(cls: Any, base: type) -> None:
    """Refuse a subclass whose keys or methods, or those of a mixin, would displace the machinery of `base`."""
    if cls.__module__ == base.__module__:
        return
    machinery = {name for parent in base.__mro__ if parent.__module__.startswith("stockgym.") for name in vars(parent)}
    written = {name for parent in cls.__mro__ if parent not in base.__mro__ for name in vars(parent)}
    taken = {name for name in written | set(cls.model_fields) if name in machinery and not name.startswith(INTERNAL)}
    taken = (taken - SETTABLE) | (set(cls.model_fields) & {*WRITTEN, *OVERRIDABLE})
    for name in sorted(taken):
        raise InputError(
            f"{cls.__name__}.{name} would replace the {name} that every Simulator has; give it another name."
            " A simulator's dynamics are in spaces, start, law or sample, and transition"
        )
    for name in sorted(set(cls.model_fields) & set(ENVIRONMENT_ARGUMENTS)):
        raise InputError(f"{cls.__name__}.{name} is an argument of the environments, so give the key another name")
    for name in MISNAMED_MASKS:
        if callable(getattr(cls, name, None)) and "masks" not in written:
            raise InputError(f"{cls.__name__}.{name} would go unused; to bar actions, write masks(self, observations)")


def try_out(model: Any) -> None:
    """Play a few episodes, and call the aids that the class defines."""
    if not isinstance(getattr(model, "name", None), str):
        raise InputError(f'{type(model).__name__} needs a name; add a line such as name = "my-model"')
    if isinstance(model.action_space, spaces.Box) and model.has_masks:
        raise InputError(f"{type(model).__name__}.masks cannot bar continuous actions; clip them in transition")
    rng = np.random.default_rng(0)
    state = model.begin(ROWS, rng)
    _check_first_observations(model, model.observations_of(state))
    actions = _random_actions(model, ROWS, rng)
    check_is_pure(model, state, actions, model.draw(state, actions, rng))
    _check_aids(model, state, rng)
    assert len(model.fingerprint)  # it is worked out now, and kept


def _random_actions(model: Any, count: int, rng: np.random.Generator) -> Array:
    """The first rows order little and the last much, so that both low and high stocks are met."""
    space = model.action_space
    skew = np.geomspace(8, 1 / 8, count).reshape(-1, *[1] * len(space.shape))
    shares = rng.random((count, *space.shape)) ** skew
    if isinstance(space, spaces.Box):
        return np.asarray(space.low + shares * (space.high.astype(float) - space.low))
    return np.asarray(np.minimum(shares * model.choices, model.choices - 1), np.int64)


def fingerprint(model: Any) -> Floats:
    """Sums of the sizes of all that some seeded episodes meet. They change if a global that the methods read does."""
    rng = np.random.default_rng(0)
    state = model.begin(FINGERPRINT_ROWS, rng)
    limits = np.arctan([model.observation_space.low, model.observation_space.high])
    met = [[limits, state, *(model.listed_shocks or ()), *(model.listed_starts or ())]]
    for _ in range(min(model.horizon or FINGERPRINT_PERIODS, FINGERPRINT_PERIODS)):
        state, observations, rewards, _ = model.play(state, _random_actions(model, len(state), rng), rng)
        met.append([state, observations, rewards])
    parts = [np.ravel(part).astype(float) for period in met for part in period]
    # Unequal weights, also for the signs, keep one change from making up for another.
    return np.array([(abs(part) + part / 2) @ (2 + np.sin(np.arange(len(part)))) for part in parts])


def are_alike(first: Floats, second: Floats) -> bool:
    """Whether two fingerprints differ by no more than rounding."""
    return first is second or (first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0))


def check_is_unchanged(model: Any) -> None:
    """Refuse a model that behaves otherwise than when it was made. What was solved for it would no longer hold."""
    if not are_alike(model.fingerprint, fingerprint(model)):
        raise InputError(
            f"this {type(model).__name__} behaves otherwise than when it was made. If a global that it reads has"
            " changed, make the model anew, or make that value a key; if it draws numbers itself, make them shocks"
        )


def _check_aids(model: Any, state: Floats, rng: np.random.Generator) -> None:
    """Those of the aids for learners and for people that a user's class defines."""
    users = [parent for parent in type(model).__mro__ if not parent.__module__.startswith("stockgym.")]
    written = {name for parent in users for name in vars(parent)}
    observations = model.observations_of(state)
    if "features" in written:
        features = called(model, "features", observations)
        if not isinstance(features, np.ndarray) or features.ndim != 2 or len(features) != ROWS:
            raise mistake(model, "features", f"gave features of shape {np.shape(features)}", "(rows, features)")
        if features.dtype != np.float32:
            raise mistake(model, "features", f"gave {features.dtype}", "float32; add .astype(np.float32)")
    for method in sorted(written & {"stock_worth", "reward_baseline", "windfall"}):
        shaped(model, method, "values", called(model, method, observations), (ROWS,), "(rows,)")
    for method in sorted(written & {"resample_hidden_state", "reimagine"}):
        shaped(model, method, "states", called(model, method, state.copy(), rng), state.shape, "that of its argument")
    if "learning_discount" in written and not isinstance(model.learning_discount, Real):
        raise mistake(model, "learning_discount", "is not a number", "one from 0 to 1, so make it a @property")
    if "describe" in written:
        frame = called(model, "describe", state[0])
        if not (isinstance(frame, tuple) and len(frame) == 2 and isinstance(frame[0], str)):
            raise mistake(model, "describe", f"gave {reprlib.repr(frame)}", "a pair: a text, and a list of charts")
    if "start_options" in written:
        options = called(model, "start_options")
        if not (isinstance(options, dict) and all(isinstance(own, StartOption) for own in options.values())):
            should = "a dict from names to stockgym.models.starting.StartOption"
            raise mistake(model, "start_options", f"gave {reprlib.repr(options)}", should)


def check_is_pure(model: Any, state: Floats, actions: Array, shocks: Array) -> None:
    """Refuse a model whose rows come out otherwise in another batch. A solver's table would not describe it."""
    together = _results(model, state, actions, shocks)
    backwards = np.arange(len(state))[::-1]
    for rows in (backwards[:1], backwards[1:]) if len(state) > 1 else (backwards,):
        apart = _results(model, state[rows], actions[rows], shocks[rows])
        for method, results in apart.items():
            scale = abs(together[method]).max(axis=0)
            if (abs(results - together[method][rows]) > 1e-6 * scale).any():
                raise mistake(
                    model,
                    method,
                    "gave two answers for the same row",
                    "what follows from each row alone. Put all that is random in the shocks, keep all that changes in"
                    " the state, and take sums and maxima along axis=1",
                )


def _results(model: Any, state: Floats, actions: Array, shocks: Array) -> dict[str, Array]:
    model = model.as_written()
    results = {"observe": model.observations_of(state)}
    if model.has_masks:
        results["masks"] = np.hstack(checked_masks(model, model.without_clock(results["observe"])), dtype=float)
    return results | {"transition": np.column_stack(model.step(state, actions, shocks))}


def _check_first_observations(model: Any, observations: Observations) -> None:
    space = model.observation_space
    own = model.without_clock(observations)
    columns = space.shape[0] - bool(model.horizon)
    if own.shape[1] != columns:
        should = f"a state of shape ({columns},), as in spaces; to hide some columns, add observe(self, state)"
        raise mistake(model, "start", f"gave a state of shape ({own.shape[1]},)", should)
    outside = ((observations < space.low) | (observations > space.high)).any(axis=1)
    if outside.any():
        shown = reprlib.repr(own[outside][0].tolist())
        raise mistake(model, "start", f"leads to the observation {shown}", f"one within {space}")
