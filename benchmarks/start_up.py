"""How long the package takes to start, in a fresh process."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from measuring import print_row, timed

COMMANDS = {
    "import gymnasium": [sys.executable, "-c", "import gymnasium"],
    "import stockgym": [sys.executable, "-c", "import stockgym"],
    "stockgym --help": [Path(sys.executable).with_name("stockgym"), "--help"],
}


def main():
    run = partial(subprocess.run, check=True, capture_output=True)
    times = {name: timed(run, command, repeats=11)[1] for name, command in COMMANDS.items()}
    print_row("what", "seconds", "against importing Gymnasium", header=True)
    for name, seconds in times.items():
        print_row(f"`{name}`", f"{seconds:.2f}", f"{seconds / times['import gymnasium']:.2f}")
