"""On scenarios that neither solver closes quickly: our bracket after 10 seconds, and SARSOP's after 60.

python benchmarks/widths.py --sarsop PATH/TO/pomdpsol
"""

from sarsop import check_overlap, find_sarsop, run_sarsop

import stockgym
from stockgym.exact import solve

OURS, THEIRS = 10, 60
SCENARIOS = [
    ("counts", {}),
    ("counts", {"success": 0.2, "holding": 16, "reach": 10, "error": 0.5}),
    ("substitution", {}),
    ("substitution", {"switch": 0.8, "price": [130, 200], "holding": [1, 5]}),
    ("censored", {"signal_error": 0.3}),
]


def main() -> None:
    binary = find_sarsop(__doc__)
    print(f"| scenario | stockgym, {OURS} s | width | SARSOP, {THEIRS} s | width |")
    print("| --- | --- | --- | --- | --- |")
    for name, keys in SCENARIOS:
        model = stockgym.scenario(name, **keys)
        best, theirs = solve(model, gap=1e-10, seconds=OURS), "- | -"
        width = best.upper - best.lower
        if binary:
            check_overlap(best, peer := run_sarsop(binary, model, 1e-9, THEIRS))
            theirs = f"{peer.lower:g} to {peer.upper:g} | {peer.width:.3g}"
        label = ", ".join([f"`{name}`", *(f"{key} {value}" for key, value in keys.items())])
        print(f"| {label} | {best.lower:.4f} to {best.upper:.4f} | {width:.2g} | {theirs} |", flush=True)


if __name__ == "__main__":
    main()
