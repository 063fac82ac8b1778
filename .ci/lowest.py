"""Print a pip constraint for each dependency in pyproject.toml that pins it to the lowest version allowed."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"

for requirement in tomllib.loads(PROJECT.read_text())["project"]["dependencies"]:
    bound = re.match(r"(?P<name>[\w.-]+)>=(?P<version>[\d.]+)", requirement)
    if bound is None:
        sys.exit(f"{requirement!r} in pyproject.toml must begin with a lower bound, as in 'name>=1.2'")
    print(f"{bound['name']}=={bound['version']}")
