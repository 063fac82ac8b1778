"""Stock that ages: `python benchmarks/perishable.py PART [ARGUMENT]`.

values    the optima of the published cases
valid     the bounds, the limits on orders and the relaxation against brute force, on 1,000 random small cases
largest   the largest published cases, with time and memory
mdpax     beside mdpax on the same cores. ARGUMENT is a Python that has mdpax and jax, which can be for the CPU.
rules     the gaps of the base-stock rules
rollout   the preset's gaps over three seeds
unseen    the same on other keys, with one seed
learners  the other agents' presets. ARGUMENT names one.
stepping  the environments' speed beside CartPole's
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import in_own_process, print_row, timed

import stockgym
from stockgym.exact import solve
from stockgym.exact.threads import solver_threads
from stockgym.family import family_of
from stockgym.scenarios import SCENARIOS

ONE = "perishable"
PAIR = "perishable-pair"
PUBLISHED = [
    *((ONE, {"life": life, "lead_time": lead_time}) for life in (2, 3) for lead_time in (1, 2)),
    *((ONE, {"life": life, "lead_time": lead_time, "issue": "lifo"}) for life, lead_time in ((2, 1), (2, 2), (4, 1))),
    (PAIR, {}),
    (PAIR, {"mean": [7, 3], "max_order": [14, 6]}),
    (PAIR, {"mean": [2, 2], "max_order": [4, 4]}),
]
LARGEST = [
    (ONE, {"life": 5, "lead_time": 2}),
    (ONE, {"life": 5, "lead_time": 2, "issue": "lifo"}),
    (PAIR, {"life": 3, "mean": [7, 3], "max_order": [20, 4]}),
    (PAIR, {"life": 3, "max_order": [15, 15]}),
]
BESIDE_MDPAX = [
    (ONE, {"life": 3, "lead_time": 2}),
    (ONE, {"life": 4, "issue": "lifo"}),
    (ONE, {"life": 4, "lead_time": 2}),
    (ONE, {"life": 5, "lead_time": 2}),
    (PAIR, {}),
    (PAIR, {"life": 3, "mean": [2, 2], "max_order": [6, 6]}),
]
LEARNT = [(ONE, {}), (ONE, {"life": 4, "lead_time": 2}), (PAIR, {})]
UNSEEN = [
    (ONE, {"issue": "lifo"}),
    (ONE, {"life": 5, "lead_time": 2, "issue": "lifo", "waste": 10}),
    (ONE, {"life": 2, "lead_time": 4, "penalty": 20, "discount": 1}),
    (ONE, {"life": 3, "mean": 20, "variation": 0.3, "max_order": 100, "cost": 1, "holding": 0.1, "waste": 0}),
    (PAIR, {"mean": [7, 3], "max_order": [14, 6]}),
    (PAIR, {"switch": 1, "price": [2, 1.2], "cost": [1.5, 0.3]}),
]
WIDTH = 1e-4
"""In money: the width of the bracket at which both solvers stop."""
PEER_SECONDS = 12
"""mdpax is stopped after the sweep in which these run out."""


def label(name, keys):
    return " ".join([f"`{name}`", *(f"{key}={value}".replace(" ", "") for key, value in keys.items())])


def values():
    print_row("case", "optimum", header=True)
    for name, keys in PUBLISHED:
        best = solve(stockgym.scenario(name, **keys), gap=1e-10)
        print_row(label(name, keys), f"{best.lower:.6f} to {best.upper:.6f}")


def valid():
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from perishable_oracle import false_claims, random_pair, random_single

    print_row("model", "false claims, in 500 cases", header=True)
    for name, make in ((ONE, random_single), (PAIR, random_pair)):
        print_row(f"`{name}`", sum(len(false_claims(make(np.random.default_rng([7, seed])))) for seed in range(500)))


def _solved(name, keys):
    model = stockgym.scenario(name, **keys)
    best = solve(model, "exact", gap=1e-6, seconds=600)
    return family_of(model).table.grid.states, best.lower, best.upper, best.seconds


def largest():
    print_row("case", "states", "optimum", "seconds", "MB", header=True)
    for case in LARGEST:
        (states, lower, upper, seconds), _, megabytes = in_own_process(partial(_solved, *case))
        print_row(label(*case), f"{states:,}", f"{lower:.6f} to {upper:.6f}", f"{seconds:.1f}", f"{megabytes:,.0f}")


def _plain_brackets(model):
    """In profits, after each sweep of value iteration without damping, from mdpax's first values, up to `WIDTH`."""
    table = family_of(model).table
    rewards = table.stock_rewards()
    values = rewards if model.name == PAIR else np.zeros(len(rewards))
    brackets = [(-math.inf, math.inf)]
    while np.ptp(brackets[-1]) >= WIDTH:
        backed_up = rewards + table.later_values(values, solver_threads())
        ends = np.array([(backed_up - values).min(), (backed_up - values).max()])
        brackets.append(ends if model.discount == 1 else backed_up[0] + model.discount / (1 - model.discount) * ends)
        values = backed_up
    return brackets[1:]


