"""The command line, for a forked process."""

import io
import os
import resource
import signal
import sys
from pathlib import Path

from stockgym.cli import main


def run(arguments, folder, largest_file):
    """Writes beyond `largest_file` bytes fail part-way, as on a full disk. Its output goes to the file `said`."""
    os.chdir(folder)
    sys.stdout = sys.stderr = said = io.StringIO()
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limits[0] if largest_file is None else largest_file, limits[1]))
    try:
        main(arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        Path("said").write_text(said.getvalue())
