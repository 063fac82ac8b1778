"""Numba's cache on disk, made safe against stale code and damaged files.

Machine code holds a copy of every helper and constant that its function uses, but Numba looks for changes only in the
function's own file. It also trusts whatever it reads. So each entry here has a checksum over its bytes and over all
that was compiled into it. An entry that does not match, or cannot be read, is compiled again and replaced.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps
from numba.extending import is_jitted

BUILT_INTO_NUMBA = ("math", "numba", "numpy")
"""Numba has its own code for these packages' functions, and drops its cache when it is upgraded."""


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """The cache of one compiled function. Making it raises RuntimeError if no folder is writable."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._cache_file = _CheckedFiles(
            dispatcher,
            cache_path=self.cache_path,
            filename_base=f"{self._impl.filename_base}.checked",
            source_stamp=self._impl.locator.get_source_stamp(),
        )

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk only means that the next process compiles too
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """An index, and a file for each signature. Damaged pickles can fail with nearly any kind of error."""

    def __init__(self, dispatcher: Any, **location: Any) -> None:
        super().__init__(**location)
        self._dispatcher = dispatcher

    def save(self, key: Any, data: Any) -> None:
        payload = dumps(data)
        super().save(key, (key, self._checksum(payload), payload))

    def load(self, key: Any) -> Any:
        try:
            stored_key, checksum, payload = super().load(key)
        except Exception:
            return None
        # Two processes that compile different signatures at once can choose the same file, hence the key.
        if stored_key != key or checksum != self._checksum(payload):
            return None
        return pickle.loads(payload)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _checksum(self, payload: bytes) -> str:
        return fingerprint(self._dispatcher) + hashlib.sha256(payload).hexdigest()


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of a function as it is loaded: its code and options, and every helper and constant that it reaches."""
    parts = [np.__version__, *_describe(function, names=(), seen=set())]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """Describe a value, and all that it refers to, in text that is the same in every process.

    Args:
        value: A function, or something that one uses.
        names: The attributes that the calling code may look up, if `value` is a module.
        seen: The functions and modules that have been described already.
    """
    if is_jitted(value):
        yield from _describe(value.targetoptions, names, seen)
        yield from _describe(value.py_func, names, seen)
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, ModuleType):
        yield from _describe_module(value, names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _describe((value.co_names, value.co_varnames, value.co_consts), names, seen)
    elif isinstance(value, dict):
        items = sorted(value.items(), key=lambda item: repr(item[0]))
        yield from _describe(tuple(items), names, seen)
    elif isinstance(value, tuple):
        yield f"{len(value)} items {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, type):
        yield f"{value.__qualname__} {getattr(value, '_fields', '')}"
    else:
        yield repr(value)  # one that shows an address never matches, which is slow but safe


def _describe_function(function: FunctionType, seen: set[object]) -> Iterator[str]:
    yield function.__qualname__
    if _is_compiled_from_source(function.__module__) and function not in seen:
        seen.add(function)
        names = tuple(_names_in(function.__code__))
        closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
        used_globals = {name: function.__globals__[name] for name in names if name in function.__globals__}
        yield from _describe((function.__code__, function.__defaults__, closure, used_globals), names, seen)


def _describe_module(module: ModuleType, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    yield module.__name__
    if _is_compiled_from_source(module.__name__) and (module, names) not in seen:
        seen.add((module, names))
        attributes = vars(module)
        yield from _describe({name: attributes[name] for name in names if name in attributes}, names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code uses, with those of its inner functions and comprehensions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_compiled_from_source(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package not in BUILT_INTO_NUMBA
