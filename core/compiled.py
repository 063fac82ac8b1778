"""The ways in which hot loops are compiled. Each compiles on its first call, and is cached on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from stockgym.code_cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Without numba's runtime there is no reference counting, which costs more than these loops do, to run and to compile.
_NO_RUNTIME = {"_nrt": False}
# Another thread can then answer Ctrl-C.
_NO_GIL = {"nogil": True}
_REORDERED_SUMS = {"fastmath": {"contract", "reassoc", "nsz"}}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile a function whose arithmetic is done as written, so that it gives the same result on every processor."""
    return _cached(function, **_NO_GIL)


def kernel(function: Function) -> Function:
    """Compile a model's loop, with arithmetic as written. It cannot create arrays, which makes a call much cheaper."""
    return _cached(function, **_NO_RUNTIME)


def lean(function: Function) -> Function:
    """Compile a solver's loop, whose sums may be reordered to use SIMD. It cannot create arrays."""
    return _cached(function, **_NO_RUNTIME, **_NO_GIL, **_REORDERED_SUMS)


def helper(function: Function) -> Function:
    """Compile a part of a `lean` loop. It cannot be called from Python."""
    return _inlined(function, **_NO_GIL, **_REORDERED_SUMS)


def exact_helper(function: Function) -> Function:
    """Compile a part of a `kernel` or a `compiled` loop. It cannot create arrays, or be called from Python."""
    return _inlined(function)


def _inlined(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(function, **_ALWAYS, **_NO_RUNTIME, **_INLINED, **options))


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(function, **_ALWAYS, **options)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder is writable, so there is no cache
            dispatcher._cache = CheckedCache(dispatcher)
    return cast(Function, dispatcher)
