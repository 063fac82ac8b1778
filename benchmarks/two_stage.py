"""The two-stage methods on Archetti's files: with 5 scenarios, and against the known costs with 1.

python benchmarks/two_stage.py FOLDER [--known]    # with H3, L3, H6, L6 and known_costs.csv
"""

import argparse
import csv
from pathlib import Path

import stockgym
from stockgym.exact import solve

TARGETS = {10: (1e-3, 60), 20: (1e-2, 600)}
"""By customers: the gap, and the most seconds."""
METHODS = {
    "extensive": ("extensive", {}),
    "l-shaped": ("l-shaped", {}),
    "single cuts": ("l-shaped", {"cuts": "single"}),
}


def race(folder, seconds):
    print(f"| file | gap | {' | '.join(METHODS)} |\n| --- | --- |{' --- |' * len(METHODS)}")
    for customers, (gap, most) in TARGETS.items():
        for file in sorted(folder.glob(f"[HL]3/abs[12]n{customers}.dat")):
            model, cells = stockgym.scenario(file, scenarios=5), []
            for method, options in METHODS.values():
                best = solve(model, method, gap=gap, seconds=min(most, seconds), **options)
                cells.append(f"{best.seconds:.1f} s" + (f", at {best.width:.1%}" if best.stopped else ""))
            print(f"| {file.parent.name}/{file.stem} | {gap:.1%} | {' | '.join(cells)} |", flush=True)


def known(folder, seconds):
    with (folder / "known_costs.csv").open() as table:
        for name, cost in list(csv.reader(table))[1:]:
            if (model := stockgym.scenario(folder / name, scenarios=1, transshipment=False)).size <= 15:
                best = solve(model, gap=1e-6, seconds=seconds)
                print(f"{name}: {cost} known, {best.lower:.2f} to {best.upper:.2f} in {best.seconds:.1f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--known", action="store_true", help="solve the files of up to 15 customers with 1 scenario")
    parser.add_argument("--seconds", type=float, default=600, help="the most for one solve")
    asked = parser.parse_args()
    (known if asked.known else race)(asked.folder, asked.seconds)


if __name__ == "__main__":
    main()
