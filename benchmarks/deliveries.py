"""The direct-delivery solvers: the exact one's time and memory, beside QuantEcon's, and the bracket at scale."""

import importlib.util
import itertools
import math
import statistics
import time
from functools import reduce

import numpy as np
from measuring import in_own_process, timed
from scipy import sparse

import stockgym
from stockgym.agents import named_policy
from stockgym.exact import solve

WIDTH, MEMORY = 1e-6, 4 * 2**30


def exact(name, **keys):
    best = solve(stockgym.scenario(name, **keys), "exact", gap=WIDTH, seconds=600)
    if best.stopped:
        raise SystemExit(f"{name} stopped at {best.stopped}")
    return best.lower, best.upper


def ten_million():
    """Seven customers with ten stocks each: those of instance 8 and its first again, with room for one more unit."""
    customers = [row | {"capacity": 9} for row in stockgym.scenario("direct-8").settings()["customers"]]
    return exact("direct-8", customers=[*customers, customers[0]])


def matrix_entries(fleet):
    """How many probabilities a sparse matrix over all pairs of a state and an action holds."""
    by_trips = np.ones(1)
    for kind, size in zip(fleet.kind, fleet.sizes, strict=True):
        stock, level = np.triu_indices(size)
        own = np.bincount(fleet.trips(level - stock), np.count_nonzero(fleet.closing[kind, level], axis=1))
        by_trips = np.convolve(by_trips, own)
    return by_trips[: fleet.vehicles + 1].sum()


def quantecon(name, method):
    """In its sparse form, built without a Python loop over states or actions."""
    from quantecon.markov import DiscreteDP

    fleet = stockgym.scenario(name).fleet
    stocks = np.array(list(itertools.product(*map(range, fleet.sizes))))
    units = stocks - stocks[:, None]
    state, level = np.nonzero((units >= 0).all(axis=2) & (fleet.trips(units).sum(axis=2) <= fleet.vehicles))
    laws = [
        sparse.csr_array(fleet.closing[kind, :size, :size]) for kind, size in zip(fleet.kind, fleet.sizes, strict=True)
    ]
    transition = sparse.csr_matrix(reduce(sparse.kron, laws))[level]
    problem = DiscreteDP(
        fleet.profits(stocks[state], stocks[level]).sum(axis=1), transition, fleet.discount, state, level
    )
    return problem.solve(method, epsilon=WIDTH * 10_000).v[0]


def beside_quantecon():
    models = [stockgym.scenario(f"direct-{number}") for number in range(1, 9)]
    fitting = [model for model in models if 12 * matrix_entries(model.fleet) <= MEMORY]
    model = max(fitting, key=lambda model: matrix_entries(model.fleet))
    following = min(12 * matrix_entries(other.fleet) for other in models if other not in fitting)
    (lower, upper), ours = timed(exact, model.name, repeats=5)
    theirs = math.inf
    for method in ("policy_iteration", "modified_policy_iteration"):
        quantecon("direct-1", method)  # compiles
        value, seconds = timed(quantecon, model.name, method, repeats=5)
        if not lower - WIDTH * upper <= value <= upper + WIDTH * upper:
            raise SystemExit(f"QuantEcon's {value} is outside {lower} to {upper}")
        theirs = min(theirs, seconds)
    print(f"{model.name}: {ours:.4f} s, and QuantEcon {theirs:.2f} s, a ratio of {theirs / ours:.0f}.", end=" ")
    print(f"The next instance would take it {following / 2**30:.0f} GB.")


def decision_times(policy):
    rng, times = np.random.default_rng(0), []
    for copies in (20, 200, 2000):
        model = stockgym.scenario("direct-6", copies=copies)
        options = {"steps": 64, "episodes": 32} if policy == "kleywegt" else {}
        decide, state, seconds = named_policy(model, policy, **options), model.begin(1), []
        for _ in range(200):
            began, actions = time.perf_counter(), decide(model.observe(state))
            seconds.append(time.perf_counter() - began)
            state, _ = model.step(state, actions, model.draw(state, actions, rng))
        times.append(f"{1000 * statistics.median(seconds):.3f} ms")
    print(f"One decision of {policy}, for 100, 1,000 and 10,000 customers: {', '.join(times)}.")


def main():
    exact("direct-1")  # compiles
    solve(stockgym.scenario("direct-1", copies=20), seconds=0)
    print(f"direct-8 to a width of {WIDTH:g}: {timed(exact, 'direct-8', repeats=5)[1]:.2f} s.")
    _, seconds, peak = in_own_process(ten_million)
    print(f"10,000,000 states: {seconds:.0f} s, with a peak of {peak / 2**10:.1f} GB.")
    if importlib.util.find_spec("quantecon"):
        beside_quantecon()
    else:
        print("QuantEcon is not installed, so nothing is compared.")
    best, seconds = timed(solve, stockgym.scenario("direct-6", copies=200))
    print(f"direct-6 with 200 copies: a width of {best.width:.2%} in {seconds:.0f} s.")
    for policy in ("lagrangian", "kleywegt"):
        decision_times(policy)
