"""Running SARSOP (Kurniawati, Hsu and Lee 2008) on a scenario, for comparison."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import stockgym
from stockgym.models import Model


class Result(NamedTuple):
    lower: float
    upper: float
    seconds: float


def run_sarsop(binary: Path, model: Model, width: float, seconds: float) -> Result:
    """Solve to an absolute `width`. The time is SARSOP's own figure, which leaves out reading the file."""
    with tempfile.TemporaryDirectory() as folder:
        stockgym.export(model, Path(folder, "model.pomdp"))
        command = [str(binary.resolve()), "model.pomdp", "--precision", str(width), "--timeout", str(seconds)]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    # Its progress rows hold time, trials, backups, lower, upper, width, vectors and beliefs.
    rows = re.findall(r"^ *([\d.e+-]+) +\d+ +\d+ +(\S+) +(\S+) +\S+ +\d+ +\d+ *$", output, re.MULTILINE)
    if not rows:
        raise SystemExit(f"{binary} printed no bounds; is it SARSOP's pomdpsol?")
    took, lower, upper = map(float, rows[-1])
    return Result(lower, upper, took)
