"""`stockgym export`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from stockgym.cli.flags import Scenario, Settings
from stockgym.formats.pairs import parse_pairs
from stockgym.scenarios import export, scenario


def command(
    source: Scenario,
    file: Annotated[Path, Argument(metavar="FILE", help="The new file.")],
    settings: Settings = None,
) -> None:
    """Write a scenario as a .pomdp file, for other solvers."""
    export(scenario(source, **parse_pairs(settings or [])), file)
