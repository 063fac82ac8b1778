"""The bracket solver beside SARSOP (Kurniawati, Hsu and Lee 2008), each on one core and to the same width.

SARSOP runs until a relative width of 1e-5, or its time limit. Then ours is timed to the width that SARSOP reached.
"""

import re
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from measuring import in_own_process, print_row, timed

import stockgym
from stockgym.exact import solve

WIDTH = 1e-5
MODELS = [
    ("censored", {}),
    ("censored", {"persistence": 0.6, "spread": 5, "holding": 0.2}),
    ("censored", {"persistence": 0.95, "spread": 1, "holding": 2}),
    ("censored", {"persistence": 0.7, "holding": 0.5}),
    ("censored", {"persistence": 0.99, "spread": 2}),
    ("censored", {"signal_error": 0.3}),
    ("counts", {}),
    ("counts", {"success": 0.2, "holding": 16, "reach": 10, "error": 0.5}),
    ("substitution", {}),
    ("substitution", {"switch": 0.8, "price": [130, 200], "holding": [1, 5]}),
]


class Peer(NamedTuple):
    seconds: float
    """Its own figure, in hundredths, which leaves out reading the file."""
    lower: float
    upper: float
    width: float


def run_sarsop(binary, model, width, seconds):
    with tempfile.TemporaryDirectory() as folder:
        stockgym.export(model, Path(folder, "model.pomdp"))
        command = [Path(binary).resolve(), "model.pomdp", "--precision", str(width), "--timeout", str(seconds)]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    # Its progress rows hold time, trials, backups, lower, upper, width, vectors and beliefs.
    rows = re.findall(r"^ *([\d.e+-]+) +\d+ +\d+ +(\S+) +(\S+) +(\S+) +\d+ +\d+ *$", output, re.MULTILINE)
    if not rows:
        raise SystemExit(f"{binary} printed no bounds; is it SARSOP's pomdpsol?")
    return Peer(*map(float, rows[-1]))


def race(binary, label, make, seconds):
    """Our time includes building the model's tables, and is the median of three solves unless one is long."""
    size = abs(solve(make(), seconds=1).in_sense("profit").upper)
    peer = run_sarsop(binary, make(), WIDTH * size, seconds)
    gap, fresh = max(peer.width / size, WIDTH), [make() for _ in range(4)]

    def ours():
        return solve(fresh.pop(), gap=gap, seconds=seconds).in_sense("profit")

    best, took = timed(ours)
    took = timed(ours, repeats=3)[1] if took < 2 else took
    printed = 5e-6 * size  # both brackets hold the optimum, so they must meet; SARSOP prints six digits
    if peer.lower > best.upper + printed or peer.upper < best.lower - printed:
        raise SystemExit(f"the brackets do not meet: {best.lower} to {best.upper}, and {peer}")
    ratio = (
        f"{peer.seconds / took:,.{1 if peer.seconds < 10 * took else 0}f}"
        if peer.seconds
        else "below 1"
        if took > 0.01
        else "too short to tell"
    )
    outcome = f"lost: {best.width:.1e} wide" if best.stopped else ratio
    print_row(label, f"{gap:.1e}", f"{peer.seconds:.2f} s", f"{took:.3f} s", outcome)


def has_sarsop(binary):
    if binary:
        print_row("problem", "relative width", "SARSOP", "stockgym", "ratio", header=True)
    else:
        print("There is no SARSOP binary, so nothing is compared. Give its path with --sarsop.")
    return binary is not None


def large():
    solve("censored", gap=1)  # loads the compiled loops
    best, seconds = timed(solve, stockgym.scenario("censored", max_demand=50))
    return best.width, seconds


def models(binary):
    for name, keys in MODELS if has_sarsop(binary) else ():
        label = ", ".join([f"`{name}`", *(f"{key} {value}" for key, value in keys.items())])
        race(binary, label, partial(stockgym.scenario, name, **keys), 60)
    (width, seconds), _, peak = in_own_process(large)
    print(f"\n`censored` with max_demand 50: a width of {width:.1e} in {seconds:.1f} s, with a peak of {peak:.0f} MB.")


def files(binary, folder):
    if not folder:
        print("Give a folder of .pomdp files with --pomdp.")
    for file in sorted(Path(folder).glob("*.pomdp")) if folder and has_sarsop(binary) else ():
        try:
            race(binary, file.stem, partial(stockgym.scenario, file), 20)
        except stockgym.InputError:
            print_row(file.stem, "it has no discount below 1", "", "", "")
