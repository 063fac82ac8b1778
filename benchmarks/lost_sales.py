"""Lost sales at long lead times: `python benchmarks/lost_sales.py PART [SECONDS]`.

valid     the bounds and the table against brute force, on 1,000 random small cases
table     the exact optima at lead times 6 and 8, with time and memory
brackets  the brackets at lead time 10, with SECONDS for each
ideas     what each lower bound gives there, with SECONDS for each
rollout   the agent at lead time 10, beside Deep Controlled Learning
ppo       the preset at lead times 2 and 4
"""

import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from measuring import in_own_process, print_row, timed

import stockgym
from stockgym.exact import solve
from stockgym.exact.pipeline.cuts import Cuts, bound_by_cuts
from stockgym.exact.pipeline.optimum import bound_by_shorter_lead_time

CASES = list(product(("poisson", "geometric"), (4, 9, 19, 39)))
# Temizöz, Imdahl, Dijkman, Lamghari-Idrissi and van Jaarsveld, at lead time 10, as simulated in their logs.
DEEP_CONTROLLED_LEARNING = dict(zip(CASES, (5.024, 7.676, 10.574, 13.487, 10.872, 17.708, 25.713, 34.292), strict=True))


def zipkin(case, lead_time):
    return stockgym.scenario("zipkin", distribution=case[0], penalty=case[1], lead_time=lead_time)


def valid():
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from lost_sales_oracle import optimum, random_model

    false = dict.fromkeys(("cuts, after any round", "shorter lead time", "table"), 0)
    shares = []
    for seed in range(1000):
        model = random_model(np.random.default_rng([7, seed]))
        truth = optimum(model)
        slack = 1e-8 * (1 + truth)  # the linear program's own error
        cuts, best = Cuts(model, 64), 0
        for _ in range(300):
            cuts.improve()
            best = max(best, cuts.bound())
        table = solve(model, gap=1e-9)
        false["cuts, after any round"] += best > truth + slack
        false["shorter lead time"] += bound_by_shorter_lead_time(model, 1e-9, 1e-3) > truth + slack
        false["table"] += not table.lower - slack <= truth <= table.upper + slack
        if truth > 1e-6:
            shares.append(best / truth)
    print_row("bound", "false, of 1,000", header=True)
    for row in false.items():
        print_row(*row)
    print(f"The cuts reach {np.median(shares):.1%} of the optimum in the median, and {min(shares):.1%} at worst.")


def _exact(case, lead_time):
    solve(zipkin(case, 2))  # loads the compiled loops
    best = solve(zipkin(case, lead_time), seconds=600)
    return best.lower, best.upper, best.seconds, best.confidence


def table():
    print_row("demand", "penalty", "lead time", "optimum", "seconds", "MB", header=True)
    for case, lead_time in [*product(CASES, [6]), *product(CASES[:2], [8])]:
        (lower, upper, seconds, confidence), _, megabytes = in_own_process(partial(_exact, case, lead_time))
        assert confidence is None
        print_row(*case, lead_time, f"{lower:.4f} to {upper:.4f}", f"{seconds:.1f}", f"{megabytes:,.0f}")


def brackets(seconds=600):
    solve(zipkin(CASES[0], 3), "cuts", seconds=3)
    print_row("demand", "penalty", "lower", "upper", "width", "seconds", header=True)
    for case in CASES:
        found = solve(zipkin(case, 10), seconds=float(seconds))
        print_row(*case, f"{found.lower:.3f}", f"{found.upper:.3f}", f"{found.width:.2%}", f"{found.seconds:.0f}")


def ideas(seconds=60):
    print_row("demand", "penalty", "a shorter lead time", "cuts", header=True)
    for case in (CASES[1], CASES[3], CASES[7]):
        shorter = bound_by_shorter_lead_time(zipkin(case, 10), 1e-4, float(seconds))
        print_row(*case, f"{shorter:.3f}", f"{bound_by_cuts(zipkin(case, 10), float(seconds)):.3f}")


def _trained(model, agent):
    """The score of a whole run with the preset and seed 0, and its seconds with the bracket and the table of rules."""
    with tempfile.TemporaryDirectory() as folder:
        result, seconds = timed(stockgym.lab.train, stockgym.lab.Run.create(model, agent, out=Path(folder, "run")))
    return SimpleNamespace(**result), seconds


def rollout():
    print_row("demand", "penalty", "rollout", "published", "difference", "gap", "seconds", header=True)
    differences = []
    for case, published in DEEP_CONTROLLED_LEARNING.items():
        score, seconds = _trained(zipkin(case, 10), "rollout")
        differences.append(score.value / published - 1)
        cost = f"{score.value:.3f} ± {score.stderr:.3f}"
        print_row(*case, cost, published, f"{differences[-1]:+.2%}", f"{score.gap:.2%}", f"{seconds:.0f}")
    print(f"On average {np.mean(differences):+.2%}.")


def ppo():
    print_row("demand", "penalty", "gap at lead time 2", "gap at lead time 4", "seconds", header=True)
    for case in CASES:
        runs = [_trained(zipkin(case, lead_time), "ppo") for lead_time in (2, 4)]
        print_row(*case, *(f"{score.gap:.2%}" for score, _ in runs), f"{max(seconds for _, seconds in runs):.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (valid, table, brackets, ideas, rollout, ppo)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
