"""How solvers share a loop among cores. Their results never depend on the number of threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")

MAX_THREADS = 16
PARTS_FOR_EACH_THREAD = 8
"""Parts differ in their work, so a thread that is done takes another."""


def solver_threads() -> int:
    """One thread for each core that this process may use, within OMP_NUM_THREADS, which is 1 in a worker."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limit = int(asked) if asked.isdecimal() else 0
    return min(cores, limit or cores, MAX_THREADS)


def in_parts(loop: Callable[[int, int], Result], count: int, threads: int) -> list[Result]:
    """Call `loop(first, end)` on ranges that together cover `range(count)`. It should release the GIL."""
    if threads == 1:
        return [loop(0, count)]
    edges = np.linspace(0, count, min(threads * PARTS_FOR_EACH_THREAD, count) + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda part: loop(*part), pairwise(edges)))
