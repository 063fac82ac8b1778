"""`lookahead` beside the paper's best rule, on folders of Coelho's files. A separate checker replays every plan.

python benchmarks/lookahead.py FOLDER [FOLDER ...]
"""

import math
import statistics
import sys
from pathlib import Path

from measuring import timed
from plan_checker import plan_cost

import stockgym
from stockgym.agents import named_policy
from stockgym.exact.routing.replay import replay


def checked_cost(file, name):
    model = stockgym.scenario(file)
    found = replay(model, named_policy(model, name), model.paths()[0])
    if not math.isclose(cost := found.costs.sum(), again := plan_cost(file, found.plan), abs_tol=1e-6):
        raise SystemExit(f"{file}: {name} costs {cost}, but {again} by the checker")
    return cost


def main():
    print("| folder | files | `reorder` | `lookahead` | files won | mean time | longest |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for folder in map(Path, sys.argv[1:]):
        files = sorted(folder.glob("*.dat"))
        checked_cost(min(files, key=lambda file: file.stat().st_size), "lookahead")  # compiles
        theirs = [checked_cost(file, "reorder") for file in files]
        ours, times = zip(*(timed(checked_cost, file, "lookahead") for file in files), strict=True)
        won = sum(own < other for own, other in zip(ours, theirs, strict=True))
        costs = f"{statistics.fmean(theirs):,.0f} | {statistics.fmean(ours):,.0f} | {won}"
        print(
            f"| {folder.name} | {len(files)} | {costs} | {statistics.fmean(times):.1f} s | {max(times):.1f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
