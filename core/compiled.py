"""The ways in which hot loops are compiled. Each compiles on its first call, and is cached on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from stockgym.code_cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, which costs more than these loops do, to run and to compile.
_LEAN = {"_nrt": False, "nogil": True, "fastmath": {"contract", "reassoc", "nsz"}}


def compiled(function: Function) -> Function:
    """The arithmetic is done as written, so it gives the same result on every processor."""
    return _compile(function, nogil=True)  # so that another thread can answer Ctrl-C


def kernel(function: Function) -> Function:
    """For a model's loop: as `compiled`, but it fills the arrays that it is given, which makes a call much cheaper."""
    return _compile(function, _nrt=False)


def lean(function: Function) -> Function:
    """For a solver's loop: sums may be reordered to use SIMD, and the function cannot create arrays."""
    return _compile(function, **_LEAN)


def helper(function: Function) -> Function:
    """For a part of a `lean` loop. It cannot be called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(function, **options, **_LEAN))


def exact_helper(function: Function) -> Function:
    """For a part of a `kernel` or a `compiled` loop, which makes no arrays. It cannot be called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy", "_nrt": False}
    options |= {"forceinline": True}
    return cast(Function, numba.njit(function, **options))


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(function, **options)
    if not numba.config.DISABLE_JIT:
        with suppress(RuntimeError):  # no folder is writable, so there is no cache
            dispatcher._cache = CheckedCache(dispatcher)
    return cast(Function, dispatcher)
