"""Time and memory, for all the benchmarks."""

import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def timed(function, *arguments, repeats=1, **keywords):
    """The last result, and the median of the times on the clock."""
    times = []
    for _ in range(repeats):
        began, result = time.perf_counter(), function(*arguments, **keywords)
        times.append(time.perf_counter() - began)
    return result, statistics.median(times)


def in_own_process(function):
    """The result, the seconds, and the whole process's peak megabytes."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_with_peak, function).result()


def _with_peak(function):
    result, seconds = timed(function)
    return (
        result,
        seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    )
