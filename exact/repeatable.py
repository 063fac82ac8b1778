"""Solving so that the answer depends neither on the machine's load nor on its number of threads."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, and only one that is loaded can be limited)
from threadpoolctl import threadpool_limits

from stockgym.clock import counting_work


@contextmanager
def repeatably() -> Iterator[None]:
    """In this block, solvers are limited by work, and BLAS has one thread, since more would add in another order."""
    with counting_work(), one_blas_thread():
        yield


def one_blas_thread() -> AbstractContextManager[object]:
    """A block in which BLAS has one thread. On a busy machine that is also many times faster than several."""
    limit: AbstractContextManager[object] = threadpool_limits(1, user_api="blas")
    return limit