def _ours(name, keys, gap):
    return solve(stockgym.scenario(name, **keys), gap=gap, seconds=600)


def mdpax(python):
    """Where mdpax is stopped, its time is that of its sweeps so far, scaled to the number that its method needs."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    environment["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={solver_threads()}"
    command = [python, Path(__file__).with_name("perishable_peer.py")]
    print_row("case", "states", "ours, s", "mdpax, s", "its sweeps timed", "ratio", "answers differ by", header=True)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment) as peer:
        for name, keys in BESIDE_MDPAX:
            model = stockgym.scenario(name, **keys)
            table = family_of(model).table
            assert table.grid.states == table.whole.states
            request = {"name": name, "keys": model.settings(), "width": WIDTH, "seconds": PEER_SECONDS}
            print(json.dumps(request), file=peer.stdin, flush=True)
            theirs = json.loads(peer.stdout.readline())

            brackets = _plain_brackets(model)
            best, seconds = timed(_ours, name, keys, WIDTH / abs(brackets[-1]).max(), repeats=3)
            assert best.upper - best.lower <= WIDTH
            needed = theirs["sweeps"] if theirs["is_closed"] else len(brackets)
            their_seconds = theirs["seconds"] * needed / theirs["sweeps"]
            difference = abs(brackets[min(theirs["sweeps"], len(brackets)) - 1] - theirs["ends"]).max()
            times = f"{seconds:.3g}", f"{their_seconds:.3g}", f"{theirs['sweeps']} of {needed}"
            ratio = f"{their_seconds / seconds:,.0f}"
            print_row(label(name, keys), f"{table.grid.states:,}", *times, ratio, f"{difference:.0e}")


def rules():
    names = "base-stock", "waste-aware", "capped-base-stock", "constant"
    print_row("case", *(f"`{name}`" for name in names), header=True)
    for name, keys in LEARNT + UNSEEN[:3]:
        model = stockgym.scenario(name, **keys)
        known = {"constant", *family_of(model).rules}
        gaps = {rule: stockgym.lab.evaluate(model, stockgym.agents.named_policy(model, rule)).gap for rule in known}
        print_row(label(name, keys), *(f"{gaps[rule]:.2%}" if rule in gaps else "" for rule in names))


def _trained(name, keys, agent, seed):
    """The gap of a whole run with the preset, and its seconds with the bracket and the table of rules."""
    with tempfile.TemporaryDirectory() as folder:
        run = stockgym.lab.Run.create(stockgym.scenario(name, **keys), agent, seed=seed, out=Path(folder, "run"))
        result, seconds = timed(stockgym.lab.train, run)
    return result["gap"], seconds


def _print_runs(cases, agent, seeds):
    for case in cases:
        gaps, seconds = zip(*(_trained(*case, agent, seed) for seed in seeds), strict=True)
        each = ", ".join(f"{gap:z.3%}" for gap in gaps)
        print_row(label(*case), f"`{agent}`", f"{np.mean(gaps):z.3%}", each, f"{max(seconds):.0f}")


RUN_COLUMNS = "case", "agent", "mean gap", "each seed's", "longest run, s"


def rollout():
    print_row(*RUN_COLUMNS, header=True)
    _print_runs(LEARNT, "rollout", range(3))


def unseen():
    print_row(*RUN_COLUMNS, header=True)
    _print_runs(UNSEEN, "rollout", [0])


def learners(agent=None):
    print_row(*RUN_COLUMNS, header=True)
    for own in [agent] if agent else ["ppo", "a2c", "dqn"]:
        _print_runs(LEARNT, own, [0])


def stepping():
    from stepping import BATCH, beside_cartpole

    print_row("scenario", "single, µs", "against CartPole", f"of {BATCH:,}, µs each", "against its batch", header=True)
    for name in (ONE, PAIR):
        own = SCENARIOS[name].environment
        print_row(f"`{name}`", *beside_cartpole(own, None), *beside_cartpole(own, BATCH))


if __name__ == "__main__":
    every = values, valid, largest, mdpax, rules, rollout, unseen, learners, stepping
    parts = {part.__name__: part for part in every}
    if len(sys.argv) < 2 or sys.argv[1] not in parts or (sys.argv[1] == "mdpax" and len(sys.argv) < 3):
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
