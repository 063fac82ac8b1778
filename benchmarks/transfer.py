"""`rollout`, trained on small instances, on large and unseen ones.

python benchmarks/transfer.py DIRECT_RUN TOURS_RUN [FOLDER OF COELHO'S FILES ...]
"""

import math
import statistics
import sys
from pathlib import Path

import numpy as np
from plan_checker import plan_cost

import stockgym
from stockgym.agents import named_policy
from stockgym.exact.routing.replay import replay
from stockgym.lab import Run
from stockgym.scoring.players import KernelPlayer
from stockgym.scoring.scorers import scorer


def large_fleets():
    for name, copies in (("direct-1", 334), ("direct-4", 250), ("direct-6", 200), ("direct-7", 167)):
        yield f"`{name}`, {copies} copies", stockgym.scenario(name, copies=copies)
    rng = np.random.default_rng(0)
    money = {"trip_cost": (20, 150), "revenue": (60, 120), "penalty": (30, 70), "holding": (2, 12)}
    customers = [
        {"capacity": 10, "demand": rng.dirichlet(np.ones(11))} | {key: rng.uniform(*money[key]) for key in money}
        for _ in range(1000)
    ]
    for vehicles in (400, 700, 1100):
        model = stockgym.scenario("direct-1", customers=customers, vehicles=vehicles, vehicle_capacity=7)
        yield f"1,000 random customers, {vehicles:,} vehicles", model


def deliveries(agent):
    print("| scenario | `rollout` | `lagrangian` | `myopic` |\n| --- | --- | --- | --- |")
    for title, model in large_fleets():
        scores, policies = (
            scorer(model),
            [agent.serving(model), *(named_policy(model, own) for own in ("lagrangian", "myopic"))],
        )
        found = [scores.simulate(KernelPlayer(model, policy), 16, 0) for policy in policies]
        gaps = [f"{1 - own.profit / scores.start:z.2%} ({own.stderr / scores.start:.2%})" for own in found]
        print(f"| {title} | {' | '.join(gaps)} |", flush=True)


def checked_cost(file, model, policy):
    found = replay(model, policy, model.paths()[0])
    if not math.isclose(cost := found.costs.sum(), again := plan_cost(file, found.plan), abs_tol=1e-6):
        raise SystemExit(f"{file}: the plan costs {cost}, but {again} by the checker")
    return cost


def tours(agent, folders):
    print("\n| folder | files | `rollout` | `reorder` | files won |\n| --- | --- | --- | --- | --- |")
    for folder in folders:
        costs = []
        for file in sorted(folder.glob("*.dat")):
            model = stockgym.scenario(file)
            costs.append(
                [checked_cost(file, model, own) for own in (agent.serving(model), named_policy(model, "reorder"))]
            )
        means = " | ".join(f"{statistics.fmean(column):,.0f}" for column in zip(*costs, strict=True))
        print(
            f"| {folder.name} | {len(costs)} | {means} | {sum(ours < theirs for ours, theirs in costs)} |", flush=True
        )


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    deliveries(Run.open(sys.argv[1]).policy())
    tours(Run.open(sys.argv[2]).policy(), map(Path, sys.argv[3:]))
