"""How often the bracket from hindsight misses the optimum, on tiny random scenarios that brute force can solve.

python benchmarks/confidence_routing.py [--cases 1000] [--first 0]

Demand is often rare, and penalties go up to a billion. Half the cases get `eval`'s bracket, and half `solve`'s.
"""

import argparse
import statistics
import sys
from pathlib import Path

from stockgym.clock import counting_work
from stockgym.exact import solve
from stockgym.exact.reference import solved_reference

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from routing_oracles import brute_force_sampled, random_sampled


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    asked = parser.parse_args()
    found = {"certain": [], "99.9%": []}
    for seed in range(asked.first, asked.first + asked.cases):
        model = random_sampled(seed)
        truth = brute_force_sampled(model)
        with counting_work():
            best = solve(model, "hindsight", seconds=10) if seed // 4 % 2 else solved_reference(model)
        wrong = not best.lower <= truth <= best.upper
        if wrong:
            print(f"case {seed}: [{best.lower:.9g}, {best.upper:.9g}] misses {truth:.9g}", flush=True)
        shares = (best.lower / truth, best.upper / truth) if truth > 1e-6 else (1, 1)
        found["99.9%" if best.confidence else "certain"].append((wrong, *shares))
    print("| brackets | cases | false | median lower / optimum | median upper / optimum |")
    print("| --- | --- | --- | --- | --- |")
    for kind, rows in found.items():
        if rows:
            wrong, lower, upper = zip(*rows, strict=True)
            ends = f"{statistics.median(lower):.3f} | {statistics.median(upper):.3f}"
            print(f"| {kind} | {len(rows)} | {sum(wrong)} | {ends} |")


if __name__ == "__main__":
    main()
