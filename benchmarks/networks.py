"""Supply networks: `python benchmarks/networks.py PART`.

values    the balance bounds and their levels, beside the published ones, and the brackets
valid     bound <= exact optimum <= every policy, on 200 random small trees; and the table beside brute force
gradient  the agent on the published cases, with 3 seeds each. Names of cases may follow.
stores    a warehouse with 50 unlike stores: the bracket, the rule and the agent
scaling   the time and memory of a step, from 5 to 500 stores
"""

import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import torch
from measuring import print_row, timed

from stockgym.agents import named_policy
from stockgym.agents.options import make_learner, preset
from stockgym.envs import InventoryVectorEnv
from stockgym.exact import solve
from stockgym.exact.network.balance import balance
from stockgym.lab import Run, evaluate, train
from stockgym.scoring.players import KernelPlayer
from stockgym.scoring.scorers import scorer

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import network_oracle as oracle

RULES = ("echelon-base-stock", "local-base-stock")
CASES = {case: oracle.published(case) for case in oracle.PUBLISHED}
CASES["lost sales"] = oracle.published("warehouse", lost_sales=True)


def values():
    print_row("case", "published", "bound", "levels", "bracket", "rule at those levels", *RULES, header=True)
    for case, model in CASES.items():
        *_, bound, levels = oracle.PUBLISHED.get(case, ("", balance(model).levels))
        best = solve(model)
        rules = [named_policy(model, RULES[0], levels=levels), *(named_policy(model, rule) for rule in RULES)]
        scores = [evaluate(model, rule, optimum=best) for rule in rules]
        ours = f"{solve(model, 'balance').lower:.5f}", balance(model).levels.tolist()
        costs = (f"{score.value:.3f} ± {score.stderr:.3f}" for score in scores)
        print_row(case, bound, *ours, f"{best.lower:.4f} to {best.upper:.4f}", *costs)


def valid():
    faults = dict.fromkeys(("bound above the optimum", "a policy below it", "its own policy above it", "unsolved"), 0)
    shares = {False: [], True: []}
    for seed in range(200):
        model = oracle.random_network(np.random.default_rng([7, seed]))
        best = solve(model, "exact")
        bound = solve(model, "balance").lower
        if best.upper is None or best.width > 1e-3:
            faults["unsolved"] += 1
            continue
        faults["bound above the optimum"] += bound > best.upper
        shares[model.lost_sales].append(bound / best.upper)
        for policy in (best.policy, *(named_policy(model, rule, seconds=0.5) for rule in RULES)):
            profit, error, *_ = scorer(model).simulate(KernelPlayer(model, policy), 256, seed)
            slack = 4.5 * error + 1e-4 * best.upper
            faults["a policy below it"] += -profit < best.lower - slack
            faults["its own policy above it"] += policy is best.policy and -profit > best.upper + slack
    print(faults)
    for lost_sales, own in shares.items():
        print(f"{lost_sales=}: the bound is {np.median(own):.1%} of the optimum in the median, {min(own):.1%} at worst")

    errors = []
    for seed in range(40):
        model = oracle.tiny_network(np.random.default_rng([8, seed]))
        best = solve(model, "exact", gap=1e-6)
        truth = oracle.optimum(model, most=5, backlog=6)
        errors.append(max(abs(best.lower / truth - 1), abs(best.upper / truth - 1)))
    print(f"Against a listing of all states and actions, on 40 trees, an end is off by at most {max(errors):.1e}.")


def agent_and_rule(model, seeds):
    """Whole runs, with their scores and tables. All meet the same demands."""
    runs = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            runs.append(timed(train, Run.create(model, "gradient", seed=seed, out=Path(folder, "run"))))
    costs = [results["value"] for results, _ in runs]
    results = runs[0][0]
    rule = min(row["value"] for row in results["table"] if row["name"] in RULES)
    return (
        f"{', '.join(f'{cost:.4f}' for cost in costs)} ± {results['stderr']:.4f}",
        f"{np.mean(costs) / results['lower'] - 1:.3%}",
        f"{rule:.4f}",
        f"{np.mean(costs) / rule - 1:+.3%}",
        f"{max(seconds for _, seconds in runs):.0f}",
    )


COLUMNS = ("gradient", "over the lower end", "best rule", "over that", "longest run, s")


def gradient(*cases):
    print_row("case", *COLUMNS, header=True)
    for case in cases or CASES:
        print_row(case, *agent_and_rule(CASES[case], range(3)))


def stores():
    print_row("demand", "bracket", "width", "s", *COLUMNS, header=True)
    for lost_sales in (False, True):
        model = oracle.stores(50, seed=0, lost_sales=lost_sales)
        best, seconds = timed(solve, model)
        bracket = f"{best.lower:.2f} to {best.upper:.2f}", f"{best.width:.2%}", f"{seconds:.0f}"
        print_row("lost" if lost_sales else "waits", *bracket, *agent_and_rule(model, [0]))


def step_of_environment(model):
    """The seconds and the peak bytes, with the echelon rule's decision."""
    envs = InventoryVectorEnv(model, 256)
    rule = named_policy(model, RULES[0], seconds=0)
    seen, _ = envs.reset(seed=0)
    for _ in range(30):
        seen = envs.step(rule(seen))[0]
    actions = rule(seen)
    seconds = timed(envs.step, actions, repeats=51)[1], timed(rule, seen, repeats=51)[1]
    tracemalloc.start()
    envs.step(actions)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return *seconds, peak


def step_of_agent(model):
    """The seconds of an update with one batch size, and the bytes that it keeps for the backward pass."""
    options = preset("gradient", model, {"batch_size": 32, "periods": 16, "settling": 8})
    learner = make_learner(model, options, 0)
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda own: sizes.append(own.nbytes) or own, lambda own: own):
        learner.train_stage()
    return timed(learner.train_stage)[1], sum(sizes)


def scaling():
    """The sizes take turns, and each ratio is the median over the turns."""
    print_row("stores", "a step's time", "the rule's", "a step's memory", "an update's time", "its memory", header=True)
    models = [oracle.stores(count, seed=0) for count in (5, 50, 500)]
    figures = np.array([[[*step_of_environment(own), *step_of_agent(own)] for own in models] for _ in range(5)])
    for sizes, ratios in zip(
        ("5 to 50", "50 to 500"), np.median(figures[:, 1:] / figures[:, :-1], axis=0), strict=True
    ):
        print_row(sizes, *(f"{ratio:.1f} times" for ratio in ratios))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (values, valid, gradient, stores, scaling)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
