"""The clock that solvers read. It shows real time, or inside `counting_work`, the work done so far.

Work is counted in nominal seconds: about what it takes on one idle core. A solver that stops by that count gives the
same answer however busy the machine is. Its loops call `spend` with a figure that follows from sizes alone.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_work: ContextVar[float | None] = ContextVar("work", default=None)


def now() -> float:
    """The time in seconds, real or nominal. Only differences mean anything."""
    work = _work.get()
    return time.perf_counter() if work is None else work


def spend(seconds: float) -> None:
    """Count this many nominal seconds of work. On the real clock it does nothing."""
    work = _work.get()
    if work is not None:
        _work.set(work + seconds)


def counts_work() -> bool:
    """Whether `now` shows work, and not real time."""
    return _work.get() is not None


@contextmanager
def counting_work() -> Iterator[None]:
    """Limit the solvers in this block by work. The count starts at 0, and an enclosing block is not charged for it."""
    token = _work.set(0.0)
    try:
        yield
    finally:
        _work.reset(token)


@contextmanager
def real_time() -> Iterator[None]:
    """Limit the solvers in this block by real time, even inside `counting_work`."""
    token = _work.set(None)
    try:
        yield
    finally:
        _work.reset(token)
