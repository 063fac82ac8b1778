"""Feeds damaged files to our readers, under caps on memory and time. It prints each that neither loads nor is refused.

python tests/fuzzing.py CASES [SEED] [READER ...]
"""

import faulthandler
import io
import json
import random
import re
import resource
import shutil
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import pandas as pd

import stockgym
from stockgym.lab import Run, plan, read_results
from stockgym.lab.benchmarks.report import write_report
from stockgym.lab.benchmarks.suite import read_suite
from stockgym.planning.items import plan_item

STORED = Path(__file__).parent / "lab" / "stored"
MEMORY, SECONDS = 3 * 2**30, 60
"""For data, in all; and for one case, which may have to compile."""
NUMBERS = "0 0 1 1 2 3 7 12 100 1000 0.5 1.0 0.99999 1e-9 1e-320 100000 1000000 1e9 999999999999 1e300 -1"
WORDS = r"""0 -1 1 2 0.5 1e-320 1e9 1e308 1e999 99999 999999999999 nan inf -0 * : , ; " ' [ ] { } [] {} "" = #
    true null none uniform identity T: states:
    2024-02-30 9999-12-31 0001-01-01 31/12/99 1.234 12% ٣ ² é \0 \n \t item date sales"""

POMDP = """discount: 0.95\nvalues: reward\nstates: left right\nactions: 2\nobservations: a b\nstart include: left
T: 0\nidentity\nT: 1 : *\n0.5 0.5\nO: *\n0.85 0.15\n0.15 0.85\nO: 1 : left\nuniform
R: 0 : * : * : * -1\nR: 1 : 0\n1 2\n3 4\n"""
COELHO = "2 3 60\n0 0 0 40 20 21 22 0.01\n1 3 4 10 {0} 9 11 30 25 0.05 10\n2 6 8 0 {0} 1 2 3 30 .1 20\n".format(
    "9 " * 50
)
ARCHETTI = "3 2 50\n1 0.0 0.0 40 20 .30\n2 3.0 4.0 10 20 0 10 .23\n3 6.0 8.0 5 15 0 5 .32\n"
SCENARIOS = [
    'scenario = "censored"\nholding = 0.5\nhorizon = 3\ntransition = [[0.5, 0.5], [0, 1]]\nsignal_error = 0.1',
    'scenario = "counts"\ncapacity = 3\ndemand = [0.5, 0.5]\nreach = 1\nerror = 0.2',
    'scenario = "substitution"\nmax_demand = [2, 1]\nsecond_demand = [0.5, 0.5]\nspread = 2',
    'scenario = "two-item"\ndemand = [1, 2]\nswitch = [[1], [0.5, 0.5]]\ncapacity = [2, 3]',
    'scenario = "lost-sales"\nlead_time = 2\nmean = 3\npenalty = 4\nholding = 1',
    'scenario = "direct-1"\ncopies = 2\nvehicles = 2\nstart = [1, 2, 3]\nvehicle_capacity = 4',
    'scenario = "tours"\ncustomers = 3\nperiods = 4\ninstance_seed = 1',
    'scenario = "transship"\ncustomers = 3\nperiods = 2\nscenarios = 3\nrate = 0.1',
]
SUITE = (
    'seeds = 2\nagents = [{ agent = "ppo", steps = 9 }]\n[[scenarios]]\nscenario = "censored"\npolicies = ["myopic"]'
)


def sales_tables():
    dates, rng = pd.date_range("2024-01-08", periods=12).strftime("%d/%m/%Y"), random.Random(0)
    rows = [(day, item, rng.randrange(9), rng.randrange(3), 14.5) for day in dates for item in ("007", "tea")]
    long = pd.DataFrame(rows, columns=["date", "item", "sales", "stock", "price"])
    wide = long.pivot_table("sales", "date", "item")
    return long.set_index("date"), wide, wide.T, long.drop(columns="date").rename_axis("week")


