"""The bracket solver's speed beside SARSOP's, and its time and memory on a large scenario.

python benchmarks/solver.py --sarsop PATH/TO/pomdpsol
"""

import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from sarsop import check_overlap, find_sarsop, run_sarsop

import stockgym
from stockgym.exact import Solution, solve

SETTINGS = [(0.9, 3, 1), (0.6, 5, 0.2), (0.95, 1, 2), (0.7, 3, 0.5), (0.99, 2, 1)]
WIDTH, REPEATS = 1e-5, 5


def timed(gap: float, **keys: float) -> tuple[Solution, float]:
    """A solve and its time on the clock, with building the model and its tables."""
    began = time.perf_counter()
    best = solve(stockgym.scenario("censored", **keys), gap=gap)
    return best, time.perf_counter() - began


def large() -> tuple[float | None, float, float]:
    """Width, seconds and peak megabytes of the whole process."""
    timed(1)
    best, seconds = timed(1e-4, max_demand=50)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return best.width, seconds, peak


def main() -> None:
    binary = find_sarsop(__doc__)
    timed(1)  # compiles
    print(f"To a relative width of {WIDTH:g}; our time is the median of {REPEATS} solves.\n")
    print("| persistence, spread, holding | bracket | stockgym | SARSOP | ratio |\n| --- | --- | --- | --- | --- |")
    for persistence, spread, holding in SETTINGS:
        keys = {"persistence": persistence, "spread": spread, "holding": holding}
        solutions, times = zip(*(timed(WIDTH, **keys) for _ in range(REPEATS)), strict=True)
        best, ours, theirs = solutions[0], statistics.median(times), "- | -"
        if best.stopped:
            raise SystemExit(f"{keys}: stopped at {best.stopped}")
        if binary:
            peer = run_sarsop(binary, stockgym.scenario("censored", **keys), WIDTH * best.upper, 600)
            check_overlap(best, peer)
            theirs = f"{peer.seconds:.2f} s | {peer.seconds / ours:.0f}"
        print(
            f"| {persistence}, {spread}, {holding} | {best.lower:.5f} to {best.upper:.5f} | {ours:.3f} s | {theirs} |"
        )

    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        width, seconds, peak = fresh.submit(large).result()
    print(f"\nmax_demand 50: a width of {width:.1e} in {seconds:.1f} s, with a peak of {peak:.0f} MB.")


if __name__ == "__main__":
    main()
