"""Time and memory, for all the benchmarks."""

import re
import resource
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path


def print_row(*cells, header=False):
    """Of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |" + ("\n" + "| --- " * len(cells) + "|") * header, flush=True)


def timed(function, *arguments, repeats=1, **keywords):
    """The last result, and the median of the times on the clock."""
    times = []
    for _ in range(repeats):
        began, result = time.perf_counter(), function(*arguments, **keywords)
        times.append(time.perf_counter() - began)
    return result, statistics.median(times)


def run_measured(*arguments, cwd):
    """A command's seconds, and the peak megabytes of it and its workers together. It needs Linux's /proc."""
    command = [Path(sys.executable).with_name("stockgym"), *arguments]
    began, peak = time.perf_counter(), 0
    with subprocess.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError):
                peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"stockgym {' '.join(arguments)} failed")
    return time.perf_counter() - began, peak / 2**20


def resident_bytes(pid="self"):
    """Of a process and its children."""
    children = " ".join(file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/children")).split()
    own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize()
    return own + sum(map(resident_bytes, children))


def in_own_process(function):
    """The result, the seconds, and the whole process's peak megabytes."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_with_peak, function).result()


def _with_peak(function):
    """getrusage would count what the parent held when it started this process."""
    result, seconds = timed(function)
    return result, seconds, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
