"""Whether `eval` gives the same `lower`, `upper` and `gap` on an idle and on a loaded machine, with an empty cache.

Usage: repeatable.py [SCENARIO ...], by default every built-in one. A scenario may have keys: "direct-6 copies=200".
The loaded run also has another number of threads. A third run reads the cache that the first one filled.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

from measuring import print_row

import stockgym
from stockgym.scenarios import SCENARIOS

KEYS = "lower", "upper", "gap"
POLICIES = {
    "counts": "coc",
    "tours": "reorder",
    "transship": "reorder",
    "direct": "myopic",
    "lost-sales": "base-stock",
    "zipkin": "base-stock",
}
"""By family. Any other is scored with the solver's own policy."""
BUSY_PER_CORE = 3
CORES = os.cpu_count() or 1
SPIN = "import os, sys\nwhile os.getppid() == int(sys.argv[1]): pass"
"""A process that keeps a core busy for as long as its parent lives."""


@contextmanager
def loaded():
    busy = [subprocess.Popen([sys.executable, "-c", SPIN, str(os.getpid())]) for _ in range(BUSY_PER_CORE * CORES)]
    try:
        yield
    finally:
        for process in busy:
            process.kill()
            process.wait()


def evaluate(case, cache, threads):
    """The figures to compare, and the seconds on the clock."""
    name, *keys = case.split()
    policy = POLICIES.get(stockgym.scenario(name).family, "optimal")
    command = [
        sys.executable,
        "-c",
        "from stockgym.cli import main; main()",
        "eval",
        name,
        "--policy",
        policy,
        "--json",
    ]
    command += [word for key in keys for word in ("--set", key)]
    settings = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    began = time.perf_counter()
    done = subprocess.run(
        command, env=os.environ | settings | {"STOCKGYM_CACHE_DIR": cache}, capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise SystemExit(f"eval {case} failed: {done.stderr}")
    score = json.loads(done.stdout)
    return [score[key] for key in KEYS], time.perf_counter() - began


def main():
    differing = []
    print_row("scenario", *KEYS, "idle", "loaded", "cached", "same", header=True)
    for case in sys.argv[1:] or SCENARIOS:
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            runs = [evaluate(case, first, CORES)]
            with loaded():
                runs.append(evaluate(case, second, 1))
            runs.append(evaluate(case, first, CORES))
        figures = [found for found, _ in runs]
        same = figures[0] == figures[1] == figures[2]
        print_row(case, *figures[0], *(f"{seconds:.1f} s" for _, seconds in runs), "yes" if same else f"no: {figures}")
        if not same:
            differing.append(case)
    sys.exit(f"These differ: {', '.join(differing)}." if differing else 0)


if __name__ == "__main__":
    main()
