"""Independent copies of an environment.

`copy.deepcopy` will not do. It shares functions, and so the buffers and generators that they close over; it gives all
copies the same random numbers; and it fails on an open log file. So the environment is pickled by value, once, and
each copy is loaded from those bytes.
"""

import io
import pickle
import random
import threading
from collections.abc import Callable, Mapping
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from stockgym.models import Model
from stockgym.scoring.wrapped.layers import class_name, is_a

SHARED = (type, ModuleType, CodeType, Model)
"""Nothing changes them."""
LOCKS = (type(threading.Lock()), type(threading.RLock()))
WRITERS = ("_csv.writer", "logging.Logger", "stable_baselines3.Logger", "torch.SummaryWriter")
"""Besides files."""


class Sink:
    """It stands for a file or a log in a copy, and drops whatever it is given."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return lambda *args, **keywords: None


def reseeded(original: object, rng: np.random.Generator) -> object | None:
    """A new random generator of the same kind, with a seed from `rng`. None if the original is no generator."""
    if isinstance(original, np.random.Generator):
        return np.random.default_rng(rng.integers(2**63))
    if isinstance(original, np.random.RandomState):
        return np.random.RandomState(rng.integers(2**32))
    if isinstance(original, random.Random):
        return random.Random(int(rng.integers(2**63)))
    if class_name(type(original)) == "torch.Generator":
        generator: Any = type(original)()
        seeded: object = generator.manual_seed(int(rng.integers(2**63)))
        return seeded
    return None


def _is_generator(candidate: object) -> bool:
    kinds = np.random.Generator | np.random.RandomState | random.Random
    return isinstance(candidate, kinds) or class_name(type(candidate)) == "torch.Generator"


def _is_writer(candidate: object) -> bool:
    if isinstance(candidate, io.IOBase):
        return candidate.closed or candidate.writable()
    return class_name(type(candidate)) in WRITERS


class Mould:
    """An object as it is now, from which copies can be cast."""

    def __init__(self, original: object, stand_ins: Mapping[int, object]) -> None:
        """Raises whatever pickling does, if some part cannot be copied.

        Args:
            original: What to copy.
            stand_ins: By the id of a part, what to copy in its place.
        """
        buffer = io.BytesIO()
        pickler = _Pickler(buffer, stand_ins)
        pickler.dump(original)
        self.data = buffer.getvalue()
        self.kept = pickler.kept

    def cast(self, rng: np.random.Generator) -> Any:
        """A copy, whose own generators are seeded from `rng`."""
        return _Unpickler(io.BytesIO(self.data), self.kept, rng).load()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, stand_ins: Mapping[int, object]) -> None:
        super().__init__(file)
        self.stand_ins = stand_ins
        self.kept: dict[int, object] = {}
        """By id: the parts that are not pickled."""

    def persistent_id(self, part: object) -> int | None:
        if _is_writer(part):
            self.kept[id(part)] = Sink()
        elif isinstance(part, SHARED) or _is_generator(part) or is_a(part, "stable_baselines3.BaseAlgorithm"):
            self.kept[id(part)] = part
        return id(part) if id(part) in self.kept else None

    def reducer_override(self, part: Any) -> Any:
        if id(part) in self.stand_ins:
            return _itself, (self.stand_ins[id(part)],)
        if isinstance(part, LOCKS):
            return threading.RLock, ()
        if is_a(part, "stable_baselines3.VecEnvWrapper"):  # its own way of pickling leaves out what it wraps
            self.kept[id(part.class_attributes)] = part.class_attributes
            return object.__new__, (type(part),), vars(part), None, None, _fill
        return super().reducer_override(part)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, kept: Mapping[int, object], rng: np.random.Generator) -> None:
        super().__init__(file)
        self.kept = kept
        self.rng = rng
        self.loaded: dict[int, object] = {}

    def persistent_load(self, key: int) -> object:
        if key not in self.loaded:
            self.loaded[key] = reseeded(self.kept[key], self.rng) or self.kept[key]
        return self.loaded[key]


def _itself(part: object) -> object:
    return part


def _fill(part: object, state: dict[str, Any]) -> None:
    vars(part).update(state)
