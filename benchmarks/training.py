"""`python train.py` with its presets: the time on the clock, and the gap.

python benchmarks/training.py [--seeds N] ["SCENARIO AND FLAGS" ...]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RUNS = ["counts", "censored", "substitution", "two-item"]


def launch(script: str, *arguments: str, folder: str) -> Any:
    command = [sys.executable, str(ROOT / script), *arguments, "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout)


def timed_run(arguments: list[str]) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run = launch("train.py", *arguments, folder=folder)
        seconds = time.perf_counter() - began
        if (again := launch("eval.py", run["run"], folder=folder))["value"] != run["value"]:
            raise SystemExit(f"eval gives {again['value']}, but train gave {run['value']}")
    return run, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", default=RUNS)
    parser.add_argument("--seeds", type=int, default=1, help="how many, from 0")
    asked = parser.parse_args()
    print("| run | seed | value | standard error | gap | time |\n| --- | --- | --- | --- | --- | --- |")
    for arguments in asked.runs:
        for seed in range(asked.seeds):
            run, seconds = timed_run([*arguments.split(), "--seed", str(seed)])
            score = f"{run['value']:.2f} | {run['stderr']:.2g} | {run['gap']:z.3%}"
            print(f"| `{arguments}` | {seed} | {score} | {seconds:.0f} s |", flush=True)


if __name__ == "__main__":
    main()
