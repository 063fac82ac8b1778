"""`python train.py` with its defaults, on several seeds: the time on the clock, and the gap.

python benchmarks/training.py [SEED ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def launch(script: str, *arguments: str, folder: str) -> Any:
    command = [sys.executable, str(ROOT / script), *arguments, "--json"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout)


def main() -> None:
    print("| seed | value | standard error | gap | time |\n| --- | --- | --- | --- | --- |")
    for seed in sys.argv[1:] or "01234":
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            run = launch("train.py", "--seed", seed, folder=folder)
            seconds = time.perf_counter() - began
            if (again := launch("eval.py", run["run"], folder=folder))["value"] != run["value"]:
                raise SystemExit(f"eval gives {again['value']}, but train gave {run['value']}")
        print(f"| {seed} | {run['value']:.4f} | {run['stderr']:g} | {run['gap']:.3%} | {seconds:.0f} s |", flush=True)


if __name__ == "__main__":
    main()