def damaged(data, rng):
    if rng.random() < 0.5:  # with only its numbers changed, a file gets past the parser
        for _ in range(rng.choice([1, 1, 2, 4])):
            if spots := list(re.finditer(rb"(?<![\w.])\d[\d.]*", data)):
                first, stop = rng.choice(spots).span()
                data = data[:first] + rng.choice(NUMBERS.split()).encode() + data[stop:]
        return data
    for _ in range(rng.choice([1, 1, 1, 2, 3, 6])):
        words, at = list(re.finditer(rb"[\w.+-]+", data)), rng.randrange(len(data) + 1)
        word = rng.choice(WORDS.split()).replace(r"\0", "\0").replace(r"\n", "\n").replace(r"\t", "\t").encode()
        lines, spot = data.splitlines(keepends=True) or [b""], rng.choice(words) if words else None
        line = rng.randrange(len(lines))
        changes = [
            data[:at],
            data[:at] + rng.randbytes(1) + data[at + 1 :],
            data[:at] + word * rng.choice([1, 1, 3000]) + data[at:],
            b"".join(lines[:line] + [lines[line]] * rng.choice([0, 0, 2, 300]) + lines[line + 1 :]),
            b"".join(rng.sample(lines, len(lines))),
        ]
        if spot:
            changes += [data[: spot.start()] + word + data[spot.end() :]] * 7 + [data.replace(spot[0], word)]
        data = rng.choice(changes)[: 2**20]
    return data


def damaged_archive(data, rng):
    """Mostly within one member, since a damaged archive is refused before its contents are read."""
    if rng.random() < 0.2:
        return damaged(data, rng)
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        chosen = rng.choice([name for name in old.namelist() for _ in range(1 + 8 * ("sheet" in name))])
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == chosen else old.read(name))
    return out.getvalue()


def use_scenario(file):
    env = stockgym.envs.InventoryEnv(file)
    env.reset(seed=0)
    env.step(env.action_space.sample())


def use_sales(file):
    """An item's own fault would be reported as skipped, and here it must count."""
    with mock.patch("stockgym.planning.finishing.plan_items", lambda tasks: [*map(plan_item, tasks)]):
        json.dumps(plan(file, price=14, cost=12, holding=1, workers=1).as_json(), allow_nan=False)


def one_file(name, samples, use):
    def case(folder, rng):
        (folder / name).write_bytes((damaged_archive if name.endswith("xlsx") else damaged)(rng.choice(samples), rng))
        use(folder / name)

    return case


def one_folder(sample, use):
    def case(folder, rng):
        shutil.copytree(STORED / sample, folder, dirs_exist_ok=True)
        file = rng.choice(sorted(path for path in folder.rglob("*.*") if path.name != "results.json"))
        file.write_bytes((damaged_archive if file.suffix == ".npz" else damaged)(file.read_bytes(), rng))
        use(folder)

    return case


def readers():
    tables = sales_tables()
    tables[0].to_excel(book := io.BytesIO())
    return {
        "pomdp": one_file("a.pomdp", [POMDP.encode()], use_scenario),
        "dat": one_file("a.dat", [COELHO.encode(), ARCHETTI.encode()], use_scenario),
        "scenario": one_file("a.toml", [text.encode() for text in SCENARIOS], use_scenario),
        "suite": one_file("a.toml", [SUITE.encode()], lambda file: read_suite(file).jobs()),
        "sales": one_file("a.csv", [table.to_csv().encode() for table in tables], use_sales),
        "workbook": one_file("a.xlsx", [book.getvalue()], use_sales),
        "run": one_folder("format-1", lambda folder: Run.open(folder).policy()),
        "bench": one_folder("bench-1", lambda folder: write_report(read_results(folder))),
    }


def main(cases, seed=0, *names):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    warnings.simplefilter("error", RuntimeWarning)
    faults = 0
    for name, case in readers().items():
        loaded = refused = 0
        for number in range(int(cases) if name in names or not names else 0):
            folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{name}-{number}-"))
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            try:
                case(folder, random.Random(f"{name} {seed} {number}"))
                loaded += 1
            except stockgym.StockgymError:
                refused += 1
            except Exception:
                faults += 1
                print(f"FAULT with {folder}: {traceback.format_exc(-2)[-700:]}")
                continue
            shutil.rmtree(folder)
        print(f"{name}: {loaded} loaded, {refused} refused", flush=True)
    return faults > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
