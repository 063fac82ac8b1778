"""Running SARSOP (Kurniawati, Hsu and Lee 2008) on a scenario, for comparison."""

import argparse
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import stockgym
from stockgym.exact import Solution
from stockgym.models import Model


class Result(NamedTuple):
    lower: float
    upper: float
    width: float
    seconds: float


def find_sarsop(description: str | None) -> Path | None:
    """The binary that the command line names, if it is there."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sarsop", metavar="PATH", default="pomdpsol", help="SARSOP's solver")
    asked = parser.parse_args().sarsop
    if (binary := shutil.which(asked)) is None:
        print(f"There is no SARSOP binary at {asked}, so nothing is compared. Give its path with --sarsop.\n")
    return None if binary is None else Path(binary)


def check_overlap(ours: Solution, peer: Result) -> None:
    """Both brackets hold the optimum, so they must meet. SARSOP prints six digits."""
    assert ours.lower is not None
    assert ours.upper is not None
    printed = 5e-6 * abs(peer.upper)
    if peer.lower > ours.upper + printed or peer.upper < ours.lower - printed:
        raise SystemExit(f"the brackets do not meet: {ours.lower} to {ours.upper}, and {peer}")


def run_sarsop(binary: Path, model: Model, width: float, seconds: float) -> Result:
    """Solve to an absolute `width`. The time is SARSOP's own figure, which leaves out reading the file."""
    with tempfile.TemporaryDirectory() as folder:
        stockgym.export(model, Path(folder, "model.pomdp"))
        command = [str(binary.resolve()), "model.pomdp", "--precision", str(width), "--timeout", str(seconds)]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    # Its progress rows hold time, trials, backups, lower, upper, width, vectors and beliefs.
    rows = re.findall(r"^ *([\d.e+-]+) +\d+ +\d+ +(\S+) +(\S+) +(\S+) +\d+ +\d+ *$", output, re.MULTILINE)
    if not rows:
        raise SystemExit(f"{binary} printed no bounds; is it SARSOP's pomdpsol?")
    took, lower, upper, reached = map(float, rows[-1])
    return Result(lower, upper, reached, took)
