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
    """The arithmetic is done as written, so it gives the same result on every processor."""
    return _compile(function)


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
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # no folder is writable, so there is no cache
        return cast(Function, numba.njit(function, **options))
