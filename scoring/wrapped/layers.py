"""The layers of an environment, from its outermost wrapper to the stockgym environments inside.

Other libraries' classes are known by name, such as `gymnasium.TimeLimit`, so that none of them has to be imported. A
layer is judged by which classes its methods come from. One that is not known is taken to change anything, and to have
memory. That is never wrong, and only slower.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
from gymnasium.vector import SyncVectorEnv, VectorEnv, VectorWrapper

from stockgym.envs import InventoryEnv, InventoryVectorEnv
from stockgym.errors import InputError
from stockgym.models import Model

STEPPING = ("reset", "step", "step_async", "step_wait")

REPORTERS = {
    "gymnasium.HumanRendering",
    "gymnasium.PassiveEnvChecker",
    "gymnasium.RecordVideo",
    "gymnasium.RenderCollection",
    "stable_baselines3.Monitor",
    "stable_baselines3.VecCheckNan",
    "stable_baselines3.VecMonitor",
    "stable_baselines3.VecVideoRecorder",
}
"""They only tell the outside what happens, so a copy does without them."""
PASSIVE = REPORTERS | {
    "gymnasium.Autoreset",
    "gymnasium.DictInfoToList",
    "gymnasium.NormalizeReward",
    "gymnasium.OrderEnforcing",
    "gymnasium.RecordEpisodeStatistics",
    "gymnasium.RewardWrapper",
    "gymnasium.SyncVectorEnv",
    "gymnasium.TimeLimit",
    "gymnasium.VectorRewardWrapper",
    "gymnasium.VectorWrapper",
    "gymnasium.Wrapper",
    "stable_baselines3.DummyVecEnv",
    "stable_baselines3.VecEnv",
    "stable_baselines3.VecEnvWrapper",
    "stockgym.InventoryEnv",
    "stockgym.InventoryVectorEnv",
    "stockgym.RecordRegret",
    "stockgym.RecordVecEnvRegret",
    "stockgym.RecordVectorRegret",
    "stockgym.SB3VecEnv",
}
"""They leave observations, actions and masks as they are."""
NORMALISER = "stable_baselines3.VecNormalize"
MAPPING = PASSIVE | {
    NORMALISER,
    "gymnasium.ActionWrapper",
    "gymnasium.NormalizeObservation",
    "gymnasium.ObservationWrapper",
    "gymnasium.VectorActionWrapper",
    "gymnasium.VectorObservationWrapper",
    "gymnasium.VectorizeTransformObservation",
}
"""They apply a function to each observation or action."""
SUBPROCESSES = {"gymnasium.AsyncVectorEnv", "stable_baselines3.SubprocVecEnv"}
FROM_SUBPROCESSES = (
    "pass evaluate the function that makes one of its environments, or the same wrappers around a DummyVecEnv or"
    " SyncVectorEnv"
)


class OutOfReachError(InputError):
    """An environment whose layers cannot be seen or copied."""


def class_name(kind: type) -> str:
    """Such as `gymnasium.TimeLimit`."""
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"


def is_a(layer: object, name: str) -> bool:
    """`isinstance`, for a class that is given by its `class_name`."""
    return any(class_name(kind) == name for kind in type(layer).__mro__)


def is_environment(candidate: object) -> bool:
    """Whether it is a single or vector environment of Gymnasium's, or a `VecEnv` of Stable-Baselines3's."""
    return isinstance(candidate, gymnasium.Env | VectorEnv) or is_a(candidate, "stable_baselines3.VecEnv")


def definers(layer: object, methods: tuple[str, ...] = STEPPING) -> set[str]:
    """The names of the classes that a layer has these methods from. A method set on the layer itself has none."""
    found = set()
    for method in methods:
        kinds = [class_name(kind) for kind in type(layer).__mro__ if method in vars(kind)]
        found.update([""] if method in vars(layer) else kinds[:1])
    return found


def is_passive(layer: Any) -> bool:
    """Whether it is known to leave observations, actions and masks as they are."""
    known = PASSIVE if getattr(layer, "__dict__", {}).get("norm_obs", True) else PASSIVE | {NORMALISER}
    return definers(layer, (*STEPPING, "action_masks", "env_method")) <= known


@dataclass
class Stack:
    """An environment, layer by layer."""

    outer: Any
    assumed: Model | None = None
    """What subprocesses that have been closed are taken to have played, if their spaces are its own."""
    layers: list[Any] = field(default_factory=list)
    """All of them, each before those that it holds."""
    inner: list[InventoryEnv | InventoryVectorEnv] = field(default_factory=list)
    stand_ins: dict[int, Any] = field(default_factory=dict)
    """By a layer's id: what takes its place in a copy."""

    def __post_init__(self) -> None:
        self._walk(self.outer)

    def _walk(self, layer: Any) -> None:
        if definers(layer) & SUBPROCESSES:
            self.stand_ins[id(layer)] = _in_this_process(layer, self.assumed)
            self._walk(self.stand_ins[id(layer)])
            return
        if any(layer is known for known in self.inner):
            return
        self.layers.append(layer)
        if isinstance(layer, InventoryEnv | InventoryVectorEnv):
            self.inner.append(layer)
            return
        held = list(_held_by(layer))
        if class_name(type(layer)) in REPORTERS:
            self.stand_ins[id(layer)] = held[0]
        for child in held:
            self._walk(child)

    @property
    def active(self) -> list[Any]:
        """The layers that may change what a policy sees, or what its actions do."""
        return [layer for layer in self.layers if not is_passive(layer)]

    @property
    def only_maps(self) -> bool:
        """Whether every layer is of a kind that applies a function, and has no call for memory."""
        return all(definers(layer) <= MAPPING for layer in self.layers)

    @property
    def rows(self) -> int:
        """How many episodes it plays at once."""
        return sum(env._episodes.count for env in self.inner)

    def check_is_ours(self) -> None:
        """Raises `InputError` unless there is a stockgym environment inside."""
        if not self.inner:
            raise InputError(
                f"there is no stockgym environment inside this {type(self.outer).__name__}; make one with"
                ' gymnasium.make("stockgym/..."), and wrap that'
            )

    def model(self) -> Model:
        """The one model that its innermost environments play."""
        self.check_is_ours()
        first = self.inner[0].model
        if any(env.model != first for env in self.inner):
            raise InputError("these environments play different models, and each has its own optimum; score them apart")
        return first


