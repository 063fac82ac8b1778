"""How often a fleet's 99.9% bracket is false, in random cases whose optimum is known. Usage: confidence.py [CASES]

Half of the cases are a few unlike customers, whom the exact solver handles. The others are many alike customers who
hold one unit, whose optimum is a chain on the number of empty ones. Demand is often rare, and penalties often huge.
"""

import statistics
import sys

import numpy as np
from scipy.stats import binom

import stockgym
from stockgym.clock import counting_work
from stockgym.exact import FiniteMDP, solve
from stockgym.exact.fleet.simulated import simulated_bracket
from stockgym.lab import evaluate_states

SECONDS = 0.25
"""Of work for each bracket. The confidence does not depend on it."""
FALSE_SHARE = 0.003


def random_money(rng):
    return {
        "trip_cost": float(rng.choice([0, 10, 100])),
        "revenue": float(rng.choice([0, 30, 100])),
        "penalty": float(10 ** rng.uniform(0, 9 if rng.random() < 0.6 else 2)),
        "holding": float(rng.choice([0, 1, 10])),
    }


def few_unlike(rng):
    """A model, and two ends of its optimum that differ by rounding."""
    customers = []
    for _ in range(rng.integers(2, 5)):
        capacity = int(rng.integers(1, 5))
        demand = rng.dirichlet(np.ones(rng.integers(1, capacity + 2)))
        chance = 10 ** rng.uniform(-4 if rng.random() < 0.6 else -0.5, 0)
        customers.append({"capacity": capacity, "demand": [1 - chance, *(chance * demand)], **random_money(rng)})
    full = rng.random() < 0.6
    model = stockgym.scenario(
        "direct-1",
        customers=customers,
        vehicles=rng.integers(1, len(customers) + 1),
        vehicle_capacity=rng.integers(1, 5),
        discount=rng.choice([0.5, 0.8, 0.9, 0.98]),
        start=[customer["capacity"] * full for customer in customers],
    )
    best = solve(model, "exact", gap=0)
    return model, best.lower, best.upper


def many_alike(rng):
    """A model, and two ends of its optimum that differ by rounding."""
    size = int(rng.integers(10, 120))
    chance = 10 ** rng.uniform(-4, -0.3)
    vehicles = max(1, round(size * chance + rng.uniform(-1, 5) * (size * chance) ** 0.5 + rng.integers(3)))
    discount = rng.choice([0.8, 0.9, 0.98])
    money = random_money(rng)
    customer = {"capacity": 1, "demand": [1 - chance, chance], **money}
    model = stockgym.scenario(
        "direct-1",
        customers=[customer] * size,
        vehicles=vehicles,
        vehicle_capacity=1,
        discount=discount,
        start=[1] * size,
    )

    # The state is how many are empty in the morning, and the action how many still are after the deliveries.
    morning, left = np.indices((size + 1, size + 1))
    reward = (
        (money["revenue"] - money["trip_cost"]) * (morning - left)
        - money["holding"] * (size - left) * (1 - chance / 2)
        - discount * money["penalty"] * chance * left
    )
    reward[(left > morning) | (morning - left > vehicles)] = -np.inf
    law = np.array([binom.pmf(np.arange(size + 1) - empty, size - empty, chance) for empty in range(size + 1)])
    best = FiniteMDP(reward, law, left).policy_iteration(discount)
    return model, best.values[0] - best.error, best.values[0] + best.error


def check(case):
    """Whether this case's bracket holds, and its relative width. Where it can be, its policy's value is checked too."""
    rng = np.random.default_rng(case)
    model, least, most = (many_alike if case % 2 else few_unlike)(rng)
    with counting_work():
        found = simulated_bracket(model, SECONDS)
    reached = most if case % 2 else evaluate_states(model, found.policy)[model.start]
    return found.lower <= reached and least <= found.upper, found.width


def main():
    cases = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    results = [check(case) for case in range(cases)]
    false = [case for case, (holds, _) in enumerate(results) if not holds]
    width = statistics.median(width for _, width in results if width is not None)
    print(f"{len(false)} of {cases:,} brackets are false {false}. The median width is {width:.2%}.")
    for number in range(1, 9):
        model = stockgym.scenario(f"direct-{number}")
        model = model.replace(copies=round(1000 / model.size))
        best = solve(model)
        print(f"{model.name} with {model.size:,} customers: a width of {best.width:.2%} in {best.seconds:.0f} s.")
    sys.exit(len(false) > FALSE_SHARE * cases)


if __name__ == "__main__":
    main()
