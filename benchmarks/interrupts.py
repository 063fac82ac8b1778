"""Ctrl-C at many moments of several commands: the longest wait, and any traceback or damaged file.

    python benchmarks/interrupts.py [MOMENTS] [WORD]

It presses MOMENTS times for each command, or for those that hold WORD. As from a terminal, the signal goes to the
workers too, and the wait lasts until the last of them has gone. Every other press meets an empty cache of compiled
code.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import print_row

SALES = Path(__file__).parents[1] / "examples" / "sales.csv"
COMMANDS = {
    "list": 0.5,
    "solve censored": 8,
    "solve direct-7": 10,
    "solve zipkin --set lead_time=8": 10,
    "solve zipkin --set lead_time=10": 30,
    "solve tours": 10,
    "eval substitution --policy optimal": 10,
    "train": 20,
    "train zipkin --agent rollout": 20,
    "bench --workers 2": 15,
    "plan sales.csv --price 5 --cost 3 --holding 0.1 --workers 2 --backtest": 6,
}
"""Each with the latest moment to try, in seconds."""
EARLIEST = 0.1
"""Until some hundredths of a second, Python itself is still starting."""
LIMIT, PATIENCE = 5, 60


def interrupt(command, moment, folder, compiled_code):
    """The wait and the faults, or None if the command had already ended."""
    (folder / SALES.name).write_bytes(SALES.read_bytes())
    caches = {"NUMBA_CACHE_DIR": str(compiled_code), "STOCKGYM_CACHE_DIR": str(folder / "cache")}
    with subprocess.Popen(
        [Path(sys.executable).with_name("stockgym"), *command.split()],
        cwd=folder,
        env=os.environ | caches,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            _, errors = process.communicate(timeout=moment)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGINT)
        else:
            if process.returncode:
                sys.exit(f"stockgym {command} failed by itself:\n{errors}")
            return None
        pressed = time.perf_counter()
        try:
            _, errors = process.communicate(timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            _, errors = process.communicate()
        wait = time.perf_counter() - pressed

    faults = list(damage(folder))
    if wait > LIMIT:
        faults.append(f"it took {wait:.1f} s")
    if process.returncode not in (0, 130, -signal.SIGINT):
        faults.append(f"exit status {process.returncode}")
    if any(word in errors for word in ("Traceback", "Exception", "Error", "Warning")):
        faults.append(errors)
    return wait, faults


def damage(folder):
    for file in folder.rglob("*"):
        try:
            if file.suffix == ".partial":
                yield f"{file.name} is left"
            elif file.suffix == ".json":
                json.loads(file.read_text())
            elif file.suffix == ".npz":
                with np.load(file) as arrays:
                    dict(arrays)
        except Exception as error:
            yield f"{file.name} is damaged: {error}"


def main(moments=12, word=""):
    reports = []
    print_row("command", "presses", "median wait, s", "longest wait, s", "faults", header=True)
    with tempfile.TemporaryDirectory() as kept_cache:
        for command in [command for command in COMMANDS if word in command]:
            waits = []
            earlier_reports = len(reports)
            # Squares put more of the moments early, among the imports.
            times = EARLIEST + (COMMANDS[command] - EARLIEST) * np.linspace(0, 1, int(moments)) ** 2
            for number, moment in enumerate(times):
                with tempfile.TemporaryDirectory() as folder:
                    cache = kept_cache if number % 2 else Path(folder, "compiled")
                    outcome = interrupt(command, moment, Path(folder), cache)
                if outcome is not None:
                    wait, faults = outcome
                    waits.append(wait)
                    reports += [f"{command}, at {moment:.2f} s: {fault}" for fault in faults]
            figures = [f"{np.median(waits):.2f}", f"{max(waits):.2f}"] if waits else ["", ""]
            print_row(f"`{command}`", len(waits), *figures, len(reports) - earlier_reports)
    sys.exit("\n\n".join(reports) or 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
