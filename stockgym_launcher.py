"""What the `stockgym` command runs. It is outside the package so that it can answer Ctrl-C while the package loads."""

import os
import signal
import sys

INTERRUPTED = 130


def main(*command: str) -> None:
    """Run the command line, with `command` put before its arguments."""
    signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))  # nothing has been written yet
    try:
        from stockgym import cli
    except ModuleNotFoundError as error:
        sys.exit(f"{error}: run `make install`, then `source .venv/bin/activate`")
    sys.argv[1:1] = command
    cli.main()
