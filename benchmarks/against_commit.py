"""Our own figures of docs/speed.md, against those of another commit. Run nothing else meanwhile.

    python benchmarks/against_commit.py COMMIT [WORD] [--pomdp FOLDER]

Each version runs in a process of its own, and the two take turns on every figure, so that noise hits both alike. A
ratio is the median over the turns of this version's figure over the other's. Less is better in all of them.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache, partial
from pathlib import Path

from measuring import in_own_process, print_row, timed

ROOT = Path(__file__).parents[1]
SUBPACKAGES = "agents", "cli", "envs", "exact", "families", "lab", "planning", "scoring"
SECONDS = 4
"""About how long the turns of one figure go on."""
FEWEST_TURNS = 3
MOST_TURNS = 101
WIDTHS = [1e-5] * 5 + [2.9e-3, 3e-3, 2.9e-2, 8.7e-4, 9.8e-3]
FILE_WIDTHS = {"hallway": 0.2, "network": 9.3e-4}
"""Those that SARSOP reaches, where that is not 1e-5."""


def figures(folder):
    """By name, a function that measures it once. It gives a number, or several by their names."""
    import deliveries
    import scaling
    import solver
    import stepping

    from stockgym.scenarios import SCENARIOS

    table = {}
    stepper = cache(stepping.stepper)
    for name in stepping.OURS:
        environment = SCENARIOS[name].environment
        table[f"`{name}`, a single step"] = lambda own=environment: stepper(own, None)()
        table[f"`{name}`, a batched step"] = lambda own=environment: stepper(own, stepping.BATCH)()
        table[f"`{name}`, PPO's step of the environment"] = partial(shaped_steps, name)
    for (name, keys), width in zip(solver.MODELS, WIDTHS, strict=True):
        table[f"solving `{name}` {keys or ''}"] = partial(solving, name, keys, width)
    for file in sorted(Path(folder).glob("*.pomdp")) if folder else ():
        if file.stem not in ("bridge-repair", "ejs4"):  # they have no discount
            table[f"solving {file.name}"] = partial(solving, file, {}, FILE_WIDTHS.get(file.stem, 1e-5))
    table["`censored` with `max_demand` 50"] = partial(with_memory, solver.large)
    table["`direct-3`"] = lambda: timed(deliveries.exact, "direct-3")[1]
    table["`direct-8`"] = lambda: timed(deliveries.exact, "direct-8")[1]
    table["10,000,000 states"] = partial(with_memory, deliveries.ten_million)
    table["1,000 customers"] = thousand_customers
    for policy in ("lagrangian", "kleywegt"):
        for copies in (20, 200, 2000):
            table[f"a decision of `{policy}` for {5 * copies:,}"] = partial(deciding, policy, copies)
    table["`import stockgym`"] = partial(starting, "import stockgym")
    table["`stockgym --help`"] = partial(starting, "from stockgym.cli import main; main()", "--help")
    for (what, where), (size, job) in scaling.JOBS.items():
        table[f"ten times the {what} in {where}"] = partial(growth, job, size)
    return table


@cache
def learning_environment(name):
    import stockgym
    from stockgym.agents.options import make_learner, preset

    model = stockgym.scenario(name)
    envs = make_learner(model, preset("ppo", model, {}), 0).envs
    envs.action_space.seed(0)
    return envs, [envs.action_space.sample() for _ in range(envs.num_envs)]


def shaped_steps(name):
    import numpy as np

    envs, actions = learning_environment(name)
    envs.seed(0)
    envs.reset()
    batch = np.array(actions)
    return timed(lambda: [envs.step(batch) for _ in range(64)])[1]


def solving(source, keys, width):
    import stockgym

    return timed(stockgym.exact.solve, stockgym.scenario(source, **keys), gap=width)[1]


def with_memory(function):
    _, seconds, peak = in_own_process(function)
    return {"time": seconds, "memory": peak}


def thousand_customers():
    import stockgym

    best, seconds = timed(stockgym.exact.solve, stockgym.scenario("direct-6", copies=200))
    return {"time": seconds, "width": best.width}


@cache
def fleet_policy(name, copies):
    import stockgym

    model = stockgym.scenario("direct-6", copies=copies)
    options = {"steps": 64, "episodes": 32} if name == "kleywegt" else {}
    return stockgym.agents.named_policy(model, name, **options), model.observe(model.begin(1))


def deciding(name, copies):
    return timed(*fleet_policy(name, copies), repeats=20)[1]


def starting(code, *arguments):
    return timed(subprocess.run, [sys.executable, "-c", code, *arguments], check=True, capture_output=True)[1]


def growth(job, size):
    return timed(job, 10 * size)[1] / timed(job, size)[1]


def serve(folder):
    """Name the figures, and then measure each that is asked for."""
    table = figures(folder)
    print(json.dumps(list(table)), flush=True)
    for line in sys.stdin:
        found = table[line.rstrip("\n")]()
        print(json.dumps(found if isinstance(found, dict) else {"": found}), flush=True)


def installed(commit, folder):
    """A folder from which the commit can be imported."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "tree", filter="data")
    (folder / "site").mkdir()
    package = (folder / "tree/core").rename(folder / "site/stockgym")
    for name in SUBPACKAGES:
        if (folder / "tree" / name).is_dir():
            (folder / "tree" / name).rename(package / name)
    return folder / "site"


def ask(worker, name):
    print(name, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def compare(name, ours, theirs):
    """The median ratio of each of a figure's numbers. The first turn compiles, and does not count."""
    ask(ours, name)
    ask(theirs, name)
    turns = []
    began = time.perf_counter()
    while len(turns) < FEWEST_TURNS or (len(turns) < MOST_TURNS and time.perf_counter() < began + SECONDS):
        order = (ours, theirs) if len(turns) % 2 else (theirs, ours)
        turns.append({worker: ask(worker, name) for worker in order})
    return {part: statistics.median(turn[ours][part] / turn[theirs][part] for turn in turns) for part in turns[0][ours]}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("word", nargs="?", default="", help="measure only the figures whose names hold it")
    parser.add_argument("--pomdp", metavar="FOLDER", default="", help="of public .pomdp files")
    asked = parser.parse_args()
    if asked.commit == "serve":
        serve(asked.pomdp)
        return
    command = [sys.executable, __file__, "serve", "--pomdp", asked.pomdp]
    start = partial(subprocess.Popen, command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        environments = [
            os.environ | {"PYTHONPATH": str(installed(commit, Path(folder))), "STOCKGYM_CACHE_DIR": folder}
            for commit, folder in (("HEAD", first), (asked.commit, second))
        ]
        with start(env=environments[0]) as ours, start(env=environments[1]) as theirs:
            names = json.loads(ours.stdout.readline())
            theirs.stdout.readline()
            print_row("figure", f"HEAD over {asked.commit}", header=True)
            for name in (name for name in names if asked.word in name):
                for part, ratio in compare(name, ours, theirs).items():
                    print_row(f"{name}, {part}" if part else name, f"{ratio:.2f}")


if __name__ == "__main__":
    main()
