"""The ways in which hot loops are compiled. Each compiles on its first call, and is cached on disk.

Numba notices a change only in a function's own file. After editing a `helper`, touch the files that call it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, which costs more than these loops do, to run and to compile.
_LEAN = {"_nrt": False, "nogil": True, "fastmath": {"contract", "reassoc", "nsz"}}


def compiled(function: Function) -> Function:
    """For a model's kernel: the arithmetic is done as written, so a seed gives the same path on every processor."""
    return _compile(function)


def lean(function: Function) -> Function:
    """For a solver's loop: sums may be reordered to use SIMD, and the function cannot create arrays."""
    return _compile(function, **_LEAN)


def helper(function: Function) -> Function:
    """For a part of a `lean` loop. It cannot be called from Python."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(function, **options, **_LEAN))


def exact_helper(function: Function) -> Function:
    """For a part of a `compiled` loop that makes no arrays. It cannot be called from Python."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy", "_nrt": False}
    return cast(Function, numba.njit(function, **options))


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # no folder is writable, so there is no cache
        return cast(Function, numba.njit(function, **options))
