"""The bracket solver's speed beside SARSOP's, and its time and memory on a large scenario.

python benchmarks/solver.py --sarsop PATH/TO/pomdpsol
"""

from measuring import in_own_process, timed
from sarsop import check_overlap, find_sarsop, run_sarsop

import stockgym
from stockgym.exact import Solution, solve

SETTINGS = [(0.9, 3, 1), (0.6, 5, 0.2), (0.95, 1, 2), (0.7, 3, 0.5), (0.99, 2, 1)]
WIDTH, REPEATS = 1e-5, 5


def censored(gap: float, **keys: float) -> Solution:
    """With building the model and its tables."""
    return solve(stockgym.scenario("censored", **keys), gap=gap)


def large() -> tuple[float | None, float]:
    censored(1)  # loads the compiled loops
    best, seconds = timed(censored, 1e-4, max_demand=50)
    return best.width, seconds


def main() -> None:
    binary = find_sarsop(__doc__)
    censored(1)  # compiles
    print(f"To a relative width of {WIDTH:g}; our time is the median of {REPEATS} solves.\n")
    print("| persistence, spread, holding | bracket | stockgym | SARSOP | ratio |\n| --- | --- | --- | --- | --- |")
    for persistence, spread, holding in SETTINGS:
        keys = {"persistence": persistence, "spread": spread, "holding": holding}
        (best, ours), theirs = timed(censored, WIDTH, repeats=REPEATS, **keys), "- | -"
        if best.stopped:
            raise SystemExit(f"{keys}: stopped at {best.stopped}")
        if binary:
            peer = run_sarsop(binary, stockgym.scenario("censored", **keys), WIDTH * best.upper, 600)
            check_overlap(best, peer)
            theirs = f"{peer.seconds:.2f} s | {peer.seconds / ours:.0f}"
        print(
            f"| {persistence}, {spread}, {holding} | {best.lower:.5f} to {best.upper:.5f} | {ours:.3f} s | {theirs} |"
        )

    (width, seconds), _, peak = in_own_process(large)
    print(f"\nmax_demand 50: a width of {width:.1e} in {seconds:.1f} s, with a peak of {peak:.0f} MB.")


if __name__ == "__main__":
    main()
