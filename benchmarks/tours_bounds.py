"""Whether the bounds and the exact method of `tours` agree with brute force, on random small instances.

python benchmarks/tours_bounds.py [--cases 1000] [--first 0]

One case in four stops its searches after 1 to 20 rounds. The others, which give the medians, take 200.
"""

import argparse
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from stockgym.exact.routing.planning import TOLERANCE
from stockgym.exact.routing.tiny import solve_tiny

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from tours_oracles import bounds_and_optima, random_tours


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    asked = parser.parse_args()
    wrong, shares = defaultdict(list), defaultdict(list)
    for seed in range(asked.first, asked.first + asked.cases):
        model = random_tours(seed)
        is_early = seed // 2 % 4 == 0
        found = bounds_and_optima(model, 1 + seed // 8 % 20 if is_early else 200)
        exact, truth = solve_tiny(model, float("inf")), found["cuts, under the law"][1]
        found["exact"] = exact.lower, truth
        for name, (bound, optimum) in found.items():
            is_wrong = bound > optimum + TOLERANCE * max(abs(bound), 1) or (name == "exact" and exact.upper < optimum)
            if is_wrong:
                print(f"case {seed}, {name}: {bound:.12g} against {optimum:.12g}", flush=True)
            if bound > -float("inf"):
                wrong[name].append(is_wrong)
            if not is_early and optimum > 1e-6:
                shares[name].append(bound / optimum)
    print("| bound | cases | false | median bound / optimum | least tenth |")
    print("| --- | --- | --- | --- | --- |")
    for name, own in wrong.items():
        deciles = statistics.quantiles(shares[name], n=10)
        print(f"| {name} | {len(own)} | {sum(own)} | {deciles[4]:.3f} | {deciles[0]:.3f} |")


if __name__ == "__main__":
    main()
