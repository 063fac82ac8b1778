"""Running SARSOP (Kurniawati, Hsu and Lee 2008) on a `censored` scenario, for comparison."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stockgym.models.censored import Censored


class Result(NamedTuple):
    lower: float
    upper: float
    seconds: float


def pomdp_text(model: Censored) -> str:
    """A scenario without a signal or a horizon, as a flat POMDP: state (stock, last demand), observation stock."""
    size = model.max_demand + 1
    start = np.eye(size * size)[model.max_demand // 2]
    lines = [f"discount: {model.discount}", "values: reward", f"states: {size * size}", f"actions: {size}"]
    lines += [f"observations: {size}", "start: " + " ".join(map(str, start))]
    for stock, last in np.ndindex(size, size):
        state = stock * size + last
        lines.append(f"O: * : {state} : {stock} 1.0")
        for action in range(size):
            level = max(stock, action)
            profit = model.tables.entry[stock, level] + model.tables.reward[level, last]
            lines.append(f"R: {action} : {state} : * : * {profit:.12f}")
            for demand in np.flatnonzero(model.chain[last]):
                after = max(level - demand, 0) * size + demand
                lines.append(f"T: {action} : {state} : {after} {model.chain[last, demand]:.15f}")
    return "\n".join(lines) + "\n"


def run_sarsop(binary: Path, model: Censored, width: float, seconds: float) -> Result:
    """Solve to an absolute `width`. The time is SARSOP's own figure, which leaves out reading the file."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.pomdp").write_text(pomdp_text(model))
        command = [str(binary.resolve()), "model.pomdp", "--precision", str(width), "--timeout", str(seconds)]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    # Its progress rows hold time, trials, backups, lower, upper, width, vectors and beliefs.
    rows = re.findall(r"^ *([\d.e+-]+) +\d+ +\d+ +(\S+) +(\S+) +\S+ +\d+ +\d+ *$", output, re.MULTILINE)
    if not rows:
        raise SystemExit(f"{binary} printed no bounds; is it SARSOP's pomdpsol?")
    took, lower, upper = map(float, rows[-1])
    return Result(lower, upper, took)