def spaces_of(env: Any) -> tuple[Any, Any]:
    """The observations and the actions of one of an environment's episodes."""
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def has_subprocesses(layer: Any) -> bool:
    """Whether it, or any layer that it holds, steps environments in other processes."""
    return bool(definers(layer) & SUBPROCESSES) or any(map(has_subprocesses, _held_by(layer)))


def names_of(layers: list[Any]) -> str:
    """For a message."""
    return ", ".join(dict.fromkeys(type(layer).__name__ for layer in layers))


def _held_by(layer: Any) -> Iterator[Any]:
    """The environments that a layer steps. One that is no wrapper may keep them under any name."""
    if isinstance(layer, gymnasium.Wrapper | VectorWrapper):
        yield layer.env
    elif is_a(layer, "stable_baselines3.VecEnvWrapper"):
        yield layer.venv
    else:
        for value in vars(layer).values():
            yield from filter(is_environment, value if isinstance(value, list | tuple) else [value])


def _in_this_process(remote: Any, assumed: Model | None) -> Any:
    """A vector environment that plays as one in subprocesses does, if nothing in them needs copying."""
    if not remote.closed:
        models = _models_in(remote)
    elif assumed is not None and spaces_of(remote) == (assumed.observation_space, assumed.action_space):
        models = [assumed] * remote.num_envs
    else:
        raise OutOfReachError(f"the {type(remote).__name__} is closed; {FROM_SUBPROCESSES}")
    makers = [partial(InventoryEnv, model) for model in models]
    if isinstance(remote, VectorEnv):
        return SyncVectorEnv(makers, autoreset_mode=remote.metadata["autoreset_mode"])
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv(list(makers))


def _models_in(remote: Any) -> list[Model]:
    """A worker dies if it is asked for what it cannot pickle, so only its layers' names and its model are read."""
    ask = remote.env_method if hasattr(remote, "env_method") else remote.call
    for description in ask("__repr__"):
        names = re.findall(r"<(?:[\w.]+\.)?(\w+)(?=[< ])", description)
        unknown = [name for name in names if not _names_only_passive_classes(name)]
        if unknown or "InventoryEnv" not in names:
            raise OutOfReachError(
                f"{', '.join(unknown) or description} runs in the subprocesses of {type(remote).__name__}, and cannot"
                f" be copied from there; {FROM_SUBPROCESSES}"
            )
    return list(remote.get_attr("model"))


def _names_only_passive_classes(name: str) -> bool:
    """Among the single environments and wrappers that this process has defined."""
    kinds: list[type] = [gymnasium.Env]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    named = [kind for kind in kinds if kind.__name__ == name]
    return bool(named) and all(is_passive(object.__new__(kind)) for kind in named)
