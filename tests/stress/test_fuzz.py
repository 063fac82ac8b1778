import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_a_damaged_file_either_loads_or_gets_our_own_error():
    script = Path(__file__).parents[1] / "fuzzing.py"
    done = subprocess.run([sys.executable, script, "150"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    counts = re.findall(r"(\d+) loaded, (\d+) refused", done.stdout)
    assert [min(map(int, pair)) > 0 for pair in counts] == [True] * 8
